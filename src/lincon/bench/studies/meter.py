"""The objective as a solver in a study gets it: counted, watched, noisy and limited."""

import math
import time
import zlib
from collections import Counter
from collections.abc import Callable
from typing import Any, cast

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from lincon.bench.studies.peers.functions import as_matrix
from lincon.bench.studies.settings import Settings
from lincon.bench.studies.subject import Subject
from lincon.bench.studies.trace import Trace
from lincon.linalg.arrays import Array
from lincon.problem.squares import Squares

_REMEMBERED = 64


class Spent(BaseException):
    """Ends a run at its budget. It is no `Exception`, which a solver might catch and carry on from."""


@attrs.frozen(eq=False)
class MeteredSquares(Squares):
    """A fit's cost, whose gradient is one call to the meter, and not a second call of the residuals too."""

    metered_gradient: Callable[[Array], Array] = attrs.field(kw_only=True)

    def gradient(self, x: Array, *args: Any) -> Array:
        return self.metered_gradient(x)


class Meter:
    """Stands between one solver and one problem.

    Attributes:
        evaluations: The calls, counting a value, a gradient and a Hessian at the same point as one.
            A fit's residuals count as a value, and their Jacobian as a gradient.
            So many products as there are variables count as a Hessian.
        outside: How many of these were beyond a bound or a linear constraint.
        paid: For each number of calls of `fun`, from 0, the evaluations up to the last of them.
        trace: The run's progress, in values without noise.
        spent: "budget" or "time_limit", once the run has been stopped.
    """

    def __init__(self, subject: Subject, settings: Settings) -> None:
        self.evaluations = self.nfev = self.njev = self.nhev = self.constraint_nhev = self.outside = 0
        self.paid = [0]
        self.trace = Trace()
        self.spent: str | None = None
        self._subject = subject
        self._noise = settings.noise
        # Every solver meets the same sequence of errors on a problem, wherever and whenever it runs.
        self._random = np.random.default_rng([settings.seed, zlib.crc32(subject.name.encode())])
        self._gradient_noise = settings.gradient_noise
        (self._gradient_random,) = self._random.spawn(1)  # It leaves the values' errors as they are.
        self._most = math.ceil(settings.budget * (subject.n + 1))
        time_limit = math.inf if settings.time_limit is None else settings.time_limit
        self._deadline = time.perf_counter() + time_limit
        self._included = {"hessp": subject.n}
        self._calls_at: dict[bytes, Counter[str]] = {}
        self._points: set[int] = set()
        self._constraint_points: set[int] = set()

    @property
    def points(self) -> int:
        """The different points at which the objective or a constraint function was called."""
        return len(self._points)

    @property
    def constraint_points(self) -> int:
        """The different points at which a constraint function was called."""
        return len(self._constraint_points)

    def note_constraint_call(self, point: Any) -> None:
        """Count the point, if it is new."""
        self._mind_deadline()
        digest = hash(np.asarray(point).tobytes())
        self._points.add(digest)
        self._constraint_points.add(digest)

    def note_constraint_hessian(self, point: Any) -> None:
        """Count the call, and its point."""
        self.note_constraint_call(point)
        self.constraint_nhev += 1

    def objective(self, *, with_jacobian: bool) -> Callable[..., float]:
        """Return the solver's `fun`. That of a fit still knows its residuals, and perhaps their Jacobian."""
        squares = self._subject.squares
        if squares is None:
            return self.fun
        jacobian = self.jacobian if with_jacobian else None
        gradient = self.jac if with_jacobian else _withheld
        return MeteredSquares(
            self.residuals, jacobian, squares.loss, squares.f_scale, metered_gradient=gradient
        )

    def fun(self, point: ArrayLike) -> float:
        x = self._admit_value(point)
        value = self._subject.value(x)
        self._trace(x, value)
        if self._noise and math.isfinite(value):
            value += self._noise * max(1.0, abs(value)) * self._random.uniform(-1.0, 1.0)
        return value

    def residuals(self, point: ArrayLike) -> Array:
        x = self._admit_value(point)
        residuals, value = self._subject.fit(x)
        self._trace(x, value)
        if self._noise and math.isfinite(value):
            # Errors of this size move the cost by no more than `fun` allows.
            size = 0.5 * self._noise * math.sqrt(max(1.0, 2.0 * value) / residuals.size)
            return residuals + size * self._random.uniform(-1.0, 1.0, residuals.size)
        return residuals

    def jacobian(self, point: ArrayLike) -> Any:
        x = self._admit(point, "jac")
        self.njev += 1
        jacobian = self._subject.fit_jacobian(x)
        if not self._gradient_noise:
            return jacobian
        if not sparse.issparse(jacobian):
            return self._with_gradient_noise(as_matrix(jacobian, x.size))
        noisy = sparse.csr_array(cast("Any", jacobian), copy=True)
        noisy.data = self._with_gradient_noise(noisy.data)
        return noisy

    def jac(self, point: ArrayLike) -> Array:
        x = self._admit(point, "jac")
        self.njev += 1
        return self._with_gradient_noise(self._subject.gradient(x))

    def hess(self, point: ArrayLike) -> Any:
        x = self._admit(point, "hess")
        self.nhev += 1
        return self._subject.call("hess", x)

    def hessp(self, point: ArrayLike, vector: ArrayLike) -> Any:
        x = self._admit(point, "hessp")
        self.nhev += 1
        return self._subject.call("hessp", x, vector)

    def _with_gradient_noise(self, entries: Array) -> Array:
        if not (self._gradient_noise and np.isfinite(entries).all()):
            return entries
        size = self._gradient_noise * float(np.abs(entries).max(initial=1.0))
        return entries + size * self._gradient_random.uniform(-1.0, 1.0, entries.shape)

    def _admit_value(self, point: ArrayLike) -> Array:
        x = self._admit(point, "fun")
        self.nfev += 1
        self.paid.append(self.evaluations)
        return x

    def _trace(self, x: Array, value: float) -> None:
        if self.trace.could_use(value):  # Spares calls of the constraints.
            self.trace.offer(self.evaluations, self.points, value, self._subject.violation(x))

    def _admit(self, point: ArrayLike, function: str) -> Array:
        """Charge an evaluation, unless a recent one at this point still includes a call of this function."""
        x = np.array(point, dtype=np.float64)
        self._mind_deadline()
        calls = self._calls_at.pop(x.tobytes(), None)
        if calls is None or calls[function] >= self._included.get(function, 1):
            self._charge(x)
            calls = Counter()
        calls[function] += 1
        self._calls_at[x.tobytes()] = calls
        if len(self._calls_at) > _REMEMBERED:
            del self._calls_at[next(iter(self._calls_at))]
        return x

    def _charge(self, x: Array) -> None:
        if self.evaluations >= self._most:
            self._stop("budget")
        self.evaluations += 1
        self._points.add(hash(x.tobytes()))
        if self._subject.is_outside(x):
            self.outside += 1

    def _mind_deadline(self) -> None:
        if time.perf_counter() > self._deadline:
            self._stop("time_limit")

    def _stop(self, reason: str) -> None:
        self.spent = reason
        raise Spent(reason)


def _withheld(x: Array) -> Array:
    raise TypeError("This fit comes without a Jacobian, so its cost has no gradient. Take differences.")
