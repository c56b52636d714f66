"""Test problems, studies that compare solvers, and plots."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lincon.bench import cutest, problems
    from lincon.bench.plots.iterations import plot_active_set, plot_convergence
    from lincon.bench.plots.path import plot_path
    from lincon.bench.studies.grid import grid
    from lincon.bench.studies.runner import run_study
    from lincon.bench.studies.scores import Ratio
    from lincon.bench.studies.selection import halves
    from lincon.bench.studies.study import Study

__all__ = [
    "Ratio",
    "Study",
    "cutest",
    "grid",
    "halves",
    "plot_active_set",
    "plot_convergence",
    "plot_path",
    "problems",
    "run_study",
]

# `import lincon` passes through here for `multistart`, and should not pay for the rest.
_HOMES = {
    "Ratio": "studies.scores",
    "Study": "studies.study",
    "grid": "studies.grid",
    "halves": "studies.selection",
    "plot_active_set": "plots.iterations",
    "plot_convergence": "plots.iterations",
    "plot_path": "plots.path",
    "run_study": "studies.runner",
}

if not TYPE_CHECKING:  # Type checkers should go on reporting misspelt names.

    def __getattr__(name: str) -> Any:
        if name in _HOMES:
            return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
        if name in __all__:
            return importlib.import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
