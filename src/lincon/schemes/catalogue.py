"""Registers the built-in schemes, through the hook that plugins use."""

from lincon import schemes
from lincon.plugins import Registry, hookimpl

_BUILT_IN = {
    "model-descent": schemes.ModelDescent,
    "interior-point": schemes.InteriorPoint,
    "projected-descent": schemes.ProjectedDescent,
    "separable": schemes.Separable,
    "variable-metric": schemes.VariableMetric,
    "direction-search": schemes.DirectionSearch,
    "karabalis": schemes.Karabalis,
    "kwakernaak-strijbos": schemes.KwakernaakStrijbos,
}


@hookimpl
def lincon_register(registry: Registry) -> None:
    """Add every built-in scheme."""
    for name, scheme in _BUILT_IN.items():
        registry.add("scheme", name, scheme)
