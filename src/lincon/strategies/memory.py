"""Where a strategy keeps its state."""

import zlib
from collections.abc import Collection, Sequence
from typing import Any

import attrs
import numpy as np

from lincon.linalg.arrays import Array


@attrs.frozen(eq=False)
class Secant:
    """The two ends of the step that an update learns from, in the coordinates of its `s` and `y`.

    `y` is `g1 - g0` unless the method has damped or corrected it. Under nonlinear constraints the values and
    gradients are those of the Lagrangian, at one set of multipliers.

    Attributes:
        f0: The value before the step.
        f1: The value after it.
        g0: The gradient before the step.
        g1: The gradient after it.
        noise: The change in a value that noise or rounding could explain.
    """

    f0: float
    f1: float
    g0: Array
    g1: Array
    noise: float = 0.0


class Memory(dict[str, Any]):
    """One strategy's scratch space in one run. Strategies are frozen settings, and keep all state here.

    It is a dict, which the method empties when the contract of the strategy's kind says so. Its attributes
    outlast that. To try a strategy by hand, pass `Memory()`.

    Attributes:
        run: A dict that is never emptied. The coordinates and units may change while it lasts.
        secant: For an update, the ends of the present step. It is None for other kinds, and in `lincon.root`,
            which has no objective.
        definite: For an update, whether the method needs the estimate positive definite.
    """

    def __init__(self, *, seed: int | Sequence[int] = 0) -> None:
        super().__init__()
        self.run: dict[str, Any] = {}
        self.secant: Secant | None = None
        self.definite = False
        self._seed = tuple(seed) if isinstance(seed, Sequence) else (seed,)
        self._random: np.random.Generator | None = None
        self._parts: dict[str, Memory] = {}

    @property
    def random(self) -> np.random.Generator:
        """A generator of this strategy's own, which the run's option `seed` determines."""
        if self._random is None:  # most runs never ask
            self._random = np.random.default_rng(self._seed)
        return self._random

    def part(self, name: str) -> "Memory":
        """Return the memory for a strategy inside this one. It is emptied along with this memory."""
        if name not in self._parts:
            self._parts[name] = Memory(seed=(*self._seed, zlib.crc32(name.encode())))
        part = self._parts[name]
        part.secant = self.secant
        part.definite = self.definite
        return part

    def clear_parts(self, keep: Collection[str] = ()) -> None:
        """Empty the memories of the strategies inside this one, except for those of these names."""
        for name, part in self._parts.items():
            if name not in keep:
                part.clear()

    def clear(self) -> None:
        """Empty the dict, and those of its parts."""
        super().clear()
        self.clear_parts()
