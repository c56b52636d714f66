"""A lincon preset that chains two methods."""

from lincon import Solver
from lincon.plugins import Registry, hookimpl
from lincon.strategies import MaxIterations, SmallDecrease


def buckley_then_luksan(sweeps: int = 3) -> Solver:
    """Explore with Buckley's conjugate directions, then finish with Lukšan's method.

    The sweeps take long steps and need no gradient. The active constraints and the curvature that they find
    are handed to the quasi-Newton method, which converges faster near the minimum.

    Args:
        sweeps: The most iterations of the first method.
    """
    explorer = Solver.builder("buckley").convergence(SmallDecrease(1e-3) | MaxIterations(sweeps)).build()
    return explorer.then("luksan")


@hookimpl
def lincon_register(registry: Registry) -> None:
    """Add the preset `buckley-luksan`. Given the function, lincon builds it only when it is asked for."""
    registry.add("preset", "buckley-luksan", buckley_then_luksan)
