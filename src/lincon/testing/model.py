"""The rules of a Hessian model."""

from collections.abc import Callable
from functools import partial
from typing import Any

import attrs
import numpy as np

from lincon.linalg.arrays import dense
from lincon.strategies import HessianModel, Lagrangian, Memory
from lincon.testing.hosting import cases, require_solutions, run, transcript
from lincon.testing.rules import Breach, Kind, require, rule


@attrs.frozen
class _Watched(HessianModel):
    """Lets a function make each call of a model."""

    call: Callable[[Lagrangian, Memory], Any]

    def estimate(self, lagrangian: Lagrangian, memory: Memory) -> Any:
        return self.call(lagrangian, memory)


@rule("It returns a finite n × n matrix or a Metric, at the start too, where `lagrangian.before` is None.")
def returns_a_hessian(model: HessianModel) -> None:
    def call(lagrangian: Lagrangian, memory: Memory) -> Any:
        given = model.estimate(lagrangian, memory)
        matrix = dense(given)
        n = lagrangian.point.x.size
        require(matrix.shape == (n, n), f"For {n} variables it returned the shape {matrix.shape}.")
        require(np.isfinite(matrix).all(), "It returned NaN or inf.")
        return given

    for _, problem, _ in cases():
        run("model", _Watched(call), problem, 10)


@rule("It begins afresh when its memory has been emptied, and takes a second call at the same iterate.")
def survives_a_restart(model: HessianModel) -> None:
    def call(lagrangian: Lagrangian, memory: Memory) -> Any:
        model.estimate(lagrangian, memory)
        again = attrs.evolve(lagrangian, before=None)
        try:
            model.estimate(again, memory)
            memory.clear()
            return model.estimate(again, memory)
        except (KeyError, AttributeError, TypeError) as error:
            raise Breach(f"It raised {type(error).__name__}: {error}") from None

    for _, problem, _ in cases():
        run("model", _Watched(call), problem, 3)


@rule("On a convex quadratic it does not curve down along the last step, as the negative of a Hessian does.")
def has_the_right_sign(model: HessianModel) -> None:
    def call(lagrangian: Lagrangian, memory: Memory) -> Any:
        given = model.estimate(lagrangian, memory)
        if lagrangian.before is not None:
            s = lagrangian.point.x - lagrangian.before.x
            curvature = s @ dense(given) @ s
            require(curvature >= 0.0, f"Along the step {s} its curvature is {curvature:.1e}.")
        return given

    _, problem, _ = next(cases())
    run("model", _Watched(call), problem, 3)


@rule("With it alone, the default solves small convex problems, under nonlinear constraints too.")
def guides_to_the_minimum(model: HessianModel) -> None:
    require_solutions("model", model)


KIND = Kind(
    "model",
    HessianModel,
    (returns_a_hessian, survives_a_restart, has_the_right_sign, guides_to_the_minimum),
    partial(transcript, "model"),
)
