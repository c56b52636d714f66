"""Newton's equations, solved in part by conjugate gradients."""

from collections.abc import Callable

import numpy as np

from lincon.linalg.arrays import Array, inner

FORCING = 1e-3
"""The iteration ends once the preconditioned residual has sunk to this share, in its square."""

MAX_PRODUCTS = 200


@np.errstate(all="ignore")
def truncated_newton(
    times: Callable[[Array], Array], descent: Callable[[Array], Array], slopes: Array
) -> tuple[Array, Array]:
    """Lower `slopes @ d + d @ times(d) / 2`, and return d with the slopes that are left there.

    Where the model does not curve upwards, the preconditioner's own step goes on from the d so far.

    Args:
        times: Multiplies by the Hessian.
        descent: The preconditioner: the step that a positive definite model takes against some slopes.
        slopes: The gradient.
    """
    step = np.zeros(slopes.size)
    direction = descent(slopes)
    first = left = -inner(slopes, direction)
    for _ in range(MAX_PRODUCTS):
        image = times(direction)
        curvature = inner(direction, image)
        if not curvature > 0.0:
            return step + direction, slopes
        step = step + left / curvature * direction
        slopes = slopes + left / curvature * image
        before = left
        fresh = descent(slopes)
        left = -inner(slopes, fresh)
        if not left > FORCING * first:
            break
        direction = fresh + left / before * direction
    return step, slopes
