"""The kinds of strategy: their base classes, what those are handed, and the built-in variants."""

from lincon.linalg.interior.factors import Factor
from lincon.strategies.active_set.base import ActiveSetManager
from lincon.strategies.active_set.givens import Givens
from lincon.strategies.active_set.householder import Householder
from lincon.strategies.active_set.qr import QR
from lincon.strategies.barrier.base import BarrierRule, BarrierState
from lincon.strategies.barrier.mehrotra import Mehrotra
from lincon.strategies.barrier.monotone import Monotone
from lincon.strategies.convergence.base import ConvergenceTest
from lincon.strategies.convergence.budgets import MaxEvaluations, MaxIterations, MaxTime
from lincon.strategies.convergence.progress import ProjectedGradient, SmallDecrease, SmallStep
from lincon.strategies.directions.base import DirectionSet, Renewal, Sweep
from lincon.strategies.directions.brent import PrincipalAxes
from lincon.strategies.directions.powell import PowellFirst, PowellSecond
from lincon.strategies.directions.swann import RotatingAxes
from lincon.strategies.directions.zangwill import DeterminantGuard, Zangwill
from lincon.strategies.globalisation.base import Globalisation
from lincon.strategies.globalisation.search import MeritSearch
from lincon.strategies.globalisation.trust_region import TrustRegion
from lincon.strategies.gradient.base import Estimate, GradientEstimator
from lincon.strategies.gradient.differences import Differences
from lincon.strategies.line_search.backtracking import Backtracking
from lincon.strategies.line_search.base import LineSearch
from lincon.strategies.line_search.brent import BrentSearch
from lincon.strategies.line_search.cubic import SafeguardedCubic
from lincon.strategies.line_search.frugal import Frugal
from lincon.strategies.line_search.full_step import FullStep
from lincon.strategies.line_search.line import Line
from lincon.strategies.line_search.parabolic import Parabolic
from lincon.strategies.line_search.trial_sequence import TrialSequence
from lincon.strategies.line_search.wolfe import StrongWolfe
from lincon.strategies.linear_solver.base import LinearSolver
from lincon.strategies.linear_solver.sparse import QDLDL, SuperLU
from lincon.strategies.memory import Memory, Secant
from lincon.strategies.model.base import HessianModel, Lagrangian
from lincon.strategies.model.gauss_newton import GaussNewton
from lincon.strategies.model.limited_memory import LimitedMemory
from lincon.strategies.model.metric import Metric
from lincon.strategies.model.newton import BestGiven, Newton
from lincon.strategies.model.quasi_newton import QuasiNewton
from lincon.strategies.proposal import Proposal
from lincon.strategies.removal.base import ConstraintRemovalTest, Releases
from lincon.strategies.removal.multiplier import EagerRemoval, FaceMinimumRemoval
from lincon.strategies.removal.probing import ProbingRemoval
from lincon.strategies.removal.steepest_edge import SteepestEdge
from lincon.strategies.subproblem.base import Subproblem
from lincon.strategies.subproblem.dual import DualActiveSet
from lincon.strategies.subproblem.primal import PrimalActiveSet
from lincon.strategies.update.barnes import BarnesCyclic
from lincon.strategies.update.base import UpdateFormula
from lincon.strategies.update.bfgs import BFGS
from lincon.strategies.update.broyden import Broyden
from lincon.strategies.update.luksan import LuksanUpdate
from lincon.strategies.update.powell_symmetric import PowellSymmetric
from lincon.strategies.update.sr1 import SR1
from lincon.strategies.update.zhang_xu import ZhangXu

__all__ = [
    "BFGS",
    "QDLDL",
    "QR",
    "SR1",
    "ActiveSetManager",
    "Backtracking",
    "BarnesCyclic",
    "BarrierRule",
    "BarrierState",
    "BestGiven",
    "BrentSearch",
    "Broyden",
    "ConstraintRemovalTest",
    "ConvergenceTest",
    "DeterminantGuard",
    "Differences",
    "DirectionSet",
    "DualActiveSet",
    "EagerRemoval",
    "Estimate",
    "FaceMinimumRemoval",
    "Factor",
    "Frugal",
    "FullStep",
    "GaussNewton",
    "Givens",
    "Globalisation",
    "GradientEstimator",
    "HessianModel",
    "Householder",
    "Lagrangian",
    "LimitedMemory",
    "Line",
    "LineSearch",
    "LinearSolver",
    "LuksanUpdate",
    "MaxEvaluations",
    "MaxIterations",
    "MaxTime",
    "Mehrotra",
    "Memory",
    "MeritSearch",
    "Metric",
    "Monotone",
    "Newton",
    "Parabolic",
    "PowellFirst",
    "PowellSecond",
    "PowellSymmetric",
    "PrimalActiveSet",
    "PrincipalAxes",
    "ProbingRemoval",
    "ProjectedGradient",
    "Proposal",
    "QuasiNewton",
    "Releases",
    "Renewal",
    "RotatingAxes",
    "SafeguardedCubic",
    "Secant",
    "SmallDecrease",
    "SmallStep",
    "SteepestEdge",
    "StrongWolfe",
    "Subproblem",
    "SuperLU",
    "Sweep",
    "TrialSequence",
    "TrustRegion",
    "UpdateFormula",
    "Zangwill",
    "ZhangXu",
]
