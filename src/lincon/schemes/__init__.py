"""Whole iterations: their contract, what they are handed, and the built-in ones."""

from lincon.linalg.polytope import Polytope
from lincon.schemes.contract import Point, Scheme, Task
from lincon.schemes.interior.scheme import InteriorPoint
from lincon.schemes.model_descent import ModelDescent
from lincon.schemes.papers.directions.scheme import DirectionSearch
from lincon.schemes.papers.kkt.karabalis import Karabalis
from lincon.schemes.papers.kkt.kwakernaak_strijbos import KwakernaakStrijbos
from lincon.schemes.papers.variable_metric import VariableMetric
from lincon.schemes.projected import ProjectedDescent
from lincon.schemes.separable.scheme import Separable
from lincon.task.program import QuadraticProgram
from lincon.task.ray import Ray

__all__ = [
    "DirectionSearch",
    "InteriorPoint",
    "Karabalis",
    "KwakernaakStrijbos",
    "ModelDescent",
    "Point",
    "Polytope",
    "ProjectedDescent",
    "QuadraticProgram",
    "Ray",
    "Scheme",
    "Separable",
    "Task",
    "VariableMetric",
]
