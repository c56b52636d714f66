"""Look for a start: try guesses for the nonlinear parameters, and descend from the best few."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, NamedTuple

import attrs
import numpy as np

from lincon.linalg.arrays import Indices, norm
from lincon.schemes.contract import Point, Scheme, Task
from lincon.schemes.separable.coordinates import Coordinates
from lincon.schemes.separable.descent import Descent
from lincon.schemes.separable.linearity import FAINT, ROUNDING, Probed, probe
from lincon.schemes.separable.projection import Basis, NotLinear, Projection, first_projection

PROBED_GUESSES = 3
"""While a parameter has no effect, linearity is probed again at so many of the first guesses."""

PROBED_STRIDE = 4
"""After those it is probed at one of so many magnitudes."""

SWEPT_GUESSES = 2
"""While one parameter takes each magnitude, the others share one of so many guesses, or 1."""

PATIENCE = 4
"""Guesses often lie on plateaus. So a column must be the same at so many before it is taken for constant."""

ACROSS_BOUNDS = (0.1, 0.3, 0.7, 0.9)
"""A parameter with two bounds is also tried at these shares of the way between them."""

DRAWS = 20
"""The most combinations of guesses that are drawn, over the square of the number of nonlinear parameters."""

DESCENTS = 4
"""The most starts from which it descends. It stops once two of them lead to the lowest cost."""

SAME_MINIMUM = 1e-3
"""A descent that expects the lowest cost so far, to within this share, is bound for the same minimum."""

DESCENT_STEPS = 30
"""The most steps of each descent."""

WORTHLESS = 1e-5
"""The share of the cost that a descent may leave to the fit that follows."""


@attrs.frozen(kw_only=True)
class Survey(Scheme):
    """Yields the start, and then the lowest point that it has found. Another run is to finish from there.

    Attributes:
        guesses: Values to try for each nonlinear parameter. Without any it descends from the start alone.
        magnitudes: Values to try for one of them at a time, if the guesses alone have found nothing.
    """

    uses_gradient: ClassVar[bool] = False
    takes_nonlinear: ClassVar[bool] = True

    guesses: tuple[float, ...] = ()
    magnitudes: tuple[float, ...] = ()

    def default_parts(self) -> Mapping[str, Any]:
        return {}

    def run(self, task: Task) -> Iterator[Point]:
        yield task.start
        with np.errstate(all="ignore"):  # what overflows counts as undefined
            lowest = self._lowest(task)
        yield lowest

    def _lowest(self, task: Task) -> Point:
        coordinates = Coordinates(task)
        point, probed = self._clearest_probe(task, coordinates)
        found = first_projection(task, coordinates, point, probed) if probed.linear.size else None
        if found is None and not self.guesses:
            return task.start
        linear, basis = found or (probed.linear[:0], Basis(point, probed.columns[:, :0]))
        task.counts["linear_parameters"] = linear.size
        task.counts["nonlinear_parameters"] = coordinates.free.size - linear.size
        candidates = _Candidates(Projection(task, coordinates, linear, PATIENCE), basis)
        if self.magnitudes:
            candidates.sweep(self.guesses, self.magnitudes)
        elif self.guesses:
            candidates.search(self.guesses)

        lowest = basis.point
        is_minimum = False  # whether a descent has ended there
        for candidate in candidates.best:
            projection = Projection(task, coordinates, linear)
            try:
                start = projection.projected(candidate.basis)
            except NotLinear:
                continue
            if task.equalities.size:  # a descent would not heed the nonlinear constraints
                return start.point
            for iterate in itertools.islice(Descent(projection, WORTHLESS).iterates(start), DESCENT_STEPS):
                end = iterate.basis.point
                is_tie = math.isclose(iterate.lowest, lowest.value, rel_tol=SAME_MINIMUM)
                if is_minimum and is_tie and end.value <= 2.0 * lowest.value:
                    return lowest
            if end.value <= lowest.value:
                lowest = end
                is_minimum = True
        return lowest

    def _clearest_probe(self, task: Task, coordinates: Coordinates) -> tuple[Point, Probed]:
        """Probe where most parameters prove linear: the amplitude of a peak that is off the data does not."""
        origin = self._origin(task, coordinates)
        probes = [(origin, probe(task, coordinates, origin))]
        for guess in (*self.guesses[:PROBED_GUESSES], *self.magnitudes[::PROBED_STRIDE]):
            if not probes[-1][1].idle.size:
                break
            others = np.delete(np.arange(coordinates.free.size), probes[0][1].linear)
            point = _shared(task, coordinates, origin, others, guess)
            if point.value < math.inf:
                probes.append((point, probe(task, coordinates, point)))
        return max(reversed(probes), key=lambda pair: pair[1].linear.size)

    def _origin(self, task: Task, coordinates: Coordinates) -> Point:
        """A sweep begins among the data. Far from them, a resonance's frequency passes for an amplitude."""
        if not self.magnitudes:
            return task.start
        point = _shared(task, coordinates, task.start, np.arange(coordinates.free.size), self.guesses[0])
        return point if point.value < math.inf else task.start


