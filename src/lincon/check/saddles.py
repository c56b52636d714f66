"""Look for negative curvature at a stationary point."""

import math

import numpy as np

from lincon.check.finding import Finding, Kind
from lincon.check.gain import GainEstimate
from lincon.check.local import LocalProblem
from lincon.check.secants import Secants
from lincon.check.tolerance import CLEAR, SOFTER
from lincon.linalg.arrays import Array, norm, peak, squared
from lincon.sampling.probe import Shape

FEW_PROBES, MANY_PROBES = 3, 30

WEAK = 1e-6
"""A slope that the run has met, of this share of the largest, rules out no saddle."""


def find_saddle(estimate: GainEstimate) -> bool:
    """Go on with the probes, from a random slope, and tell whether negative curvature leads down.

    Multipliers keep the steps on their constraints, so this is Lanczos's method on the critical cone. A
    descent method does not end at a saddle along directions in which it has met a slope. So unless the check
    is thorough, a few probes are made, in directions that were level throughout, as after a symmetric start.
    """
    local, model, thorough = estimate.local, estimate.model, estimate.local.thorough
    tolerance, steps, met, count = local.tolerance, local.steps, _slopes_met(estimate), estimate.slopes.count
    for _ in range(min(MANY_PROBES if thorough else FEW_PROBES, count and count + 1)):
        lengths, rows = model.lengths(), np.vstack([model.secants.rows, met])
        program = (
            model.gradient + math.sqrt(tolerance.bend) * local.random_pull(lengths),
            lengths,
            rows,
            tolerance.gain,
        )
        step = steps.minimise(*program).step if thorough else steps.face_step(*program)
        if not _is_new(local, step, lengths, rows):
            break
        # Where no step has shown a scale, a gradient may bend down long before the values do.
        down = (
            local.problem.exact
            and not tolerance.drop
            and step @ estimate.slopes.change(step / max(CLEAR * peak(step / local.size), 1.0), 0.0, 0.0)
            < 0.0
        )
        shape = estimate.measure(
            step, math.inf if down else max(1.0 / peak(step / np.maximum(model.reach, local.size)), 1.0)
        )
        # Where normals are dependent, the multipliers are arbitrary and may feign a way down.
        if (
            local.is_beaten()
            and local.fall > tolerance.gain
            and (local.lowest is local.restored or not local.prices.size)
        ):
            return True
        if shape is not Shape.SMOOTH:
            met = np.vstack([met, step / lengths**2 / norm(step / lengths) / WEAK])
    return False


def way_down(estimate: GainEstimate) -> Finding:
    """Return the finding at a stationary point beside which f has fallen."""
    local = estimate.local
    kind = Kind.MAXIMUM if _is_maximum(estimate) else Kind.SADDLE
    # On to the bottom, or the method would have to creep off the ridge. A Lagrangian need have none.
    if local.problem.objective.guarded and not local.problem.nonlinear:
        local.descend(local.lowest.x - local.x, 0.0)
    return estimate.finding(kind, local.fall)


def _is_new(local: LocalProblem, step: Array, lengths: Array, rows: Array) -> bool:
    """Tell whether the pull has found a direction that neither the rows nor the constraints hold."""
    return squared(step / lengths) > max(
        squared(rows @ step) * SOFTER / local.tolerance.softer, WEAK * local.tolerance.bend
    )


def _slopes_met(estimate: GainEstimate) -> Array:
    """Return rows that make the model stiff wherever the run has met a slope."""
    local = estimate.local
    if local.thorough or not local.evidence.slopes:
        return np.zeros((0, local.x.size))
    slopes = np.array(local.evidence.slopes) * local.problem.scale
    return slopes / WEAK / (np.abs(slopes * estimate.model.lengths()).max() or 1.0)


def _is_maximum(estimate: GainEstimate) -> bool:
    """Tell whether f rises off no constraint, and a few more conjugate directions all bend down too."""
    local, lengths = estimate.local, estimate.model.lengths()
    steps, flipped = local.steps, Secants(local.x.size, local.tolerance)
    if estimate.model.secants.count or steps.signed[~steps.polytope.equality[: steps.signed.size]].any():
        return False
    for _ in range(FEW_PROBES):
        step = steps.minimise(
            math.sqrt(local.tolerance.bend) * local.random_pull(lengths),
            lengths,
            flipped.rows,
            local.tolerance.gain,
        ).step
        if not _is_new(local, step, lengths, flipped.rows):
            break
        probe = local.probe(step, 1.0, max(local.room(step), 1.0), 0.0)
        s = probe.length * step
        if not flipped.add(s, -estimate.slopes.change(s, probe.slope, probe.curvature)):
            return False
    return True
