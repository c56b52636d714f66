"""Run the methods of an alternation in turn."""

import itertools

import attrs

from lincon.linalg.arrays import Array, peak
from lincon.result.status import FINAL, Status
from lincon.run.alternation import Alternation
from lincon.run.handover import Handover
from lincon.run.loop import LEAST_MOVE, MAX_CHECKS, Iterates, Stage
from lincon.run.state import RunState
from lincon.run.stopping import Turn
from lincon.strategies import Memory


def take_turns(alternation: Alternation, state: RunState, x: Array, last: bool) -> Iterates:
    """Yield the iterates of every turn, until the run has converged or no method gets on.

    Args:
        alternation: The methods and their conditions.
        state: That of the run.
        x: The start.
        last: Whether the run ends here, and so is checked.
    """
    stages = [Stage(method, state, last, alternates=True) for method in alternation.methods]
    memory = Memory(seed=state.options.seed)
    known: Handover | None = None
    idle_turns = 0  # in a row
    setbacks = 0
    turns = itertools.cycle(zip(stages, alternation.conditions, strict=True))
    for number, (stage, condition) in enumerate(turns):
        # Conditions alone could pass a solution to and fro for ever, so a round with no move is checked.
        is_decisive = idle_turns >= len(stages)
        known = _with_curvature(state.handover(), known)
        turn = Turn(condition, memory.part(str(number)), state.last and state.last.iterate, is_decisive)
        stage.stopping.begin_turn(turn)
        state.counts["turns"] += 1
        outcome = yield from stage.run(x, known)
        if outcome.status in (Status.SUCCESS, *FINAL, Status.MAX_ITERATIONS, Status.MAX_EVALUATIONS):
            break

        # The outcome may be a lower point that the check has found, which check_restarts=False forbids.
        reached = outcome.x if state.options.check_restarts or state.last is None else state.last.iterate.x
        idle_turns = 0 if _has_moved(state, x, reached) else idle_turns + 1
        x = reached
        if is_decisive or outcome.status is not Status.STOPPED:
            setbacks += 1

        are_all_idle = idle_turns >= len(stages)
        has_ended_itself = not turn.over
        if last and (setbacks >= MAX_CHECKS or (are_all_idle and has_ended_itself)):
            break
        if not last and (are_all_idle or has_ended_itself):
            break
    return outcome


def _with_curvature(now: Handover | None, before: Handover | None) -> Handover | None:
    """Keep the curvature through the turn of a method that has none."""
    if now is None or before is None or now.curvature is not None:
        return now
    return attrs.evolve(now, curvature=before.curvature)


def _has_moved(state: RunState, x: Array, reached: Array) -> bool:
    if state.last is None:
        return False
    space = state.last.report.point.problem.space
    return peak((reached - x) / space.to_user(space.size(x / space.scale))) > LEAST_MOVE
