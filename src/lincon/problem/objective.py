"""The user's objective: guarded, counted and remembered. No other code calls it."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from copy import copy
from functools import partial
from typing import Any

import attrs
import numpy as np

from lincon.linalg.arrays import EPS, Array, finite
from lincon.linalg.matrices import SymmetricParts
from lincon.problem.constraints import Constraints
from lincon.problem.halts import BudgetSpent, CarriedStop
from lincon.problem.hessians import DIFFERENCE_NAMES, Hessian, given_hessian, operator, read_hessian
from lincon.problem.inputs import real_array
from lincon.problem.statement import Problem
from lincon.problem.workers import Workers


@attrs.frozen(eq=False)
class Call:
    """A function bound to its arguments, fit to be sent to a worker."""

    function: Callable[..., Any]
    args: tuple[Any, ...]

    def __call__(self, x: Array, *vectors: Array) -> Any:
        try:
            return self.function(x.copy(), *vectors, *self.args)  # the function may overwrite x
        except StopIteration as stop:
            raise CarriedStop(stop) from stop


class Objective:
    """The objective and its derivatives, in the user's variables.

    Attributes:
        guarded: Whether calls outside the bounds and linear constraints are refused.
        limit: The most calls of the function that may be made.
        trial_limit: The same for the calls that are no part of differences.
        precision: The relative rounding of the type that the function returns.
        best: The lowest value so far, and its point.
        hessian_is_used: Whether a method has asked for the Hessian.
        first_value: The first finite value.
        fell_to_minus_infinity: Whether the function has returned -inf.
    """

    def __init__(self, problem: Problem, constraints: Constraints, workers: Workers | None = None) -> None:
        _check_functions(problem)
        args = problem.args if isinstance(problem.args, tuple) else (problem.args,)
        self._fun = Call(problem.fun, args)
        self._jac: Any = Call(problem.jac, args) if callable(problem.jac) else None
        self._paired = isinstance(problem.jac, bool | np.bool_) and bool(problem.jac)
        self.has_gradient = self._paired or self._jac is not None
        hess = given_hessian(problem.hess, "hess")
        self._hess = None if hess is None else Call(hess, args)
        self._hessp: Any = None if problem.hessp is None else Call(problem.hessp, args)
        self.has_hess = hess is not None
        self.has_hessian = hess is not None or self._hessp is not None
        self.hessian_is_used = False
        self._last_hessian: tuple[bytes, Hessian] | None = None
        self._symmetric_part = SymmetricParts()
        self.constraints = constraints
        self._workers = workers or Workers(None)
        self.guarded = True
        self.limit = math.inf
        self.trial_limit = math.inf
        self._trials = 0
        self._is_differencing = False
        self.nfev = self.njev = self.nhev = 0
        self.precision = EPS
        self.best: tuple[float, Array] | None = None
        self.first_value = math.nan
        self.fell_to_minus_infinity = False
        self._known: dict[bytes, tuple[float, Array | None]] = {}
        self._capacity = self._least_capacity = max(4, min(2000, 500_000 // constraints.polytope.n))
        self._last_call = b""  # where a model that keeps its state has last run
        self._last_slopes = b""  # and where its gradient has
        self._last_key = b""
        for function in constraints.functions:
            function.run_model = self._run_model

    def _key(self, x: Array) -> bytes:
        """Return the bytes of x. To compare them with the last ones is far quicker than to hash them anew."""
        key = x.tobytes()
        self._last_key = self._last_key if key == self._last_key else key
        return self._last_key

    @contextmanager
    def differencing(self) -> Iterator[None]:
        """Leave the calls that are made meanwhile out of `trial_limit`."""
        before = self._is_differencing
        self._is_differencing = True
        try:
            yield
        finally:
            self._is_differencing = before

    def restrict(self, guarded: bool, limit: float = math.inf, trial_limit: float = math.inf) -> None:
        """Set the attributes of these names, for the method that runs next."""
        self.guarded = guarded
        self.limit = limit
        self.trial_limit = trial_limit

    def set_gradient_aside(self) -> None:
        """Let differences take the place of the user's gradient."""
        self.has_gradient = False

    @property
    def gradient_is_aside(self) -> bool:
        """Whether that has been done."""
        return not self.has_gradient and (self._paired or self._jac is not None)

    def _run_model(self, x: Array, slopes: bool) -> None:
        """Make the last call of the objective, and if asked of its gradient, one at x."""
        key = self._key(x)
        if self._last_call != key:
            self._count(key)
            self._record(x, key, self._fun(x))
        if slopes and self._jac is not None and self._last_slopes != key:
            self._call_gradient(x, key)

    def leave_model_at(self, x: Array) -> None:
        """End with a call at x if the budget allows: a design framework reads its results off the model."""
        if self._stateful and self.nfev < self.limit and self.admits(x):
            self._run_model(x, False)

    def admits(self, x: Array) -> bool:
        """Tell whether x obeys the bounds and linear constraints, as far as calls must."""
        return self.constraints.guard.admits(x) if self.guarded else finite(x)

    def _permits(self, x: Array) -> bool:
        return self.admits(x) and self.constraints.keeps(x)

    def value(self, x: Array) -> float | None:
        """Return f(x), or inf if that is not finite; or None, without a call, if x is outside."""
        key = self._key(x)
        if key in self._known:
            return self._known[key][0]
        if not self.admits(x):
            return None
        if self.constraints.functions:
            return self._value_beside_functions(x, key)
        self._count(key)
        return self._record(x, key, self._fun(x))

    def _value_beside_functions(self, x: Array, key: bytes) -> float | None:
        """Return the same where constraints are functions, which may bar the call or prove nonlinear."""
        if not self.constraints.keeps(x):
            return None
        if key not in self._known:  # a kept inequality may have run the model
            self._verify_and_count(x, key)
            earlier_best = self.best
            self._record(x, key, self._fun(x))
            # A point that proves a constraint nonlinear may violate it, and must not become the best.
            new_best = self.best
            self.best = earlier_best
            self.constraints.verify(x, stateful=True)
            self.best = new_best
        return self._known[key][0]

    @property
    def remembered(self) -> list[tuple[Array, float]]:
        """The points that need no further call, oldest first, with their values."""
        return [(np.frombuffer(key), value) for key, (value, _) in self._known.items()]

    def repeat(self, x: Array) -> float:
        """Call the function again at a point that it has been called at, and keep nothing of the answer."""
        self._verify_and_count(x, self._key(x))
        returned = self._fun(x)
        if self._paired:
            returned = _read_pair(returned, x.size)[0]
        return self._read_value(returned)

    def prefetch(self, points: Iterable[Array]) -> None:
        """Evaluate points in parallel, if there are workers, so that `value` finds them known."""
        if not self._workers.parallel or self._stateful:
            return
        new = {key: x for x in points if (key := self._key(x)) not in self._known and self._permits(x)}
        for x in new.values():
            self.constraints.verify(x)
        fun = partial(_copied, self._fun)
        if new:
            self._workers.start(fun, next(iter(new.values())), lambda x: self._count(x.tobytes()))
        batch = list(new.values())[: int(min(len(new), self.limit - self.nfev))]
        self._capacity = max(self._capacity, 2 * len(new) + self._least_capacity)
        for x in batch:
            self._count(x.tobytes())
        for x, returned in zip(batch, self._workers.map(fun, batch), strict=True):
            self._record(x, x.tobytes(), returned)

    def gradient(self, x: Array) -> Array:
        """Return the user's gradient, or NaN without a call if x is outside."""
        key = self._key(x)
        if key not in self._known and self.value(x) is None:
            return np.full(x.size, np.nan)
        gradient = self._known[key][1]
        if gradient is not None:
            return gradient
        if self.constraints.functions and self._stateful:
            self._run_model(x, False)
        return self._call_gradient(x, key)

    @property
    def _stateful(self) -> bool:
        return any(function.stateful for function in self.constraints.functions)

    def _call_gradient(self, x: Array, key: bytes) -> Array:
        self.njev += 1
        self._last_slopes = key
        gradient = _read_gradient(self._jac(x), x.size)
        if key in self._known:
            self._known[key] = self._known[key][0], gradient
        return gradient

    def hessian(self, x: Array, for_method: bool) -> "Hessian | None":
        """Return the user's Hessian; or None, without a call, if there is none or x is outside."""
        if not (self.has_hessian and self.admits(x)):
            return None
        self.hessian_is_used |= for_method
        if self._hess is None:
            return operator(partial(self._hessian_product, x.copy()), x.size, "hessp")
        if self._last_hessian is None or self._last_hessian[0] != self._key(x):
            self.nhev += 1
            self._last_hessian = (
                self._key(x),
                read_hessian(self._hess(x), x.size, "hess", self._symmetric_part),
            )
        return self._last_hessian[1]

    def _hessian_product(self, x: Array, vector: Array) -> Any:
        self.nhev += 1
        return self._hessp(x, vector)

    def _verify_and_count(self, x: Array, key: bytes) -> None:
        """Check the constraints that were taken for linear, and count the call that is about to be made."""
        if self.nfev < self.limit:
            self.constraints.verify(x)
        self._count(key)

    def _count(self, key: bytes) -> None:
        is_trial = not self._is_differencing
        if self.nfev >= self.limit or (is_trial and self._trials >= self.trial_limit):
            raise BudgetSpent
        self._trials += is_trial
        self.nfev += 1
        self._last_call = key
        self.njev += self._paired

    def _record(self, x: Array, key: bytes, returned: Any) -> float:
        gradient = None
        if self._paired:
            returned, gradient = _read_pair(returned, x.size)
        value = float(returned) if isinstance(returned, float) else self._read_value(returned)
        if not -math.inf < value < math.inf:
            self.fell_to_minus_infinity |= value < 0.0
            value = math.inf
        elif self.best is None or value < self.best[0]:
            self.first_value = value if self.best is None else self.first_value
            self.best = value, x
        if len(self._known) >= self._capacity:
            del self._known[next(iter(self._known))]
        self._known[key] = value, gradient
        return value

    def _read_value(self, returned: Any) -> float:
        if returned is None:
            raise TypeError("fun returned None. It must return one real number.")
        if isinstance(returned, tuple) and len(returned) == 2:
            raise ValueError(
                "fun returned a pair. Return one number, or pass jac=True if it is (value, gradient)."
            )
        value = real_array(returned, "The value of fun")
        if value.size != 1:
            raise ValueError(
                f"fun returned an array of shape {value.shape}. It must return one number, such as a sum."
            )
        self._note_precision(returned)
        return float(value.item())

    def _note_precision(self, returned: Any) -> None:
        dtype = np.asarray(returned).dtype
        if dtype.kind == "f" and dtype.itemsize < 8:
            self.precision = max(self.precision, float(np.finfo(dtype).eps))


