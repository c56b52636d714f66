"""The six kinds of strategy: their base classes, what those are handed, and the built-in variants."""

from lincon.strategies.active_set.base import ActiveSetManager
from lincon.strategies.active_set.givens import Givens
from lincon.strategies.active_set.householder import Householder
from lincon.strategies.active_set.qr import QR
from lincon.strategies.convergence.base import ConvergenceTest
from lincon.strategies.convergence.budgets import MaxEvaluations, MaxIterations, MaxTime
from lincon.strategies.convergence.progress import ProjectedGradient, SmallDecrease, SmallStep
from lincon.strategies.directions.base import DirectionSet
from lincon.strategies.line_search.backtracking import Backtracking
from lincon.strategies.line_search.base import LineSearch
from lincon.strategies.line_search.cubic import SafeguardedCubic
from lincon.strategies.line_search.frugal import Frugal
from lincon.strategies.line_search.line import Line
from lincon.strategies.line_search.wolfe import StrongWolfe
from lincon.strategies.removal.base import ConstraintRemovalTest, Releases
from lincon.strategies.removal.multiplier import EagerRemoval, FaceMinimumRemoval
from lincon.strategies.update.base import UpdateFormula
from lincon.strategies.update.bfgs import BFGS
from lincon.strategies.update.luksan import LuksanUpdate
from lincon.strategies.update.sr1 import SR1

__all__ = [
    "BFGS",
    "QR",
    "SR1",
    "ActiveSetManager",
    "Backtracking",
    "ConstraintRemovalTest",
    "ConvergenceTest",
    "DirectionSet",
    "EagerRemoval",
    "FaceMinimumRemoval",
    "Frugal",
    "Givens",
    "Householder",
    "Line",
    "LineSearch",
    "LuksanUpdate",
    "MaxEvaluations",
    "MaxIterations",
    "MaxTime",
    "ProjectedGradient",
    "Releases",
    "SafeguardedCubic",
    "SmallDecrease",
    "SmallStep",
    "StrongWolfe",
    "UpdateFormula",
]
