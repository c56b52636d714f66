"""A solver's composition as JSON. docs/composition-files.md describes the format.

Whatever is no plain value is an object whose keys say what it is. So a later release can add kinds of solver,
part and value, and settings, under the same version; a reader refuses those that it does not know.
"""

from lincon.compose.composition_format.limits import load
from lincon.compose.composition_format.reading import read
from lincon.compose.composition_format.writing import Nestable, write

__all__ = ["Nestable", "load", "read", "write"]
