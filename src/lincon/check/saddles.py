"""Look for negative curvature at a stationary point."""

import math
from collections.abc import Callable

import numpy as np

from lincon.check.finding import Finding, Kind
from lincon.check.gain import GainEstimate
from lincon.check.hessian import downward_by_differences, downward_direction
from lincon.check.local import LocalProblem
from lincon.check.secants import Secants
from lincon.check.slopes import GivenSlopes
from lincon.check.tolerance import FEW_PROBES, SOFTEST_VALLEY
from lincon.linalg.arrays import Array, Indices, Mask, finite_part, norm, peak, squared
from lincon.problem.sampling.limits import LEAP, SAFETY
from lincon.problem.sampling.probe import KnownSlope, Shape

MANY_PROBES = 30
"""The most probes of a thorough search."""

WEAK = 1e-6
"""A slope that the run has met, of this share of the largest, rules out no saddle."""


def find_saddle(estimate: GainEstimate, is_linear: Callable[[Array], bool] | None = None) -> bool:
    """Tell whether negative curvature leads down from a stationary point.

    Args:
        estimate: That of the gain.
        is_linear: Tells whether a fit's residuals are linear along a step. If they are so along a random one,
            they are so in all the directions that it was drawn from, and none of those leads down.
    """
    if isinstance(estimate.slopes, GivenSlopes):  # without slopes, each edge has had a probe already
        problem = estimate.local.problem
        direction = downward_direction(estimate.local, _held(estimate))
        if direction is not None and _along_hessian(estimate, direction):
            return True
        is_convex = direction is None and problem.objective.has_hessian and not problem.is_nonlinear
        if not is_convex and _along_idle_edges(estimate):
            return True
        # A fall that was not confirmed comes from arbitrary multipliers, which would fake the next one too.
        if estimate.local.fall > estimate.local.tolerance.gain:
            return False
    return _from_random_slope(estimate, is_linear)


def _edge_lengths(estimate: GainEstimate) -> Array:
    """Return how far a probe may move each variable: by its unit, and at most by its size."""
    return np.minimum(estimate.model.reach, estimate.local.size)


def _held(estimate: GainEstimate) -> Mask:
    """Return the bounds and rows that are equalities, or whose multipliers keep a probe on them."""
    local, polytope = estimate.local, estimate.local.steps.polytope
    reach = polytope.terms(_edge_lengths(estimate))[: polytope.count]
    return polytope.equality[: polytope.count] | (np.abs(local.steps.signed) * reach > local.tolerance.gain)


def _along_hessian(estimate: GainEstimate, direction: Array | None) -> bool:
    """Follow the given Hessian's way down. Where limits bar it both ways, seek another that keeps to some."""
    local = estimate.local
    held = _held(estimate)
    lengths = _edge_lengths(estimate)
    for _ in range(FEW_PROBES):
        if direction is None:
            return False
        direction = direction / peak(direction / lengths)
        barred = [local.steps.barring(way) for way in (direction, -direction)]
        for way, limits in zip((direction, -direction), barred, strict=True):
            step = local.steps.nearest_on_cone(way, lengths, held) if limits.any() else way
            if peak(step / lengths) > WEAK:
                local.probe(step, 1.0 / SAFETY**2, local.max_step(step), 0.0)
            if _has_fallen(local):
                return True
        fewest = min(barred, key=np.count_nonzero)
        if not (fewest & ~held).any():
            return False
        held = held | fewest
        direction = downward_direction(local, held)
    return False


def _along_idle_edges(estimate: GainEstimate) -> bool:
    """Probe along the variables that have never moved, and off the limits that hold nothing.

    No step of the run has shown anything there. An *edge* is the direction off one side of a bound or row.
    Several unmoved variables get Lanczos steps, and a lone one counts as two edges. From two to six edges get
    a probe each. Then those of the limits that the point is on, however many, get one together.
    """
    local = estimate.local
    polytope = estimate.local.steps.polytope
    n = estimate.local.x.size
    free = np.tile(~_held(estimate), 2)
    on_limit = local.steps.slack == 0.0
    unmoved = np.zeros(polytope.count, dtype=bool)
    unmoved[:n] = local.unmoved & ~local.steps.reached[:n]
    if unmoved.sum() > 1 and (local.problem.is_large or not local.thorough):
        direction = downward_by_differences(local, np.append(~unmoved[:n], local.steps.reached[n:]))
        if direction is not None and _along_hessian(estimate, direction):
            return True
    # A lone variable is followed both ways, since it may be at an inflection.
    is_alone = unmoved.sum() == 1 and not local.thorough
    edges = np.flatnonzero(free & (on_limit | np.tile(unmoved & is_alone, 2)))
    singles = edges if 1 < edges.size <= 2 * FEW_PROBES else edges[~on_limit[edges]]
    for edge in singles:
        _probe_edges(estimate, np.array([edge]))
        if _has_fallen(local):
            return True
    edges = edges[on_limit[edges]]
    for _ in range(FEW_PROBES):
        step = _probe_edges(estimate, edges) if edges.size else None
        if step is None or _has_fallen(local):
            break
        # Where f is a sum over the edges, the slopes tell which of them curve down.
        change = local.gradient(local.visit(step)[0]) - local.gradient(local.point)
        falling = polytope.rates(change)[edges] * polytope.rates(step)[edges] < 0.0
        if falling.all():
            break
        edges = edges[falling]
    return _has_fallen(local)


