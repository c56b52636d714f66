"""A solver and its builder, each of which makes the other."""

import contextlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import attrs
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from lincon.compose import composition_format
from lincon.compose.builder import Draft, IncompatibleStrategies
from lincon.plugins.registry import built_in_entries, entries, lookup
from lincon.problem.halts import CarriedStop
from lincon.problem.options import read_options
from lincon.problem.statement import Problem
from lincon.result.status import Status
from lincon.run.alternation import Alternation, Link, alternation_of
from lincon.run.automatic import AUTO
from lincon.run.observers import Notify, adapt_callback
from lincon.run.solve import Run, Solve
from lincon.schemes import Scheme
from lincon.strategies import (
    ActiveSetManager,
    BarrierRule,
    ConstraintRemovalTest,
    ConvergenceTest,
    DirectionSet,
    Globalisation,
    GradientEstimator,
    HessianModel,
    LinearSolver,
    LineSearch,
    Subproblem,
    UpdateFormula,
)
from lincon.strategies.base import explain_assignment
from lincon.strategies.convergence.iterate import Iterate


@attrs.frozen(repr=False)
class Solver(composition_format.Nestable):
    """A composition of a scheme and its strategies. Make one with `Solver.builder`.

    It holds settings alone, so it can be reused, nested, pickled and shared by threads. It can be passed
    as `method=` to `lincon.minimize` and to `scipy.optimize.minimize`.
    """

    _methods: tuple[Link, ...]

    @staticmethod
    def builder(preset: "str | Solver" = "auto") -> "Builder":
        """Start composing from a preset's name, or from another solver."""
        first, *later = as_solver(preset)._methods
        if isinstance(first, Alternation):
            raise IncompatibleStrategies(
                f"{first.name!r} has several methods. Build each of them, and join them with alternate()."
            )
        return Builder(Draft(first), tuple(later))

    @staticmethod
    def from_dict(data: Mapping[str, Any], classes: Iterable[type] = ()) -> "Solver":
        """Rebuild a solver from what `to_dict` returned, in this or an earlier release.

        It imports and runs nothing that the data names. A part is found by its registered name, or among
        `classes`.

        Args:
            data: The composition.
            classes: The classes of those parts that no plugin registers.

        Raises:
            ValueError: The data is malformed, or names a part that is neither registered nor passed.
        """
        return Solver(composition_format.read(data, classes, lambda name: as_solver(name)._methods, Solver))

    def to_dict(self) -> dict[str, Any]:
        """Return the whole composition as data that `json.dumps` takes.

        Raises:
            TypeError: A setting is no data, as a function is not.
        """
        return composition_format.write(self._methods)

    @property
    def name(self) -> str:
        """The preset and what was changed in it, such as `luksan(update=sr1)`."""
        return " then ".join(method.name for method in self._methods)

    @property
    def composition(self) -> dict[str, str]:
        """The scheme and every part with its settings, as text. Keys of a later method begin with `then.`."""
        return {
            "then." * turn + kind: text
            for turn, method in enumerate(self._methods)
            for kind, text in method.describe().items()
        }

    def then(self, other: "str | Solver | Scheme") -> "Solver":
        """Return a solver that runs this one until it stops, and then another, or a scheme, from there.

        The working set and the curvature are handed over. Iterations and evaluations are counted through
        the whole chain, and only the last point is checked for optimality.
        """
        return Solver(self._methods + as_solver(other)._methods)

    def alternate(
        self,
        other: "str | Solver | Scheme",
        *more: "str | Solver | Scheme",
        when: ConvergenceTest | Sequence[ConvergenceTest | None] | None = None,
    ) -> "Solver":
        """Return a solver in which this one and the others take turns, until the run converges.

        The working set and the curvature are handed over. A turn ends when its condition or a budget of its
        solver fires. Both count iterations, evaluations and time from the start of the turn.

        Args:
            other: The solver of the second turn.
            *more: Those of further turns.
            when: The condition: one stopping test for all, or a list with one, or None, for each solver.
        """
        return Solver((alternation_of([as_solver(one)._methods for one in (self, other, *more)], when),))

    def iterate(self, problem: Problem, **options: Any) -> Run:
        """Return the run as an iterator of read-only iterates; its `result()` gives the result.

        The options are those of `lincon.minimize`.
        """
        return Run(self._begin(problem, options))

    def _begin(self, problem: Problem, options: Mapping[str, Any]) -> Solve:
        if not isinstance(problem, Problem):
            raise TypeError(
                f"Expected a lincon.Problem, not {type(problem).__name__}. Use Problem(fun, x0, ...)."
            )
        return Solve(self._as_run, self._methods, problem, read_options(options))

    def _as_run(self, links: tuple[Link, ...]) -> "Solver":
        return self if links == self._methods else Solver(links)

    def solve(
        self, problem: Problem, callback: Callable[..., Any] | None = None, **options: Any
    ) -> OptimizeResult:
        """Run to the end. The callback, the options and the result are those of `lincon.minimize`."""
        notify = None if callback is None else adapt_callback(callback)
        run = self._begin(problem, options)
        try:
            for state in run.iterates:
                if notify is not None and state.nit and _asks_to_stop(notify, state, run):
                    run.abandon(Status.CALLBACK)
        except BaseException as caught:
            error = caught.original if isinstance(caught, CarriedStop) else caught
            explain_assignment(error)
            _attach_best_point(error, run)
            if error is caught:
                raise
            raise error from None
        result = run.result()
        if options.get("disp"):
            print(result)
        return result

    def __call__(
        self,
        fun: Callable[..., Any],
        x0: ArrayLike,
        args: Any = (),
        *,
        jac: Any = None,
        hess: Any = None,
        hessp: Any = None,
        bounds: Any = None,
        constraints: Any = (),
        callback: Callable[..., Any] | None = None,
        **options: Any,
    ) -> OptimizeResult:
        """Solve, with the arguments that SciPy passes to a custom method."""
        problem = Problem(
            fun, x0, args=args, jac=jac, hess=hess, hessp=hessp, bounds=bounds, constraints=constraints
        )
        return self.solve(problem, callback, **options)

    def __repr__(self) -> str:
        return (
            f"<Solver {self.name}: {', '.join(f'{kind}={text}' for kind, text in self.composition.items())}>"
        )


