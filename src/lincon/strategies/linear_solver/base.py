"""The contract of a linear solver."""

from abc import abstractmethod
from typing import ClassVar

import attrs
from scipy import sparse

from lincon.linalg.interior.factors import Factor
from lincon.strategies.base import Memory, Part


@attrs.frozen(kw_only=True)
class LinearSolver(Part):
    """Factorises the symmetric matrix of each Newton step of `interior`.

    That is the KKT matrix, scaled so that its diagonal is at most 1 and shifted so that any order of
    elimination will do; or the normal equations. The scheme refines each solution. The move of a start
    onto the linear constraints, and the final check, use the default solver whichever is chosen.

    Attributes:
        takes_all: Whether it is handed small, nearly full and narrowly banded matrices too. If not, the
            scheme gives those to LAPACK, which is faster on them.
    """

    takes_all: ClassVar[bool] = True

    @abstractmethod
    def factorise(self, upper: sparse.csc_array, memory: Memory) -> Factor | None:
        """Return `Factor(solve, negatives)`, or None if the matrix is singular.

        The scheme counts the negative eigenvalues to see whether the model is convex along the constraints.
        `solve` must stay right after later calls.

        Args:
            upper: The upper triangle, with the whole diagonal. It must not be changed.
            memory: A dict that lasts as long as the pattern does, for an ordering or a symbolic analysis.
        """
