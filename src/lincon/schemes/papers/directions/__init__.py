"""Buckley's search along a set of directions, without derivatives."""
