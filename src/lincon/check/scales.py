"""Measure what the tolerance rests on: the terms of f, its changes near a minimum of 0, and its noise."""

import math

import attrs
import numpy as np

from lincon.check.finding import Finding, Kind
from lincon.check.local import LocalProblem
from lincon.check.tolerance import IGNORED_NOISE, FitTolerance, Tolerance
from lincon.linalg.arrays import EPS, Array, norm, peak, squared
from lincon.linalg.matrices import magnitudes
from lincon.problem.sampling.limits import SAFETY, WILDEST
from lincon.problem.sampling.noise import SPAN
from lincon.problem.sampling.probe import Shape

NEAR_TIP = 1e-5
"""Once f is this share of the drop, it may be at the tip of a cone."""

POWER = 1e5
"""The most that a power grows over a step that is ten times as long."""

MOST_MEASUREMENTS = 4

MOST_REPEATS = 100
"""The most calls of a random function that are averaged."""


def noiseless_tolerance(local: LocalProblem, tol: float, conceded: float) -> Tolerance:
    """Return the tolerance at the point, and begin with it."""
    problem, value = local.problem, local.point.value
    drop = local.evidence.drop(value)
    rounding = problem.objective.precision * abs(value)
    tolerance = Tolerance(
        value=value,
        drop=drop,
        rounding=rounding,
        tol=tol,
        conceded=conceded,
        has_gradient=problem.has_gradient,
    )
    if problem.has_gradient:  # the run's differences, in the wrong units, can be wildly large
        tolerance = with_terms(local, tolerance, local.point.gradient)
    if tolerance.vanishes_beside(drop):
        tolerance = attrs.evolve(tolerance, nearby=_growth(local, _scaling_step(local)))
    local.begin(tolerance)
    return tolerance


def fit_tolerance(local: LocalProblem, tol: float, conceded: float) -> FitTolerance:
    """Return the tolerance of a fit, with the noise that its Jacobian has shown; and begin with it."""
    problem, point = local.problem, local.point
    precision = problem.objective.precision
    residuals = point.fit_residuals
    terms = magnitudes(point.fit_jacobian) @ np.abs(point.x)
    noise = problem.noise.residuals
    # Errors of length e in the residuals r change the cost by r·e + e²/2, and e points anywhere.
    cost_noise = noise * (2.0 * norm(residuals) / math.sqrt(residuals.size) + noise / 2.0)
    tolerance = FitTolerance(
        value=point.value,
        drop=local.evidence.drop(point.value),
        rounding=precision * point.value + EPS * float(np.abs(residuals) @ terms),
        noise=(problem.noise.objective or 0.0) if problem.noise.stated else cost_noise,
        tol=tol,
        conceded=conceded,
        has_gradient=True,
        count=residuals.size,
        exact_below=squared(EPS * terms),
    )
    local.begin(tolerance)
    return tolerance


def _scaling_step(local: LocalProblem) -> Array:
    """Return a feasible step that changes each variable by about itself.

    Where it can, it scales them all alike. Terms that cancel, as those of a line against dates do, then
    still cancel, and do not pass for the size of f.
    """
    if local.point.value and local.max_step(-local.x) >= 1.0 / SAFETY:
        return -local.x
    lengths = np.maximum(np.abs(local.x) if local.point.value else local.magnitudes, local.size / WILDEST)
    step = local.general_step(lengths)
    return min(0.5 * local.max_step(step), 1.0 / peak(step / lengths)) * step if step.any() else step


def _growth(local: LocalProblem, step: Array) -> float:
    """Estimate the change of f over a step as `|f(x + t step) − f(x)| / t²`; or return 0 if no t will do.

    t is the first of 0.1, 0.01 and 0.001 at which f grows like a power: from 4 to `POWER` times as much as
    at t / 10. An exponential or a jump grows far more, and beside that any value of f would pass for 0.
    """
    for share in SAFETY ** -np.arange(1, 4):
        far = abs(local.rise(share * step))
        near = abs(local.rise(share / SAFETY * step)) if local.point.value else far / SAFETY
        if 4.0 * near <= far <= POWER * near < math.inf:
            return float(far / share**2)
    return 0.0


def with_terms(local: LocalProblem, tolerance: Tolerance, gradient: Array) -> Tolerance:
    """Return the tolerance with the terms of f, and their rounding."""
    problem = local.problem
    x = np.abs(local.x)
    terms = float(np.abs(gradient) @ x)
    rounding = problem.objective.precision * (abs(tolerance.value) + terms)
    # A row holds only to the last digits of its terms. A variable that is in none can be set exactly.
    polytope = local.steps.polytope
    rows = local.steps.reached[x.size :]
    terms = float(np.abs(gradient) @ (x * (polytope.combined_terms(rows.astype(float)) > 0.0)))
    if local.multipliers.size:  # f is known no better than its constraints: a minimax has no terms of its own
        of_rows = np.abs(local.multipliers) * (magnitudes(local.point.jacobian) @ x)
        # The last digits of thousands of constraints do not all err the same way.
        terms += norm(of_rows) if problem.is_large else float(of_rows.sum())
    return attrs.evolve(tolerance, terms=terms, rounding=rounding)


