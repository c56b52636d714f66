"""Turn whatever names a solver into a labelled callable with a description."""

import functools
import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import attrs
import scipy.optimize

from lincon.api.least_squares import least_squares as lincon_least_squares
from lincon.api.minimize import minimize as lincon_minimize
from lincon.bench.extras import import_extra
from lincon.bench.studies import scipy_fits
from lincon.bench.studies.identity import entries_of, text_of, without_addresses
from lincon.bench.studies.peers import ipopt, nlopt
from lincon.compose.choices import read_solver
from lincon.compose.solver import Solver, as_solver
from lincon.plugins.hooks import describe_unknown
from lincon.plugins.registry import entries
from lincon.schemes import Scheme

SECOND_DERIVATIVES = ("hess", "hessp", "constraint_hess")
_DERIVATIVES = ("jac", *SECOND_DERIVATIVES)

# The methods of `scipy.optimize.minimize`, and the derivatives that each uses.
_SCIPY_METHODS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("slsqp", "l-bfgs-b", "tnc", "bfgs", "cg"), ("jac",)),
    "trust-constr": _DERIVATIVES,
    **dict.fromkeys(("newton-cg", "trust-ncg", "trust-krylov"), ("jac", "hess", "hessp")),
    **dict.fromkeys(("dogleg", "trust-exact"), ("jac", "hess")),
    **dict.fromkeys(("cobyqa", "cobyla", "nelder-mead", "powell"), ()),
}


@attrs.frozen(eq=False)
class Contender:
    """A solver as a study sees it.

    Attributes:
        composition: Its parts, or its function, and the options bound to it, as text.
        parts: The same as data, by path. A resumed study knows the solver by these.
        defaults: The paths that are at their defaults.
        packages: What it needs beside lincon's own dependencies, whose releases a record states.
    """

    label: str
    minimize: Callable[..., Any]
    composition: dict[str, str]
    parts: dict[str, str]
    defaults: list[str]
    packages: tuple[str, ...] = ()

    def takes(self, derivative: str) -> bool:
        """Tell whether to pass "jac", "hess", "hessp" or "constraint_hess" to it."""
        function, keywords = _unwrap(self.minimize)
        if derivative in ("hess", "hessp") and keywords.keys() & {"hess", "hessp"}:
            return False  # The user's own choice stands.
        method = keywords.get("method")
        if function is scipy.optimize.minimize and not callable(method):
            return derivative in _SCIPY_METHODS.get(str(method).lower(), ("jac",))
        if function is scipy_fits.scipy_least_squares:
            return derivative == "jac"
        if function is nlopt.nlopt:
            return derivative == "jac" and keywords["algorithm"].startswith("LD")
        return derivative in ("jac", "constraint_hess") or _accepts(self.minimize, derivative)

    @property
    def solver(self) -> Solver | None:
        """The Solver that `minimize` runs, if that can be seen from outside."""
        return _solver_in(self.minimize)

    def option(self, name: str) -> Any:
        """Return an option that the user bound to this solver, or None."""
        keywords = _unwrap(self.minimize)[1]
        return {**keywords, **(keywords.get("options") or {})}.get(name)

    def with_options(self, **options: Any) -> Callable[..., Any]:
        """Return `minimize` with further options for its Solver."""
        function, keywords = _unwrap(self.minimize)
        if isinstance(function, Solver):
            return functools.partial(self.minimize, **options)
        # lincon.minimize takes an option as a keyword or in `options`, but not as both.
        direct = {name: options.pop(name) for name in list(options) if name in keywords}
        return functools.partial(
            self.minimize, **direct, options={**(keywords.get("options") or {}), **options}
        )

    def data(self) -> dict[str, Any] | None:
        """Return what `Solver.from_dict` takes, if there is a Solver and its settings are data."""
        solver = self.solver
        try:
            return None if solver is None else solver.to_dict()
        except TypeError:
            return None


def _solver_in(minimize: Callable[..., Any]) -> Solver | None:
    function, keywords = _unwrap(minimize)
    method = keywords.get("method")
    if function is lincon_minimize:
        return as_solver("auto" if method is None else method)
    if function is scipy.optimize.minimize:
        function = as_solver("auto") if method is lincon_minimize else method
    return function if isinstance(function, Solver) else None


def _accepts(function: Callable[..., Any], keyword: str) -> bool:
    try:
        inspect.signature(function).bind_partial(**{keyword: None})
    except (TypeError, ValueError):
        return False
    return True


def _unwrap(function: Any) -> tuple[Any, dict[str, Any]]:
    if not isinstance(function, functools.partial):
        return function, {}
    inner, keywords = _unwrap(function.func)
    return inner, keywords | function.keywords


