"""Performance and data profiles."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from lincon.bench.extras import import_extra
from lincon.bench.plots.canvas import axes, finish, line_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_profile(costs: Mapping[str, list[float]], problems: int, label: str, ax: "Axes | None") -> "Axes":
    """Draw, for each solver, the share of the problems that it solved at each cost or less."""
    ax, ticker = axes(ax), import_extra("matplotlib.ticker", "plot")
    everything = [cost for solved in costs.values() for cost in solved] or [1.0]
    left = min(1.0, *everything)
    right = max(2.0 * left, max(everything) * (max(everything) / left) ** 0.08)
    for index, (solver, solved) in enumerate(costs.items()):
        edges = np.array([left, *sorted(solved), right])
        shares = np.searchsorted(np.sort(solved), edges, side="right") / problems
        ax.step(edges, shares, where="post", label=solver, **line_style(index))
    ax.set_xscale("log", base=2)
    ax.set(xlim=(left, right), ylim=(-0.02, 1.02))
    if right < 4.0 * left:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_major_formatter("{x:.0%}")
    ax.grid(alpha=0.3)
    return finish(ax, label, f"share of the {problems} problems solved")
