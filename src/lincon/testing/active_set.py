"""The rules of an active-set back end."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from lincon.linalg.arrays import Array
from lincon.strategies import ActiveSetManager, Memory
from lincon.strategies.active_set.base import concentration
from lincon.testing.rules import Kind, relative_error, require, rule

_TOLERANCE = 1e-10

_WEIGHTS = (
    [0.7],
    [0.6, -0.8],
    [0.3, -1.2, 0.5, 2.0, -0.9],
    [1.0, 0.0, 0.0, 0.0],
    [-1.0, 1e-9, 0.0, 0.0],
    [1.0, 1e-9, 0.0, 0.0],
    [0.0, 0.0, 0.0, -1.0],
    [0.0, 1.0, 0.0, 1.0],
    [1.0, 2.0, 0.0, 0.0],
    [1e-20, -2e-20, 3e-20],
    [1e20, -2e20, 3e20],
)


@attrs.frozen(eq=False)
class _Outcome:
    """One call. `turn` is the Q with `old @ Q` nearest to the new directions."""

    weights: Array
    conjugate: int
    old: Array
    new: Array
    weights_after: Array

    @property
    def turn(self) -> Array:
        return np.linalg.pinv(self.old) @ self.new

    def __str__(self) -> str:
        return f"weights = {self.weights.tolist()} and conjugate = {self.conjugate}"


def _outcomes(manager: ActiveSetManager) -> Iterator[_Outcome]:
    random = np.random.default_rng(0)
    concentrate = concentration(manager, Memory())
    for weights in map(np.array, _WEIGHTS):
        for conjugate in range(weights.size + 1):
            old = random.normal(size=(7, weights.size))
            # Methods pass the last columns of a wider matrix.
            new = np.asfortranarray(np.hstack([np.ones((7, 2)), old]))[:, 2:]
            given = weights.copy()
            concentrate(new, given, conjugate)
            yield _Outcome(weights, conjugate, old, new, given)


@rule("It turns `directions` in place, so that only the first column crosses the constraint.")
def concentrates_the_weights(manager: ActiveSetManager) -> None:
    for outcome in _outcomes(manager):
        rest = np.linalg.norm((outcome.weights @ outcome.turn)[1:]) / np.linalg.norm(outcome.weights)
        require(rest <= _TOLERANCE, f"With {outcome}, the other columns keep {rest:.1e} of the weights.")


@rule("It multiplies by an orthogonal matrix, so that the curvature `directions @ directions.T` is kept.")
def keeps_the_curvature(manager: ActiveSetManager) -> None:
    for outcome in _outcomes(manager):
        error = relative_error(outcome.new @ outcome.new.T, outcome.old @ outcome.old.T)
        require(error <= _TOLERANCE, f"With {outcome}, that product changed by {error:.1e}.")


@rule("With k conjugate columns, the last k − 1 new columns combine the last k old ones alone.")
def keeps_conjugacy(manager: ActiveSetManager) -> None:
    for outcome in _outcomes(manager):
        first = outcome.weights.size - outcome.conjugate
        mixed = np.linalg.norm(outcome.turn[:first, first + 1 :])
        require(not mixed > _TOLERANCE, f"With {outcome}, they took in {mixed:.1e} of the others.")


@rule("It does not change `weights`.")
def leaves_weights_alone(manager: ActiveSetManager) -> None:
    for outcome in _outcomes(manager):
        after = outcome.weights_after
        require(np.array_equal(after, outcome.weights), f"With {outcome}, they became {after.tolist()}.")


def _transcript(manager: ActiveSetManager) -> list[Any]:
    return [outcome.new for outcome in _outcomes(manager)]


KIND = Kind(
    "active_set",
    ActiveSetManager,
    (concentrates_the_weights, keeps_the_curvature, keeps_conjugacy, leaves_weights_alone),
    _transcript,
)
