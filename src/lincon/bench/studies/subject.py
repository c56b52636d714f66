"""A problem as the judge of a study sees it.

The judge shares the solvers' reading of the constraints, and none of their measures of success.
"""

import contextlib
import functools
import hashlib
import math
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import approx_fprime, nnls

from lincon.bench.studies.slopes import differenced_gradient
from lincon.bench.studies.verdicts import INFEASIBLE
from lincon.linalg.arrays import EPS, Array, finite
from lincon.linalg.projection import project
from lincon.problem.constraints import read_constraints
from lincon.problem.inputs import read_start
from lincon.problem.squares import Squares, read_jacobian, read_residuals
from lincon.problem.statement import Problem

OUTSIDE = 1e-9
"""A point is outside if it is beyond a row by this, times max(1, ‖x‖∞); or beyond a bound at all."""

_START_SPREAD = 0.1


class Subject:
    """The true values of one problem, and measures of any point. One run owns it.

    Start 0 is the problem's own, and each other number stands for a point near it.
    """

    def __init__(self, problem: Problem, name: str, start: int = 0) -> None:
        self.problem = problem
        self.name = name
        try:
            self.x0 = read_start(problem.x0)
            self._constraints = read_constraints(problem)
        except (TypeError, ValueError) as error:
            error.add_note(f"This concerns the study's problem {name!r}.")
            raise
        self.n = self.x0.size
        self.has_gradient = problem.jac is True or callable(problem.jac)
        self.squares = _squares_of(problem)
        self._args = problem.args if isinstance(problem.args, tuple) else (problem.args,)
        self._polytope = self._constraints.polytope
        self._magnitudes = abs(self._polytope.matrix)
        self._own_x0 = self.x0
        self._start = self._own_start = project(self._polytope, self.x0).x
        if start:
            self.x0 = self._start = self.projected_start(start)
        self._last_pair: tuple[bytes, Any] = (b"", None)

    def derivatives(self) -> tuple[str, ...]:
        """Name the derivatives for which the problem has a function, apart from constraints' Jacobians."""
        present = {
            "jac": self.has_gradient,
            "hess": callable(self.problem.hess),
            "hessp": callable(self.problem.hessp),
            "constraint_hess": any(function.hess is not None for function in self._constraints.functions),
        }
        return tuple(name for name, has in present.items() if has)

    def projected_start(self, number: int) -> Array:
        """Return a start, within the bounds and linear constraints.

        All stay near, since a known minimum may be only the one that the problem's own start leads to.
        """
        if not number:
            return self._own_start
        random = np.random.default_rng([number, zlib.crc32(self.name.encode()), self.n])
        return project(self._polytope, self._own_x0 + self._reach() * random.uniform(-1.0, 1.0, self.n)).x

    def _reach(self) -> Array:
        size = np.maximum(np.abs(self._own_x0), np.abs(self._own_start))
        return _START_SPREAD * np.where(size > 1e-12, size, 1.0)

    def probe(self) -> dict[str, Any]:
        """Return the fields of a record by which a later study knows the problem again.

        The point is near the start, but has none of the zeros and ties behind which data can hide.
        """
        move = self._reach() * np.cos(1.0 + np.arange(self.n))
        # A move out of the box would be projected back on the start.
        blocked = self._polytope.clip(self._own_start + move) == self._own_start
        x = project(self._polytope, self._own_start + np.where(blocked, -move, move)).x
        return {"probe_x": x.tolist(), "probe_values": self.values(x).tolist()}

    def values(self, x: Array) -> Array:
        """Return the objective, then each component of the constraint functions; NaN for what fails."""
        permitted = _attempt(self._breach_of_kept, x) <= 0.0
        values = [np.array([_attempt(self.value, x) if permitted else math.nan])]
        for function in self._constraints.functions:
            try:
                values.append(function(x))
            except Exception:
                values.append(np.full(function.size, math.nan))
        return np.concatenate(values)

    def _breach_of_kept(self, x: Array) -> float:
        """Return the largest violation of a constraint that `keep_feasible` puts before the objective."""
        breaches = [np.zeros(1)]
        for function in self._constraints.functions:
            if np.any(function.keep_feasible):
                values = function(x)
                excess = np.maximum(function.low - values, values - function.high)
                breaches.append(np.where(function.keep_feasible, excess, 0.0))
        return float(np.concatenate(breaches).max())

    def admitted(self, x: Array) -> Array:
        """Return x, or its projection if it is outside: the objective may not survive a slight violation."""
        return project(self._polytope, x).x if self.is_outside(x) else x

    def call(self, function: str, x: Array, *arguments: Any) -> Any:
        """Return what the problem's function of this name does."""
        return getattr(self.problem, function)(x.copy(), *arguments, *self._args)

    def value(self, x: Array) -> float:
        """Return the objective, without noise."""
        value = self._pair(x)[0] if self.problem.jac is True else self.problem.fun(x.copy(), *self._args)
        return float(np.asarray(value).item())

    def fit(self, x: Array) -> tuple[Array, float]:
        """Return the residuals of a fit and their cost, from one call and without noise."""
        assert self.squares is not None
        residuals = read_residuals(self.squares.residuals(x.copy(), *self._args))
        return residuals, self.squares.cost(residuals)

    def fit_jacobian(self, x: Array) -> Any:
        """Return their Jacobian, in the user's form."""
        assert self.squares is not None
        return self.squares.jacobian(x.copy(), *self._args)

    def gradient(self, x: Array) -> Array:
        """Return the gradient."""
        jac = self.problem.jac
        return np.array(
            jac(x.copy(), *self._args) if callable(jac) else self._pair(x)[1], dtype=float
        ).ravel()

    def _pair(self, x: Array) -> Any:
        if self._last_pair[0] != x.tobytes():
            self._last_pair = x.tobytes(), self.problem.fun(x.copy(), *self._args)
        return self._last_pair[1]

    def is_outside(self, x: Array) -> bool:
        """Tell whether x breaks the promise of feasible evaluations."""
        if not finite(x) or (self._polytope.clip(x) != x).any():
            return True
        return self._polytope.violation(x) > OUTSIDE * max(1.0, float(np.abs(x).max()))

    def violation(self, x: Array) -> float:
        """Return the largest violation, each relative to the size of its own terms where that exceeds 1."""
        if not finite(x):
            return math.inf
        excesses = [-self._relative_slack(x)]
        # The user's own functions have the last word, even where they were taken for linear.
        for function in self._constraints.functions:
            values = function(x)
            size = np.abs(function.matrix) @ np.maximum(1.0, np.abs(x))
            excesses.append(np.maximum(function.low - values, values - function.high) / np.maximum(1.0, size))
        worst = float(np.concatenate(excesses).max(initial=0.0))
        return math.inf if math.isnan(worst) else worst + 0.0

    def _relative_slack(self, x: Array) -> Array:
        sizes = np.maximum(1.0, np.concatenate([np.abs(x), self._magnitudes @ np.abs(x)]))
        relative: Array = self._polytope.slack(x) / np.tile(sizes, 2)
        return relative

    def describe(self) -> dict[str, Any]:
        """Return the fields of a record that concern the problem alone."""
        minimum = None if self.problem.minimum is None else float(self.problem.minimum)
        usable = _attempt(self.violation, self._start) <= INFEASIBLE
        start_value = _attempt(self.value, self._start) if usable else None
        return {"n": self.n, "minimum": minimum, "start_value": start_value}

    def examine(self, x: Array | None) -> dict[str, Any]:
        """Return the fields of a record that concern the returned point."""
        if x is None:
            return dict.fromkeys(("x", "fun", "violation", "stationarity"))
        violation = _attempt(self.violation, x)
        fields = {"x": x.tolist(), "violation": violation, "fun": None, "stationarity": None}
        if violation <= INFEASIBLE:
            inside = self.admitted(x)
            fields["fun"] = _attempt(self.value, inside)
            if self.has_gradient or self.problem.minimum is None:  # Differences are dear.
                fields["stationarity"] = _attempt(self._stationarity, inside)
        return fields

    def _stationarity(self, x: Array) -> float:
        """Return the share of the gradient that no multipliers of the right signs can balance."""
        gradient = self._slopes(x)
        normals = self._active_normals(x)
        length = float(np.linalg.norm(gradient))
        # Inside the constraints the gradient vanishes, and needs another yardstick.
        initial = self._initial_slope
        least = 1e-14 if self.has_gradient else self._blur(x)
        share = _unbalanced(gradient, normals) / max(length, initial if least < initial < 1.0 else 1.0)
        if self.squares is None:
            return share
        return float(np.fmin(share, _attempt(functools.partial(self._fit_promise, normals), x)))

    @np.errstate(all="ignore")
    def _fit_promise(self, normals: Array, x: Array) -> float:
        """Return the root of the share of the cost that the linearised fit could gain.

        At the minimum of a badly scaled fit the gradient stays large, but this does not depend on units.
        """
        assert self.squares is not None
        residuals, rates = self.squares.softened(self.fit(x)[0])
        if self.has_gradient:
            jacobian = read_jacobian(self.fit_jacobian(x), (residuals.size, self.n))
        else:
            jacobian = differenced_gradient(lambda at: self.fit(at)[0], self._inside, x)
        jacobian = (jacobian.T * rates).T
        units = np.where(jacobian.any(axis=0), np.linalg.norm(jacobian, axis=0), 1.0)
        _, values, axes = np.linalg.svd(jacobian / units, full_matrices=False)
        whiten = (axes / units).T / np.maximum(values, EPS)
        left = _unbalanced(residuals @ jacobian @ whiten, normals.reshape(-1, self.n) @ whiten)
        return float(left / np.linalg.norm(residuals))

    @functools.cached_property
    def _initial_slope(self) -> float:
        return _attempt(lambda start: float(np.linalg.norm(self._slopes(start))), self._start)

    def _blur(self, x: Array) -> float:
        """Return the slope that is too near the rounding of differences to serve as a yardstick."""
        return 1e-7 * abs(self.value(x))

    def _slopes(self, x: Array) -> Array:
        return self.gradient(x) if self.has_gradient else differenced_gradient(self.value, self._inside, x)

    def _inside(self, x: Array) -> Array:
        strictly = (self._polytope.slack(x) >= 0.0).all()
        return x if strictly else project(self._polytope, x).x

    def _active_normals(self, x: Array) -> Array:
        normals = [
            self._polytope.normal(int(k)) for k in np.flatnonzero(self._relative_slack(x) <= INFEASIBLE)
        ]
        if self._constraints.nonlinear_rows.size:
            if self._constraints.has_jacobians:
                jacobian = self._constraints.known_jacobian(x)
            else:
                jacobian = np.reshape(approx_fprime(x, self._constraints.residuals), (-1, self.n))
            size = np.maximum(1.0, np.abs(jacobian) @ np.abs(x))
            equal = self._constraints.equal
            near = self._constraints.residuals(x) <= INFEASIBLE * size
            normals += [*jacobian[equal | near], *-jacobian[equal]]
        return np.array(normals)

    def fingerprint(self) -> str:
        """Digest the start, the constraints there, the minimum, and the `args` that are plain numbers.

        Only seven digits count, so that another machine's rounding gives the same answer. Files hold the
        digest, so it cannot change. It is blind to other data, which `evidence` finds by their effect.
        """
        probe = self.x0 + np.cos(np.arange(self.n))
        measured = np.concatenate([self._polytope.slack(probe), self._constraints.residuals(self._start)])
        parts = [self.x0, np.round(measured, 9), np.array(self.problem.minimum, dtype=float)]
        for argument in self._args:
            with contextlib.suppress(TypeError, ValueError):
                parts.append(np.asarray(argument, dtype=float))
        text = " ".join(f"{number + 0.0:.6e}" for part in parts for number in part.ravel())
        if self.squares is not None:
            loss = self.squares.loss
            text += f" fit {loss if isinstance(loss, str) else 'function'} {self.squares.f_scale:.6e}"
        return hashlib.sha256(text.encode()).hexdigest()[:16]


def _squares_of(problem: Problem) -> Squares | None:
    """Return the cost of a fit. With a gradient from elsewhere, it is an objective like any other."""
    fun, jac = problem.fun, problem.jac
    return fun if isinstance(fun, Squares) and (not callable(jac) or jac == fun.gradient) else None


def _unbalanced(gradient: Array, normals: Array) -> float:
    """Return the length of what is left of the gradient by the best multipliers of the right signs."""
    if not len(normals):
        return float(np.linalg.norm(gradient))
    return float(nnls(normals.T, gradient, maxiter=30 * len(normals))[1])


def _attempt(measure: Callable[[Array], float], x: Array) -> float:
    """Return NaN for what cannot be measured: a problem that raises must not end the study."""
    try:
        return measure(x)
    except Exception:
        return math.nan
