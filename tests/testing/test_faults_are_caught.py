"""Each check catches a strategy that was written to break its rule."""

import itertools
import math

import attrs
import numpy as np
import pytest

from lincon.schemes import ModelDescent, Scheme
from lincon.strategies import (
    BFGS,
    ActiveSetManager,
    Backtracking,
    BarrierRule,
    ConstraintRemovalTest,
    ConvergenceTest,
    DirectionSet,
    DualActiveSet,
    Estimate,
    Factor,
    Givens,
    Globalisation,
    GradientEstimator,
    HessianModel,
    Householder,
    LinearSolver,
    LineSearch,
    QuasiNewton,
    Renewal,
    Subproblem,
    UpdateFormula,
)
from lincon.testing import ConformanceError, check_strategy, parametrize_with_checks
from lincon.testing.common import COMMON_CHECKS
from lincon.testing.kinds import KINDS
from lincon.testing.runner import checks_for

FAULTY = []


def breaks(check):
    def record(cls):
        FAULTY.append(pytest.param(check, cls, id=cls.__name__))
        return cls

    return record


@breaks("has_frozen_settings")
class Undecorated(Backtracking):
    patience: int = 3


@breaks("repeats_exactly")
class Unseeded(Backtracking):
    def search(self, line, memory):
        return Backtracking(shrink=np.random.default_rng().uniform(0.3, 0.6)).search(line, memory)


@breaks("repeats_exactly")
@attrs.frozen
class KeepsStateOnItself(Backtracking):
    seen: list = attrs.Factory(list)

    def search(self, line, memory):
        self.seen.append(line.f0)
        return super().search(line, memory)


@breaks("survives_pickling")
@attrs.frozen
class HoldsLambda(Backtracking):
    shrinker: object = attrs.Factory(lambda: lambda t: t / 2)


@breaks("solves_a_problem")
class Timid(LineSearch):
    def search(self, line, memory):
        return min(1e-7, line.upper)


@breaks("stays_in_the_interval")
class TriesOutside(Backtracking):
    def search(self, line, memory):
        try:
            line.value(line.initial)
        except Exception:
            return 0.0
        return super().search(line, memory)


@breaks("stays_in_the_interval")
class ReturnsOutside(Backtracking):
    def search(self, line, memory):
        return 1.01 * super().search(line, memory)


@breaks("ends")
class NeverGivesUp(LineSearch):
    def search(self, line, memory):
        t = min(line.initial, line.upper)
        while line.value(t) >= line.f0:
            t /= 2
        return t


@breaks("avoids_undefined_values")
@breaks("descends")
class Blind(LineSearch):
    def search(self, line, memory):
        return min(line.initial, line.upper)


@breaks("descends")
class SecretlyNonmonotone(Backtracking):
    def search(self, line, memory):
        memory["calls"] = memory.get("calls", 0) + 1
        return Blind().search(line, memory) if memory["calls"] > 3 else super().search(line, memory)


@breaks("makes_progress")
class AbsoluteThreshold(Backtracking):
    def search(self, line, memory):
        return super().search(line, memory) if line.slope0 < -1e-9 else 0.0


@breaks("reaches_the_boundary")
class StopsShort(Backtracking):
    def search(self, line, memory):
        return 0.99 * super().search(line, memory)


@breaks("needs_no_slopes")
class CallsSlope(Backtracking):
    needs_slope = False


@breaks("needs_no_slopes")
class ReadsSlope(AbsoluteThreshold):
    needs_slope = False


@breaks("searches_both_ways")
@breaks("nears_the_minimum")
class ForwardOnly(LineSearch):
    needs_slope = False

    def search(self, line, memory):
        return min([0.0, *(min(1, line.upper) / 2**k for k in range(20))], key=line.value)


@breaks("stays_finite")
class Unguarded(UpdateFormula):
    def update(self, hessian, s, y, memory):
        error = y - hessian @ s
        return hessian + np.outer(error, error) / (error @ s)


@breaks("leaves_arguments_alone")
class InPlace(UpdateFormula):
    def update(self, hessian, s, y, memory):
        hessian += np.outer(y - hessian @ s, s) / (s @ s)
        return hessian


@breaks("meets_the_secant_equation")
class Transposed(UpdateFormula):
    def update(self, hessian, s, y, memory):
        return hessian + np.outer(s, y - hessian @ s) / (s @ s)


@breaks("inverse_form_agrees")
class DualInverse(BFGS):
    def update_inverse(self, inverse, s, y, memory):
        return self.update(inverse, y, s, memory)


@breaks("factor_form_agrees")
class SwappedFactor(BFGS):
    def update_factor(self, s, y, memory):
        product = super().update_factor(s, y, memory)
        return product and product[::-1]


@breaks("factor_is_regular")
class Collapsing(BFGS):
    def update_factor(self, s, y, memory):
        return super().update_factor(s, y, memory) or (s, -s / (s @ s))


