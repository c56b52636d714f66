"""Large sparse problems with nonlinear constraints, each with exact Jacobians and Hessians.

The equations and constants of `steering`, `catalyst`, `chain` and `kinetics` are those of the COPS
collection (Dolan, Moré and Munson, 2004). The discretisations, the starts and the data are ours.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

Derivatives = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The values of a function of one variable, its slopes and its curvatures."""

Factor = tuple[Callable[[np.ndarray], Derivatives], np.ndarray]
"""Such a function, and the indices of the variables to which it is applied."""

Entries = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The rows, columns and values of a sparse matrix. Entries in the same place add up."""


def _plain(x: np.ndarray) -> Derivatives:
    return x, np.ones_like(x), np.zeros_like(x)


def _square(x: np.ndarray) -> Derivatives:
    return x**2, 2 * x, np.full_like(x, 2)


def _cube(x: np.ndarray) -> Derivatives:
    return x**3, 3 * x**2, 6 * x


def _sine(x: np.ndarray) -> Derivatives:
    return np.sin(x), np.cos(x), -np.sin(x)


def _cosine(x: np.ndarray) -> Derivatives:
    return np.cos(x), -np.sin(x), -np.cos(x)


def _arc(x: np.ndarray) -> Derivatives:
    length = np.hypot(1, x)
    return length, x / length, length**-3


class Term:
    """A matrix times a product of factors, which is taken entry by entry."""

    def __init__(self, matrix: np.ndarray | sparse.sparray, *factors: Factor) -> None:
        self.matrix = sparse.coo_array(matrix)
        self.functions = [function for function, _ in factors]
        self.indices = [np.broadcast_to(indices, self.matrix.shape[1]) for _, indices in factors]

    def product(self, x: np.ndarray, *varied: int) -> np.ndarray:
        """Return the product, differentiated once for each time that a factor's number is given."""
        product = np.ones(self.matrix.shape[1])
        for number, function in enumerate(self.functions):
            product *= function(x[self.indices[number]])[varied.count(number)]
        return product

    def slopes(self, x: np.ndarray) -> Iterator[Entries]:
        """Yield the entries of the Jacobian."""
        matrix = self.matrix
        for number, indices in enumerate(self.indices):
            yield matrix.row, indices[matrix.col], matrix.data * self.product(x, number)[matrix.col]

    def curvatures(self, x: np.ndarray, weights: np.ndarray) -> Iterator[Entries]:
        """Yield the entries of the Hessian of the weighted sum of the rows."""
        shares = self.matrix.T @ weights
        for i, j in itertools.product(range(len(self.functions)), repeat=2):
            if i != j or self.functions[i] is not _plain:
                yield self.indices[i], self.indices[j], shares * self.product(x, i, j)


class Sum:
    """A function with many values, in blocks of rows. Each block is a sum of terms."""

    def __init__(self, *blocks: list[Term]) -> None:
        self.blocks = blocks
        self.firsts = np.cumsum([0, *(block[0].matrix.shape[0] for block in blocks)])

    def values(self, x: np.ndarray) -> np.ndarray:
        """Return the values."""
        return np.hstack([sum(term.matrix @ term.product(x) for term in block) for block in self.blocks])

    def jacobian(self, x: np.ndarray) -> Entries:
        """Return the entries of the Jacobian, in places that do not depend on x."""
        return _joined(
            [
                (first + rows, columns, values)
                for first, block in zip(self.firsts[:-1], self.blocks, strict=True)
                for term in block
                for rows, columns, values in term.slopes(x)
            ]
        )

    def hessian(self, x: np.ndarray, weights: np.ndarray) -> Entries:
        """Return those of the Hessian of `weights @ values(x)`."""
        return _joined(
            [
                entries
                for share, block in zip(np.split(weights, self.firsts[1:-1]), self.blocks, strict=True)
                for term in block
                for entries in term.curvatures(x, share)
            ]
        )


def _joined(pieces: list[Entries]) -> Entries:
    empty = np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0)
    rows, columns, values = map(np.concatenate, zip(empty, *pieces, strict=True))
    return rows, columns, values


