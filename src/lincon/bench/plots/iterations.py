"""Plots of runs against their evaluations or iterations."""

import itertools
import re
from typing import TYPE_CHECKING, Any

import numpy as np

from lincon.bench.plots.canvas import as_text, axes, finish
from lincon.bench.plots.runs import labelled_histories
from lincon.bench.plots.styles import styles_of
from lincon.linalg.arrays import EPS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 40


def plot_convergence(results: Any, *, minimum: float | None = None, ax: "Axes | None" = None) -> "Axes":
    """Plot how far each run's value is from the minimum, against evaluations, on a logarithmic scale.

    A triangle marks an iterate that is at the minimum to within rounding.

    Args:
        results: A result with a history, a list of them, or a dict from labels to them.
        minimum: The lowest value, if known; by default, the lowest at which one of the runs ended.
        ax: The axes to draw on; by default, those of a new figure.
    """
    runs = labelled_histories(results)
    lowest = np.nanmin([history[-1].fun for _, history in runs]) if minimum is None else minimum
    # Iterates that do not yet satisfy an equality can lie below the minimum.
    gaps = [np.abs([state.fun - lowest for state in history]) for _, history in runs]
    every_gap = np.concatenate(gaps)
    measurable = every_gap[every_gap > 4.0 * EPS * abs(lowest)]
    floor = min(0.1 * measurable.min(), 1e-4 * measurable.max()) if measurable.size else EPS
    ax = axes(ax)
    for (label, history), gap, style in zip(runs, gaps, styles_of([run[0] for run in runs]), strict=True):
        counts = np.array([state.nfev for state in history])
        heights = np.maximum(gap, floor)
        ax.plot(
            counts,
            heights,
            label=as_text(label),
            marker="." if len(history) <= 60 else "",
            **style.line,
        )
        ax.scatter(counts[gap <= floor], heights[gap <= floor], marker="v", color=style.colour, zorder=3)
    if (every_gap <= floor).any():
        ax.scatter([], [], marker="v", color="0.4", label="zero, off the scale")
    ax.set_yscale("log")
    ax.locator_params(axis="x", integer=True)
    ax.grid(alpha=0.3)
    return finish(ax, "evaluations of f", "|f − lowest final value|" if minimum is None else "|f − minimum|")


def plot_active_set(results: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Plot, for each inequality or bound that was ever active, the iterations at which it was.

    Equalities are left out, since they always are.

    Args:
        results: A result with a history, a list of them, or a dict from labels to them.
        ax: The axes to draw on; by default, those of a new figure.
    """
    runs = labelled_histories(results)
    spells = [_spells(history) for _, history in runs]
    names = sorted({name for run in spells for name in run}, key=_natural_order)
    ax = axes(ax, height=min(8.0, max(2.4, 1.0 + len(names) * (0.16 + 0.06 * len(runs)))))
    thickness = 0.8 / len(runs)
    styles = styles_of([label for label, _ in runs])
    for index, ((label, history), run, style) in enumerate(zip(runs, spells, styles, strict=True)):
        top = index * thickness - 0.4
        fill: dict[str, Any] = {
            "facecolor": style.colour,
            "hatch": style.hatch,
            "edgecolor": "white",
            "lw": 0,
        }
        for row, name in enumerate(names):
            if name in run:
                ax.broken_barh(run[name], (row + top, thickness), snap=False, **fill)
        ax.fill([], [], label=as_text(label), **fill)
        # Without this line, the end of a run would look like the release of all its constraints.
        ax.axvline(history[-1].nit + 0.5, **style.line | {"linewidth": 1})
    _name_rows(ax, names)
    ax.locator_params(axis="x", integer=True)
    ax.set_xlim(-0.5, max(history[-1].nit for _, history in runs) + 1.0)
    return finish(ax, "iteration (a vertical line ends a run)", "active inequality")


def _spells(history: list[Any]) -> dict[str, list[tuple[float, float]]]:
    """Return, for each constraint, the left edge and the width of each stretch in which it was active."""
    active: dict[str, list[int]] = {}
    for state in history:
        for label in state.active:
            if label.side != "equal":
                active.setdefault(str(label), []).append(state.nit)
    return {name: _stretches(sorted(set(iterations))) for name, iterations in active.items()}


def _stretches(iterations: list[int]) -> list[tuple[float, float]]:
    groups = itertools.groupby(enumerate(iterations), key=lambda pair: pair[1] - pair[0])
    stretches = [[iteration for _, iteration in group] for _, group in groups]
    return [(stretch[0] - 0.5, len(stretch)) for stretch in stretches]


def _natural_order(name: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name)


def _name_rows(ax: "Axes", names: list[str]) -> None:
    if not names:
        ax.set_yticks([])
        ax.text(0.5, 0.5, "none was active", ha="center", va="center", transform=ax.transAxes)
        return
    stride = 1 + (len(names) - 1) // _MOST_TICKS
    ax.set_yticks(range(0, len(names), stride), names[::stride], fontsize="small")
    ax.set_ylim(len(names) - 0.5, -0.5)
    if stride == 1:
        for row in range(0, len(names), 2):
            ax.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)
