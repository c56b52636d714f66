"""Minimisation and least squares under constraints, with or without derivatives."""

from lincon import schemes, strategies
from lincon.api.curve_fit import curve_fit
from lincon.api.gradient_check import GradientCheck, check_gradient
from lincon.api.intervals.function import intervals
from lincon.api.least_squares import least_squares
from lincon.api.minimize import minimize
from lincon.api.root import root
from lincon.bench.multistart import multistart
from lincon.compose.builder import IncompatibleStrategies
from lincon.compose.solver import Builder, Solver
from lincon.problem.labels import Limit
from lincon.problem.statement import Problem
from lincon.result.status import Status
from lincon.run.solve import Run
from lincon.strategies.convergence.iterate import Iterate

__version__ = "0.4.0"

__all__ = [
    "Builder",
    "GradientCheck",
    "IncompatibleStrategies",
    "Iterate",
    "Limit",
    "Problem",
    "Run",
    "Solver",
    "Status",
    "check_gradient",
    "curve_fit",
    "intervals",
    "least_squares",
    "minimize",
    "multistart",
    "root",
    "schemes",
    "strategies",
]
