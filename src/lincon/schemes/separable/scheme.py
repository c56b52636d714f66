"""The scheme `separable`."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import attrs
import numpy as np

from lincon.schemes.contract import Point, Scheme, Task
from lincon.schemes.separable.coordinates import Coordinates
from lincon.schemes.separable.descent import Descent, Iterate
from lincon.schemes.separable.linearity import Probed, probe, without_products
from lincon.schemes.separable.projection import Basis, NotLinear, Projection
from lincon.strategies.base import NOT_NEGATIVE

SETTLED = 1e-10
"""A promised gain of this share of the cost leaves the parameters good to about 1e-5."""

SHARE_OF_TOLERANCE = 1e-2
"""With the user's `tol`, this share of it takes that place."""


@attrs.frozen(kw_only=True)
class Separable(Scheme):
    """Variable projection, for fits: it finds the linear parameters by probing, and solves for them exactly.

    Amplitudes and offsets then need no start. They keep their bounds and linear constraints. The other
    parameters take Levenberg and Marquardt's steps, with Kaufman's Jacobian (Golub and Pereyra, SIAM Journal
    on Numerical Analysis 10, 1973; Kaufman, BIT 15, 1975).

    It hands over where nothing is linear, where linearity is refuted, and where it gets on slowly; and at
    once under nonlinear constraints, or if the problem is no fit.

    Attributes:
        least_redundancy: It also hands over at once with fewer residuals than this for each parameter.
    """

    uses_gradient: ClassVar[bool] = False
    takes_nonlinear: ClassVar[bool] = True
    hands_over: ClassVar[bool] = True

    least_redundancy: float = attrs.field(default=0.0, validator=NOT_NEGATIVE)

    def default_parts(self) -> Mapping[str, Any]:
        return {}

    def run(self, task: Task) -> Iterator[Point]:
        start = task.start
        yield start
        if not task.is_fit or task.equalities.size:
            return
        if task.fit_residuals(start).size < self.least_redundancy * start.x.size:
            return
        coordinates = Coordinates(task)
        with np.errstate(all="ignore"):  # what overflows counts as undefined
            probed = probe(task, coordinates, start, np.arange(coordinates.free.size))
            found = first_projection(task, coordinates, start, probed) if probed.linear.size else None
        if found is None:
            return
        projection, basis = found
        task.counts["linear_parameters"] = projection.linear.size
        worthless = SETTLED if task.tolerance is None else SHARE_OF_TOLERANCE * task.tolerance
        for iterate in Descent(projection, worthless).iterates(basis):
            if iterate.is_settled:
                yield _settled(task, coordinates, iterate)
            elif iterate.basis.point is not start:
                yield iterate.basis.point


def first_projection(
    task: Task, coordinates: Coordinates, point: Point, probed: Probed
) -> tuple[Projection, Basis] | None:
    """Solve for the linear coordinates, which shows whether they are linear together; or return None."""
    for may_hold_products in (True, False):
        projection = Projection(task, coordinates, probed.linear)
        try:
            return projection, projection.projected(Basis(point, probed.columns))
        except NotLinear:
            if not may_hold_products:
                break
        fewer = without_products(task, coordinates, point, probed)
        if fewer.linear.size == probed.linear.size:
            break
        probed = fewer
    task.counts["linearity_refuted"] += 1
    return None


def _settled(task: Task, coordinates: Coordinates, iterate: Iterate) -> Point:
    """Report the last point, and leave its Jacobian there, which shows the check the lengths of its steps."""
    point = iterate.basis.point
    jacobian = np.zeros((len(iterate.jacobian), point.x.size))
    jacobian[:, coordinates.free] = iterate.jacobian
    task.fit_jacobian(point, guess=jacobian)
    return task.report_face(point, np.flatnonzero(task.tight(point)), settled=True)
