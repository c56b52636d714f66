"""The options of one run."""

import difflib
import inspect
import numbers
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from scipy.optimize import OptimizeWarning

from lincon.linalg.arrays import Array
from lincon.problem.inputs import real_array
from lincon.problem.sampling.units import stated_scale

_PACKAGE = str(Path(__file__).parents[1])
_SYNONYMS = {"maxfun": "maxfev", "fatol": "ftol"}
_VERBOSITIES = ("iprint", "verbose")
_NEAREST = {"xtol": "tol", "xatol": "tol", "xrtol": "tol", "iprint": "disp", "verbose": "disp"}


def _at_least(least: float) -> Any:
    def validate(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
        if value is not None and not (isinstance(value, numbers.Real) and float(value) >= least):
            raise ValueError(f"The option {field.name} is {value!r}. Use a number that is at least {least}.")

    return attrs.field(default=None, validator=validate)


def _check_differences(_: object, __: object, value: str | None) -> None:
    if not (value is None or (isinstance(value, str) and value in ("forward", "central"))):
        raise ValueError(f"The option differences is {value!r}. Use 'forward' or 'central'.")


def _read_seed(value: object) -> int:
    if not (value is None or (isinstance(value, numbers.Integral) and int(value) >= 0)):
        raise ValueError(f"The option seed is {value!r}. Use a whole number that is at least 0.")
    return 0 if value is None else int(value)


def _for_each_variable(name: str, given: object, n: int, what: str) -> Array:
    values = np.zeros(0) if isinstance(given, str) else real_array(given, name)
    if values.shape not in ((), (1,), (n,)) or not (np.isfinite(values) & (values > 0.0)).all():
        raise ValueError(
            f"The option {name} is {given!r}. Use a positive number for each of {n} variables, "
            f"or one for all; or leave it out, and the {what} are measured."
        )
    return np.broadcast_to(values, n)


@attrs.frozen(kw_only=True, eq=False)
class Options:
    """The options, checked. `lincon.minimize` describes them."""

    tol: float | None = _at_least(0)
    ftol: float | None = _at_least(0)
    gtol: float | None = _at_least(0)
    maxiter: float | None = _at_least(0)
    maxfev: float | None = _at_least(1)
    max_nfev: float | None = _at_least(1)
    maxcev: float | None = _at_least(1)
    disp: bool = False
    history: bool = False
    noise: float | None = _at_least(0)
    differences: str | None = attrs.field(default=None, validator=_check_differences)
    eps: Any = None
    finite_diff_rel_step: Any = None
    workers: Any = None
    warm_start: Any = None
    max_memory: float | None = _at_least(0)
    x_scale: Any = None
    check_restarts: bool = True
    seed: int = attrs.field(default=0, converter=_read_seed)

    def scale(self, n: int) -> Array | None:
        """Return the units that the user has stated for n variables, or None if they are to be found."""
        if self.x_scale is None or (isinstance(self.x_scale, str) and self.x_scale == "jac"):
            return None
        return stated_scale(_for_each_variable("x_scale", self.x_scale, n, "units"))

    def steps(self, n: int) -> Array | None:
        """Return the steps that the user has stated for the differences of n variables, if any."""
        if self.finite_diff_rel_step is not None:
            if self.eps is not None:
                raise ValueError(
                    "The steps of differences are given both as eps and as relative ones. Give one."
                )
            return _for_each_variable("finite_diff_rel_step", self.finite_diff_rel_step, n, "steps")
        return None if self.eps is None else _for_each_variable("eps", self.eps, n, "steps")


_NAMES = tuple(attrs.fields_dict(Options))


def read_options(given: Mapping[str, Any]) -> Options:
    """Return the known options, with a warning for each other one: SciPy may pass new ones at any time."""
    known = {name: value for name, value in given.items() if name in _NAMES}
    maxiter = known.get("maxiter")
    if isinstance(maxiter, numbers.Real) and float(maxiter) < 0:
        warn(f"The option maxiter is {maxiter!r}, so no iteration is made. Use None for the default.")
        known["maxiter"] = 0
    for name, value in given.items():
        if name in _SYNONYMS:
            ours = _SYNONYMS[name]
            checked = getattr(Options(**{ours: value}), ours)
            both = [limit for limit in (checked, getattr(Options(**known), ours)) if limit is not None]
            known[ours] = min(both, default=None)
        elif name not in _NAMES and not _asks_for_silence(name, value):
            nearest = _NEAREST.get(name) or next(
                iter(difflib.get_close_matches(name.lower(), _NAMES, 1)), None
            )
            hint = f"Did you mean {nearest!r}?" if nearest else f"The options are: {', '.join(_NAMES)}."
            warn(f"The unknown option {name!r} has no effect. {hint}")
    return Options(**known)


def _asks_for_silence(name: str, value: object) -> bool:
    return name in _VERBOSITIES and (value is None or (isinstance(value, numbers.Real) and float(value) <= 0))


def differences_for(jac: object) -> object:
    """Return `jac`; or, with a warning, what takes the place of complex steps."""
    if not (isinstance(jac, str) and jac == "cs"):
        return jac
    warn("jac='cs' is taken as real differences: lincon calls your functions with real numbers only.")
    return None


def warn(message: str) -> None:
    """Warn with SciPy's category, at the first line outside this package."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, OptimizeWarning, stacklevel=level)