def _probe_edges(estimate: GainEstimate, edges: Indices) -> Array | None:
    """Probe off these constraints together, and return the step if there was one to take."""
    local = estimate.local
    model = estimate.model
    polytope = estimate.local.steps.polytope
    lengths = _edge_lengths(estimate)
    weights = np.linspace(1.0, 2.0, edges.size) / polytope.terms(lengths)[edges]
    slope = polytope.combine(edges, finite_part(weights))
    step = local.steps.nearest_on_cone(slope * lengths**2, lengths, _held(estimate))
    if not peak(step / lengths) > WEAK:
        return None
    step = step / peak(step / lengths)
    max_step = min(local.max_step(step), 1.0)
    short = max_step / LEAP * step
    other, rise = local.visit(short)
    if not (max_step and rise < math.inf):
        return None
    curves_up = (local.gradient(other) - local.gradient(local.point)) @ short > 0.0
    if not curves_up:
        local.probe(step, max_step, max_step, 0.0, KnownSlope(float(model.gradient @ step)))
    return short


def _has_fallen(local: LocalProblem) -> bool:
    # Where normals are dependent, the multipliers are arbitrary and may fake a way down.
    is_real = local.is_beaten() and (local.lowest is local.restored or not local.multipliers.size)
    return is_real and local.fall > local.tolerance.gain


def _from_random_slope(estimate: GainEstimate, is_linear: Callable[[Array], bool] | None) -> bool:
    """Go on with the probes, from a random slope.

    Multipliers keep the steps on their constraints, so this is Lanczos's method on the critical cone. A
    descent method does not end at a saddle along directions in which it has met a slope. So unless the check
    is thorough, a few probes are made, in directions that were level throughout, as after a symmetric start.
    """
    local = estimate.local
    model = estimate.model
    thorough = estimate.local.thorough
    tolerance = local.tolerance
    steps = local.steps
    met = _slopes_met(estimate)
    count = estimate.slopes.count
    most = count + 1 if count else 0  # one more probe than there are directions, if there are any
    for probes in range(min(MANY_PROBES if thorough else FEW_PROBES, most)):
        lengths = model.lengths()
        rows = np.vstack([model.secants.rows, met])
        program = (
            model.gradient + math.sqrt(tolerance.probe_change) * local.random_slope(lengths),
            lengths,
            rows,
            tolerance.gain,
        )
        step = steps.minimise(*program).step if thorough else steps.face_step(*program)
        if not _is_new(local, step, lengths, rows):
            break
        if not probes and is_linear is not None and is_linear(step):
            break
        # Where no step has shown a scale, a gradient may curve down long before the values do.
        curves_down = False
        if local.problem.has_gradient and not tolerance.drop:
            short = step / max(SAFETY * peak(step / local.size), 1.0)
            curves_down = bool(step @ estimate.slopes.change(short, 0.0, 0.0) < 0.0)
        extent = np.maximum(model.reach, local.size)
        furthest = math.inf if curves_down else max(1.0 / peak(step / extent), 1.0)
        shape = estimate.measure(step, furthest)
        if _has_fallen(local):
            return True
        if shape is not Shape.SMOOTH:  # the model has learnt nothing, so a stiff row keeps later steps away
            met = np.vstack([met, step / lengths**2 / norm(step / lengths) / WEAK])
    return False


def way_down(estimate: GainEstimate) -> Finding:
    """Return the finding at a stationary point beside which f has fallen."""
    local = estimate.local
    kind = Kind.MAXIMUM if _is_maximum(estimate) else Kind.SADDLE
    # On to the bottom, or the method would have to creep off the ridge. A Lagrangian need have none.
    if local.problem.objective.guarded and not local.problem.is_nonlinear:
        local.descend(local.lowest.x - local.x, 0.0)
    return estimate.finding(kind, local.fall)


def _is_new(local: LocalProblem, step: Array, lengths: Array, rows: Array) -> bool:
    """Tell whether the random slope has found a direction that neither the rows nor the constraints hold."""
    return squared(step / lengths) > max(
        squared(rows @ step) * SOFTEST_VALLEY / local.tolerance.softest_valley,
        WEAK * local.tolerance.probe_change,
    )


def _slopes_met(estimate: GainEstimate) -> Array:
    """Return rows that make the model stiff wherever the run has met a slope."""
    local = estimate.local
    # At a start far up, differences lose small slopes in rounding, and so tell wrongly where f was steep.
    tolerance = local.tolerance
    began_far_up = tolerance.vanishes_beside(tolerance.drop) and not tolerance.has_vanished
    if local.thorough or not local.evidence.slopes or (began_far_up and not local.problem.has_gradient):
        return np.zeros((0, local.x.size))
    slopes = np.array(local.evidence.slopes) * local.problem.scale
    return slopes / WEAK / (np.abs(slopes * estimate.model.lengths()).max() or 1.0)


def _is_maximum(estimate: GainEstimate) -> bool:
    """Tell whether f rises off no constraint, and a few more conjugate directions all curve down too."""
    local = estimate.local
    lengths = estimate.model.lengths()
    steps = local.steps
    flipped = Secants(local.x.size, local.tolerance)
    if estimate.model.secants.count or steps.signed[~steps.polytope.equality[: steps.signed.size]].any():
        return False
    for _ in range(FEW_PROBES):
        step = steps.minimise(
            math.sqrt(local.tolerance.probe_change) * local.random_slope(lengths),
            lengths,
            flipped.rows,
            local.tolerance.gain,
        ).step
        if not _is_new(local, step, lengths, flipped.rows):
            break
        probe = local.probe(step, 1.0, max(local.max_step(step), 1.0), 0.0)
        s = probe.length * step
        if not flipped.add(s, -estimate.slopes.change(s, probe.slope, probe.curvature)):
            return False
    return True
