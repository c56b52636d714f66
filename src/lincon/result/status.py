"""Why a run ended."""

import enum
from collections.abc import Mapping


class Status(enum.IntEnum):
    """The value of `result.verdict`. Only `SUCCESS` comes with `result.success`."""

    SUCCESS = 0
    MAX_ITERATIONS = 1
    MAX_EVALUATIONS = 2
    MAX_TIME = 3
    STOPPED = 4
    STALLED = 5
    INFEASIBLE = 6
    UNBOUNDED = 7
    SADDLE = 8
    MAXIMUM = 9
    UNDEFINED = 10
    WRONG_GRADIENT = 11
    NOT_LINEAR = 12
    EQUALITIES_UNMET = 13
    INEQUALITIES_UNMET = 14
    OUT_OF_MEMORY = 15
    INTERRUPTED = 98
    CALLBACK = 99


FINAL = (Status.INFEASIBLE, Status.UNBOUNDED, Status.UNDEFINED, Status.NOT_LINEAR, Status.OUT_OF_MEMORY)
"""After these, no other method of a chain need try."""

MESSAGES = {
    Status.SUCCESS: "Optimality was checked at the returned point{}.",
    Status.MAX_ITERATIONS: "The budget of iterations is spent. Raise maxiter, or go on from this result.",
    Status.MAX_EVALUATIONS: (
        "The budget of evaluations is spent. Raise maxfev or maxcev, or go on from this result."
    ),
    Status.MAX_TIME: "The budget of time is spent. Raise it, or go on from this result.",
    Status.STOPPED: (
        "{} stopped the run at a point not shown to be optimal. Tighten it, or accept less with tol."
    ),
    Status.STALLED: ("No more progress could be made, but the point is not shown to be optimal. {}."),
    Status.INFEASIBLE: "The problem is infeasible. These cannot all hold, so relax one of them: {}.",
    Status.UNBOUNDED: (
        "The problem seems unbounded: the objective keeps falling{}. Look for a missing limit or a wrong "
        "sign. If the solution can lie this far out, start nearer to it or state x_scale."
    ),
    Status.SADDLE: "The run ended at a stationary point that is a saddle. {}.",
    Status.MAXIMUM: "The run ended at a stationary point that is a maximum. {}.",
    Status.UNDEFINED: (
        "{} is NaN or infinite at the start and at every point tried near it. Start where it is finite."
    ),
    Status.WRONG_GRADIENT: (
        "{} seems wrong: it disagrees with the function's values near this point. "
        "Run lincon.check_gradient, or leave out jac."
    ),
    Status.NOT_LINEAR: (
        "{} looked linear at first, but is not. Write it as a LinearConstraint if it should be; "
        "otherwise use method='auto', which takes nonlinear constraints."
    ),
    Status.EQUALITIES_UNMET: (
        "The equalities are not met, and no step from here comes nearer to them. They may be infeasible; "
        "if not, start elsewhere."
    ),
    Status.INEQUALITIES_UNMET: (
        "These are not met, and no step from here comes nearer to them: {}. The constraints may be "
        "infeasible; if not, start elsewhere."
    ),
    Status.OUT_OF_MEMORY: (
        "The machine has no memory for a sparse factor. This is the best point so far. Leave out hess, or "
        "pass hessp in its place, or use a larger machine."
    ),
    Status.INTERRUPTED: "The run was interrupted. This is the best point so far.",
    Status.CALLBACK: "The callback raised StopIteration, or otherwise asked to stop.",
}


def reworded(message: str, own_words: Mapping[str, str]) -> str:
    """Return a message with the options of another function in place of those of `minimize`."""
    for general, own in own_words.items():
        message = message.replace(general, own)
    return message
