"""An accurate Jacobian, with a measured step along each feasible direction."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lincon.linalg.arrays import EPS, Array, finite, finite_part, norm, peak, singular_axes, squared, triangle
from lincon.linalg.polytope import Polytope
from lincon.problem.sampling.columns import Column
from lincon.problem.sampling.differences import assemble
from lincon.problem.sampling.limits import LEAP, SAFETY, STRAIGHT, WILDEST
from lincon.problem.sampling.stencil import Stencil, feasible_stencil


class AccurateJacobian(NamedTuple):
    """A Jacobian that knows its errors. Nothing is measured across equalities.

    Attributes:
        matrix: A row for each function and a column for each variable.
        errors: A row for each direction that was measured. The error of `matrix @ s` is `‖errors @ s‖`.
        noise: The length of the error in the values, where that is more than their rounding; or 0.
        stencil: The directions that were measured, and the step along each.
        doubts: For each of those, how far a true derivative may lie from the measured one.
    """

    matrix: Array
    errors: Array
    noise: float
    stencil: Stencil
    doubts: Array

    def sizes(self, guess: Array, precision: float) -> Array:
        """Return the sizes with which another measurement would begin at the steps that this one found."""
        moves = np.abs(self.stencil.directions) * self.stencil.steps
        leading = (moves / guess[:, None]).argmax(axis=0)
        sizes = np.full(guess.size, np.nan)
        sizes[leading] = moves[leading, np.arange(leading.size)] / _first_step(precision)
        return sizes


@np.errstate(all="ignore")  # what overflows counts as undefined
def accurate_jacobian(
    function: Callable[[Array], Array],
    here: Array,
    polytope: Polytope,
    x: Array,
    size: Array,
    precision: float,
    *,
    prefetch: Callable[[list[Array]], None],
    with_noise: bool = False,
    stated: Array | None = None,
) -> AccurateJacobian:
    """Measure each column until its error is too small to matter beside the least singular value.

    Args:
        function: The vector function, which is not finite where it is undefined.
        here: Its value at x.
        polytope: The set within which it is called.
        x: The point.
        size: A guess at the length over which each variable matters. A bad one only costs calls.
        precision: The relative rounding of the function's type.
        prefetch: Is told of points that are about to be asked for.
        with_noise: Whether to pay for a look at the noise, even if all steps seem straight.
        stated: The step that the user has given for each variable. It holds where shorter ones are rough.
    """
    first = _first_step(precision)
    stencil = spanning_stencil(polytope, x, size, precision)
    dual = assemble(stencil.directions, np.eye(stencil.ahead.size), size)

    def column_along(direction: Array, ahead: float, behind: float, may_pin: bool = True) -> Column:
        shortest = 1.0 / peak(direction / np.maximum(4.0 * EPS * np.abs(x), size / WILDEST))
        return Column(
            lambda t: function(x + t * direction) - here,
            value=norm(here),
            first=first,
            shortest=shortest,
            ahead=min(ahead, WILDEST),
            behind=behind,
            stated=1.0 / peak(direction / stated) if stated is not None and may_pin else 0.0,
        )

    def matrix_of(slopes: list[Array]) -> Array:
        """Return the Jacobian that has these slopes along the stencil's directions."""
        return np.asarray(np.reshape(slopes, (-1, here.size)).T @ dual.T)

    def height_of(slopes: list[Array]) -> float:
        """Return the size of the terms that make up the values, which their rounding follows."""
        return norm(finite_part(np.abs(matrix_of(slopes)) @ np.abs(x))) + norm(here)

    columns = list(map(column_along, stencil.directions.T, stencil.ahead, stencil.behind))
    pairs = zip(columns, stencil.directions.T, strict=True)
    prefetch([x + t * direction for column, direction in pairs for t in column.places(column.first)])

    # A float32 model rounds its values, whose size the residuals do not show. So measure that as noise.
    with_noise = with_noise or precision > EPS
    trials = [column.trial(column.first) for column in columns]
    height = height_of([trial.slope * (trial.second_difference < trial.change) for trial in trials])
    measured_noise = _refine(columns, height, STRAIGHT, 0.0, with_noise)

    # An error e in the columns fakes a gain of (e / σ)² of the cost, where σ is the least singular value.
    slopes = [column.slope for column in columns]
    height = height_of(slopes)
    wanted = max(_least_singular_value(slopes) / LEAP / SAFETY, SAFETY * precision)
    measured_noise = _refine(columns, height, min(wanted, STRAIGHT), measured_noise, with_noise=False)

    matrix = matrix_of([column.slope for column in columns])
    errors = np.array([column.error if column.slope.any() else 0.0 for column in columns])[:, None] * dual.T
    if finite(matrix):
        slack = np.where(polytope.equality, np.inf, polytope.slack(x))
        for valley in _valleys(matrix, errors, stencil.directions[:, stencil.behind > 0.0], size):
            ahead, behind = (polytope.max_step(slack, way)[0] for way in (valley, -valley))
            # Along a valley the terms cancel, so their own rounding sets the longest step.
            noise = max(measured_noise, EPS * height)
            longest = noise / EPS / norm(np.abs(matrix) @ np.abs(valley))
            if min(ahead, behind, longest) > 0.0:
                column = column_along(valley, min(ahead, longest), behind, may_pin=False)
                column.noise = noise
                column.refine(STRAIGHT)
                matrix, errors = _corrected(matrix, errors, valley, column)
    if not matrix.any():
        measured_noise = max((column.roughness for column in columns), default=0.0)

    steps = np.array([column.best.step if column.slope.any() else column.first for column in columns])
    doubts = np.array([column.doubt for column in columns])
    return AccurateJacobian(matrix, errors, measured_noise, stencil._replace(steps=steps), doubts)


