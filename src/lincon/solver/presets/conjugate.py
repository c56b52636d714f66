"""The methods of conjugate directions."""

from lincon.solver.solver import Solver

PRESETS: list[tuple[Solver, str]] = []
