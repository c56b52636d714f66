"""The rules of a direction set, tried on quadratics with exact line searches."""

import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from lincon.linalg.arrays import Array
from lincon.strategies import DirectionSet, Renewal
from lincon.strategies.base import Memory
from lincon.testing.rules import Cut, Kind, relative_error, require, rule

_MOST_CALLS = 2000
_ARRAYS = ("directions", "steps", "decreases", "displacement")


@attrs.frozen(eq=False)
class _Case:
    """The quadratic ½ xᵀ·hessian·x. If it is `blocked`, a constraint stops whatever the set tries."""

    title: str
    hessian: Array
    start: Array
    blocked: bool = False


def _generic(p: int, *, blocked: bool = False) -> _Case:
    random = np.random.default_rng(p)
    axes = np.linalg.qr(random.normal(size=(p, p)))[0]
    title = f"a quadratic in {p} variables{', where every further move is blocked' * blocked}"
    return _Case(title, axes * np.geomspace(1.0, 30.0, p) @ axes.T, random.normal(size=p), blocked)


_GENERIC = (_generic(2), _generic(3), _generic(5))
_ALL = (
    *_GENERIC,
    _generic(4, blocked=True),
    _Case(
        "Zangwill's quadratic, where the first step is 0", 4.0 * np.eye(3) - 1.0, np.array([0.5, 1.0, 0.5])
    ),
    _Case("a quadratic whose last two steps are 0", np.diag([1.0, 2.0, 3.0]), np.array([1.0, 0.0, 0.0])),
)


class _Sweep:
    """Makes one sweep from x, and then serves the direction set."""

    def __init__(self, case: _Case, x: Array, directions: Array, conjugate: int) -> None:
        self.case = case
        self.x = x
        self.conjugate = conjugate
        self.calls = 0
        self.directions: Array = directions / np.linalg.norm(directions, axis=0)
        self.steps = np.array([self._minimise(column) for column in self.directions.T])
        self.decreases = 0.5 * self.steps**2 * [self.curvature(column) for column in self.directions.T]
        self.displacement = self.directions @ self.steps
        self.originals = {name: getattr(self, name).copy() for name in _ARRAYS}

    def curvature(self, direction: Array) -> float:
        return float(direction @ self.case.hessian @ direction / (direction @ direction))

    def rise(self, move: Array) -> float:
        self._count()
        return math.inf if self.case.blocked else float((self.x + 0.5 * move) @ self.case.hessian @ move)

    def search(self, direction: Array) -> float:
        self._count()
        return 0.0 if self.case.blocked else self._minimise(direction)

    def _minimise(self, direction: Array) -> float:
        image = self.case.hessian @ direction
        step = -float(self.x @ image / (direction @ image)) if direction.any() else 0.0
        self.x = self.x + step * direction
        return step

    def _count(self) -> None:
        self.calls += 1
        if self.calls > _MOST_CALLS:
            raise Cut

    def __str__(self) -> str:
        return self.case.title


def _flaw(renewal: object, p: int) -> str | None:
    if not isinstance(renewal, Renewal):
        return None if renewal is None else f"it returned a {type(renewal).__name__}"
    directions, curvatures = renewal.directions, renewal.curvatures
    if np.shape(directions) != (p, p):
        return f"the directions have shape {np.shape(directions)}"
    if not (np.isfinite(directions).all() and np.any(directions, axis=0).all()):
        return "a direction is zero or not finite"
    if curvatures is not None and not (
        np.shape(curvatures) == (p,) and np.isfinite(np.log(curvatures)).all()
    ):
        return f"the curvatures are {curvatures}"
    return None if 0 <= renewal.conjugate <= p else f"it counts {renewal.conjugate} conjugate directions"


