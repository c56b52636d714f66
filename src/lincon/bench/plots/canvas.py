"""What all plots share: the axes, a style for each curve, and the legend."""

from typing import TYPE_CHECKING, Any

from lincon.bench.extras import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES = ("-", "--", "-.", ":")


def axes(ax: "Axes | None", height: float = 4.2) -> "Axes":
    """Return the given axes, or those of a new figure."""
    if ax is None:
        ax = import_extra("matplotlib.pyplot", "plot").subplots(figsize=(8.0, height), layout="constrained")[
            1
        ]
    return ax


def colour(index: int) -> str:
    """Return the colour of the run or solver at this position, from the user's colour cycle."""
    return f"C{index % 10}"


def line_style(index: int) -> dict[str, Any]:
    """Vary the dashes as well as the colour, since similar solvers often share a stretch of curve."""
    return {"color": colour(index), "linestyle": _DASHES[(index + index // 20) % 4], "linewidth": 1.7}


def finish(ax: "Axes", xlabel: str, ylabel: str) -> "Axes":
    """Label the axes, and put the legend beside them, where it hides nothing."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    entries = len(ax.get_legend_handles_labels()[1])
    if entries:
        ax.legend(
            loc="upper left",
            bbox_to_anchor=(1.01, 1.0),
            frameon=False,
            fontsize="small" if entries <= 18 else "xx-small",
            ncols=1 + (entries - 1) // 28,
        )
    return ax
