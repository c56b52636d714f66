"""The contract of an active-set back end."""

import functools
import inspect
from abc import abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import attrs

from lincon.linalg.arrays import Array
from lincon.linalg.orthogonal import reflect
from lincon.linalg.stores import STORES
from lincon.strategies.base import Memory, Part, one_of

if TYPE_CHECKING:
    from lincon.task.task import Task


@attrs.frozen(kw_only=True)
class ActiveSetManager(Part):
    """Keeps the search directions on the face of the working constraints as these change.

    Methods hold curvature as columns D that span the face, with `D @ D.T` near the inverse Hessian on it.
    To add a constraint, they ask the manager to turn the columns until only the first one crosses the
    constraint, and then drop that one. To release a constraint, they take the direction that leaves it from
    the manager's store of normals. Only `DualActiveSet` overrules it: that releases by rotations of its own.

    Attributes:
        store: How the pseudo-inverse of the working normals N is kept: "qr" (N = QR, the stable choice),
            "triangular" (R alone), "pseudo-inverse" (itself) or "inverse-gram" (the inverse of NᵀN).
            `DualActiveSet` has no use for a store: it reads its multipliers from the turned columns.
    """

    store: str = attrs.field(default="qr", validator=one_of(*STORES))

    @abstractmethod
    def concentrate(self, directions: Array, weights: Array, conjugate: int = 0) -> None:
        """Multiply `directions`, in place, by an orthogonal Q for which `weights @ Q` is zero after entry 0.

        It is called once for each constraint that enters the working set, and should cost O(n²) at most. A
        subclass that adds a parameter `memory` is handed a `Memory` that lasts for the run.

        Args:
            directions: An n × p Fortran-ordered matrix, with 1 ≤ p ≤ n.
            weights: The constraint's normal times `directions`. It is not all zero, and must not be changed.
            conjugate: How many of the last columns are known to be conjugate, or 0. With k of them, the
                last k − 1 new columns must be combinations of the last k old ones alone.
        """


def concentration_of(task: "Task") -> Callable[..., Any]:
    """Return the `concentrate` of a task's manager, or a reflection if the scheme has none."""
    if "active_set" not in task.parts:
        return reflect
    return concentration(task.parts["active_set"], task.memory_of("active_set"))


def concentration(manager: ActiveSetManager, memory: Memory) -> Callable[..., None]:
    """Return the manager's `concentrate`, with this memory if it asks for one."""
    asks = _asks_for_memory(type(manager).concentrate)
    return functools.partial(manager.concentrate, memory=memory) if asks else manager.concentrate  # type: ignore[call-arg]


@functools.lru_cache(maxsize=64)
def _asks_for_memory(method: Callable[..., None]) -> bool:
    return "memory" in inspect.signature(method).parameters
