"""Where the model gets its slopes and their changes: from the user's gradient, or from values alone."""

import math

import numpy as np

from lincon.check.local import LocalProblem
from lincon.check.model import QuadraticModel
from lincon.linalg.arrays import EPS, Array, norm
from lincon.problem.sampling.differences import assemble
from lincon.problem.sampling.gradient import Gradient
from lincon.problem.sampling.limits import LEAP, SAFETY
from lincon.problem.sampling.probe import KnownSlope, Probe, Shape
from lincon.problem.sampling.stencil import Stencil, feasible_stencil


class GivenSlopes:
    """From the user's gradient. A change costs nothing beyond the probe's own point."""

    def __init__(self, local: LocalProblem, units: Array | None = None) -> None:
        self._local = local
        self.count = local.x.size
        self.model = QuadraticModel(local, local.gradient(local.point), units)

    def errors(self, step: Array) -> tuple[float, float]:
        """Return the error of the model's slope along a step: from rounding and noise, and in all."""
        error = float(self.model.rounding @ np.abs(step))
        return error, error

    def own_slope(self, step: Array, probe: Probe) -> tuple[float, float]:
        """Return the slope at 0, and its error, of a parabola along a probe, without the model's help."""
        other, rise = self._local.visit(probe.length * step)
        return 2.0 * rise - probe.length * float(self._local.gradient(other) @ step), 4.0 * self._local.error

    def change(self, s: Array, slope: float, curvature: float) -> Array:
        """Return the change of the gradient over a step that has been probed."""
        return self._local.gradient(self._local.visit(s)[0]) - self._local.gradient(self._local.point)

    def learn(self, s: Array, y: Array, error: float) -> None:
        """Add that step to the model."""
        self.model.learn(s, y)