def read_solvers(solvers: Any) -> list[Contender]:
    """Read one solver, a mapping from labels to solvers, or a list of either."""
    contenders = _flatten(solvers)
    if not contenders:
        raise ValueError('A study needs at least one solver, such as ["auto", "SLSQP"].')
    labels = [contender.label for contender in contenders]
    for label in labels:
        if labels.count(label) > 1:
            raise ValueError(
                f"Two solvers have the label {label!r}. Drop one, or label them with a dict, "
                'as in {"mine": first, "other": second}.'
            )
    return contenders


def _flatten(solvers: Any) -> list[Contender]:
    if isinstance(solvers, Mapping):
        return [attrs.evolve(_read(solver), label=str(label)) for label, solver in solvers.items()]
    if isinstance(solvers, Iterable) and not isinstance(solvers, str):
        return [contender for item in solvers for contender in _flatten(item)]
    return [_read(solvers)]


def _read(solver: Any) -> Contender:
    if isinstance(solver, str):
        return _by_name(solver)
    if isinstance(solver, Scheme):
        solver = as_solver(solver)
    if not callable(solver):
        raise TypeError(
            f"{solver!r} is not a solver. Give the name of a preset or of a SciPy method, a Solver (finish "
            "a builder with .build()), or a callable with the signature of scipy.optimize.minimize."
        )
    inner = _solver_in(solver)
    entries = [] if inner is None else list(entries_of(inner))
    parts = _describe(solver) | {entry.path: entry.value for entry in entries}
    if inner is not None:
        parts.pop("method", None)  # It is the solver, which the entries describe.
    return Contender(
        label=_label(solver),
        minimize=_as_minimize(solver),
        composition=_describe(solver),
        parts=parts,
        defaults=[entry.path for entry in entries if entry.is_default],
    )


def _as_minimize(solver: Callable[..., Any]) -> Callable[..., Any]:
    """Handed a fit's cost as it is, a `least_squares` would take that for the one residual."""
    function, keywords = _unwrap(solver)
    if function is lincon_least_squares:
        raise TypeError('lincon.least_squares is no solver of a study. Give "auto", or another Solver.')
    if function is not scipy.optimize.least_squares:
        return solver
    if taken := sorted(keywords.keys() & {"jac", "bounds", "loss", "f_scale", "args", "kwargs"}):
        raise ValueError(
            f"{taken[0]} belongs to the problem, not to least_squares. See Problem.from_residuals."
        )
    return functools.partial(scipy_fits.scipy_least_squares, **keywords)


def is_composed(text: str) -> bool:
    """Tell `luksan(update=sr1)`, `FILE.json` and `FILE.py:NAME` from a bare name."""
    return bool(re.search(r"[(:]|\.(json|py)$", text, re.IGNORECASE))


def _by_name(name: str) -> Contender:
    if is_composed(name):
        return attrs.evolve(_read(read_solver(name)), label=name)
    presets = [entry.name for entry in entries("preset")]
    if name.lower() in presets:
        return attrs.evolve(_read(Solver.builder(name).build()), label=name)
    if name.lower() in scipy_fits.METHODS:
        fitter = functools.partial(scipy.optimize.least_squares, method=name.lower())  # type: ignore[arg-type]
        return attrs.evolve(_read(fitter), label=name)
    if name.lower() == "ipopt":
        return _peer(name, ipopt.ipopt, "ipyopt")
    if name.lower() in nlopt.METHODS:
        return _peer(name, functools.partial(nlopt.nlopt, algorithm=nlopt.METHODS[name.lower()]), "nlopt")
    if name.lower() not in _SCIPY_METHODS:
        known = [*presets, *_SCIPY_METHODS, *scipy_fits.METHODS, "ipopt", *nlopt.METHODS]
        raise ValueError(describe_unknown("solver", name, known))
    minimize = functools.partial(scipy.optimize.minimize, method=name.lower())
    return attrs.evolve(_read(minimize), label=name)


def _peer(name: str, minimize: Callable[..., Any], package: str) -> Contender:
    import_extra(package, "peers")  # Refuse now, or else every run would be recorded as an error.
    return attrs.evolve(_read(minimize), label=name, packages=(package,))


def _label(solver: Any) -> str:
    if isinstance(solver, functools.partial):
        method = solver.keywords.get("method")
        return method if isinstance(method, str) else _label(method or solver.func)
    return solver.name if isinstance(solver, Solver) else getattr(solver, "__name__", type(solver).__name__)


def _describe(solver: Any) -> dict[str, str]:
    if isinstance(solver, Solver):
        return {part: without_addresses(text) for part, text in solver.composition.items()}
    if not isinstance(solver, functools.partial):
        # Not the module: it may be private, and move between releases.
        return {"callable": solver.__qualname__ if inspect.isroutine(solver) else text_of(solver)}
    description = _describe(solver.func)
    for keyword, value in solver.keywords.items():
        if isinstance(value, Solver):
            description |= _describe(value)
        else:
            description[keyword] = text_of(value)
    description.pop("check_restarts", None)  # Records have a field of their own for it.
    return description