@attrs.frozen
class Builder:
    """A solver in the making. Parts are registered names or instances; each call returns a new builder."""

    _draft: Draft
    _later: tuple[Link, ...] = ()

    def scheme(self, choice: str | Scheme) -> "Builder":
        """Choose the whole iteration, with its settings.

        A scheme of another class brings its own default strategies. Those that you have chosen stay.
        """
        return self._choose("scheme", choice)

    def model(self, choice: str | HessianModel) -> "Builder":
        """Choose where the curvature of the quadratic model comes from."""
        return self._choose("model", choice)

    def subproblem(self, choice: str | Subproblem) -> "Builder":
        """Choose how the quadratic model is minimised."""
        return self._choose("subproblem", choice)

    def gradient(self, choice: str | GradientEstimator) -> "Builder":
        """Choose how the gradient is estimated where none is given."""
        return self._choose("gradient", choice)

    def globalisation(self, choice: str | Globalisation) -> "Builder":
        """Choose how the model's minimiser becomes the next iterate."""
        return self._choose("globalisation", choice)

    def barrier(self, choice: str | BarrierRule) -> "Builder":
        """Choose how the interior method lowers its barrier parameter."""
        return self._choose("barrier", choice)

    def linear_solver(self, choice: str | LinearSolver) -> "Builder":
        """Choose how it factorises its Newton systems."""
        return self._choose("linear_solver", choice)

    def directions(self, choice: str | DirectionSet) -> "Builder":
        """Choose how a method without derivatives renews its directions."""
        return self._choose("directions", choice)

    def active_set(self, choice: str | ActiveSetManager) -> "Builder":
        """Choose the back end that keeps the working set."""
        return self._choose("active_set", choice)

    def removal_test(self, choice: str | ConstraintRemovalTest) -> "Builder":
        """Choose when constraints are released. In the default, that selects the subproblem `primal`."""
        return self._choose("removal_test", choice)

    def line_search(self, choice: str | LineSearch) -> "Builder":
        """Choose the line search."""
        return self._choose("line_search", choice)

    def update(self, choice: str | UpdateFormula) -> "Builder":
        """Choose the update of the Hessian estimate."""
        return self._choose("update", choice)

    def convergence(self, choice: str | ConvergenceTest) -> "Builder":
        """Choose the stopping test."""
        return self._choose("convergence", choice)

    def settings(self, **values: Any) -> "Builder":
        """Change settings of the scheme, such as `first_step`, `damping` and `rescale` in `auto`."""
        self._require_single()
        return attrs.evolve(self, draft=self._draft.with_settings(values))

    def build(self) -> Solver:
        """Return the solver.

        Raises:
            IncompatibleStrategies: A part has no place in this preset, or does not fit the others.
        """
        if self._draft.chosen:
            self._require_single()
        return Solver((self._draft.finish(), *self._later))

    def _choose(self, kind: str, choice: object) -> "Builder":
        return attrs.evolve(self, draft=self._draft.with_part(kind, choice))

    def _require_single(self) -> None:
        if self._later:
            name = Solver((self._draft.base, *self._later)).name
            raise IncompatibleStrategies(
                f"{name!r} is a chain. Build each of its methods, and join them with then()."
            )


def as_solver(method: object) -> Solver:
    """Return a solver, given one, a scheme, or the name of a preset or else of a scheme."""
    if method == "auto":  # the commonest needs no registry
        return Solver((AUTO,))
    solver = _named(method) if isinstance(method, str) else method
    if isinstance(solver, Scheme):
        return Solver.builder().scheme(method if isinstance(method, str) else solver).build()
    if not isinstance(solver, Solver):
        raise TypeError(
            f"{solver!r} is no solver. Give a preset's name, a Solver, or an instance of a Scheme; a builder "
            "needs .build()."
        )
    return solver


def _named(name: str) -> object:
    built_in = {entry.name: entry for kind in ("scheme", "preset") for entry in built_in_entries(kind)}
    if name.lower() in built_in:  # no plugin need be loaded, and none can take the name
        return built_in[name.lower()].create()
    try:
        return lookup("preset", name)
    except ValueError as error:
        presets, schemes = ([entry.name for entry in entries(kind)] for kind in ("preset", "scheme"))
        if name.lower() in presets:  # a plugin's factory raised
            raise
        if name.lower() in schemes:
            return lookup("scheme", name)
        others = ", ".join(scheme for scheme in schemes if scheme not in presets)
        raise ValueError(f"{error} A scheme will do too: {others}.") from None


def _asks_to_stop(notify: Notify, state: Iterate, run: Solve) -> bool:
    try:
        notify(state, run.details)
    except StopIteration:
        return True
    return False


def _attach_best_point(error: BaseException, run: Solve) -> None:
    run.abandon(Status.INTERRUPTED)
    with contextlib.suppress(Exception):  # whatever goes wrong here, the user's error matters more
        if not hasattr(error, "lincon_result"):
            error.add_note("The best point so far is in this exception's `lincon_result`.")
        error.lincon_result = run.result()  # type: ignore[attr-defined]