class MeasuredSlopes:
    """From a probe along each of some axes that span the feasible set.

    The run's last differences give their slopes, so most cost one value. Each later probe costs a cross term
    with every axis that no constraint holds, and then takes the place of the axis that is most like it. So a
    valley gets an axis of its own, along which errors are as small as along any other.

    Attributes:
        count: How many axes there are.
        gradient: The estimate, as the result reports it.
    """

    def __init__(self, local: LocalProblem) -> None:
        self._local = local
        stencil, known = self._differences()
        probes = self._probe_axes(stencil, known)
        slopes, curvatures, lengths, leverages, self._ends = (
            np.array([getattr(probe, name) for probe in probes])
            for name in ("slope", "curvature", "length", "leverage", "end")
        )
        # The axes are the probes' steps, as columns. Slopes, curvatures, errors and `_hessian` are per axis,
        # and `_ends` holds the rise of f at the end of each.
        self._axes = stencil.directions * lengths
        self._errors = local.error * leverages
        # Without a short difference, a slope that is within the curvature may be all truncation.
        self._truncations = np.minimum(np.abs(slopes), np.abs(curvatures)) * (leverages < SAFETY)
        # By Cauchy-Schwarz, a step s with sᵀHs / 2 at the tolerance changes an axis's slope by at most this.
        coupling = np.sqrt(2.0 * local.tolerance.gain * np.abs(curvatures))
        # An axis that climbs off a constraint by more needs no cross terms, unless the way back gains enough.
        held = (stencil.leaves >= 0) & (slopes > 3.0 * self._errors + coupling)
        self._free = ~held | (stencil.behind * slopes > local.tolerance.gain * lengths)
        # The dual basis: `step @ _dual` is a step's coordinates on the axes, and `_dual @ slopes` a gradient.
        self._dual = assemble(stencil.directions, np.eye(lengths.size), local.size) / lengths
        self.count = lengths.size
        self._hessian = np.zeros((lengths.size,) * 2)
        self._crossed = list[int]()  # the axes whose row of `_hessian` is measured, the latest first
        self.gradient = Gradient(self._dual @ slopes, 0.0, stencil)
        effects = np.maximum(np.abs(slopes), np.sqrt(np.abs(curvatures)) * math.sqrt(local.tolerance.height))
        moves = np.where(effects > 0.0, np.abs(self._axes) * local.tolerance.height / effects, 0.0)
        units = moves.max(axis=1, initial=0.0)
        # Slopes that errors hide could add up along a valley, so the model must answer for them.
        self._slopes = slopes + self._errors * np.random.default_rng(0).choice([-1.0, 1.0], lengths.size)
        self.model = QuadraticModel(local, self._dual @ self._slopes, np.where(units > 0.0, units, np.inf))
        self.model.curvature = float(np.abs(curvatures / lengths**2).sum()) / max(lengths.size, 1)

    def _differences(self) -> tuple[Stencil, Array]:
        """Return the directions, and for each a short step with its change, if the run has paid for one."""
        local, problem = self._local, self._local.problem
        noisy = local.tolerance.is_noisy
        estimate = local.point.known_gradient if noisy else local.point.estimate
        usable = problem.objective.guarded and not (problem.is_nonlinear or noisy)
        if usable and estimate and estimate.stencil and estimate.changes is not None:
            return estimate.stencil, estimate.changes
        reach = problem.steps.balanced(local.error, local.tolerance.magnitude)
        stencil = feasible_stencil(local.steps.polytope, local.x, local.size, reach)
        combines = problem.is_nonlinear and problem.objective.guarded and stencil.ahead.size and not noisy
        return stencil, self._combined(stencil) if combines else np.zeros((stencil.ahead.size, 2))

    def _combined(self, stencil: Stencil) -> Array:
        """Return what the last differences imply for steps along the tangents of nonlinear constraints.

        They were taken in other directions, so one value must confirm that they combine linearly.
        """
        local = self._local
        steps = np.minimum(local.problem.differences.step, stencil.ahead / stencil.ahead.size)
        changes = steps * (local.gradient(local.point) @ stencil.directions)
        excess = abs(local.rise(stencil.directions @ steps) - changes.sum())
        terms = local.steps.polytope.combined_terms(local.steps.signed[local.x.size :]) @ local.size
        linear = bool(excess <= SAFETY * steps.size * (local.error + EPS * terms))
        return np.column_stack([steps, changes]) if linear else np.zeros((steps.size, 2))

    def _probe_axes(self, stencil: Stencil, known: Array) -> list[Probe]:
        local = self._local
        tolerance = self._local.tolerance
        probes = []
        straight = self._straight(stencil, known)
        guess = math.sqrt(tolerance.probe_change / tolerance.height)
        has_moved = ~local.unmoved
        for j, (direction, (step, change)) in enumerate(zip(stencil.directions.T, known, strict=True)):
            if j in straight:
                probes.append(Probe.straight(step, change))
                continue
            # The error of a short difference must not count, even in the softest valley.
            reach = (
                abs(step)
                * math.sqrt(tolerance.softest_valley * tolerance.gain * tolerance.probe_change)
                / local.error
            )
            # A variable that has never moved may be at an inflection, which only both sides show.
            needs_both_sides = stencil.leaves[j] < 0 and not direction[has_moved].any()
            is_usable = 0.0 < abs(change) < tolerance.gain and not needs_both_sides
            slope = KnownSlope(change / step, step, reach) if is_usable else None
            # Half the room is left for the cross terms.
            ahead = min(0.5 * stencil.ahead[j], local.max_step(direction) or math.inf)
            probes.append(local.probe(direction, guess, ahead, min(stencil.behind[j], ahead), slope))
            guess = min(probes[-1].length, 1.0) if probes[-1].shape in (Shape.SMOOTH, Shape.FLAT) else guess
        return probes

    def _straight(self, stencil: Stencil, known: Array) -> list[int]:
        """Return the directions off constraints on which a difference shows a slope, and not curvature.

        One value, at a longer step along all of them at once, bounds the curvature of each.
        """
        local = self._local
        (steps, changes) = known.T
        rising = np.flatnonzero(
            (stencil.leaves >= 0) & (stencil.behind < steps) & (changes > SAFETY * local.error)
        )
        move = stencil.directions[:, rising] @ steps[rising]
        if not rising.size or (times := min(local.max_step(move), 2.0 * SAFETY)) < 2.0:
            return []
        # A convex f may be straight beyond the differences, and still dip by this much before them.
        dip = abs(local.rise(times * move) - times * changes[rising].sum()) / (times - 1.0)
        harmless = dip <= local.tolerance.gain + SAFETY * rising.size * local.error
        return rising[changes[rising] * times > SAFETY * dip].tolist() if harmless else []

    def errors(self, step: Array) -> tuple[float, float]:
        """Return the error of the model's slope along a step: from rounding and noise, and in all."""
        shares = step @ self._dual
        error = 2.0 * norm(shares * self._errors) + float(self.model.rounding @ np.abs(step))
        return error, error + norm(shares * self._truncations)

    def own_slope(self, step: Array, probe: Probe) -> tuple[float, float]:
        """Return the slope at 0, and its error, of a parabola along a probe, without the model's help."""
        # Only on one side does a wall show; but there noise counts seven times as much.
        own = Probe(
            probe.value, probe.length, self._local.max_step(-step) if self._local.tolerance.is_noisy else 0.0
        )
        own.fit(probe.length)
        return own.slope, own.leverage * self._local.error

    def change(self, s: Array, slope: float, curvature: float) -> Array:
        """Make a probed step s an axis in place of another, and return H s.

        `slope` and `curvature` are gᵀs and sᵀHs. The cross term with each free axis a costs one value:
        `aᵀHs = f(x + a + s) − f(x + a) − f(x + s) + f(x)`.
        """
        local = self._local
        shares = s @ self._dual
        # It replaces the axis j on which it has the largest coordinate, sparing those that have cross terms.
        is_crossed = np.isin(np.arange(shares.size), self._crossed)
        j = int((np.abs(shares) / np.where(is_crossed, SAFETY, 1.0)).argmax())
        # Each axis takes at most half of its room, so that a sum of two is feasible, by convexity.
        along = min(0.5 * max(local.max_step(s), 1.0), 1.0)
        self._free[j] = False
        axis = along * s
        row = np.zeros(shares.size)
        end = local.rise(axis)
        corners = axis + self._axes.T[self._free]
        local.problem.prefetch(map(local.landed, corners))
        rises = np.array([local.rise(corner) for corner in corners])
        ends = self._ends[self._free]
        is_wild = np.abs(rises) > LEAP * (np.abs(ends) + abs(end) + local.tolerance.height)
        row[self._free] = np.where(is_wild, np.inf, rises - ends - end)
        row[j] = along**2 * curvature
        self._hessian[j] = row
        self._hessian[:, j] = row
        self._axes[:, j] = axis
        self._free[j] = True
        self._slopes[j] = along * slope
        self._ends[j] = end
        self._truncations[j] = 0.0
        pivot = self._dual[:, j] / shares[j]
        self._dual -= np.outer(pivot, shares)
        self._dual[:, j] = pivot / along
        self._crossed = [j, *(k for k in self._crossed if k != j)]
        return np.asarray(self._dual @ row / along)

    def learn(self, s: Array, y: Array, error: float) -> None:
        """Renew the model with that axis, whose slope has this error."""
        self._errors[self._crossed[0]] = error
        changes = self._hessian[self._crossed] @ self._dual.T
        self.model.renew(self._dual @ self._slopes, self._axes.T[self._crossed], changes)
