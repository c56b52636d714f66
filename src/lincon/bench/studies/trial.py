"""One run of one solver on one problem."""

import copy
import functools
import importlib.metadata
import numbers
import time
from typing import Any

import attrs
import numpy as np

from lincon.bench.studies.constraint_calls import watched
from lincon.bench.studies.contenders import SECOND_DERIVATIVES, Contender
from lincon.bench.studies.meter import Meter, MeteredSquares, Spent
from lincon.bench.studies.records import VERSION, Record, new_record
from lincon.bench.studies.selection import Source, load_problem
from lincon.bench.studies.settings import Settings
from lincon.bench.studies.subject import Subject
from lincon.compose.solver import Solver
from lincon.linalg.arrays import Array
from lincon.plugins import discovery


@attrs.frozen(eq=False)
class _Ending:
    outcome: str
    message: str
    claimed: bool = False
    x: Array | None = None
    result: Any = None
    """lincon's result, which even a run that raised has; None from another solver."""
    nit: int | None = None


@attrs.frozen(eq=False)
class Trial:
    """A run that is yet to be made. Calling it, in any process, returns its record.

    Attributes:
        contender: The solver.
        source: The problem, or its name.
        name: The problem's label.
        fingerprint: The problem's fingerprint.
        derivatives: The functions that the problem has beside its objective.
        settings: The study's settings, with this run's seed.
        start: The number of the start.
        check_restarts: Whether a Solver gets the help of the final check.
    """

    contender: Contender
    source: Source
    name: str
    fingerprint: str
    derivatives: tuple[str, ...]
    settings: Settings
    start: int
    check_restarts: bool = False

    @property
    def identity(self) -> Record:
        """The fields of the record that are known beforehand."""
        return {
            "version": VERSION,
            "solver": self.contender.label,
            "problem": self.name,
            "composition": self.contender.composition,
            "parts": self.contender.parts,
            "defaults": self.contender.defaults,
            "fingerprint": self.fingerprint,
            **attrs.asdict(self.settings),
            "hessian": self.settings.hessian if self.has_hessians else None,
            "start": self.start,
        }

    @property
    def has_hessians(self) -> bool:
        """Whether the problem has any second derivative to give."""
        return any(name in SECOND_DERIVATIVES for name in self.derivatives)

    def start_value(self) -> Any:
        """Return the objective at the start, by which another process shows that it has the same problem."""
        return Subject(load_problem(self.source), self.name).describe()["start_value"]

    def __call__(self) -> Record:
        subject = Subject(load_problem(self.source), self.name, self.start)
        began = time.perf_counter()
        meter = Meter(subject, self.settings)
        ending = self._solve(subject, meter)
        seconds = time.perf_counter() - began
        returned = subject.examine(ending.x)
        return new_record(
            **self.identity,
            **subject.describe(),
            **returned,
            **self._credit(subject, meter, ending, returned),
            given=[name for name in self.derivatives if self._passes(name)],
            composition_data=self.contender.data(),
            counts=None
            if ending.result is None
            else {name: int(n) for name, n in ending.result.counts.items()},
            versions=_versions(self.contender.packages),
            outcome=ending.outcome,
            claimed=ending.claimed,
            message=ending.message,
            evaluations=meter.evaluations,
            nit=ending.nit,
            nfev=meter.nfev,
            njev=meter.njev,
            nhev=meter.nhev,
            constraint_nhev=meter.constraint_nhev,
            constraint_points=meter.constraint_points,
            points=meter.points,
            outside=meter.outside,
            seconds=round(seconds, 6),
            trace_at=meter.trace.at,
            trace_points=meter.trace.points,
            trace_fun=meter.trace.values,
            trace_violation=meter.trace.violations,
        )

    def _solve(self, subject: Subject, meter: Meter) -> _Ending:
        minimize = self.contender.minimize
        arguments = self._arguments(subject, meter)
        if self.contender.solver is not None:
            seeded = {"seed": self.settings.seed} if self.contender.option("seed") is None else {}
            minimize = self.contender.with_options(check_restarts=self.check_restarts, history=True, **seeded)
        fun = meter.objective(with_jacobian=callable(arguments["jac"]))
        if isinstance(fun, MeteredSquares) and fun.jacobian is not None:
            arguments["jac"] = fun.gradient  # lincon takes any other gradient to overrule the Jacobian.
        try:
            result = minimize(fun, subject.x0.copy(), **arguments)
            ending = _read_result(result, subject.n)
        except (Exception, Spent, SystemExit) as error:
            so_far = getattr(error, "lincon_result", None)
            message = f"{type(error).__name__}: {error}"
            ending = _Ending("error", message, result=so_far, nit=_iterations(so_far))
        if meter.spent is not None:  # Whatever the solver made of the interruption.
            message = f"Stopped at the study's {meter.spent.replace('_', ' ')}."
            return _Ending(meter.spent, message, result=ending.result, nit=ending.nit)
        return ending

    def _credit(self, subject: Subject, meter: Meter, ending: _Ending, returned: Record) -> Record:
        """Return the fields that say what the method did by itself: all up to its last iterate."""
        # Inside a function of the user's, lincon is out of reach of the study's options.
        helped = ending.result is not None if self.contender.solver is None else self.check_restarts
        evaluations = meter.evaluations
        own = returned
        if not helped and ending.result is not None and ending.result.get("history"):
            last = ending.result.history[-1]
            evaluations = meter.paid[min(last.nfev, meter.nfev)]
            if ending.x is None or not np.array_equal(last.x, ending.x):
                own = subject.examine(np.array(last.x))
        measures = {f"own_{name}": own[name] for name in ("fun", "stationarity")}
        return {"helped": helped, "own_evaluations": evaluations, **measures}

    def _passes(self, derivative: str) -> bool:
        switch = self.settings.hessian if derivative in SECOND_DERIVATIVES else self.settings.gradient
        return switch and self.contender.takes(derivative)

    def _arguments(self, subject: Subject, meter: Meter) -> dict[str, Any]:
        """Return the solver's keywords: the problem's own, with the meter in place of each function."""
        problem = subject.problem
        hessians = meter.note_constraint_hessian if self._passes("constraint_hess") else None
        constraints = watched(problem.constraints, meter.note_constraint_call, hessians)
        arguments = {"jac": None, "bounds": problem.bounds, "constraints": constraints}
        for name in filter(self._passes, ("jac", "hess", "hessp")):
            if name in self.derivatives:
                arguments[name] = getattr(meter, name)
            elif (request := getattr(problem, name)) is not None:
                arguments[name] = copy.deepcopy(request)  # An estimate such as BFGS() has state.
        return arguments


def _read_result(result: Any, n: int) -> _Ending:
    if np.asarray(getattr(result, "x", None)).shape != (n,):
        raise TypeError(f"A solver must return an OptimizeResult whose x has {n} entries, not {result!r}.")
    message = str(getattr(result, "message", ""))
    claimed = bool(getattr(result, "success", False))
    ours = result if isinstance(getattr(result, "solver", None), Solver) else None
    return _Ending(
        "returned", message, claimed, np.array(result.x, dtype=np.float64), ours, _iterations(result)
    )


def _iterations(result: Any) -> int | None:
    nit = getattr(result, "nit", None)
    return int(nit) if isinstance(nit, numbers.Integral) else None


def _versions(packages: tuple[str, ...]) -> dict[str, str | None]:
    plugins = sorted({entry.origin for entry in discovery.discover().entries})
    return {name: _version(name) for name in ("lincon-opt", "numpy", "scipy", *packages, *plugins)}


@functools.cache
def _version(distribution: str) -> str | None:
    try:
        return importlib.metadata.version(distribution)
    except importlib.metadata.PackageNotFoundError:
        return None
