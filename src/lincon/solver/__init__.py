"""Solvers: their composition, the one loop, and the check behind every success."""
