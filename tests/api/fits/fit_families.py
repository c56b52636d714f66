"""Random fits as people write them, each with a judge that works in variables the solver is not told of."""

from typing import Any, NamedTuple

import numpy as np
from scipy import optimize
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint


class Fit(NamedTuple):
    """Residuals in well-scaled variables u. The solver sees `height * residuals(x / units)`."""

    residuals: Any
    start: np.ndarray
    low: Any = -np.inf
    high: Any = np.inf
    rows: Any = None  # a matrix, and its lower and upper limits
    curve: Any = None  # a function, and its lower and upper limits
    blur: Any = None  # spoils the residuals that the solver sees
    margin: float = 1e-5


def complex_step(function):
    return lambda u: np.array([np.atleast_1d(function(u + 1e-30j * e)).imag * 1e30 for e in np.eye(u.size)]).T


def polynomial(rng):
    t, degree = rng.uniform(0, 1, 30), rng.integers(1, 6)
    y = 0.2 + np.sqrt(t) + 0.03 * rng.normal(size=30)
    return Fit(lambda u: np.vander(t, degree + 1) @ u - y, np.zeros(degree + 1))


def decay(rng):
    t = np.linspace(0, 4, 40)
    y = 2 * np.exp(-1.3 * t) + 0.5 + 10 ** rng.uniform(-6, -1) * rng.normal(size=40)
    start = rng.uniform(0.3, 3, 3) * [rng.integers(2), 1, rng.integers(2)]
    return Fit(lambda u: u[0] * np.exp(-u[1] * t) + u[2] - y, start, rng.choice([0.0, -np.inf]))


def peaks(rng):
    t = np.linspace(-3, 3, 60)

    def model(u):
        return sum(a * np.exp(-(((t - c) / w) ** 2)) for a, c, w in u.reshape(2, 3))

    truth = np.array([1, -1, 0.6, 0.6, 1, 0.8])
    y = model(truth) + 0.02 * rng.normal(size=60)
    area = np.array([[1, 0, 0, 1, 0, 0], [0, 0, 1, 0, 0, -1]]), [1.5, -np.inf], [1.5, -0.3]
    return Fit(lambda u: model(u) - y, truth * rng.uniform(0.7, 1.3, 6), [0, -3, 0.1] * 2, 3.0, area)


def timestamps(rng):
    """The centre of a peak is up to 1e9 times its width."""
    t, epoch = np.linspace(-3, 3, 60), 10 ** rng.uniform(3, 9)
    y = np.exp(-(t**2)) + 0.02 * rng.normal(size=60)
    start = np.array([0.5, epoch + rng.uniform(-1, 1), 1.5])
    return Fit(lambda u: u[0] * np.exp(-(((t - (u[1] - epoch)) / u[2]) ** 2)) - y, start)


def mixture(rng):
    n = rng.integers(3, 12)
    spectra = rng.uniform(size=(25, n))
    y = spectra @ rng.dirichlet(np.full(n, 0.3)) + 0.02 * rng.normal(size=25)
    return Fit(lambda u: spectra @ u - y, np.zeros(n), 0.0, rows=(np.ones((1, n)), 1.0, 1.0))


def through_a_point(rng):
    fit, height = decay(rng), rng.uniform(0.8, 1.4)
    curve = lambda u: u[0] * np.exp(-u[1]) + u[2], height, rng.choice([height, np.inf])
    return fit._replace(curve=curve, start=rng.uniform(0.3, 3, 3))


def in_a_ball(rng):
    fit = polynomial(rng)
    return fit._replace(curve=(lambda u: u @ u, -np.inf, rng.uniform(0.1, 1)))


def between_two_peaks(rng):
    """The start is symmetric, so no slope ever leads off the saddle in the middle."""
    t, apart = np.linspace(-4, 4, 41), rng.uniform(1.2, 2)
    y = np.exp(-((t - apart) ** 2)) + np.exp(-((t + apart) ** 2))
    return Fit(lambda u: u[0] * np.exp(-((t - u[1]) ** 2)) - y, np.array([rng.uniform(0.5, 2), 0.0]))


def equal_rates(rng):
    t = np.linspace(0, 4, 40)
    y = np.exp(-0.4 * t) + 2 * np.exp(-3 * t) + 1e-3 * rng.normal(size=40)
    return Fit(lambda u: u[0] * np.exp(-u[1] * t) + u[2] * np.exp(-u[3] * t) - y, np.ones(4))


def redundant(rng):
    fit = decay(rng)
    return Fit(lambda u: fit.residuals(np.array([u[0] * u[3], u[1], u[2]])), rng.uniform(0.5, 2, 4))


def exact(rng):
    n = rng.integers(1, 7)
    mixing, truth = (
        rng.normal(size=(n + rng.integers(-1, 4) or 1, n)),
        rng.normal(size=n) * rng.integers(2, size=n),
    )
    return Fit(lambda u: mixing @ (u + 0.2 * u**3 - truth - 0.2 * truth**3), np.ones(n))


