"""The whole inverse Hessian on a face: from the user's Hessian, or from feasible differences."""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from lincon.linalg.arrays import EPS, LEAST_EIGENVALUE, UNDERFLOW, Array, finite, peak
from lincon.linalg.polytope import Polytope
from lincon.linalg.projection import project
from lincon.problem.sampling.accurate import spanning_stencil
from lincon.problem.sampling.limits import LEAP, SAFETY, WILDEST
from lincon.problem.sampling.noise import SPAN, amplitudes
from lincon.problem.sampling.probe import Probe, Shape
from lincon.result.inverse_hessian.site import Lagrangian, Site, Unmeasurable

CLEARANCES = (1e6, 3e4, 1e3)
"""How many times its noise f should curve over a step. The lesser serve where it is not quadratic so far."""

QUADRATIC = 0.005
"""The share by which the curvatures over a step and over half of it may differ."""

SOFTEST = 1e7
"""A direction is flat if a step this many times as long as those of its variables shows no curvature."""

WELL_CONDITIONED = 0.03
"""Along axes whose least curvature is this share of their own, errors are not magnified enough to matter."""

MAX_PASSES = 5
"""How often the axes may be turned towards the principal ones."""


@np.errstate(all="ignore")
def dense_inverse(site: Site, lagrangian: Lagrangian) -> Array:
    """Return the inverse. A variable that moves along a direction without curvature has a row of inf."""
    face = site.face.as_polytope(site.x)
    directions = spanning_stencil(face, site.x, site.lengths, EPS).directions
    if not directions.size:
        return np.zeros((site.x.size,) * 2)
    hessian = lagrangian.hessian()
    if hessian is not None:
        reduced = directions.T @ (hessian @ directions)
        if finite(reduced):
            return _from_matrix(directions, reduced)
    return _Differences(site, lagrangian, face).inverse(directions)


def _from_matrix(directions: Array, reduced: Array) -> Array:
    units = np.abs(reduced.diagonal()) ** -0.5
    units[units == np.inf] = 1.0
    values, axes = np.linalg.eigh(units[:, None] * (reduced + reduced.T) / 2.0 * units)
    least = LEAST_EIGENVALUE * max(peak(values), 1.0)
    is_flat = np.abs(values) <= least
    moves = directions * units @ axes
    return _assembled(moves[:, ~is_flat], values[~is_flat], moves[:, is_flat] / math.sqrt(least))


def _assembled(steps: Array, curvatures: Array, flat_steps: Array) -> Array:
    """Return the inverse, given conjugate steps; and flat ones, over which the curvature is below 1."""
    inverse = steps / curvatures @ steps.T
    is_lost = (flat_steps**2).sum(axis=1) > steps**2 @ np.abs(1.0 / curvatures)
    return np.where(is_lost | is_lost[:, None], np.inf, inverse)


class _Fitted(NamedTuple):
    """A step, and the size of the second difference over it."""

    step: Array
    curvature: float
    is_flat: bool


