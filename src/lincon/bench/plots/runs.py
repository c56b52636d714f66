"""Read the results that a plot is given."""

from collections.abc import Iterable, Mapping
from typing import Any

from scipy.optimize import OptimizeResult


def labelled_histories(results: Any) -> list[tuple[str, list[Any]]]:
    """Return the label and the history of one result, of a list, or of a dict from labels to results."""
    if isinstance(results, Mapping) and not isinstance(results, OptimizeResult):
        return _with_histories([str(label) for label in results], list(results.values()))
    several = isinstance(results, Iterable) and not isinstance(results, OptimizeResult | str)
    listed = list(results) if several else [results]
    names = [_name(result) for result in listed]
    labels = [name if names.count(name) == 1 else f"{name} ({k})" for k, name in enumerate(names, start=1)]
    return _with_histories(labels, listed)


def _name(result: Any) -> str:
    return str(result.solver.name) if hasattr(result, "solver") else "run"


def _with_histories(labels: list[str], results: list[Any]) -> list[tuple[str, list[Any]]]:
    if not results:
        raise ValueError("There is nothing to plot. Pass a result, a list of them, or a dict of them.")
    for label, result in zip(labels, results, strict=True):
        if not isinstance(result, OptimizeResult):
            raise TypeError(f"Plots take results of lincon.minimize, not a {type(result).__name__}.")
        if "history" not in result:
            raise ValueError(f'The result {label!r} has no history. Solve with options={{"history": True}}.')
        if not result["history"]:
            raise ValueError(f"The run {label!r} has no iterate to plot. It ended with: {result['message']}")
    return [(label, result["history"]) for label, result in zip(labels, results, strict=True)]
