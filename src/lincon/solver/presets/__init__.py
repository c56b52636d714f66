"""Registers the built-in presets, through the hook that plugins use."""

from lincon.plugins import Registry, hookimpl
from lincon.solver.presets import conjugate, kkt, quasi_newton


@hookimpl
def lincon_register(registry: Registry) -> None:
    """Add every built-in preset."""
    for family in (quasi_newton, conjugate, kkt):
        for solver, summary in family.PRESETS:
            registry.add("preset", solver.name, solver, summary)
