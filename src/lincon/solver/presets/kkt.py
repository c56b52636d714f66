"""The methods that solve the KKT equations."""

from lincon.solver.solver import Solver

PRESETS: list[tuple[Solver, str]] = []