@breaks("concentrates_the_weights")
class TurnsACopy(Givens):
    def concentrate(self, directions, weights, conjugate=0):
        super().concentrate(directions.copy(order="F"), weights, conjugate)


@breaks("keeps_the_curvature")
class Eliminates(ActiveSetManager):
    def concentrate(self, directions, weights, conjugate=0):
        if weights[0]:
            directions[:, 1:] -= np.outer(directions[:, 0], weights[1:] / weights[0])


@breaks("keeps_conjugacy")
class OneReflection(Householder):
    def concentrate(self, directions, weights, conjugate=0):
        super().concentrate(directions, weights)


@breaks("leaves_weights_alone")
class ZeroesWeights(Givens):
    def concentrate(self, directions, weights, conjugate=0):
        super().concentrate(directions, weights, conjugate)
        weights[1:] = 0


@breaks("returns_a_candidate")
class ReturnsPosition(ConstraintRemovalTest):
    def select(self, releases, memory):
        return next((i for i, each in enumerate(releases.candidates) if releases.falls(each)), None)


@breaks("releases_only_downhill")
class ReleasesZero(ConstraintRemovalTest):
    def select(self, releases, memory):
        return next((each for each in releases.candidates if releases.multiplier(each) <= 0), None)


@breaks("releases_at_a_face_minimum")
class LooksAtTheFirst(ConstraintRemovalTest):
    def select(self, releases, memory):
        return next(filter(releases.falls, releases.candidates[:1]), None)


@breaks("answers_true_or_false")
class ForgetsToReturn(ConvergenceTest):
    def fires(self, state, memory):
        if state.step < 1e-9:
            return True
        return None


@breaks("needs_no_gradient")
class GradientNorm(ConvergenceTest):
    def fires(self, state, memory):
        return math.hypot(*state.jac) < 1e-9


@breaks("ignores_unknown_fields")
class Negated(ConvergenceTest):
    def fires(self, state, memory):
        return not state.step > 1e-9


@breaks("leaves_the_iterate_alone")
class Rounds(ConvergenceTest):
    def fires(self, state, memory):
        return not state.x.round(9, out=state.x).any()


def replacing_the_first(sweep):
    return np.column_stack([sweep.directions[:, 1:], sweep.displacement])


@breaks("returns_a_valid_renewal")
class ReturnsAMatrix(DirectionSet):
    def renew(self, sweep, memory):
        return replacing_the_first(sweep)


@breaks("returns_a_valid_renewal")
class ScalesByTheSteps(DirectionSet):
    def renew(self, sweep, memory):
        return Renewal(sweep.directions * sweep.steps)


@breaks("returns_a_valid_renewal")
class CountsForEver(DirectionSet):
    def renew(self, sweep, memory):
        return Renewal(sweep.directions, conjugate=sweep.conjugate + 1)


@breaks("returns_a_valid_renewal")
class ZeroCurvature(DirectionSet):
    def renew(self, sweep, memory):
        return Renewal(sweep.directions, curvatures=sweep.decreases)


@breaks("stops_searching")
class InsistsOnMoving(DirectionSet):
    def renew(self, sweep, memory):
        while not sweep.search(sweep.displacement):
            pass


@breaks("leaves_the_sweep_alone")
class Overwrites(DirectionSet):
    def renew(self, sweep, memory):
        sweep.directions[:, abs(sweep.steps).argmax()] = sweep.displacement
        return Renewal(sweep.directions)


@breaks("keeps_directions_independent")
class Duplicates(DirectionSet):
    def renew(self, sweep, memory):
        return Renewal(np.column_stack([sweep.directions[:, 1:], sweep.directions[:, -1]]))


@breaks("counts_conjugate_directions_truly")
class SkipsTheSearch(DirectionSet):
    def renew(self, sweep, memory):
        return Renewal(replacing_the_first(sweep), conjugate=min(sweep.conjugate + 1, sweep.steps.size))


@breaks("stays_orthonormal")
class ClaimsOrthonormality(DirectionSet):
    orthonormal = True

    def renew(self, sweep, memory):
        return Renewal(replacing_the_first(sweep))


@breaks("yields_feasible_points")
class NeverProjects(Scheme):
    def run(self, task):
        point = task.start
        while True:
            point = task.evaluate(point.x - 0.1 * task.gradient(point))
            yield point


@breaks("approaches_the_minimum")
class LeavesItToTheCheck(Scheme):
    def run(self, task):
        yield task.start


@breaks("rests_at_a_minimum")
class DividesByTheGradient(Scheme):
    def run(self, task):
        gradient = task.gradient(task.start)
        yield task.evaluate(task.project(task.start.x - gradient / np.linalg.norm(gradient)))


@breaks("takes_no_gradient")
class ClaimsToUseValues(ModelDescent):
    uses_gradient = False

    def objection(self, parts):
        return None


