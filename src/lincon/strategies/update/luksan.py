"""Lukšan's class of product-form updates."""

import math
from collections.abc import Callable

import attrs
import numpy as np

from lincon.linalg.arrays import Array, norm
from lincon.strategies.base import Memory, one_of
from lincon.strategies.update.base import Product, UpdateFormula
from lincon.strategies.update.bfgs import BFGS, bfgs_product

AS_PRINTED = "as_printed"
"""A scheme without safeguards sets this key of the memory, to get the paper's restarts at ν = 0 and ω = 0."""

PARALLEL = 1e-12
"""An ω this small is 0 but for rounding: u lies along v."""

# Each takes the paper's scalars A, B and D, and whether the rank-one update is positive definite.
MEMBERS: dict[str, Callable[[float, float, float, bool], float]] = {
    "bfgs": lambda a, b, d, _: d / (b + d) ** 2,
    "dfp": lambda a, b, d, _: d / ((a + d) * (b + d)),
    "hoshino": lambda a, b, d, _: 2.0 * d / ((b + d) * (a + b + 2.0 * d)),
    "davidon": lambda a, b, d, _: max(0.0, (d - b) / ((a + d) * (b + d))),
    "rank-one": lambda a, b, d, safe: 0.0 if safe else d / (b + d) ** 2,
    "determinant": lambda a, b, d, _: 1.0 / (b + d),
}


@attrs.frozen(kw_only=True)
class LuksanUpdate(UpdateFormula):
    """Lukšan's product-form updates, which learn a quadratic in n steps without exact line searches.

    With `v` along `s − y` and a vector `u` carried from the last update, the next inverse is
    `I + (v vᵀ − φ w wᵀ) / β`, where `w` is the combination of `u` and `v` that is orthogonal to `y`. Where
    no member is positive definite it falls back on BFGS. Source: Lukšan (1982), formulas 1.1 and 5.1.

    The paper restarts where `s = y` or `u` lies along `v`. So does this, if the scheme has no safeguards.

    Attributes:
        phi: The member of the class: "bfgs", "dfp", "hoshino", "davidon" (optimally conditioned),
            "rank-one" (where that is safe) or "determinant" (which keeps it). The paper defines its six
            members elsewhere; this list and its order are ours.
    """

    symmetric = True

    phi: str = attrs.field(default="bfgs", validator=one_of(*MEMBERS))

    def update(self, hessian: Array, s: Array, y: Array, memory: Memory) -> Array:
        carried = memory.pop("carried", None)
        try:
            root = np.linalg.cholesky(hessian).T
        except np.linalg.LinAlgError:  # the class is defined for positive definite estimates only
            return BFGS().update(hessian, s, y, memory)
        inner = Memory()
        if carried is not None:
            inner["u"] = root @ carried
        product = LuksanUpdate.update_factor(self, root @ s, np.linalg.solve(root.T, y), inner)
        if product is None:
            return hessian
        left, right = product
        root = root - np.outer(left, right @ root / (1.0 + left @ right))
        if "u" in inner:
            memory["carried"] = np.linalg.solve(root, inner["u"])
        return np.asarray(root.T @ root, dtype=float)

    def update_factor(self, s: Array, y: Array, memory: Memory) -> Product | None:
        """Steps 7 to 20 of Algorithm 5.1, where s is the paper's d, and so `-s` lies along its g̃."""
        as_printed = memory.get(AS_PRINTED, False)
        if norm(s - y) <= 1e-12 * norm(s):
            return None if as_printed else (s, np.zeros(s.size))
        inherited = memory.pop("u", None)
        for u in (-s,) if inherited is None or not norm(inherited) else (inherited, -s):
            plane = _Plane(s, y, u)
            if plane.beta == 0.0:
                break
            if as_printed and plane.omega <= 0.0:
                if u is inherited:
                    continue
                return None
            phi = plane.choose(MEMBERS[self.phi])
            if phi is not None:
                return plane.product(phi, memory)
        return bfgs_product(s, y)  # (5.1)


class _Plane:
    """The scalars of one update (steps 10 to 17), with unit u and v, in the paper's letters."""

    def __init__(self, s: Array, y: Array, u: Array) -> None:
        nu = norm(s - y)
        self.u = u / norm(u)
        self.v = (s - y) / nu
        self.alpha = float(self.u.dot(y)) / nu
        self.beta = float(self.v.dot(y)) / nu
        self.sigma = float(self.u.dot(self.v))
        self.delta = self.beta + 1.0
        self.omega = 1.0 - self.sigma**2
        self.skew = self.beta * self.sigma - self.alpha
        self.a = self.beta**2 * self.omega
        self.b = self.beta * self.delta * self.omega
        self.d = self.skew**2

    def choose(self, member: Callable[[float, float, float, bool], float]) -> float | None:
        """Return φ, or None if no update with this u is positive definite."""
        safe = self.beta * self.delta > 0.0
        if self.omega > PARALLEL:
            if self.b + self.d <= 0.0:
                return None
            phi = member(self.a, self.b, self.d, safe)
            if 0.0 <= phi <= 1e4:
                return phi
        return 0.0 if safe else None

    def product(self, phi: float, memory: Memory) -> Product | None:
        """Return the update (1.1) and remember the next u; or None if the determinant is not positive."""
        determinant = (self.delta - phi * (self.b + self.d)) / self.beta
        if determinant <= 0.0:
            return None
        w = self.beta * self.u - self.alpha * self.v
        z = self.delta * self.u - (self.alpha + self.sigma) * self.v
        lead = self.delta + self.beta * math.sqrt(determinant)
        root = math.copysign(math.sqrt(phi), lead * self.skew)  # the sign that avoids cancellation
        divisor = lead + self.skew * root
        if divisor == 0.0:
            return None
        left = self.v + root * w
        right = (math.sqrt(determinant) * self.v - root * z) / divisor
        if self.omega > PARALLEL:
            memory["u"] = (z + right * left.dot(z)) / determinant
        return left, right