class _Differences:
    """Measures the Hessian along axes over which f curves alike, and then again along its principal axes.

    Where variables are correlated, the first errors swamp the softest direction. The next pass gives that
    direction a step of its own.
    """

    def __init__(self, site: Site, lagrangian: Lagrangian, face: Polytope) -> None:
        self._lagrangian = lagrangian
        self._face = face
        self._x = site.x
        self._lengths = site.lengths
        self._height = lagrangian.value(site.x)
        rounding = 4.0 * lagrangian.problem.objective.precision * abs(site.value)
        self._noise = max(site.noise, rounding, UNDERFLOW)
        self._slack = np.where(face.equality, np.inf, face.slack(site.x))

    def inverse(self, directions: Array) -> Array:
        """Return the inverse on the span of these directions."""
        axes = self._first_axes(directions)
        longest = SOFTEST * np.abs(axes).max(axis=1)
        flat_steps = np.zeros((self._x.size, 0))
        for turns in range(MAX_PASSES):
            fitted = [self._quadratic_step(axis, longest) for axis in axes.T]
            flat_steps = np.hstack([flat_steps, self._scaled([found for found in fitted if found.is_flat])])
            fitted = [found for found in fitted if not found.is_flat]
            if not fitted:
                return _assembled(flat_steps[:, :0], np.zeros(0), flat_steps)
            steps = np.array([found.step for found in fitted]).T
            reduced = self._reduced_hessian(steps)
            units = np.abs(reduced.diagonal()) ** -0.5
            reduced = units[:, None] * reduced * units
            if not finite(reduced):
                raise Unmeasurable("fun or its gradient is not finite beside x")
            values, turn = np.linalg.eigh(reduced)
            moves = steps * units @ turn
            error = 4.0 * self._noise * peak(units) ** 2
            is_fine = self._is_noiseless and SAFETY**2 * error < WELL_CONDITIONED
            if np.abs(values).min() > 0.5 or (is_fine and values.min() > WELL_CONDITIONED):
                spurious = [fitted[j] for j in self._spurious(steps)] if turns else []
                if not spurious:
                    return _assembled(moves, values, flat_steps)
                flat_steps = np.hstack([flat_steps, self._scaled(spurious)])
                axes = np.array([found.step for found in fitted if all(found is not f for f in spurious)]).T
                axes = axes.reshape(self._x.size, -1)
            else:
                axes = moves * np.sqrt(CLEARANCES[0] * self._noise / np.maximum(np.abs(values), error))
        raise Unmeasurable("the curvature of fun does not settle beside x")

    @property
    def _is_noiseless(self) -> bool:
        """Whether the noise is mere rounding, so that all steps are very short."""
        return self._noise <= LEAP * EPS * abs(self._height)

    def _first_axes(self, directions: Array) -> Array:
        """Return a step along each direction over which f curves clear of the noise. Measure that too."""
        axes = math.sqrt(CLEARANCES[-1] * EPS) * directions
        for _ in range(MAX_PASSES):
            target = CLEARANCES[-1] * self._noise  # over longer steps, a smooth misfit would pass for noise
            probes = [self._probe(axis, target, WILDEST**0.5 / peak(axis / self._lengths)) for axis in axes.T]
            # A direction in which f does not curve keeps its length, so that it drags no other one far out.
            axes = axes * [
                probe.length if SAFETY**2 * abs(probe.curvature) > target else 1.0 for probe in probes
            ]
            if not self._finds_more_noise(axes):
                break
        return math.sqrt(CLEARANCES[0] / CLEARANCES[-1]) * axes

    def _finds_more_noise(self, axes: Array) -> bool:
        """Measure the noise over a step along all these axes; tell whether it is more than was thought."""
        step = axes @ np.linspace(1.0, 2.0, axes.shape[1]) / (2.0 * axes.shape[1])
        if self._max_step(-step) > self._max_step(step):
            step = -step
        max_step = min(self._max_step(step), LEAP**2)
        measured_noise = float(
            amplitudes(lambda t: np.array([self._rise(t * step)]), 1.0 / SPAN, max_step, self._noise)[0]
        )
        is_more = measured_noise > 4.0 * self._noise
        self._noise = measured_noise if is_more else self._noise
        return is_more

    def _quadratic_step(self, axis: Array, longest: Array) -> _Fitted:
        """Return a step over which f is quadratic, or one over which it is flat."""
        furthest = 1.0 / peak(np.nan_to_num(axis / longest))
        for clearance in CLEARANCES:
            probe = self._probe(axis, clearance * self._noise, furthest)
            step = probe.length * axis
            curvature = abs(probe.curvature)
            if probe.shape is Shape.UNDEFINED:
                raise Unmeasurable("fun is not finite beside x")
            if max(curvature, abs(probe.slope)) < CLEARANCES[-1] * self._noise / SAFETY:
                if probe.length < furthest and SAFETY**2 * peak(step / self._lengths) < 1.0:
                    raise Unmeasurable("the constraints leave too little room for differences beside x")
                return _Fitted(step, curvature, is_flat=True)
            whole = probe.curvature
            probe.fit(probe.length / 2.0)
            ratio = 4.0 * probe.curvature / whole if whole else math.inf
            if abs(ratio - 1.0) <= QUADRATIC + 2.0 * SAFETY * self._noise / max(
                curvature, CLEARANCES[-1] * self._noise / SAFETY
            ):
                return _Fitted(step, curvature, is_flat=False)
        # A fourth power, as along a curved valley, gives 1/4. Without noise little else is no square.
        if abs(ratio - 0.25) < (0.5 if self._is_noiseless else SAFETY * QUADRATIC):
            return _Fitted(step, curvature, is_flat=True)
        raise Unmeasurable("fun has a kink, a jump or too much noise at x")

    def _scaled(self, flat: list[_Fitted]) -> Array:
        """Return flat steps as columns, over which the curvature is clearly below 1."""
        columns = [found.step / math.sqrt(SAFETY * max(found.curvature, self._noise)) for found in flat]
        return np.reshape(columns, (-1, self._x.size)).T

    def _spurious(self, steps: Array) -> list[int]:
        """Return the steps whose curvature is gone, or doubled, a little way along the others.

        A curved valley of minima has such a curvature. It comes from the slope that is left across it.
        """
        centre = self._centre(steps)
        count = steps.shape[1]
        spurious = []
        for j, step in enumerate(steps.T if count > 1 else ()):
            shifted = centre + (steps.sum(axis=1) - step) / (count - 1)
            here, there = (self._second_difference(middle, step) for middle in (centre, shifted))
            if abs(there - here) > abs(here):
                spurious.append(j)
        return spurious

    def _second_difference(self, middle: Array, step: Array) -> float:
        value = self._lagrangian.value
        return (value(middle + step) - value(middle)) + (value(middle - step) - value(middle))

    def _probe(self, axis: Array, target: float, furthest: float) -> Probe:
        """Return the probe along an axis or against it, over which f curves by this much."""
        ahead = self._max_step(axis) / 4.0
        behind = self._max_step(-axis) / 4.0
        sense = 1.0 if ahead >= behind else -1.0
        probe = Probe(
            lambda t: self._rise(sense * t * axis), min(max(ahead, behind), furthest), min(ahead, behind)
        )
        shortest = LEAP * EPS / peak(axis / np.maximum(np.abs(self._x), self._lengths / WILDEST))
        probe.measure(1.0, shortest, target, only_curvature=True)
        return probe

    def _reduced_hessian(self, steps: Array) -> Array:
        """Return `steps.T @ H @ steps`, by central differences."""
        centre = self._centre(steps)
        steps = (centre[:, None] + steps) - centre[:, None]  # what is left of them after rounding
        lagrangian = self._lagrangian
        if lagrangian.has_gradient:
            changes = [lagrangian.gradient(centre + s) - lagrangian.gradient(centre - s) for s in steps.T]
            product = np.array(changes) @ steps
            return np.asarray((product + product.T) / 4.0)

        reduced = np.diag([self._second_difference(centre, step) for step in steps.T])
        for i, j in combinations(range(len(reduced)), 2):
            both = self._second_difference(centre, steps[:, i] + steps[:, j])
            reduced[i, j] = reduced[j, i] = (both - reduced[i, i] - reduced[j, j]) / 2.0
        return reduced

    def _centre(self, steps: Array) -> Array:
        """Return x; or beside a limit that is not active, the nearest point with room for any two steps."""
        face = self._face
        margins = 2.0 * np.abs([face.rates(step) for step in steps.T]).max(axis=0) * ~face.equality
        if (self._slack >= margins).all():
            return self._x
        margins = margins[: face.count]
        slack = face.slack(self._x).reshape(2, -1) * ~face.equality[: face.count]
        moves = Polytope(face.matrix, margins - slack[0], slack[1] - margins)
        units = np.abs(steps).max(axis=1)
        units[units == 0.0] = 1.0
        nearest = project(moves.rescaled(units), np.zeros(face.n))
        if nearest.conflict is not None:
            raise Unmeasurable("the constraints leave no room for differences beside x")
        return np.asarray(self._x + units * nearest.x)

    def _rise(self, step: Array) -> float:
        return self._lagrangian.value(self._x + step) - self._height

    def _max_step(self, step: Array) -> float:
        return self._face.max_step(self._slack, step)[0]
