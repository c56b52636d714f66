"""Route the fits of other packages to lincon, and compare it with the solver that each would have used.

It needs the extra `callers`. lincon gets the package's own arguments and options; only `method` changes.
It prints each fit, and without arguments also rewrites the table in docs/benchmarks.md.
"""

import argparse
import math
import statistics
import warnings
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np
import scipy.optimize
from pages import BENCHMARKS, rewrite

import lincon
from lincon.bench.markdown import markdown_table

SCIPY_MINIMIZE = scipy.optimize.minimize

SWITCH = mock.Mock()
"""Stands in for SciPy's functions. It is put in place before the packages are imported, and bind them."""

AS_LOW = 1e-6
"""An objective within this share of the stock solver's, or of 1e-3 if that is more, counts as just as low."""


class Route:
    """Takes the place of SciPy's `minimize` for one fit, and keeps the record.

    Attributes:
        method: What runs in place of the package's method, or None to leave that.
        values: The objective at each call. A derivative counts as a call only at a point of its own.
    """

    def __init__(self, method: lincon.Solver | None) -> None:
        self.method, self.stock, self.problem, self.error = method, "", "", ""
        self.values: list[float] = []
        self.result: Any = None
        self._points: set[bytes] = set()

    def run(self, fit: Callable[[], None]) -> "Route":
        """Run the fit, with the solver's calls directed here."""
        SWITCH.minimize.side_effect, SWITCH.fmin_l_bfgs_b.side_effect = self.minimize, self.fmin_l_bfgs_b
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                fit()
            except Exception as error:
                self.error = f"{type(error).__name__}: {error}"[:60]
        if not self.stock:
            raise RuntimeError(f"{fit} did not call the solver. {self.error}")
        return self

    def minimize(self, fun: Callable, x0: Any, args: Any = (), method: Any = None, **given: Any) -> Any:
        """Solve with counted functions."""
        if self.stock:
            raise RuntimeError("This fit calls the solver more than once.")
        self.stock = method or ("SLSQP" if given.get("constraints") else "BFGS")
        derivatives = "Hessian" if given.get("hess") else "gradient" if given.get("jac") else "values"
        self.problem = f"{np.size(x0)}, {derivatives}"
        for name in ("jac", "hess"):
            if callable(given.get(name)):
                given[name] = self._derivative(given[name])
        self.result = SCIPY_MINIMIZE(self._objective(fun), x0, args, self.method or method, **given)
        return self.result

    def fmin_l_bfgs_b(self, fun: Callable, x0: Any, fprime: Any = None, **given: Any) -> Any:
        """Translate SciPy's older interface, which statsmodels calls."""
        jac = None if given.pop("approx_grad", False) else fprime or True
        call = {name: given.pop(name) for name in ("args", "bounds", "callback") if name in given}
        renamed = {"epsilon": "eps", "pgtol": "gtol", "m": "maxcor"}
        options = {renamed.get(name, name): value for name, value in given.items()}
        if "factr" in options:
            options["ftol"] = options.pop("factr") * np.finfo(float).eps
        found = self.minimize(fun, x0, method="L-BFGS-B", jac=jac, options=options, **call)
        report = {"grad": found.jac, "funcalls": found.nfev, "nit": found.nit, "warnflag": found.status}
        return found.x, found.fun, report

    def _objective(self, fun: Callable) -> Callable:
        def counted(x: np.ndarray, *args: Any) -> Any:
            self._points.add(x.tobytes())
            returned = fun(x, *args)
            self.values.append(np.asarray(returned[0] if isinstance(returned, tuple) else returned).item())
            return returned

        return counted

    def _derivative(self, function: Callable) -> Callable:
        def counted(x: np.ndarray, *args: Any) -> Any:
            if x.tobytes() not in self._points:
                self._points.add(x.tobytes())
                self.values.append(math.nan)
            return function(x, *args)

        return counted

    @property
    def fun(self) -> float:
        """The objective that was returned."""
        return math.nan if self.error else float(self.result.fun)

    @property
    def verdict(self) -> str:
        """How the run ended."""
        if self.error or self.result.success:
            return self.error or "success"
        return getattr(self.result.status, "name", "failure")


def target(stock: Route) -> float:
    """Return the objective up to which another is as low as the stock solver's."""
    return stock.fun + AS_LOW * max(abs(stock.fun), 1e-3)


def row(name: str, stock: Route, ours: Route) -> list[Any]:
    """Return one line of the table."""
    reached = next((k for k, value in enumerate(ours.values, 1) if value <= target(stock)), "never")
    calls = len(stock.values), len(ours.values)
    counts = [*calls, f"{calls[1] / max(calls[0], 1):.2f}", reached]
    objectives = [f"{stock.fun:.9g}", f"{ours.fun:.9g}" + ("" if ours.fun <= target(stock) else " (higher)")]
    return [name, stock.problem, stock.stock, *counts, *objectives, stock.verdict, ours.verdict]


def summary(pairs: list[tuple[Route, Route]]) -> list[Any]:
    """Return how many fits there are and how many end as low; and the mean and the range of the ratios."""
    ended = [pair for pair in pairs if not any(route.error for route in pair)]
    as_low = sum(ours.result.success and ours.fun <= target(stock) for stock, ours in ended)
    ratios = [len(ours.values) / len(stock.values) for stock, ours in ended]
    if not ratios:
        return [len(pairs), as_low, "-", "-"]
    spread = f"{min(ratios):.2f}-{max(ratios):.2f}"
    return [len(pairs), as_low, f"{statistics.geometric_mean(ratios):.2f}", spread]


def by_package(runs: dict[str, tuple[Route, Route]]) -> str:
    """Return a table with a row for each package, which is the first word of a fit's name."""
    packages: dict[str, list[tuple[Route, Route]]] = {}
    for name, pair in runs.items():
        packages.setdefault(name.split()[0], []).append(pair)
    packages["all"] = list(runs.values())
    rows = [[package, *summary(pairs)] for package, pairs in packages.items()]
    return markdown_table(["package", "fits", "as low", "calls", "range"], rows)


def main() -> None:
    """Print the table and its summary."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the fits whose names hold one of these")
    parser.add_argument("--method", default="auto", help="a preset of lincon")
    given = parser.parse_args()
    scipy.optimize.minimize, scipy.optimize.fmin_l_bfgs_b = SWITCH.minimize, SWITCH.fmin_l_bfgs_b
    from caller_fits import FITS

    names = [name for name in FITS if any(word.lower() in name.lower() for word in given.words or [""])]
    if not names:
        parser.error(f"No fit has such a name. They are: {', '.join(FITS)}.")
    solver = lincon.Solver.builder(given.method).build()
    runs = {name: (Route(None).run(FITS[name]), Route(solver).run(FITS[name])) for name in names}
    header = ["fit", "n, given", "stock solver", "its calls", "lincon's", "ratio", "as low at call"]
    header += ["its objective", "lincon's", "its end", "lincon's"]
    print(markdown_table(header, [row(name, *pair) for name, pair in runs.items()]), end="\n\n")
    if given.words or given.method != "auto":
        print(by_package(runs))
    else:
        rewrite(BENCHMARKS, "callers", by_package(runs))


if __name__ == "__main__":
    main()
