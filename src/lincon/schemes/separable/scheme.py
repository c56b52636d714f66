"""The scheme `separable`."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import attrs
import numpy as np

from lincon.linalg.arrays import Array, finite_part, singular_axes, triangle
from lincon.schemes.contract import Point, Scheme, Task
from lincon.schemes.separable.coordinates import Coordinates
from lincon.schemes.separable.descent import Descent, DescentPoint
from lincon.schemes.separable.linearity import STRAIGHT, probe
from lincon.schemes.separable.projection import Projection, first_projection
from lincon.strategies import ProjectedGradient
from lincon.strategies.base import TRUTH

SETTLED = 1e-10
"""A promised gain of this share of the cost leaves the parameters good to about 1e-5."""

SHARE_OF_TOLERANCE = 1e-2
"""With the user's `tol`, this share of it takes that place."""

LEAST_REDUNDANCY = 2
"""With no more residuals than this for each parameter, a fit is more like a system of equations."""

NEAR = 0.5
"""A start is good if the Gauss-Newton step changes no parameter by more than this share."""


@attrs.frozen(kw_only=True)
class Separable(Scheme):
    """Variable projection, for fits: it finds the linear parameters by probing, and solves for them exactly.

    Amplitudes and offsets then need no start. They keep their bounds and linear constraints. The other
    parameters take Levenberg and Marquardt's steps, with Kaufman's Jacobian (Golub and Pereyra, SIAM Journal
    on Numerical Analysis 10, 1973; Kaufman, BIT 15, 1975).

    It hands over where nothing is linear, where linearity is refuted, and where it gets on slowly; and at
    once under nonlinear constraints, or if the problem is no fit.

    Attributes:
        selective: Whether it also hands over where probes seldom pay: from a good start, if a linear
            inequality stops the first step, and with no more than two residuals for each parameter.
    """

    takes_nonlinear: ClassVar[bool] = True
    hands_over: ClassVar[bool] = True

    selective: bool = attrs.field(default=False, validator=TRUTH)

    def default_parts(self) -> Mapping[str, Any]:
        return {"convergence": ProjectedGradient(0.0)}  # it ends by its own rule, which needs no units

    def run(self, task: Task) -> Iterator[Point]:
        start = task.start
        yield start
        if not task.is_fit or task.equalities.size:
            return
        coordinates = Coordinates(task)
        with np.errstate(all="ignore"):  # what overflows counts as undefined
            jacobian = task.fit_jacobian(start) @ coordinates.directions
            if self.selective and not _pays_to_probe(task, coordinates, jacobian):
                return
            task.counts["first_rank"] = _rank(jacobian)
            probed = probe(task, coordinates, start, jacobian)
            found = first_projection(task, coordinates, start, probed) if probed.linear.size else None
        task.counts["linear_parameters"] = 0 if found is None else found[0].size
        if found is None:
            return
        linear, basis = found
        projection = Projection(task, coordinates, linear)
        task.counts["nonlinear_parameters"] = projection.nonlinear.size
        worthless = SETTLED if task.tolerance is None else SHARE_OF_TOLERANCE * task.tolerance
        for iterate in Descent(projection, worthless).iterates(basis):
            if iterate.is_settled or iterate.basis.point is not start:
                yield _reported(task, coordinates, iterate)


def _reported(task: Task, coordinates: Coordinates, iterate: DescentPoint) -> Point:
    """Return the point to be yielded, and leave its Jacobian there, so that none is measured again."""
    point = iterate.basis.point
    jacobian = np.zeros((len(iterate.jacobian), point.x.size))
    jacobian[:, coordinates.free] = iterate.jacobian
    task.adopt_fit_jacobian(point, jacobian)
    return task.settled(point) if iterate.is_settled else point


def _rank(jacobian: Array) -> int:
    """Return the number of independent columns, as far as plain differences can tell."""
    units = finite_part(jacobian / np.hypot.reduce(jacobian, axis=0))
    return int(np.count_nonzero(singular_axes(triangle(units))[0] > STRAIGHT)) if units.size else 0


def _pays_to_probe(task: Task, coordinates: Coordinates, jacobian: Array) -> bool:
    """Tell whether this is a fit to data, from a start with some parameter far off or without effect."""
    start = task.start
    residuals = task.fit_residuals(start)
    if residuals.size <= LEAST_REDUNDANCY * start.x.size:
        return False
    if not jacobian.any(axis=0).all():
        return True
    move = coordinates.least_squares(start.x, np.arange(coordinates.free.size), jacobian, residuals)
    if coordinates.is_held_by_a_row(start.x, move):
        return False
    return not (np.abs(move) <= NEAR * np.abs(start.x[coordinates.free])).all()