class Program(NamedTuple):
    """Minimise the objective's one value, with `lower ≤ x ≤ upper` and `low ≤ constraints ≤ high`."""

    objective: Sum
    constraints: Sum
    x0: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    low: np.ndarray | float = 0.0
    high: np.ndarray | float = 0.0


class Grid:
    """About n variables: some curves at equal steps over [0, 1], and then some lone numbers.

    Attributes:
        curves: The indices of each curve's variables.
        change: Gives the change of a curve over each step.
        step: Gives its integral over each step, by the trapezoidal rule.
        integral: Gives its integral over all of them.
    """

    def __init__(self, n: int, curves: int, numbers: int = 0) -> None:
        k = n // curves
        self.t, self.h = np.linspace(0, 1, k, retstep=True)
        self.curves = np.arange(curves * k).reshape(curves, k)
        self.numbers = curves * k + np.arange(numbers)
        self.change = sparse.eye_array(k - 1, k, k=1) - sparse.eye_array(k - 1, k)
        self.step = self.h * abs(self.change) / 2
        self.integral = self.step.sum(axis=0)[None]
        self.x0 = np.zeros(curves * k + numbers)
        self.lower = np.full(self.x0.size, -np.inf)
        self.upper = np.full(self.x0.size, np.inf)

    def fix(self, indices: np.ndarray, values: list[float] | float) -> None:
        """Hold some variables at given values."""
        self.x0[indices] = values
        self.lower[indices] = values
        self.upper[indices] = values

    def change_of(self, curve: np.ndarray) -> Term:
        """Return the left side of a differential equation."""
        return Term(self.change, (_plain, curve))

    def program(self, objective: list[Term], constraints: Sum, **limits: np.ndarray | float) -> Program:
        """Return the problem with this start and these bounds."""
        return Program(Sum(objective), constraints, self.x0, self.lower, self.upper, **limits)


def steering(n: int) -> Program:
    """Steer a constant thrust, to reach a height and a level speed in the least time."""
    grid = Grid(n, curves=5, numbers=1)
    distance, height, speed, climb, angle = grid.curves
    time = (_plain, grid.numbers)
    grid.x0[height] = 5 * grid.t
    grid.x0[speed] = 45 * grid.t
    grid.x0[grid.numbers] = 1
    grid.lower[grid.numbers] = 0
    grid.lower[angle] = -np.pi / 2
    grid.upper[angle] = np.pi / 2
    grid.fix(grid.curves[:4, 0], 0)
    grid.fix(grid.curves[1:4, -1], [5, 45, 0])
    motion = Sum(
        [grid.change_of(distance), Term(-grid.step, time, (_plain, speed))],
        [grid.change_of(height), Term(-grid.step, time, (_plain, climb))],
        [grid.change_of(speed), Term(-100 * grid.step, time, (_cosine, angle))],
        [grid.change_of(climb), Term(-100 * grid.step, time, (_sine, angle))],
    )
    return grid.program([Term(np.ones((1, 1)), time)], motion)


def catalyst(n: int) -> Program:
    """Mix two catalysts along a reactor, to leave the least of two substances. The control is singular."""
    grid = Grid(n, curves=3)
    first, second, mix = grid.curves
    grid.x0[first] = 1
    grid.lower[mix] = 0
    grid.upper[mix] = 1
    grid.fix(grid.curves[:2, 0], [1, 0])
    of_first = (_plain, mix), (_plain, first)
    of_second = (_plain, mix), (_plain, second)
    step = grid.step
    reactions = Sum(
        [grid.change_of(first), Term(step, *of_first), Term(-10 * step, *of_second)],
        [
            grid.change_of(second),
            Term(-step, *of_first),
            Term(9 * step, *of_second),
            Term(step, (_plain, second)),
        ],
    )
    return grid.program([Term(np.ones((1, 2)), (_plain, grid.curves[:2, -1]))], reactions)


