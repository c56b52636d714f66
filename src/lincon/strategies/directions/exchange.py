"""The step that most direction sets share."""

import numpy as np

from lincon.linalg.arrays import Array


def exchanged(directions: Array, discarded: int, new: Array) -> Array:
    """Return the directions without one column, and with a new one at the end."""
    return np.column_stack([np.delete(directions, discarded, axis=1), new])