@breaks("returns_a_hessian")
class DiagonalAsVector(HessianModel):
    def estimate(self, lagrangian, memory):
        return np.ones(lagrangian.point.x.size)


@breaks("survives_a_restart")
class FillsItsMemoryOnce(HessianModel):
    def estimate(self, lagrangian, memory):
        if lagrangian.point is lagrangian.task.start:
            memory["matrix"] = np.eye(lagrangian.point.x.size)
        return memory["matrix"]


@breaks("guides_to_the_minimum")
class Stiff(HessianModel):
    def estimate(self, lagrangian, memory):
        return 1e6 * np.eye(lagrangian.point.x.size)


@breaks("returns_a_defined_point")
@breaks("refuses_an_overshoot")
class AlwaysTheWholeStep(Globalisation):
    def advance(self, task, proposal, initial, memory):
        return proposal.at(1.0)


@breaks("reaches_the_minimum")
class Creeps(Globalisation):
    def advance(self, task, proposal, initial, memory):
        return proposal.at(1e-3 * initial)


@breaks("returns_a_parameter")
class ByTheError(BarrierRule):
    def target(self, state, memory):
        return state.error * state.gap


@breaks("tends_to_zero")
class NeverLower(BarrierRule):
    def target(self, state, memory):
        return state.mu


@breaks("solves_each_system")
@breaks("counts_negative_eigenvalues")
class TriangleAlone(LinearSolver):
    def factorise(self, upper, memory):
        return Factor(lambda right: np.linalg.solve(upper.toarray(), right), lambda: 0)


@breaks("has_the_right_sign")
class NegatedModel(HessianModel):
    def estimate(self, lagrangian, memory):
        return -np.asarray(QuasiNewton().estimate(lagrangian, memory))


@breaks("lowers_the_model")
class Uphill(Subproblem):
    def solve(self, program, memory):
        return program.propose(-DualActiveSet().solve(program, memory).step)


@breaks("reaches_the_minimum")
@breaks("takes_an_indefinite_model")
class StandsStill(Subproblem):
    def solve(self, program, memory):
        return program.propose(0 * program.gradient)


@breaks("returns_an_estimate")
class BareGradient(GradientEstimator):
    def estimate(self, task, point, memory):
        return task.differences(point).gradient


@breaks("points_downhill")
class Backwards(GradientEstimator):
    def estimate(self, task, point, memory):
        return Estimate(-task.differences(point).gradient)


@pytest.mark.parametrize(("name", "cls"), FAULTY)
def test_the_check_states_the_broken_rule(name, cls):
    (check,) = (check for check in checks_for(cls()) if check.name == name)
    with pytest.raises(ConformanceError) as caught:
        check(cls())
    assert f"fails {name}. {check.rule} " in str(caught.value)


def test_every_check_has_a_faulty_strategy():
    checks = itertools.chain(COMMON_CHECKS, *(kind.checks for kind in KINDS))
    assert {check.name for check in checks} == {case.values[0] for case in FAULTY}


def test_all_broken_rules_are_told_at_once():
    with pytest.raises(ConformanceError, match=r"(?s)avoids_undefined_values.*\n\n.*fails descends"):
        check_strategy(Blind())


class Crashes(LineSearch):
    def search(self, line, memory):
        return line.valeu(1.0)


def test_a_crash_is_told_once_with_its_cause():
    with pytest.raises(ConformanceError) as caught:
        check_strategy(Crashes())
    assert str(caught.value).count("'valeu'") == 1
    assert isinstance(caught.value.__cause__, AttributeError)


def test_expected_failures_must_exist_and_must_fail():
    check_strategy(InPlace(), expected_failures={"leaves_arguments_alone": "It saves a copy."})
    with pytest.raises(ConformanceError, match="passes ends"):
        check_strategy(Backtracking(), expected_failures={"ends": "It used not to."})
    with pytest.raises(ValueError, match="Did you mean 'descends'"):
        check_strategy(Backtracking(), expected_failures={"decends": "A typo."})


def test_expected_failures_become_strict_marks():
    decorator = parametrize_with_checks([InPlace()], expected_failures={"leaves_arguments_alone": "Why."})
    marked = {case.id: mark.kwargs for case in decorator.args[1] for mark in case.marks}
    assert marked == {"InPlace-leaves_arguments_alone": {"reason": "Why.", "strict": True}}


@pytest.mark.parametrize(
    ("call", "given", "message"),
    [
        (check_strategy, Backtracking, r"Pass Backtracking\(\)"),
        (check_strategy, "bfgs", "no strategy"),
        (parametrize_with_checks, BFGS(), "list of one or more"),
        (parametrize_with_checks, [], "list of one or more"),
    ],
)
def test_what_is_no_strategy_is_refused(call, given, message):
    with pytest.raises(TypeError, match=message):
        call(given)