def chain(n: int) -> Program:
    """Hang a chain of length 4 between the heights 1 and 3. The length is one dense row."""
    grid = Grid(n, curves=2)
    height, slope = grid.curves
    grid.x0[height] = 1 - 2 * grid.t + 4 * grid.t**2
    grid.x0[slope] = 8 * grid.t - 2
    grid.fix(height[[0, -1]], [1, 3])
    shape = Sum(
        [grid.change_of(height), Term(-grid.step, (_plain, slope))],
        [Term(grid.integral, (_arc, slope))],
    )
    limits = np.append(np.zeros(grid.t.size - 1), 4)
    energy = Term(grid.integral, (_plain, height), (_arc, slope))
    return grid.program([energy], shape, low=limits, high=limits)


def kinetics(n: int) -> Program:
    """Estimate the three rates of the cracking of gas oil by collocation, from noisy observations."""
    grid = Grid(n, curves=2, numbers=3)
    oil, petrol = grid.curves
    to_petrol, from_petrol, to_gas = ((_plain, index) for index in grid.numbers)
    true_oil = 1 / (1 + 13 * grid.t)
    true_petrol = np.exp(-8 * grid.t) * np.cumsum(12 * true_oil**2 * np.exp(8 * grid.t)) * grid.h
    noise = 0.01 * np.random.default_rng(0).normal(size=grid.curves.size)
    observed = np.append(true_oil, true_petrol) + noise
    both = grid.curves.ravel()
    grid.x0[both] = observed
    grid.x0[grid.numbers] = 1
    grid.lower[grid.numbers] = 0
    grid.fix(grid.curves[:, 0], [1, 0])
    step = grid.step
    reactions = Sum(
        [grid.change_of(oil), Term(step, to_petrol, (_square, oil)), Term(step, to_gas, (_square, oil))],
        [
            grid.change_of(petrol),
            Term(-step, to_petrol, (_square, oil)),
            Term(step, from_petrol, (_plain, petrol)),
        ],
    )
    return grid.program(_misfit(1.0, both, observed), reactions)


def heating(n: int) -> Program:
    """Heat a square plate towards a target, under `−Δy + y³ = u` and limits on both y and u."""
    side = math.isqrt(n // 2)
    cells = side * side
    h = 1 / (side + 1)
    temperature, heat = np.arange(2 * cells).reshape(2, cells)
    wave = np.sin(np.pi * h * np.arange(1, side + 1))
    second_difference = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    area = h * h * sparse.eye_array(cells)
    balance = [
        Term(sparse.kronsum(second_difference, second_difference), (_plain, temperature)),
        Term(area, (_cube, temperature)),
        Term(-area, (_plain, heat)),
    ]
    cost = [
        *_misfit(100 * h * h, temperature, 3 * np.outer(wave, wave).ravel()),
        Term(np.full((1, cells), 0.01 * h * h), (_square, heat)),
    ]
    lower = np.repeat([-np.inf, 0], cells)
    upper = np.repeat([2.0, 50.0], cells)
    return Program(Sum(cost), Sum(balance), np.ones(2 * cells), lower, upper)


def detour(n: int) -> Program:
    """Cross a plane with the least squared speed, past a disc. Each point has a concave inequality."""
    grid = Grid(n, curves=4)
    east, north, eastward, northward = grid.curves
    k = grid.t.size
    grid.x0[east] = 4 * grid.t - 2
    grid.x0[north] = 0.2
    grid.fix(east[[0, -1]], [-2, 2])
    grid.fix(north[[0, -1]], 0.2)
    each = sparse.eye_array(k)
    way = Sum(
        [grid.change_of(east), Term(-grid.step, (_plain, eastward))],
        [grid.change_of(north), Term(-grid.step, (_plain, northward))],
        [Term(each, (_square, east)), Term(each, (_square, north))],
    )
    effort = [Term(grid.integral, (_square, eastward)), Term(grid.integral, (_square, northward))]
    counts = [2 * (k - 1), k]
    return grid.program(effort, way, low=np.repeat([0.0, 1.0], counts), high=np.repeat([0, np.inf], counts))


def _misfit(weight: float, indices: np.ndarray, target: np.ndarray) -> list[Term]:
    def squared_error(x: np.ndarray) -> Derivatives:
        return _square(x - target)

    return [Term(np.full((1, indices.size), weight), (squared_error, indices))]


PROBLEMS = {make.__name__: make for make in (steering, catalyst, chain, kinetics, heating, detour)}