def _shared(task: Task, coordinates: Coordinates, point: Point, indices: Indices, guess: float) -> Point:
    """Return the point at which these coordinates all have the guessed value, or a feasible one near it."""
    values = guess / task.scale[coordinates.free[indices]]
    return task.evaluate(coordinates.placed(point.x, indices, values))


class _Candidate(NamedTuple):
    """A choice of the nonlinear coordinates, with the cost that the best linear ones would leave."""

    is_violated: bool
    cost: float
    choice: tuple[float, ...]
    basis: Basis


def _rank(candidate: _Candidate) -> tuple[bool, float]:
    return candidate.is_violated, candidate.cost


def _neutral(projection: Projection, origin: Basis) -> Basis:
    """Give the linear coordinates the size of the data, if their terms are so large as to round it away."""
    task = projection.task
    if norm(task.fit_residuals(origin.point)) >= FAINT * projection.terms(origin):
        return origin
    signs = np.copysign(1.0, projection.values(origin.point, projection.linear))

    def at(height: float) -> Point:
        return task.evaluate(projection.coordinates.placed(origin.point.x, projection.linear, height * signs))

    data = task.fit_residuals(at(0.0))
    point = at(norm(data) / math.sqrt(data.size))
    return projection.measured(point, origin) or origin


class _Candidates:
    """Tries choices of the nonlinear coordinates, each once.

    Attributes:
        best: The best few, in order. Of those with the same cost, as on a plateau, only the first counts.
    """

    def __init__(self, projection: Projection, origin: Basis) -> None:
        self._projection = projection
        self._task = projection.task
        self._origin = _neutral(projection, origin)
        self._first = tuple(projection.values(origin.point, projection.nonlinear).tolist())
        self._tried = {self._first}
        self.best = [self._rated(self._first, origin)]

    def search(self, guesses: tuple[float, ...]) -> None:
        """Try all combinations, if they are few. Else draw some, and vary the best in one place at a time."""
        axes = [self._axis(place, guesses) for place in range(len(self._first))]
        draws = DRAWS * len(axes) ** 2
        if math.prod(map(len, axes)) <= draws:
            for choice in itertools.product(*axes):
                self._try(choice)
            return
        random = self._task.memory.random
        for choice in zip(
            *(random.permutation(np.resize(axis, draws)).tolist() for axis in axes), strict=True
        ):
            self._try(choice)
        self._vary_best(axes)

    def sweep(self, guesses: tuple[float, ...], magnitudes: tuple[float, ...]) -> None:
        """Give one coordinate at a time each magnitude, and then vary the best among all the values."""
        places = range(len(self._first))
        for guess in (*guesses[:SWEPT_GUESSES], 1.0):
            choice = tuple(self._axis(place, (guess,))[0] for place in places)
            for place in places:
                self._vary(choice, place, self._axis(place, magnitudes))
        self._vary_best([self._axis(place, (*guesses, *magnitudes)) for place in places])

    def _vary_best(self, axes: list[list[float]]) -> None:
        for place in [*range(len(axes))] * 2:
            self._vary(self.best[0].choice, place, axes[place])

    def _vary(self, choice: tuple[float, ...], place: int, values: list[float]) -> None:
        for value in values:
            self._try((*choice[:place], value, *choice[place + 1 :]))

    def _axis(self, place: int, guesses: tuple[float, ...]) -> list[float]:
        """Return the values for one coordinate that lie within its bounds."""
        task, projection = self._task, self._projection
        variable = projection.coordinates.free[projection.nonlinear[place]]
        low = task.bounds.lb[variable]
        high = task.bounds.ub[variable]
        values = [guess / task.scale[variable] for guess in guesses]
        if high - low < math.inf:
            values += [low + share * (high - low) for share in ACROSS_BOUNDS]
        return [value for value in values if low < value < high] or [self._first[place]]

    def _try(self, choice: tuple[float, ...]) -> None:
        if choice in self._tried:
            return
        self._tried.add(choice)
        task, projection = self._task, self._projection
        x = projection.coordinates.placed(self._origin.point.x, projection.nonlinear, np.array(choice))
        basis = projection.measured(task.evaluate(x), self._origin)
        if basis is None:
            return
        candidate = self._rated(choice, basis)
        is_new = not any(math.isclose(candidate.cost, kept.cost, rel_tol=WORTHLESS) for kept in self.best)
        if is_new and candidate.cost < math.inf:
            self.best = sorted([*self.best, candidate], key=_rank)[:DESCENTS]

    def _rated(self, choice: tuple[float, ...], basis: Basis) -> _Candidate:
        task = self._task
        is_violated = False
        if task.equalities.size:
            is_violated = not (task.residuals(basis.point)[~task.equalities] >= 0.0).all()
        residuals = self._projection.best_move(basis)[1]
        length = max(norm(residuals), ROUNDING * self._projection.terms(basis))
        return _Candidate(is_violated, 0.5 * length * length, choice, basis)