def _copied(function: Call, x: Array) -> Any:
    """Return a copy of a function's value, since it may write the next one into the same array."""
    return copy(function(x))


def _check_functions(problem: Problem) -> None:
    if not callable(problem.fun):
        raise TypeError(
            f"fun is {problem.fun!r}, which cannot be called. Pass the function itself, not its value."
        )
    jac = problem.jac
    named = isinstance(jac, str) and jac in DIFFERENCE_NAMES
    if not (jac is None or callable(jac) or isinstance(jac, bool | np.bool_) or named):
        raise ValueError(f"jac is {jac!r}. Use a function, True, None, '2-point', '3-point' or 'cs'.")
    if not (problem.hessp is None or callable(problem.hessp)):
        raise ValueError(f"hessp is {problem.hessp!r}. Use a function hessp(x, p, *args), or None.")


def _read_pair(returned: Any, n: int) -> tuple[Any, Array]:
    try:
        value, gradient = returned
    except (TypeError, ValueError):
        raise TypeError("With jac=True, fun must return the pair (value, gradient).") from None
    return value, _read_gradient(gradient, n)


def _read_gradient(returned: Any, n: int) -> Array:
    if returned is None:
        raise TypeError("The gradient is None. Return one real number for each variable.")
    gradient = real_array(returned, "The gradient").ravel()  # a copy: the function may reuse its array
    if gradient.size != n:
        raise ValueError(
            f"The gradient has {gradient.size} entries. Return one for each of the {n} variables."
        )
    return gradient
