"""Minimisation under linear constraints, with or without derivatives."""

from lincon.problem.statement import Problem

__all__ = ["Problem"]
