"""Whole iterations: their contract, what they are handed, and the built-in ones."""

from lincon.schemes.contract import Point, Scheme, Task
from lincon.schemes.directions.scheme import DirectionSearch
from lincon.schemes.interior.scheme import InteriorPoint
from lincon.schemes.kkt.karabalis import Karabalis
from lincon.schemes.kkt.kwakernaak_strijbos import KwakernaakStrijbos
from lincon.schemes.model_descent import ModelDescent
from lincon.schemes.projected import ProjectedDescent
from lincon.schemes.variable_metric import VariableMetric

__all__ = [
    "DirectionSearch",
    "InteriorPoint",
    "Karabalis",
    "KwakernaakStrijbos",
    "ModelDescent",
    "Point",
    "ProjectedDescent",
    "Scheme",
    "Task",
    "VariableMetric",
]