def _rounds(directions: DirectionSet, case: _Case) -> Iterator[tuple[_Sweep, Any]]:
    """Sweep and renew as a method does, until the minimum is so near that rounding would take over."""
    p, x = case.start.size, case.start
    current = Renewal(np.eye(p))
    memory = Memory()
    for _ in range(2 * p + 2):
        sweep = _Sweep(case, x, current.directions, current.conjugate)
        if np.linalg.norm(sweep.displacement) < 1e-6:
            return
        try:
            renewal = directions.renew(sweep, memory)
        except Cut:
            renewal = None
        yield sweep, renewal
        if _flaw(renewal, p):
            return
        current = renewal or current
        x = sweep.x


def _all_rounds(directions: DirectionSet, cases: tuple[_Case, ...] = _ALL) -> list[tuple[_Sweep, Any]]:
    return [each for case in cases for each in _rounds(directions, case)]


def _renewals(directions: DirectionSet, cases: tuple[_Case, ...]) -> Iterator[tuple[_Sweep, Array, int]]:
    """Yield the unit directions and the conjugate count of each valid renewal."""
    for sweep, renewal in _all_rounds(directions, cases):
        if renewal is not None and not _flaw(renewal, sweep.x.size):
            yield sweep, renewal.directions / np.linalg.norm(renewal.directions, axis=0), renewal.conjugate


@rule("It returns None, or a Renewal of p non-zero directions, any curvatures positive, at most p conjugate.")
def returns_a_valid_renewal(directions: DirectionSet) -> None:
    for sweep, renewal in _all_rounds(directions):
        flaw = _flaw(renewal, sweep.x.size)
        require(flaw is None, f"On {sweep}, {flaw}.")


@rule("It makes a finite number of searches, even if each returns 0.")
def stops_searching(directions: DirectionSet) -> None:
    for sweep, _ in _all_rounds(directions):
        require(sweep.calls <= _MOST_CALLS, f"On {sweep}, it went on for {_MOST_CALLS} calls.")


@rule("It does not change the sweep, whose arrays are read-only in a real run.")
def leaves_the_sweep_alone(directions: DirectionSet) -> None:
    for sweep, _ in _all_rounds(directions):
        for name, original in sweep.originals.items():
            require(
                np.array_equal(getattr(sweep, name), original), f"It changed sweep.{name}; copy it first."
            )


@rule("Where no step is zero, its directions stay independent.")
def keeps_directions_independent(directions: DirectionSet) -> None:
    for sweep, columns, _ in _renewals(directions, _GENERIC):
        rank = np.linalg.matrix_rank(columns, tol=1e-11)
        require(rank == len(columns), f"On {sweep}, their rank fell to {rank}.")


@rule("On a quadratic, the last `Renewal.conjugate` directions are conjugate.")
def counts_conjugate_directions_truly(directions: DirectionSet) -> None:
    for sweep, columns, count in _renewals(directions, _GENERIC):
        if count > 1:
            products = columns[:, -count:].T @ sweep.case.hessian @ columns[:, -count:]
            error = relative_error(products, np.diag(products.diagonal()))
            require(error <= 1e-5, f"On {sweep}, the last {count} miss by {error:.1e}.")


@rule("With `orthonormal = True`, its directions are at right angles.", when=lambda each: each.orthonormal)
def stays_orthonormal(directions: DirectionSet) -> None:
    for sweep, columns, _ in _renewals(directions, _ALL):
        error = relative_error(columns.T @ columns, np.eye(len(columns)))
        require(error <= 1e-8, f"On {sweep}, two have a cosine of {error:.1e}.")


def _transcript(directions: DirectionSet) -> list[Any]:
    return [(sweep.directions, sweep.x, sweep.conjugate) for sweep, _ in _all_rounds(directions)]


KIND = Kind(
    "directions",
    DirectionSet,
    (
        *(returns_a_valid_renewal, stops_searching, leaves_the_sweep_alone),
        *(keeps_directions_independent, counts_conjugate_directions_truly, stays_orthonormal),
    ),
    _transcript,
)
