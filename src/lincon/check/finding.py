"""What the check finds at a point."""

import enum
import math

import attrs

from lincon.check.residual import Residual
from lincon.linalg.arrays import Array
from lincon.problem.evaluation.point import Point


class Kind(enum.Enum):
    """Why a point passes or fails."""

    MINIMUM = enum.auto()
    SLOPE = enum.auto()  # there is a lower point
    ORIGIN = enum.auto()  # f tends to 0 with some variables, and is to be judged where they are 0
    SADDLE = enum.auto()
    MAXIMUM = enum.auto()
    KINK = enum.auto()
    TIP = enum.auto()  # of a cone, where a norm reaches 0
    JUMP = enum.auto()
    EDGE = enum.auto()  # f is undefined in the direction in which it falls
    NOISE = enum.auto()  # it is as large as the changes of f
    UNDECIDED = enum.auto()  # the model promises a gain that no probe finds
    SPENT = enum.auto()  # the check's budget has run out
    INEXACT_GRADIENT = enum.auto()
    WRONG_GRADIENT = enum.auto()
    WRONG_JACOBIAN = enum.auto()
    VIOLATED = enum.auto()  # a row is violated by much beside its own terms
    UNMET = enum.auto()  # constraints that the method may violate
    UNREACHABLE = enum.auto()  # the same, at a local minimum of their violation


@attrs.frozen(eq=False)
class Finding:
    """The outcome of the check, in the variables of the problem that was checked.

    Attributes:
        gain: An estimate, on the high side, of how much lower f can be made nearby.
        better: A point to go on from.
        units: For each variable, the step over which f changes by a set amount; inf where it was not seen to.
        curvature: How fast the gradient changes, over steps relative to the sizes of the variables.
        metric: A square factor of the inverse Hessian, if that was measured on the whole face.
        settled: Whether the better point wants only another check, and no run of a method. This is not
            `Report.settled`, by which a scheme says that it expects no more gain.
        predicted: Whether the fall to it was within a factor of 4 of the model's gain. Noise would not do
            that, so none is measured.
        residual: The best multipliers at the point.
        noise_limited: Whether noise has set the tolerance.
        variables: Those whose derivatives are wrong, if that is known.
    """

    kind: Kind
    gain: float = math.nan
    better: Point | None = None
    units: Array | None = None
    curvature: float = 0.0
    metric: Array | None = None
    settled: bool = False
    predicted: bool = False
    residual: Residual | None = None
    noise_limited: bool = False
    variables: tuple[int, ...] = ()
