"""What follows each finding of the check. docs/check.md, "Going on", has the same table."""

import enum
from typing import NamedTuple

from lincon.check.finding import Finding, Kind
from lincon.problem.sampling.units import proportional

LEAST_GAIN_AT_A_KINK = 1e-3
"""The share of the run's whole drop that makes another attempt at a kink worth while."""


class Action(enum.Enum):
    """What the loop does after a check."""

    FINISH = enum.auto()
    RESTART = enum.auto()  # run the method again from the better point
    RECHECK = enum.auto()  # move to the better point, and check that without running the method


class When(enum.Enum):
    """When a better point is worth going on from."""

    NEVER = enum.auto()
    ALWAYS = enum.auto()
    IF_ALLOWED = enum.auto()  # unless the option check_restarts is off
    IF_DESCENDING = enum.auto()  # the same, but a method that solves the KKT equations would only come back
    IN_NEW_UNITS = enum.auto()  # no method gets on from here, unless it was the units that held it back
    IF_MUCH_IS_LEFT = enum.auto()  # as IF_ALLOWED for a large gain, and as IN_NEW_UNITS for a small one


class Rule(NamedTuple):
    """When the run goes on after a finding, and whether that counts towards its limit of setbacks."""

    when: When
    is_setback: bool = False


RULES = {
    Kind.MINIMUM: Rule(When.NEVER),
    Kind.SLOPE: Rule(When.IF_ALLOWED),
    Kind.ORIGIN: Rule(When.ALWAYS),
    Kind.SADDLE: Rule(When.IF_DESCENDING),
    Kind.MAXIMUM: Rule(When.IF_DESCENDING),
    Kind.KINK: Rule(When.IF_MUCH_IS_LEFT, is_setback=True),
    Kind.TIP: Rule(When.IN_NEW_UNITS),
    Kind.JUMP: Rule(When.IF_ALLOWED, is_setback=True),
    Kind.EDGE: Rule(When.IF_ALLOWED),
    Kind.NOISE: Rule(When.NEVER),
    Kind.UNDECIDED: Rule(When.IF_ALLOWED),
    Kind.SPENT: Rule(When.IF_ALLOWED),
    Kind.INEXACT_GRADIENT: Rule(When.IF_ALLOWED),
    Kind.WRONG_GRADIENT: Rule(When.NEVER),
    Kind.WRONG_JACOBIAN: Rule(When.NEVER),
    Kind.VIOLATED: Rule(When.IF_ALLOWED, is_setback=True),
    Kind.UNMET: Rule(When.IF_ALLOWED),
    Kind.UNREACHABLE: Rule(When.IN_NEW_UNITS),
}


class Situation(NamedTuple):
    """What the rules need to know of the run at the point that was checked.

    Attributes:
        may_restart: The option `check_restarts`.
        descends: Whether the method lowers f, and does not merely seek a stationary point.
        is_nonlinear: Whether there are nonlinear constraints.
        drop: How far the run has come down to the better point.
        has_moved: Whether the method has moved since it was last started.
        is_idle: Whether it has given up without a move, though no stopping test fired.
    """

    may_restart: bool
    descends: bool
    is_nonlinear: bool
    drop: float
    has_moved: bool
    is_idle: bool


def next_action(finding: Finding, situation: Situation) -> Action:
    """Return what follows a finding."""
    if finding.better is None or not _goes_on(finding, situation):
        return Action.FINISH
    # A step of the check keeps only the tangents of nonlinear constraints. The method must restore them.
    keeps_constraints = finding.kind is Kind.ORIGIN or not situation.is_nonlinear
    return Action.RECHECK if finding.settled and keeps_constraints else Action.RESTART


def is_setback(finding: Finding, situation: Situation) -> bool:
    """Tell whether going on repeats an attempt that has failed."""
    has_stopped_short = situation.is_nonlinear and situation.has_moved and not finding.settled
    return RULES[finding.kind].is_setback or situation.is_idle or has_stopped_short


def _goes_on(finding: Finding, situation: Situation) -> bool:
    match RULES[finding.kind].when:
        case When.NEVER:
            return False
        case When.ALWAYS:
            return True
        case When.IF_ALLOWED:
            is_promising = True
        case When.IF_DESCENDING:
            is_promising = situation.descends
        case When.IN_NEW_UNITS:
            is_promising = shows_new_units(finding)
        case When.IF_MUCH_IS_LEFT:
            is_small = finding.gain < LEAST_GAIN_AT_A_KINK * situation.drop
            is_promising = not is_small or shows_new_units(finding)
    return situation.may_restart and is_promising


def shows_new_units(finding: Finding) -> bool:
    """Tell whether the units that the check has measured differ from the run's enough to matter."""
    return finding.units is not None and not proportional(finding.units)
