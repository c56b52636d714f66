"""Foresee what a run will keep in memory, and refuse what cannot fit."""

import math

from lincon.linalg.interior.newton import Hessian
from lincon.linalg.interior.size import system_of
from lincon.linalg.polytope import Polytope
from lincon.problem.options import Options

DEFAULT_LIMIT = 4.0

DENSE_ARRAYS = 8
"""How many n × n arrays a dense method and its check hold at once."""

VARIABLE_BYTES = 2500.0
"""What a sparse run takes for each variable. These four figures were measured."""

ROW_BYTES = 800.0
"""The same for each row."""

ENTRY_BYTES = 100.0
"""The same for each entry of a matrix."""

FILL_BYTES = 40.0
"""The same for each entry of a factor. SuperLU stores both triangles with indices, and grows by copying."""


def dense_fits(n: int, options: Options) -> bool:
    """Tell whether a dense method may run on n variables."""
    return _dense_bytes(n) <= _limit(options)


def require_dense(n: int, options: Options, cause: str, remedy: str) -> None:
    """Refuse n × n factors that would not fit, saying what calls for them and how to do without."""
    if not dense_fits(n, options):
        raise _refusal(f"{n} variables", _dense_bytes(n), f"since {cause}", options, remedy)


def require_jacobian(n: int, options: Options, m: int) -> None:
    """Refuse a fit whose dense Jacobians would not fit."""
    needed = _dense_bytes(n) * (1.0 + m / n)
    if needed > _limit(options):
        remedy = "Pass jac_sparsity, or let jac return a sparse matrix"
        raise _refusal(
            f"{m} residuals of {n} variables", needed, "since their Jacobian is dense", options, remedy
        )


def require_vectors(n: int, options: Options) -> None:
    """Refuse more variables than any method has room for."""
    needed = min(VARIABLE_BYTES * n, _dense_bytes(n))
    if needed > _limit(options):
        raise _refusal(f"{n} variables", needed, "in vectors alone", options, "")


def require_sparse(polytope: Polytope, options: Options, hessian: Hessian | None = None) -> None:
    """Refuse rows, or a Hessian beside them, whose sparse factors would not fit."""
    couplings = None if hessian is None else hessian.couplings
    entries = polytope.matrix.size + (0 if couplings is None else couplings.size)
    needed = VARIABLE_BYTES * polytope.n + ROW_BYTES * polytope.m + ENTRY_BYTES * entries
    subject = f"{polytope.n} variables and {polytope.m} rows"
    if needed > _limit(options):
        raise _refusal(subject, needed, "before any factorisation", options, "")
    if fill := system_of(polytope).exceeds((_limit(options) - needed) / FILL_BYTES, couplings):
        cause = f"since the factors fill in to about {fill:.2g} entries"
        remedy = "" if couplings is None else "Leave out hess, whose pattern causes that, or pass hessp"
        raise _refusal(subject, needed + FILL_BYTES * fill, cause, options, remedy)


def _dense_bytes(n: int) -> float:
    return 8.0 * DENSE_ARRAYS * n * n


def _limit(options: Options) -> float:
    return 1e9 * (DEFAULT_LIMIT if options.max_memory is None else options.max_memory)


def _refusal(subject: str, needed: float, cause: str, options: Options, remedy: str) -> ValueError:
    return ValueError(
        f"{subject} would take about {needed / 1e9:.3g} GB of memory, {cause}; the limit is "
        f"{_limit(options) / 1e9:g} GB. {f'{remedy}; or raise' if remedy else 'Raise'} the limit with "
        f"options={{'max_memory': {math.ceil(needed / 1e9)}}}."
    )
