"""Half a sum of squares, perhaps under a robust loss."""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from lincon.linalg.arrays import EPS, Array, finite, squared
from lincon.linalg.matrices import combined_rows, scaled_rows
from lincon.problem.inputs import read_matrix, real_array, shaped_jacobian


def _linear(z: Array) -> Any:
    return z, 1.0, 0.0


def _soft_l1(z: Array) -> Any:
    root = np.sqrt(1.0 + z)
    return 2.0 * z / (1.0 + root), 1.0 / root, -0.5 / root / (1.0 + z)  # 2 (root − 1), without cancellation


def _huber(z: Array) -> Any:
    root = np.sqrt(np.maximum(z, 1.0))
    is_outlier = z > 1.0
    return np.where(is_outlier, 2.0 * root - 1.0, z), 1.0 / root, np.where(is_outlier, -0.5 / root / z, 0.0)


def _cauchy(z: Array) -> Any:
    slope = 1.0 / (1.0 + z)
    return np.log1p(z), slope, -slope * slope


def _arctan(z: Array) -> Any:
    slope = 1.0 / (1.0 + z * z)
    return np.arctan(z), slope, -2.0 * z * slope * slope


LOSSES = {"linear": _linear, "soft_l1": _soft_l1, "huber": _huber, "cauchy": _cauchy, "arctan": _arctan}
"""SciPy's losses ρ, each as a function of a squared residual, with its first and second derivatives."""


@attrs.frozen(eq=False)
class Squares:
    """An objective that knows its residuals r.

    Its value is the cost `Σ f_scale² ρ(r² / f_scale²) / 2`, less the `floor` that it has where all r are 0.
    Without a `jacobian`, the `sparsity` may give the places at which that is not 0.
    """

    residuals: Callable[..., Any]
    jacobian: Any = None
    loss: Any = "linear"
    f_scale: float = 1.0
    sparsity: Any = None

    def __attrs_post_init__(self) -> None:
        if not callable(self.residuals):
            raise TypeError(f"fun is {self.residuals!r}. Pass the function that returns the residuals.")
        if not (callable(self.loss) or self.loss in list(LOSSES)):
            raise ValueError(f"loss is {self.loss!r}. Use a function, or one of {', '.join(LOSSES)}.")
        if not 0.0 < self.f_scale < math.inf:
            raise ValueError(f"f_scale is {self.f_scale!r}. Use the largest residual that is no outlier.")

    def __call__(self, x: Array, *args: Any) -> float:
        """Return the cost."""
        return self.cost(read_residuals(self.residuals(x, *args)))

    def gradient(self, x: Array, *args: Any) -> Array:
        """Return the gradient of the cost."""
        residuals = read_residuals(self.residuals(x, *args))
        return self.slopes(residuals, read_jacobian(self.jacobian(x, *args), (residuals.size, len(x))))

    def cost(self, residuals: Array) -> float:
        """Return the cost of these residuals."""
        return 0.5 * squared(self.softened(residuals)[0])

    @np.errstate(all="ignore")
    def slopes(self, residuals: Array, jacobian: Any) -> Array:
        """Return the gradient of that cost, given their Jacobian."""
        return combined_rows(self.derivatives(residuals), jacobian)

    @np.errstate(all="ignore")
    def rho(self, residuals: Array) -> Any:
        """Return the loss of each residual, and its two derivatives."""
        if not callable(self.loss):
            return LOSSES[self.loss]((residuals / self.f_scale) ** 2)
        squares = (residuals / self.f_scale) ** 2
        rho = self._call_loss(squares)
        at_zero = self._call_loss(np.zeros(squares.size))[0]
        rounding = math.sqrt(EPS) * np.abs(at_zero)
        rise = rho[0] - at_zero
        if not finite(at_zero) or (rise < -rounding).any():
            raise ValueError("loss must be finite at 0, and nowhere lower than it is there.")
        rho[0] = np.where(rise < rounding, np.abs(squares * rho[1]), rise)
        return rho

    def _call_loss(self, squares: Array) -> Array:
        rho = real_array(self.loss(squares), "The value of loss")
        if rho.shape != (3, squares.size):
            raise ValueError(
                f"loss must return the shape {3, squares.size}: a value for each squared residual, and then "
                f"its first and second derivatives. It returned the shape {rho.shape}."
            )
        return rho

    @np.errstate(all="ignore")
    def floor(self, count: int) -> float:
        """Return SciPy's cost for this many residuals of 0."""
        if not callable(self.loss):
            return 0.0
        return 0.5 * self.f_scale**2 * float(self._call_loss(np.zeros(count))[0].sum())

    def softened(self, residuals: Array) -> tuple[Array, Any]:
        """Return the residuals whose plain squares give the cost, and their rates of change with these."""
        if self.loss == "linear":
            return residuals, 1.0
        rho, slope, _ = self.rho(residuals)
        with np.errstate(all="ignore"):
            soft = np.copysign(self.f_scale * np.sqrt(rho), residuals)
            soft[~np.isfinite(residuals)] = np.nan
            return soft, np.where(rho > 0.0, slope * residuals / soft, np.sqrt(slope))

    def derivatives(self, residuals: Array) -> Array:
        """Return the derivative of the cost by each residual."""
        return np.asarray(np.multiply(*self.softened(residuals)))

    @np.errstate(all="ignore")
    def weighted(self, residuals: Array, jacobian: Any) -> Any:
        """Weigh the rows of the Jacobian as SciPy does, so that `J.T @ J` has the loss's curvature."""
        if self.loss == "linear":
            return jacobian
        least = EPS * self.rho(residuals)[1]
        return scaled_rows(jacobian, np.sqrt(np.maximum(self.curvatures(residuals), least)))

    @np.errstate(all="ignore")
    def curvatures(self, residuals: Array) -> Array:
        """Return the second derivative of the cost by each residual."""
        _, slope, curvature = self.rho(residuals)
        return np.asarray(slope + 2.0 * curvature * (residuals / self.f_scale) ** 2)


def read_residuals(returned: Any, count: int = 0) -> Array:
    """Return a vector of residuals, of which there were `count` before. One NaN may stand for all."""
    if not count and isinstance(returned, np.ma.MaskedArray) and returned.mask.any():
        raise ValueError("fun returned masked values. Return the others alone, with .compressed().")
    residuals = real_array(returned, "The value of fun")
    if not residuals.ndim:
        residuals = residuals[None]
    if residuals.ndim != 1 or not residuals.size:
        raise ValueError(f"fun returned the shape {residuals.shape}. Return a flat array of residuals.")
    if count not in (0, residuals.size) and finite(residuals):
        raise ValueError(f"fun returned {count} residuals, then {residuals.size}. Keep the number fixed.")
    return residuals


def read_jacobian(returned: Any, shape: tuple[int, int]) -> Any:
    """Return the Jacobian of the residuals: a `csr_array` if it is sparse, and else an array."""
    if sparse.issparse(returned):
        return read_matrix(returned, shape, "The value of jac")
    is_operator = isinstance(returned, LinearOperator)
    jacobian = real_array(
        returned @ np.eye(returned.shape[-1]) if is_operator else returned, "The value of jac"
    )
    return np.asarray(shaped_jacobian(jacobian, shape, "jac returned the shape", "residual"))
