"""A sparse Hessian from coloured differences of a gradient."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from lincon.linalg.arrays import EPS, Array, finite, norm
from lincon.linalg.interior.factors import crowded, inverse_order
from lincon.linalg.matrices import nonzero_places, places_of, with_entries
from lincon.linalg.polytope import Polytope
from lincon.problem.sampling.coloured import colours_of, free_moves

MOST_COLOURS = 150
"""With more colours than this, limited memory costs fewer gradients."""

SHORTEST_STEP = 1e-13
"""A relative step that the constraints confine to less than this shows little but rounding."""

MOST_MISMATCH = 1e-2
"""The share of a change of the gradient, along a random direction, that the Hessian may fail to explain."""


class _Layout:
    """A symmetric pattern, and which difference gives each entry.

    A crowded column, such as that of a free final time, has a colour of its own. Its row then follows by
    symmetry, and so keeps no other columns apart.
    """

    def __init__(self, pattern: sparse.csr_array) -> None:
        pattern.sort_indices()
        self.pattern = pattern
        is_crowded = crowded(pattern)
        colours = colours_of(sparse.csr_array(pattern[~is_crowded][:, ~is_crowded]))
        self.colours = np.zeros(pattern.shape[0], dtype=np.intp)
        self.colours[~is_crowded] = colours
        self.colours[is_crowded] = colours.max(initial=-1) + 1 + np.arange(np.count_nonzero(is_crowded))
        self.count = int(self.colours.max()) + 1
        rows, columns = places_of(pattern)
        self.mirrors = inverse_order(np.lexsort((rows, columns)))
        is_mirrored = is_crowded[rows] & ~is_crowded[columns]
        self.rows = np.where(is_mirrored, columns, rows)
        self.columns = np.where(is_mirrored, rows, columns)


class ColouredHessian:
    """Measures the Hessian of a Lagrangian on the pattern that its constraints suggest.

    Two variables can be coupled by a constraint only if both are in its row of the Jacobian. Of those places,
    it measures the ones that it has seen to be other than 0. A random direction tests each result. If that
    fails, all the places are measured; and if that fails too, the objective couples other variables.

    Attributes:
        is_usable: False once the pattern has proved wrong, or to need too many colours.
    """

    def __init__(self, jacobian: sparse.csr_array, accuracy: float) -> None:
        self._accuracy = accuracy  # of the gradient, beside its terms
        n = jacobian.shape[1]
        ones = with_entries(jacobian, np.ones(jacobian.nnz))
        # A long row, such as an integral, is mostly a sum of terms of few variables.
        short = ones[np.diff(ones.indptr) <= min(MOST_COLOURS, max(n // 4, 10))]
        self._possible = _Layout(sparse.csr_array(short.T @ short + sparse.eye_array(n)))
        self._seen: _Layout | None = None
        self._random = np.random.default_rng(0)
        self.is_usable = self._possible.count <= MOST_COLOURS

    @np.errstate(all="ignore")
    def __call__(
        self,
        gradient: Callable[[Array], Array],
        here: Array,
        terms: Array,
        x: Array,
        size: Array,
        polytope: Polytope,
    ) -> sparse.csr_array | None:
        """Return the Hessian at x, or None if it cannot be measured there.

        Args:
            gradient: The gradient, which is not finite where it is undefined.
            here: Its value at x.
            terms: The size of the terms of each entry of that, which its rounding is relative to.
            x: The point.
            size: The lengths that changes of the variables are relative to.
            polytope: The set within which the gradient is called.
        """
        up, down = free_moves(polytope, x)
        steps = np.minimum(math.sqrt(self._accuracy) * size, np.maximum(up, down))
        is_fixed = polytope.lower == polytope.upper
        if (steps < SHORTEST_STEP * size)[~is_fixed].any():
            return None
        steps = (x + np.where(up >= steps, steps, -steps)) - x
        probe = (x + steps * self._random.uniform(0.2, 1.0, x.size)) - x
        change = gradient(x + probe) - here
        if not finite(change):
            return None

        for layout in filter(None, (self._seen, self._possible)):
            hessian = _measured(layout, gradient, here, x, steps)
            if not finite(hessian.data):
                return None
            mismatch = norm((hessian @ probe - change) * size * ~is_fixed)
            rounding = (1e3 * EPS + self._accuracy) * norm(terms * size)
            if mismatch <= MOST_MISMATCH * norm(change * size) + rounding:
                if layout is self._possible:
                    self._note_entries(hessian)
                return hessian
        self.is_usable = False
        return None

    def _note_entries(self, hessian: sparse.csr_array) -> None:
        found = nonzero_places(hessian) + sparse.eye_array(hessian.shape[0])
        self._seen = _Layout(sparse.csr_array(found if self._seen is None else found + self._seen.pattern))


def _measured(
    layout: _Layout, gradient: Callable[[Array], Array], here: Array, x: Array, steps: Array
) -> sparse.csr_array:
    changes = np.array([gradient(x + steps * (layout.colours == k)) - here for k in range(layout.count)])
    lengths = steps[layout.columns]
    measured = changes[layout.colours[layout.columns], layout.rows] * lengths
    # Each entry is measured twice. The longer step has the smaller error, and so the greater weight.
    weights = lengths**2 + lengths[layout.mirrors] ** 2
    entries = (measured + measured[layout.mirrors]) / np.where(weights > 0.0, weights, 1.0)
    return with_entries(layout.pattern, entries)  # type: ignore[no-any-return]
