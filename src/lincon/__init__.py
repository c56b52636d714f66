"""Minimisation and least squares under constraints, with or without derivatives."""

from lincon import schemes, strategies
from lincon.bench.multistart import multistart
from lincon.problem.labels import Limit
from lincon.problem.statement import Problem
from lincon.solver.builder import IncompatibleStrategies
from lincon.solver.fits.curve_fit import curve_fit
from lincon.solver.fits.least_squares import least_squares
from lincon.solver.gradient_check import GradientCheck, check_gradient
from lincon.solver.minimize import minimize
from lincon.solver.root import root
from lincon.solver.run import Run
from lincon.solver.solver import Builder, Solver
from lincon.solver.status import Status
from lincon.strategies.convergence.iterate import Iterate

__version__ = "0.3.0"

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
    "least_squares",
    "minimize",
    "multistart",
    "root",
    "schemes",
    "strategies",
]
