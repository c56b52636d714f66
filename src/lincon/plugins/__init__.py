"""Add strategies, presets and problems to lincon by name.

A plugin is a module, named in the entry-point group `lincon`, with one function:

    @hookimpl
    def lincon_register(registry):
        registry.add("line_search", "mine", MySearch)
"""

from lincon.plugins.hooks import Registry, hookimpl

__all__ = ["Registry", "hookimpl"]
