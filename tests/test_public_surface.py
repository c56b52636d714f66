"""Programs are written against the names in public_surface.txt. Lines may be added, and never changed."""

import enum
import importlib
import inspect
import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import lincon
from lincon.plugins.registry import BUILT_IN, entries
from lincon.run.method import BASES

MODULES = [
    "",
    ".schemes",
    ".strategies",
    ".plugins",
    ".testing",
    ".bench",
    ".bench.problems",
    ".bench.cutest",
]

# Users get these from lincon, and need not construct them.
HANDED_OUT = {
    "BarrierState",
    "Builder",
    "GradientCheck",
    "Memory",
    "Point",
    "Polytope",
    "Proposal",
    "QuadraticProgram",
    "Ray",
    "Registry",
    "Releases",
    "Run",
    "Solver",
    "Sweep",
    "Task",
}

# A variant's members are pinned once, in its contract.
CONTRACTS = {base.__name__ for base in BASES.values()}

# Of these classes the manual shows only some members.
SHOWN = {
    "Metric": ["columns"],
    "QuadraticProgram": [
        "bounds",
        "convex_hessian",
        "feasible_step",
        "gradient",
        "hessian",
        "origin",
        "propose",
        "radius",
        "rows",
        "task",
    ],
    "Polytope": ["along", "count", "equalities", "equality", "m", "n", "normal", "rates", "slack"],
}

# Optional keywords that a signature has gained. They get lines of their own, so that its line stands.
GAINED = {"Problem": ("hess", "hessp"), "Frugal": ("polish", "first_decrease"), "Iterate": ("settled",)}
GAINED |= {"subproblem": ("gradient",), "report": ("settled",), "update": ("multipliers",)}
GAINED |= {"run_study": ("hessian", "starts")}
GAINED |= dict.fromkeys(("plot_performance_profile", "plot_data_profile"), ("measure",))


def signature(function, gained=False):
    parameters = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    later = [p for p in parameters if p.name in GAINED.get(function.__name__, ())]
    assert all(p.kind is p.KEYWORD_ONLY and p.default is not p.empty for p in later)
    first = [
        p for p in parameters if p not in later and (function.__name__, p.name) != ("Iterate", "working")
    ]
    return str(inspect.Signature(later if gained else first))


def describe_function(name, function):
    yield name + signature(function)
    if function.__name__ in GAINED and signature(function, gained=True) != "()":
        yield f"{name} also takes {signature(function, gained=True)}"


def describe_class(name, cls):
    if issubclass(cls, enum.Enum):
        yield from (f"{name}.{member.name} = {member.value}" for member in cls)
        return
    yield name if cls.__name__ in HANDED_OUT or issubclass(cls, Exception) else name + signature(cls)
    if cls.__name__ in GAINED:
        yield f"{name} also takes {signature(cls, gained=True)}"
    yield from describe_members(name, cls)


def describe_members(name, cls):
    """Yield the members that the manual shows, whichever class defines them."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("lincon")]
    contracts = [base for base in own[1:] if base.__name__ in CONTRACTS]
    members = {member for base in own for member in [*vars(base), *documented_attributes(base)]}
    members -= {member for base in contracts for member in [*dir(base), *documented_attributes(base)]}
    for member in SHOWN.get(cls.__name__, members):
        if not member.startswith("_"):
            value = getattr(cls, member, None)
            full = f"{name}.{member}"
            yield from (
                describe_function(full, value)
                if inspect.isfunction(value) or inspect.ismethod(value)
                else [full]
            )


def documented_attributes(cls):
    section = (cls.__doc__ or "").partition("Attributes:")[2].partition("\n\n")[0]
    return re.findall(r"^ {4,8}(\w+):", section, re.MULTILINE)


def surface():
    for module in (importlib.import_module(f"lincon{suffix}") for suffix in MODULES):
        for short in module.__all__:
            name, item = f"{module.__name__}.{short}", getattr(module, short)
            if inspect.isclass(item) and item.__module__.startswith("lincon"):
                yield from describe_class(name, item)
            else:
                yield from describe_function(name, item) if inspect.isfunction(item) else [name]
    yield from (f"{entry.kind} {entry.name}" for entry in entries() if entry.origin == BUILT_IN)
    yield from (f"result.{field}" for field in lincon.minimize(lambda x: x @ x, [1.0], history=True))


def test_the_public_surface_is_the_pinned_one():
    pinned = Path(__file__).with_name("public_surface.txt").read_text(encoding="utf-8").splitlines()
    assert set(surface()) == set(pinned)


def test_importing_lincon_loads_no_extra():
    extras = {"matplotlib", "pandas", "distributed", "dask", "optiprofiler", "pytest"}
    code = "import sys, lincon; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "lincon" in loaded
    assert not extras & set(loaded)


def test_the_version_is_the_distributions():
    assert lincon.__version__ == metadata.version("lincon-opt")


if __name__ == "__main__":  # after a name has been added; the difference must show no line lost
    lines = sorted(set(surface()))
    Path(__file__).with_name("public_surface.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")
