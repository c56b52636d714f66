"""Signals that end a run from inside an evaluation. The solver's loop catches them all."""

from collections.abc import Callable


class Halt(Exception):
    """The run cannot go on."""


class BudgetSpent(Halt):
    """One more call of the objective, or of a constraint function, would pass its limit."""


class Unbounded(Halt):
    """The objective has kept falling far beyond any sensible range."""


class Spinning(Halt):
    """A method has asked for far more than any iteration needs, without reporting an iterate."""


class NotLinear(Halt):
    """A constraint function has departed from its linear model.

    Attributes:
        name: The constraint, as the user would write it.
        demote: Makes it nonlinear, so that a method which takes such constraints can go on.
    """

    def __init__(self, name: str, demote: Callable[[], None]) -> None:
        super().__init__(name)
        self.name = name
        self.demote = demote


class CarriedStop(RuntimeError):
    """Carries a user's StopIteration through generators, which would turn it into RuntimeError."""

    def __init__(self, original: StopIteration) -> None:
        super().__init__(original)
        self.original = original

    def __str__(self) -> str:
        return "a function of the problem raised StopIteration"