def find_origin(local: LocalProblem) -> Finding | None:
    """Where all that matters tends to 0, f never vanishes beside its changes. Only 0 shows the end."""
    tolerance, problem = local.tolerance, local.problem
    if not (tolerance.value and tolerance.vanishes_beside(tolerance.drop)):
        return None
    step = np.where(np.abs(local.x) < 0.01 * local.evidence.travel(local.x, problem.scale), -local.x, 0.0)
    if not step.any():
        return None
    other = local.visit(step)[0]
    # The way only suggests the point. A variable is set to 0 only if that leaves nothing of f.
    there = attrs.evolve(tolerance, value=other.value)
    is_zero = there.has_vanished or there.vanishes_beside(abs(tolerance.value))
    if not (is_zero and abs(other.value) < abs(tolerance.value) / 2.0):
        return None
    nearer = not problem.is_nonlinear or peak(other.violations) <= peak(local.point.violations)
    return Finding(Kind.ORIGIN, local.fall, other, settled=True) if nearer else None


def with_noise(local: LocalProblem, tolerance: Tolerance, expected: float = 0.0) -> Tolerance:
    """Return the tolerance with the noise, measured over the step that a probe takes, and so in any units.

    The first probe stands clear of the `expected` noise, or of that which the run has measured.
    """
    noise_record = local.problem.noise
    noise_record.expect(expected)
    noise = noise_record.objective or 0.0
    for _ in range(0 if noise_record.stated or noise_record.random else MOST_MEASUREMENTS):
        before = noise
        local.begin(attrs.evolve(tolerance, noise=before))
        direction = local.general_step(0.01 * local.size)
        if direction.any():
            max_step = min(max(local.max_step(direction), 1.0), 1e4)
            probe = local.probe(direction, 1.0, max_step, 0.0)
            spacing = probe.length / (1.0 if probe.shape is Shape.JUMP else 4.0 * SPAN)
            noise_record.measure_objective(
                probe.value, spacing, max_step, tolerance.rounding, IGNORED_NOISE * tolerance.gain
            )
        # False noise has lengthened the probe. On so small a part of it, even a kink fakes less.
        noise = noise_record.objective or 0.0
        if not tolerance.gain < 3.0 * noise < before:
            break
    noisy = attrs.evolve(tolerance, noise=noise if noise > IGNORED_NOISE * tolerance.gain else 0.0)
    if noisy.has_real_noise:
        noise_record.repeat(lambda: local.problem.mean(local.point, 1), local.point.value)
        noisy = attrs.evolve(noisy, noise=noise_record.objective or 0.0, random=noise_record.random)
    local.begin(tolerance)
    return noisy


def repeats_for(local: LocalProblem, tolerance: Tolerance) -> int:
    """Return how many calls of a random function keep the slopes' errors within the tolerance."""
    if not tolerance.random:
        return 1
    return min(
        math.ceil(5.0 * local.x.size * tolerance.noise / tolerance.probe_change * 1.5**local.evidence.checks),
        MOST_REPEATS,
    )


def is_tip(local: LocalProblem) -> bool:
    """Tell whether f has all but vanished, yet grows in proportion to the distance, and not as a plane does.

    A cone looks the same at every scale, so no step there is ever small and no method ever done.
    """
    problem = local.problem
    value = local.tolerance.value
    drop = local.tolerance.drop
    if not 0.0 < value <= NEAR_TIP * drop or problem.is_nonlinear or not problem.objective.guarded:
        return False
    # Straight back to the start, a cone may look like a plane.
    way = local.evidence.start / problem.scale - local.x
    # On a cone f is in proportion to the distance, so the tip is about value / drop of that way off.
    # The step is 50 times that, so that it sees the cone as if from its tip.
    back = 50.0 * value / drop * (way + local.general_step(np.abs(way) + EPS * local.size))
    near = local.rise(back)
    far = local.rise(SAFETY * back)
    is_no_plane = abs(near - float(local.gradient(local.point) @ back)) * 4.0 > near
    grows_linearly = far < 2.0 * SAFETY * (near + value)  # a parabola would grow 100-fold, and not under 20
    return is_no_plane and 2.0 * value < near and grows_linearly
