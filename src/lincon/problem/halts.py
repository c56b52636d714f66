"""Signals that end a run from inside an evaluation. The solver's loop catches them all."""


class Halt(Exception):
    """The run cannot go on."""


class BudgetSpent(Halt):
    """One more call of the objective would pass the limit."""


class Unbounded(Halt):
    """The objective has kept falling far beyond any sensible range."""


class NotLinear(Halt):
    """A constraint function has departed from its linear model.

    Attributes:
        name: The constraint, as the user would write it.
        equalities_only: Whether the run could go on with nonlinear equalities.
    """

    def __init__(self, name: str, equalities_only: bool) -> None:
        super().__init__(name)
        self.name, self.equalities_only = name, equalities_only


class CarriedStop(Exception):
    """Carries a user's StopIteration through generators, which would turn it into RuntimeError."""

    def __init__(self, original: StopIteration) -> None:
        super().__init__("a function of the problem raised StopIteration")
        self.original = original
