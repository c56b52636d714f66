"""Registers the built-in presets, through the hook that plugins use."""

from lincon import schemes
from lincon.compose.solver import Solver
from lincon.plugins import Registry, hookimpl
from lincon.run.defaults import default_method

# Each has a scheme, the strategies in which it departs from that scheme's defaults, and a summary.
_PRESETS: dict[str, tuple[schemes.Scheme, dict[str, str], str]] = {
    "auto": (
        schemes.ModelDescent(),
        {},
        "The default: quasi-Newton steps over all constraints, with or without a gradient.",
    ),
    "interior": (
        schemes.InteriorPoint(),
        {},
        "A feasible primal-dual interior method, for large and sparse problems.",
    ),
    "projected": (
        schemes.ProjectedDescent(),
        {},
        "Projected limited-memory BFGS or Newton steps, for large problems with bounds alone.",
    ),
    "separable": (
        schemes.Separable(),
        {},
        "For fits: variable projection on the parameters that prove linear, and then the default.",
    ),
    "luksan": (
        schemes.VariableMetric(),
        {},
        "Lukšan's product-form variable metric method with an active set.",
    ),
    "buckley": (
        schemes.DirectionSearch(),
        {},
        "Buckley's form of Powell's method: no derivatives, always feasible.",
    ),
    "zangwill": (
        schemes.DirectionSearch(),
        {"directions": "zangwill"},
        "Buckley's method with Zangwill's conjugate directions.",
    ),
    "brent": (
        schemes.DirectionSearch(),
        {"directions": "brent"},
        "Buckley's method with Brent's principal axes.",
    ),
    "karabalis-1": (
        schemes.Karabalis(),
        {"update": "broyden"},
        "Karabalis's Method 1 for equalities: Broyden's update within the inverse KKT matrix.",
    ),
    "karabalis-2": (
        schemes.Karabalis(),
        {},
        "Karabalis's Method 2 for equalities: Powell's symmetric update within the inverse KKT matrix.",
    ),
    "kwakernaak-strijbos": (
        schemes.KwakernaakStrijbos(),
        {},
        "Kwakernaak and Strijbos's method for equalities: Barnes's secant update on the KKT equations.",
    ),
}


@hookimpl
def lincon_register(registry: Registry) -> None:
    """Add every built-in preset."""
    for name, (scheme, parts, summary) in _PRESETS.items():
        registry.add("preset", name, Solver((default_method(name, scheme, parts),)), summary)
