"""The names of the built-in problems."""

from functools import partial

from lincon.bench.problems import boundary_value, colville, fits, papers, pendulum
from lincon.bench.problems import hock_schittkowski as hs
from lincon.plugins import Registry, hookimpl

LUKSAN_ROWS = (
    *("hs62", "hs53", "hs112", "hs1", "hs2-right", "hs2", "hs21"),
    *("hs24", "hs37", "hs41", "hs45", "hs86", "hs84-linear", "hs119"),
)
"""The problems of rows 1 to 14 in Lukšan's tables (1982), identified by their minima."""

_FACTORIES = (
    *(hs.hs1, hs.hs2, hs.hs2_right, hs.hs21, hs.hs24, hs.hs35, hs.hs35_origin, hs.hs37, hs.hs41, hs.hs45),
    *(hs.hs53, hs.hs62, hs.hs84_linear, colville.hs86, hs.hs112, colville.hs119, colville.hs119_vertex),
    *(papers.zangwill, boundary_value.bvp1, boundary_value.bvp2),
    *(papers.parabola_rosenbrock, papers.powell_exponential),
    *(fits.bard, fits.kowalik_osborne, fits.meyer, fits.brown_dennis, fits.osborne),
    *(fits.osborne_constrained, fits.chlorine),
)


@hookimpl
def lincon_register(registry: Registry) -> None:
    """Register the built-in problems."""
    for factory in _FACTORIES:
        registry.add("problem", factory.__name__.replace("_", "-"), factory)
    for n in pendulum.BEST_KNOWN:
        summary = f"Swing a pendulum up with {n} constant pushes; nonlinear equalities."
        registry.add("problem", f"pendulum-{n}", partial(pendulum.swing_up, n), summary)
