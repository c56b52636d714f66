"""The mistakes that the author of a strategy is likely to make."""

import dataclasses
import textwrap

import attrs
import numpy as np
import pytest
from scipy.optimize import OptimizeWarning

import lincon
from lincon import Solver
from lincon import strategies as s
from lincon.bench import problems
from lincon.plugins.hooks import PART_KINDS
from lincon.plugins.registry import entries
from lincon.schemes import Scheme
from lincon.strategies.settings import configure, settings_of
from lincon.testing import check_strategy

PRESETS = ("auto", "luksan", "karabalis-2", "kwakernaak-strijbos")


@attrs.frozen
class Times(s.UpdateFormula):
    factor: float

    def update(self, hessian, step, y, memory):
        return hessian * self.factor


@attrs.frozen
class ProductTimes(Times):
    def update_factor(self, step, y, memory):
        return step, y * (self.factor - 1)


def counts(preset, formula):
    return Solver.builder(preset).update(formula).build().solve(problems.load("bvp1"), maxiter=5).counts


@pytest.mark.parametrize("cls", [Times, ProductTimes])
@pytest.mark.parametrize("preset", PRESETS)
def test_an_update_that_is_not_finite_is_told_once_and_counted_each_time(preset, cls):
    with pytest.warns(OptimizeWarning, match=rf"{cls.__name__}\(factor=nan\) returned NaN") as told:
        invalid = counts(preset, cls(np.nan))
    assert len(told) == 1
    skipped = counts(preset, cls(1.0))
    assert invalid["invalid_updates"] == skipped["skipped_updates"] > 1
    assert "skipped_updates" not in invalid


def test_root_tells_of_it_too():
    with pytest.warns(OptimizeWarning, match="returned NaN"):
        result = lincon.root(lambda x: x**3 - 8, [1.0], method=Times(np.nan))
    assert result.counts["invalid_updates"] >= result.nit > 1


@pytest.mark.parametrize("preset", ["auto", "luksan"])
def test_repairs_and_refusals_are_counted(preset):
    assert counts(preset, Times(-1.0))["repaired_hessians"] > 0
    assert counts(preset, Times(0.0))["refused_updates"] > 0
    assert "repaired_hessians" not in counts(preset, Times(2.0))


def with_init(base):
    class Mine(base):
        def __init__(self, rate=0.25):
            self.rate = rate

    return Mine


def with_field(base):
    class Mine(base):
        rate: float = 0.25

    return Mine


class Idle(Scheme):
    def run(self, task):
        yield task.start


@pytest.mark.parametrize(
    "base", [s.BFGS, s.Backtracking, s.Givens, s.SmallStep, s.Zangwill, s.EagerRemoval, Idle]
)
@pytest.mark.parametrize(
    "define", [with_init, with_field, lambda base: dataclasses.dataclass(with_field(base))]
)
def test_settings_that_cannot_be_set_get_three_lines_that_work(define, base):
    with pytest.raises(TypeError, match="import attrs") as caught:
        define(base)(rate=0.5)
    lines = textwrap.dedent(str(caught.value).split("\n\n")[1])
    assert lines.splitlines() == ["@attrs.frozen", f"class Mine({base.__name__}):", "    rate: float = 0.25"]
    namespace = {"attrs": attrs, base.__name__: base}
    exec(lines, namespace)
    assert namespace["Mine"](rate=0.5).rate == 0.5


@dataclasses.dataclass(frozen=True)
class Halving(s.LineSearch):
    shrink: float = 0.5

    def search(self, line, memory):
        return s.Backtracking(shrink=self.shrink).search(line, memory)


@dataclasses.dataclass(frozen=True)
class Tagged(s.Backtracking):
    tag: int = 0


@pytest.mark.parametrize("search", [Halving(0.3), Tagged(7)])
def test_a_frozen_dataclass_works(search):
    check_strategy(search)
    solver = Solver.builder().line_search(search).build()
    assert Solver.from_dict(solver.to_dict(), [type(search)]) == solver


@pytest.mark.parametrize("mark", [lambda cls: cls, attrs.frozen])
def test_an_init_that_only_passes_settings_on_works(mark):
    @mark
    class Tenths(s.Backtracking):
        def __init__(self):
            super().__init__(shrink=0.1)

    solver = Solver.builder().line_search(Tenths()).build()
    assert solver.solve(problems.load("hs35")).success
    assert Solver.from_dict(solver.to_dict(), [Tenths]) == solver


def test_state_on_the_instance_is_sent_to_the_memory():
    class Counting(s.Backtracking):
        def search(self, line, memory):
            self.calls = 1

    with pytest.raises(AttributeError, match=r"Counting is frozen.*`memory`"):
        Solver.builder().line_search(Counting()).build().solve(problems.load("hs35"))


class Passing(s.SR1):
    def update(self, hessian, step, y, memory):
        return super().update(hessian, step, y, memory)


class Keeping(Passing):
    update_inverse = s.SR1.update_inverse
    update_factor = s.SR1.update_factor


def test_a_subclass_that_runs_another_method_than_its_base_is_shown():
    solvers = [Solver.builder().update(formula).build() for formula in (s.SR1(), Keeping(), Passing())]
    paths = [[state.fun for state in solver.iterate(problems.load("hs1"))] for solver in solvers]
    assert paths[0] == paths[1] != paths[2]
    texts = [solver.composition["update"] for solver in solvers]
    assert texts == ["SR1()", "Keeping()", "Passing() [without the faster forms of SR1]"]
    with pytest.warns(UserWarning, match="another method than SR1.*update_factor = SR1.update_factor"):
        check_strategy(Passing())
    check_strategy(Keeping())


def test_every_bad_setting_gets_a_sentence():
    parts = [entry.create() for kind in PART_KINDS for entry in entries(kind)]
    for part, name in [(each, name) for each in parts for name in settings_of(each)]:
        with pytest.raises((ValueError, TypeError), match=rf"^The setting {name} of \w+ is 'x'\. Use .*\.$"):
            configure(part, {name: "x"})


@pytest.mark.parametrize("options", [{"differences": "complex"}, {"seed": -1}, {"seed": 0.5}])
def test_a_bad_option_gets_a_sentence(options):
    with pytest.raises(ValueError, match=r"^The option \w+ is \S+\. Use .*\.$"):
        lincon.minimize(np.sum, [1.0], options=options)
