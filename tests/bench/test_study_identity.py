"""A resumed study knows a solver by its parts and settings, whichever release wrote the file."""

import json
from functools import partial
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest
import scipy.optimize

import lincon
from lincon import strategies as s
from lincon.bench import Study, run_study
from lincon.schemes import ModelDescent, Scheme

DATA = Path(__file__).parent / "data"
WRITERS = {"c75f800": 1, "2447c32": 2, "9da8720": 3, "ef5c8d1": 3, "945f2c5": 4}
"""Each commit wrote `solvers-COMMIT.jsonl`, with those of SOLVERS that it had. Never regenerate them."""

builder = lincon.Solver.builder
pytestmark = pytest.mark.filterwarnings("ignore:The file's runs of .* were helped")


@attrs.frozen
class Hooked(s.Backtracking):
    hook: object = None


def hook():
    pass


@attrs.frozen
class Outer(Scheme):
    inner: object

    def run(self, task):
        yield task.start


PRESETS = ["auto", "luksan", "brent", "karabalis-1", "kwakernaak-strijbos", "interior"]
SOLVERS = {
    **{name: name for name in [*PRESETS, "slsqp"]},
    "projected": builder("projected").settings(pairs=7).build(),
    "tuned": builder()
    .settings(damping=0)
    .line_search(s.Frugal(steep=0.9))
    .update(s.ZhangXu(inner=s.SR1()))
    .build(),
    "region": builder().globalisation("trust-region").build(),
    "printed": builder("luksan").settings(safeguards=False).build(),
    "chain": builder("buckley")
    .convergence(s.MaxIterations(2) | s.SmallStep() & s.MaxTime())
    .build()
    .then("auto"),
    "turns": builder("luksan").build().alternate("auto", when=s.MaxIterations(2)),
    "nested": builder().scheme(Outer(builder("luksan").build().then("auto"))).build(),
    "hooked": builder().line_search(Hooked(hook=hook)).build(),
    "options": partial(builder().update("bfgs").build(), maxiter=30),
    "inside": partial(scipy.optimize.minimize, method=builder("luksan").build()),
    "minimize": partial(lincon.minimize, method="luksan"),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.jsonl"


def run(solver, path, problems="hs21", label="mine"):
    return run_study({label: solver}, problems, budget=50, path=path)


@pytest.mark.parametrize("commit", WRITERS)
def test_an_earlier_file_opens_whole_and_resumes_with_only_the_missing_runs(path, commit):
    original = (DATA / f"solvers-{commit}.jsonl").read_bytes()
    path.write_bytes(original)
    stored = [json.loads(line) for line in original.splitlines()]
    assert {record["version"] for record in stored} == {WRITERS[commit]}
    assert all(
        old.items() <= new.items()
        for old, new in zip(map(_unprobed, stored), Study.load(path).records, strict=True)
    )

    solvers = {record["solver"]: SOLVERS[record["solver"]] for record in stored}
    run_study(solvers, "hs21", budget=50, path=path)
    assert path.read_bytes() == original

    for _ in range(2):
        run_study(solvers, ["hs21", "hs35"], budget=50, path=path)
    assert path.read_bytes().startswith(original)
    added = Study.load(path).records[len(stored) :]
    assert [(record["solver"], record["version"]) for record in added] == [(label, 4) for label in solvers]


def _unprobed(record):
    return {name: value for name, value in record.items() if not name.startswith("probe_")}


def test_the_files_of_all_versions_can_be_joined():
    lines = [(DATA / f"solvers-{commit}.jsonl").read_text().splitlines() for commit in WRITERS]
    records = [json.loads(line) | {"seed": seed} for seed, file in enumerate(lines) for line in file]
    records = [record for record in records if record["solver"] != "nested"]  # Its text changed in version 3.
    assert len(Study(records).records) == len(records)


@pytest.mark.parametrize("earlier", [True, False])
@pytest.mark.parametrize(
    ("label", "changed", "named"),
    [
        ("auto", builder().settings(growth=2).build(), "scheme.growth"),
        ("auto", builder().line_search(s.Frugal(polish=0.5)).build(), "line_search.polish"),
        ("auto", builder().model("quasi-newton").build(), "model"),
        ("auto", builder().build().then("auto"), "then.scheme"),
        ("brent", "buckley", "directions"),
        ("region", "auto", "globalisation"),
        ("printed", "luksan", "scheme.safeguards"),
        ("projected", "projected", "scheme.pairs"),
        ("turns", builder("luksan").build().alternate("auto"), "turn1.when"),
        ("options", builder().update("bfgs").build(), "maxiter"),
        ("hooked", builder().line_search(Hooked(hook=print)).build(), "line_search.hook"),
        ("nested", Outer(builder("luksan").build().then("auto").then("auto")), "scheme.inner.then.then"),
    ],
)
def test_a_changed_solver_is_refused_and_the_change_named(path, earlier, label, changed, named):
    if earlier:
        path.write_bytes((DATA / "solvers-ef5c8d1.jsonl").read_bytes())
    else:
        run(SOLVERS[label], path, label=label)
    with pytest.raises(ValueError, match=f"composition of '{label}' is both .*'{named}"):
        run(changed, path, label=label)


def release(parts, **settings):
    """Return a scheme as some release would define it, with these default parts and settings."""
    fields = {name: attrs.field(default=value) for name, value in settings.items()}
    cls = attrs.make_class("Mine", fields, bases=(Outer,), frozen=True, slots=True)
    cls.default_parts = lambda _: parts
    return partial(cls, None)


def as_version_3(path):
    record = json.loads(path.read_text())
    kept = {
        name: record[name] for name in record if name not in ("parts", "defaults", "gradient_noise", "nit")
    }
    path.write_text(json.dumps(kept | {"version": 3}) + "\n")


@pytest.mark.parametrize("version", [3, 4])
def test_a_later_release_may_add_a_setting_and_a_kind_of_part(path, version):
    first = release({}, step=1.0)
    later = release({"line_search": s.Backtracking(shrink=0.3)}, step=1.0, inner_update=s.ZhangXu())
    run(first(), path)
    if version == 3:
        as_version_3(path)
    for changed in [
        later(inner_update=s.ZhangXu(limit=2.0)),
        builder().scheme(later()).line_search(s.Backtracking()).build(),
        release({}, step=2.0)(),
    ]:
        with pytest.raises(ValueError, match="composition of 'mine'"):
            run(changed, path)
    run(later(), path, ["hs21", "hs35"])
    assert Study.load(path).problems == ["hs21", "hs35"]


def test_a_solver_is_known_by_data_and_not_by_its_text(path, monkeypatch):
    run(builder().settings(first_step=2).convergence(s.SmallStep(1e-13)).build(), path)
    pd.read_json(path, lines=True).to_json(path, orient="records", lines=True)
    monkeypatch.setattr(ModelDescent, "__repr__", lambda _: "Renamed()")
    run(builder().settings(first_step=2.0).convergence(s.SmallStep(1e-13)).build(), path, ["hs21", "hs35"])
    assert len(Study.load(path).records) == 2


def test_a_change_that_the_text_of_an_array_hides_is_noticed(path):
    weights = np.ones(2000)
    run(Outer(weights), path)
    weights[1000] = 2.0
    with pytest.raises(ValueError, match=r"scheme\.inner") as caught:
        run(Outer(weights), path)
    assert len(str(caught.value)) < 1000
