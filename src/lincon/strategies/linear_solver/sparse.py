"""The built-in sparse factorisations."""

from typing import ClassVar

import attrs
from scipy import sparse

from lincon.linalg.interior.factors import Factor, by_qdldl, by_superlu
from lincon.strategies.base import Memory
from lincon.strategies.linear_solver.base import LinearSolver


@attrs.frozen(kw_only=True)
class QDLDL(LinearSolver):
    """The L D Lᵀ factorisation of the package `qdldl`, which analyses each pattern once."""

    takes_all: ClassVar[bool] = False

    def factorise(self, upper: sparse.csc_array, memory: Memory) -> Factor | None:
        return by_qdldl(upper, memory)


@attrs.frozen(kw_only=True)
class SuperLU(LinearSolver):
    """SciPy's sparse LU, held to the diagonal. Its supernodes pay where the factors fill in heavily."""

    takes_all: ClassVar[bool] = False

    def factorise(self, upper: sparse.csc_array, memory: Memory) -> Factor | None:
        return by_superlu(upper, memory)
