"""The rules of an update formula."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from lincon.linalg.arrays import Array
from lincon.strategies import Memory, Secant, UpdateFormula
from lincon.strategies.update.base import FAST_FORMS, lost_forms
from lincon.testing.rules import Kind, relative_error, require, rule

_SIZES = (1, 2, 5)
_TOLERANCE = 1e-7


def _pairs(n: int) -> list[tuple[Array, Array]]:
    """Return steps on a quadratic so near to the identity that no formula has cause to skip or damp."""
    random = np.random.default_rng(n)
    axes = np.linalg.qr(random.normal(size=(n, n)))[0]
    hessian = axes * np.linspace(1.3, 2.5, n) @ axes.T
    return [(s, hessian @ s) for s in random.normal(size=(min(n, 3), n))]


def _told(memory: Memory, s: Array, y: Array) -> Memory:
    """Return the memory with the ends of a step to the minimum of a quadratic."""
    memory.secant = Secant(1.0 + 0.5 * float(s @ y), 1.0, -y, np.zeros(y.size), noise=1e-14)
    return memory


def _awkward_cases() -> Iterator[tuple[str, Array, Array, Array]]:
    s = np.array([1.0, 1.0, 0.0])
    identity = np.eye(3)
    y = np.array([2.0, 1.0, 1.0])
    yield "an ordinary pair", identity, s, y
    yield "y = B @ s already", identity, s, s.copy()
    yield "y = 0", identity, s, np.zeros(3)
    yield "s @ y = 0", identity, s, np.array([1.0, -1.0, 1.0])
    yield "s @ y < 0", identity, s, -y
    yield "s @ (y - B @ s) = 0", identity, s, np.array([1.0, 1.0, 1.0])
    yield "an indefinite B with s @ B @ s = 0", np.diag([1.0, -1.0, 1.0]), s, y
    yield "an unsymmetric B", identity + np.eye(3, k=1), s, y
    yield "a very short step", identity, 1e-30 * s, 1e-30 * y


def _forms(formula: UpdateFormula) -> dict[str, Callable[[Array, Array, Array], Any]]:
    """Give every form of the formula one signature, and an empty memory."""
    forms: dict[str, Callable[[Array, Array, Array], Any]] = {
        "update": lambda matrix, s, y: formula.update(matrix, s, y, _told(Memory(), s, y)),
    }
    if _has_inverse_form(formula):
        forms["update_inverse"] = lambda matrix, s, y: formula.update_inverse(
            matrix, s, y, _told(Memory(), s, y)
        )
    if formula.has_factor_form:
        forms["update_factor"] = lambda _, s, y: _factor(formula, s, y, Memory())
    return forms


def _has_inverse_form(formula: UpdateFormula) -> bool:
    return type(formula).update_inverse is not UpdateFormula.update_inverse


def _factor(formula: UpdateFormula, s: Array, y: Array, memory: Memory) -> Array:
    """Return T; a reset counts as no change."""
    product = formula.update_factor(s, y, _told(memory, s, y))
    return np.eye(s.size) if product is None else np.eye(s.size) + np.outer(*product)


@rule("It returns a finite matrix of the same shape for any pair; return the estimate itself to skip one.")
def stays_finite(formula: UpdateFormula) -> None:
    for name, form in _forms(formula).items():
        for title, matrix, s, y in _awkward_cases():
            result = form(matrix.copy(), s.copy(), y.copy())
            require(np.shape(result) == matrix.shape, f"`{name}` returned shape {np.shape(result)}.")
            require(np.isfinite(result).all(), f"`{name}` returned NaN or inf for {title}.")


@rule("It does not change its arguments: write `B + ...`, not `B += ...`.")
def leaves_arguments_alone(formula: UpdateFormula) -> None:
    for name, form in _forms(formula).items():
        for title, *arguments in _awkward_cases():
            copies = [argument.copy() for argument in arguments]
            form(*copies)
            for label, copy, argument in zip(("the estimate", "s", "y"), copies, arguments, strict=True):
                require(np.array_equal(copy, argument), f"`{name}` changed {label}, given {title}.")


@rule("On a well-curved pair the new estimate meets the secant equation B @ s = y.")
def meets_the_secant_equation(formula: UpdateFormula) -> None:
    for n in _SIZES:
        hessian = np.eye(n)
        memory = Memory()
        for count, (s, y) in enumerate(_pairs(n), start=1):
            hessian = formula.update(hessian, s.copy(), y.copy(), _told(memory, s, y))
            error = relative_error(hessian @ s, y)
            require(error <= _TOLERANCE, f"With n = {n}, update {count} misses by {error:.1e}.")


@rule("`update_inverse` returns the inverse of what `update` returns.", when=_has_inverse_form)
def inverse_form_agrees(formula: UpdateFormula) -> None:
    for n in _SIZES:
        hessian = np.diag(np.linspace(0.8, 1.2, n))
        inverse = np.diag(1.0 / hessian.diagonal())
        memories = Memory(), Memory()
        for count, (s, y) in enumerate(_pairs(n), start=1):
            hessian = formula.update(hessian, s.copy(), y.copy(), _told(memories[0], s, y))
            inverse = formula.update_inverse(inverse, s.copy(), y.copy(), _told(memories[1], s, y))
            error = relative_error(inverse @ hessian, np.eye(n))
            require(error <= _TOLERANCE, f"With n = {n}, they differ by {error:.1e} after update {count}.")


@rule(
    "With T = I + outer(a, b) from `update_factor`, T @ T.T is the inverse of what `update` returns.",
    when=lambda formula: formula.has_factor_form,
)
def factor_form_agrees(formula: UpdateFormula) -> None:
    for n in _SIZES:
        hessian = np.eye(n)
        columns = np.eye(n)
        memories = Memory(), Memory()
        for count, (s, y) in enumerate(_pairs(n), start=1):
            hessian = formula.update(hessian, s.copy(), y.copy(), _told(memories[0], s, y))
            if np.linalg.eigvalsh(hessian + hessian.T)[0] <= 0.0:
                break  # The contract lets the forms part here.
            reduced_step = np.linalg.solve(columns, s).astype(float)
            columns = columns @ _factor(formula, reduced_step, y @ columns, memories[1])
            error = relative_error(columns @ columns.T @ hessian, np.eye(n))
            require(error <= _TOLERANCE, f"With n = {n}, they differ by {error:.1e} after update {count}.")


@rule(
    "T = I + outer(a, b) from `update_factor` is regular; return None to ask for a reset.",
    when=lambda formula: formula.has_factor_form,
)
def factor_is_regular(formula: UpdateFormula) -> None:
    for title, _, s, y in _awkward_cases():
        factor = _factor(formula, s.copy(), y.copy(), Memory())
        require(not abs(np.linalg.det(factor)) < 1e-12, f"It is singular for {title}.")


def _remark_on_lost_forms(formula: UpdateFormula) -> str | None:
    """Tell an author whose subclass runs by another route than its base. That breaks no rule."""
    if (base := lost_forms(formula)) is None:
        return None
    kept = "; ".join(f"{form} = {base.__name__}.{form}" for form in FAST_FORMS if form in vars(base))
    return (
        f"{formula!r} overrides `update`, and so runs without the faster forms of {base.__name__}. These "
        f"have safeguards of their own, so it is another method than {base.__name__}() even if it only "
        f"calls super().update. Override those forms too; or keep them, and bypass `update`, by: {kept}."
    )


def _transcript(formula: UpdateFormula) -> list[Any]:
    forms = _forms(formula).values()
    return [form(np.eye(n), s.copy(), y.copy()) for n in _SIZES for s, y in _pairs(n) for form in forms]


KIND = Kind(
    "update",
    UpdateFormula,
    (
        *(stays_finite, leaves_arguments_alone, meets_the_secant_equation),
        *(inverse_form_agrees, factor_form_agrees, factor_is_regular),
    ),
    _transcript,
    _remark_on_lost_forms,
)