def _valleys(matrix: Array, errors: Array, directions: Array, size: Array) -> list[Array]:
    """Return the combinations of directions whose columns cancel so far that their errors matter."""
    lengths = np.hypot.reduce(matrix @ directions, axis=0)
    basis = directions[:, lengths > 0.0] / lengths[lengths > 0.0]
    if basis.shape[1] < 2:
        return []
    values, axes = singular_axes(triangle(matrix @ basis))
    moves = basis @ axes.T
    is_uncertain = LEAP * np.hypot.reduce(errors @ moves, axis=0) > values
    is_uncertain |= values < SAFETY * STRAIGHT  # an error that no column has shown would matter there
    return [move / peak(move / size) for move in moves.T[is_uncertain & (SAFETY * values < 1.0)]]


def _corrected(matrix: Array, errors: Array, direction: Array, column: Column) -> tuple[Array, Array]:
    """Return the Jacobian and its errors with a better measurement along one direction, if it is that.

    One that contradicts the columns is the better, since it is no difference of large numbers.
    """
    old = errors @ direction
    discrepancy = column.slope - matrix @ direction
    is_contradicted = norm(discrepancy) > 4.0 * (norm(old) + column.error)
    if not (old.any() and finite(discrepancy) and (is_contradicted or column.error < norm(old) / 2.0)):
        return matrix, errors
    # The columns take the correction in proportion to their errors.
    share = old @ errors / squared(old)
    matrix = matrix + np.outer(discrepancy, share)
    return matrix, errors - np.outer((1.0 - column.error / norm(old)) * old, share)


def _first_step(precision: float) -> float:
    """Return the power of two that suits a central difference, if the sizes are right."""
    return float(2.0 ** round(math.log2(precision) / 3.0))


def spanning_stencil(polytope: Polytope, x: Array, size: Array, precision: float) -> Stencil:
    """Return feasible directions. They are sought in units of the sizes, however far apart those lie."""
    unit = np.exp2(np.floor(np.log2(size)))
    found = feasible_stencil(polytope.rescaled(unit), x / unit, np.ones(x.size), _first_step(precision))
    return found._replace(directions=unit[:, None] * found.directions)


def _refine(
    columns: list[Column], height: float, wanted: float, measured_noise: float, with_noise: bool
) -> float:
    """Refine the columns, each with the noise that the earlier ones have found; and return that noise."""
    for column in columns:
        assumed = max(EPS * height, measured_noise)
        column.height = height
        column.noise = assumed
        column.refine(wanted, with_noise)
        if column.noise > assumed:
            measured_noise = column.noise
    return measured_noise


def _least_singular_value(slopes: list[Array]) -> float:
    """Return that of the columns that are not 0, each scaled to length 1."""
    units = [slope / norm(slope) for slope in slopes if slope.any() and finite(slope)]
    if not units:
        return 1.0
    rank = min(len(units), units[0].size)
    return float(singular_axes(triangle(np.array(units).T))[0][rank - 1])