def single_precision(rng):
    kind = rng.choice([np.float32, float])
    return _rough(rng, lambda r: ((r + 2).astype(np.float32) - np.float32(2)).astype(kind), 1e-3)


def simulated(rng):
    size = 10 ** rng.uniform(-9, -4)
    return _rough(rng, lambda r: r + size * rng.normal(size=r.size), 1e-2)


def _rough(rng, blur, margin):
    t = np.linspace(0, 4, 40)
    y = 2 * np.exp(-1.3 * t) + 0.5 + 0.05 * rng.normal(size=40)
    return Fit(
        lambda u: u[0] * np.exp(-u[1] * t) + u[2] - y, rng.uniform(0.3, 3, 3), blur=blur, margin=margin
    )


def undefined_far_off(rng):
    t = np.linspace(1, 4, 30)
    y = 2 * np.log(t - 0.9) + 0.05 * rng.normal(size=30)
    return Fit(lambda u: u[0] * np.log(t - u[1]) - y, np.array([1.0, rng.uniform(-3, 0.5)]))


FAMILIES = (
    polynomial, decay, peaks, timestamps, mixture, through_a_point, in_a_ball, between_two_peaks, equal_rates,
    redundant, exact, single_precision, simulated, undefined_far_off,
)  # fmt: skip


def stated(fit, units, height, with_jacobian):
    """Return the arguments of `least_squares`. Its residuals fail the test if they are called outside."""
    low, high = (np.broadcast_to(side, units.shape) * units for side in (fit.low, fit.high))

    def residuals(x):
        assert ((low <= x) & (x <= high)).all()
        if fit.rows:
            rows, margin = fit.rows[0] / units, 1e-9 * max(1, np.abs(x).max())
            margin = margin * np.linalg.norm(rows, axis=1)
            assert ((fit.rows[1] - margin <= rows @ x) & (rows @ x <= fit.rows[2] + margin)).all()
        found = fit.residuals(x / units)
        found = fit.blur(found) if fit.blur else found
        return found * found.dtype.type(height)

    constraints = [LinearConstraint(fit.rows[0] / units, *fit.rows[1:])] if fit.rows else []
    if fit.curve:
        slopes = (lambda x: complex_step(fit.curve[0])(x / units) / units) if with_jacobian else "2-point"
        constraints.append(NonlinearConstraint(lambda x: fit.curve[0](x / units), *fit.curve[1:], jac=slopes))
    jac = (lambda x: height * complex_step(fit.residuals)(x / units) / units) if with_jacobian else "2-point"
    return {
        "fun": residuals,
        "x0": fit.start * units,
        "jac": jac,
        "bounds": (low, high),
        "constraints": constraints,
    }


def is_minimum(fit, u):
    """Tell whether u is feasible, and SLSQP gains nothing of worth near it, even from a nudged start."""
    height = fit.residuals(u) @ fit.residuals(u)
    constraints = [LinearConstraint(*fit.rows)] if fit.rows else []
    constraints += [NonlinearConstraint(*fit.curve, jac=complex_step(fit.curve[0]))] if fit.curve else []

    def holds(v):
        values = (c.A @ v if isinstance(c, LinearConstraint) else c.fun(v) for c in constraints)
        return all(
            np.all(c.lb - 1e-7 <= y) and np.all(y <= c.ub + 1e-7)
            for c, y in zip(constraints, values, strict=True)
        )

    if height < 1e-14:
        return holds(u)
    reach = 0.05 * np.minimum(np.abs(u) + 0.1, 10)
    found = optimize.minimize(
        lambda v: fit.residuals(v) @ fit.residuals(v) / height,
        u + 1e-3 * reach * np.sin(1.0 + np.arange(u.size)),
        jac=lambda v: 2 * fit.residuals(v) @ complex_step(fit.residuals)(v) / height,
        bounds=Bounds(np.maximum(fit.low, u - reach), np.minimum(fit.high, u + reach)),
        constraints=constraints,
        method="SLSQP",
        tol=1e-13,
    )
    return holds(u) and not (found.fun < 1 - fit.margin and holds(found.x))


@np.errstate(all="ignore")
def verdict(least_squares, family, seed, **given):
    """Solve one fit, and return "solved", "false" or "unsolved", with the result.

    Odd seeds have a Jacobian, and every other pair has units that are up to 1e8 from 1.
    """
    rng = np.random.default_rng(seed)
    fit = family(rng)
    *units, height = 10 ** (rng.uniform(-8, 8, fit.start.size + 1) * (seed // 2 % 2))
    result = least_squares(**stated(fit, np.array(units), height, seed % 2), **given)
    if not result.success:
        return "unsolved", result
    return "solved" if is_minimum(fit, result.x / units) else "false", result
