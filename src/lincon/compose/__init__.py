"""Solvers: the builder, the presets, and the stored format."""
