"""Objectives that several problems share. They are records, not closures, so that they pickle."""

from typing import Protocol

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import Bounds

from lincon.problem.statement import Problem

Array = NDArray[np.float64]


def floats(values: object) -> Array:
    """Copy `values` to a float array."""
    return np.array(values, dtype=np.float64)


class Smooth(Protocol):
    """A function with an exact gradient."""

    def value(self, x: Array) -> float: ...

    def gradient(self, x: Array) -> Array: ...


def pose(
    objective: Smooth, x0: ArrayLike, *constraints: object, bounds: Bounds | None = None, minimum: float
) -> Problem:
    """Make a problem of an objective."""
    return Problem(
        objective.value,
        floats(x0),
        jac=objective.gradient,
        bounds=bounds,
        constraints=constraints,
        minimum=minimum,
    )


@attrs.frozen(eq=False)
class Quadratic:
    """f = constant + linear·x + ½ xᵀ·hessian·x."""

    hessian: Array = attrs.field(converter=floats)
    linear: Array = attrs.field(converter=floats)
    constant: float = 0.0

    def value(self, x: Array) -> float:
        return float(self.constant + (self.linear + 0.5 * (self.hessian @ x)) @ x)

    def gradient(self, x: Array) -> Array:
        return self.linear + self.hessian @ x


@attrs.frozen(eq=False)
class SumOfSquares:
    """f = ‖matrix·x − target‖², which keeps its accuracy near zero, unlike the expanded form."""

    matrix: Array = attrs.field(converter=floats)
    target: Array = attrs.field(converter=floats)

    def value(self, x: Array) -> float:
        residual = self.matrix @ x - self.target
        return float(residual @ residual)

    def gradient(self, x: Array) -> Array:
        return 2 * (self.matrix @ x - self.target) @ self.matrix


@attrs.frozen
class Rosenbrock:
    """f = scale · (100(x₂ − x₁²)² + (1 − x₁)²)."""

    scale: float = 1.0

    def value(self, x: Array) -> float:
        return float(self.scale * (100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2))

    def gradient(self, x: Array) -> Array:
        height = x[1] - x[0] ** 2
        return self.scale * floats([-400 * x[0] * height - 2 * (1 - x[0]), 200 * height])


@attrs.frozen
class Product:
    """f = constant + weight · (the product of the first `count` variables)."""

    constant: float
    weight: float
    count: int

    def value(self, x: Array) -> float:
        return float(self.constant + self.weight * np.prod(x[: self.count]))

    def gradient(self, x: Array) -> Array:
        gradient = np.zeros(len(x))
        # Dividing the whole product by each factor would fail at zero.
        gradient[: self.count] = [np.prod(np.delete(x[: self.count], i)) for i in range(self.count)]
        return self.weight * gradient
