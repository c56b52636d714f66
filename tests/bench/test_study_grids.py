"""A grid reaches every part and setting of a composition. Each result equals the one built by hand."""

import pytest

from lincon import Solver
from lincon.bench import grid
from lincon.strategies import Backtracking, MaxIterations

BUCKLEY, LUKSAN, AUTO = (Solver.builder(name) for name in ("buckley", "luksan", "auto"))
CHAIN = BUCKLEY.build().then("auto")
TURNS = LUKSAN.build().alternate("auto", when=MaxIterations(2))


def test_models_and_globalisations():
    models, ways = ["quasi-newton", "newton"], ["line-search", "trust-region"]
    assert grid(model=models, globalisation=ways) == {
        f"{model}, {way}": AUTO.model(model).globalisation(way).build() for model in models for way in ways
    }


def test_members_of_a_chain():
    stops = ["max-iterations(limit=1)", MaxIterations(5)]
    solvers = grid(CHAIN, member1={"convergence": stops}, member2={"damping": [0, 0.1], "model": "newton"})
    assert list(solvers.values()) == [
        BUCKLEY.convergence(MaxIterations(limit))
        .build()
        .then(AUTO.model("newton").settings(damping=d).build())
        for limit in (1, 5)
        for d in (0, 0.1)
    ]


def test_members_of_an_alternation_within_a_chain():
    class Unregistered(Backtracking):
        pass

    search = Unregistered()
    solvers = grid(
        BUCKLEY.build().then(TURNS),
        member2={"when": [MaxIterations(7), None]},
        member3={"line_search": search},
    )
    last = AUTO.line_search(search).build()
    assert list(solvers.values()) == [
        BUCKLEY.build().then(LUKSAN.build().alternate(last, when=[when, MaxIterations(2)]))
        for when in (MaxIterations(7), None)
    ]


@pytest.mark.parametrize(
    ("solver", "choices", "message"),
    [
        (CHAIN, {"damping": [0]}, "Write member1="),
        (TURNS, {"member3": {"damping": [0]}}, "which has 2"),
        (TURNS, {"member0": {"damping": [0]}}, "which has 2"),
        (CHAIN, {"member1": {"when": MaxIterations(1)}}, "takes no turns"),
        (CHAIN, {"member2": ["bfgs"]}, "takes a dict"),
        (CHAIN, {"member2": {"dampin": 0}}, "Did you mean 'damping'"),
        (CHAIN, {"member2": {"damping": 0}, "member2.damping": 1}, "twice"),
        ("auto", {"member1": {"damping": 0}, "damping": 1}, "twice"),
    ],
)
def test_bad_keys_name_the_remedy(solver, choices, message):
    with pytest.raises(ValueError, match=message):
        grid(solver, **choices)
