"""Classical fits. Each minimum is half the sum of squares.

MGH is J. J. Moré, B. S. Garbow and K. E. Hillstrom, Testing unconstrained optimization software (1981).
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from lincon.bench.problems.forms import Array, floats
from lincon.problem.statement import Problem


def _numbers(text: str) -> Array:
    return floats(text.split())


_BARD = _numbers(".14 .18 .22 .25 .29 .32 .35 .39 .37 .58 .73 .96 1.34 2.10 4.39")
_SUBSTRATE = _numbers("4 2 1 .5 .25 .167 .125 .1 .0833 .0714 .0625")
_RATE = _numbers(".1957 .1947 .1735 .1600 .0844 .0627 .0456 .0342 .0323 .0235 .0246")
_RESISTANCE = _numbers(
    "34780 28610 23650 19630 16370 13720 11540 9744 8261 7030 6005 5147 4427 3820 3307 2872"
)
_DECAY = _numbers(
    ".844 .908 .932 .936 .925 .908 .881 .850 .818 .784 .751 .718 .685 .658 .628 .603 .580 "
    ".558 .538 .522 .506 .490 .478 .467 .457 .448 .438 .431 .424 .420 .414 .411 .406"
)
_WEEKS = _numbers(
    "8 8 10 10 10 10 12 12 12 12 14 14 14 16 16 16 18 18 20 20 20 22 "
    "22 22 24 24 24 26 26 26 28 28 30 30 30 32 32 34 36 36 38 38 40 42"
)
_CHLORINE = _numbers(
    ".49 .49 .48 .47 .48 .47 .46 .46 .45 .43 .45 .43 .43 .44 .43 .43 .46 .45 .42 .42 .43 .41 "
    ".41 .40 .42 .40 .40 .41 .40 .41 .41 .40 .40 .40 .38 .41 .40 .40 .41 .38 .40 .40 .39 .39"
)


def _pose(residuals: Callable[[Any], Any], x0: ArrayLike, **fields: Any) -> Problem:
    return Problem.from_residuals(residuals, floats(x0), jac=partial(_complex_step, residuals), **fields)


def _complex_step(function: Callable[[Any], Any], x: Array) -> Array:
    """Return the Jacobian of an analytic function. Nothing is subtracted, so it is exact to rounding."""
    tiny = 1e-30
    return np.column_stack([np.imag(function(x + 1j * tiny * axis)) / tiny for axis in np.eye(len(x))])


def _bard(x: Array) -> Any:
    u = np.arange(1.0, 16.0)
    return x[0] + u / (x[1] * u[::-1] + x[2] * np.minimum(u, u[::-1])) - _BARD


def bard() -> Problem:
    """Bard's rational fit; MGH 8."""
    return _pose(_bard, [1, 1, 1], minimum=8.2148773066e-3 / 2)


def _kowalik_osborne(x: Array) -> Any:
    u = _SUBSTRATE
    return x[0] * u * (u + x[1]) / (u * (u + x[2]) + x[3]) - _RATE


def kowalik_osborne() -> Problem:
    """Kowalik and Osborne's fit of an enzyme's rate; MGH 15."""
    return _pose(_kowalik_osborne, [0.25, 0.39, 0.415, 0.39], minimum=3.0750560385e-4 / 2)


@np.errstate(all="ignore")
def _meyer(x: Array) -> Any:
    return x[0] * np.exp(x[1] / (np.arange(50.0, 126.0, 5.0) + x[2])) - _RESISTANCE


def meyer() -> Problem:
    """Meyer's fit of a thermistor, which is badly scaled; MGH 10."""
    return _pose(_meyer, [0.02, 4000, 250], minimum=87.945855171 / 2)


def _brown_dennis(x: Array) -> Any:
    t = np.arange(1, 21) / 5
    return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2


def brown_dennis() -> Problem:
    """Brown and Dennis's fit, whose residuals stay large; MGH 16."""
    return _pose(_brown_dennis, [25, 5, -5, -1], minimum=85822.201626 / 2)


@np.errstate(all="ignore")
def _osborne(x: Array) -> Any:
    t = 10.0 * np.arange(_DECAY.size)
    return x[0] + x[1] * np.exp(-t * x[3]) + x[2] * np.exp(-t * x[4]) - _DECAY


def osborne() -> Problem:
    """Osborne's fit of two exponentials; MGH 17."""
    return _pose(_osborne, [0.5, 1.5, -1, 0.01, 0.02], minimum=5.4648946975e-5 / 2)


def osborne_constrained() -> Problem:
    """Osborne's fit through its first point, with one rate at least twice the other."""
    through = LinearConstraint([[1, 1, 1, 0, 0]], _DECAY[0], _DECAY[0])
    apart = LinearConstraint([[0, 0, 0, -2, 1]], lb=0)
    return _pose(_osborne, osborne().x0, constraints=(through, apart), minimum=3.3863636833e-5)


@np.errstate(all="ignore")
def _chlorine(x: Array) -> Any:
    return x[0] + (0.49 - x[0]) * np.exp(-x[1] * (_WEEKS - 8.0)) - _CHLORINE


def _first_loss(x: Array) -> Any:
    return (0.49 - x[0]) * x[1:]


def chlorine() -> Problem:
    """The fit of Hock and Schittkowski's problem 57, with bounds and a nonlinear inequality."""
    steep = NonlinearConstraint(_first_loss, 0.09, np.inf, jac=partial(_complex_step, _first_loss))
    bounds = Bounds([0.4, -4.0], [np.inf, np.inf])
    return _pose(_chlorine, [0.42, 5], bounds=bounds, constraints=(steep,), minimum=0.02845966972 / 2)
