"""Tell which polytopes are better served by sparse factors than by n × n ones."""

import weakref

from lincon.linalg.interior.system import NewtonSystem
from lincon.linalg.polytope import Polytope

SMALL = 500
"""Up to this many variables, dense factors are quick."""

FEW_VARIABLES = 100
"""The same where each point has its own rows to factorise: the Jacobian of constraints, or of a fit."""

HUGE = 7900
"""Beyond this many, they take gigabytes."""

SPARSE = 0.3
"""In between, the factor of the rows must have at most this share of n² entries."""

NEWTON = 200, 4.0
"""What stands for `SMALL` and `SPARSE` where there is a Hessian."""

_SYSTEMS: "weakref.WeakKeyDictionary[Polytope, NewtonSystem]" = weakref.WeakKeyDictionary()
_VERDICTS: "weakref.WeakKeyDictionary[Polytope, bool]" = weakref.WeakKeyDictionary()


def is_large(polytope: Polytope) -> bool:
    """Tell whether projections, multipliers and the final check should do without n × n factors."""
    n = polytope.n
    (small, share) = NEWTON if polytope.newton else (SMALL, SPARSE)
    if not small < n <= HUGE:
        return bool(n > HUGE)
    if polytope not in _VERDICTS:
        _VERDICTS[polytope] = not system_of(polytope).exceeds(share * n * n)
    return _VERDICTS[polytope]


def system_of(polytope: Polytope) -> NewtonSystem:
    """Return the Newton system of a polytope's rows, which is analysed once."""
    if polytope not in _SYSTEMS:
        _SYSTEMS[polytope] = NewtonSystem(polytope.matrix)
    return _SYSTEMS[polytope]
