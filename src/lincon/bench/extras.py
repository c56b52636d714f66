"""Import an optional dependency when it is first needed."""

import importlib
from typing import Any


def import_extra(module: str, extra: str) -> Any:
    """Import a module, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, which could not be imported ({error}). Install lincon's "
            f'extra "{extra}": in the checkout, run pip install ".[{extra}]"'
        ) from error
