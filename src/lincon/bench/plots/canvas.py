"""What all plots share: the axes and the legend."""

import math
import textwrap
from typing import TYPE_CHECKING, Any

from lincon.bench.extras import import_extra
from lincon.bench.labels import for_matplotlib

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIDE_SHARE = 1 / 3
"""The widest legend that stands beside the axes, relative to their width without it."""

_LEGEND: dict[str, Any] = {"frameon": False, "fontsize": "small", "handlelength": 3.5}

_HANDLE_EMS = 6.5
"""The width of an entry's line and padding, in units of the font's size."""

_LABEL_POINTS = 34.0
"""The height of the ticks and the label under the axes."""


def axes(ax: "Axes | None", height: float = 4.2) -> "Axes":
    """Return the given axes, or those of a new figure."""
    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", "plot")
        ax = pyplot.subplots(figsize=(8.0, height), layout="constrained", FigureClass=figure_class())[1]
    return ax


def figure_class() -> Any:
    """Return the class of the figures that lincon makes."""
    import_extra("matplotlib.figure", "plot")
    from lincon.bench.plots.figure import PaperFigure

    return PaperFigure


def as_text(label: str) -> str:
    """Return a label that Matplotlib shows as it is written."""
    return for_matplotlib(label, tex=import_extra("matplotlib", "plot").rcParams["text.usetex"])


def finish(ax: "Axes", xlabel: str, ylabel: str) -> "Axes":
    """Label the axes, and put the legend where it hides nothing: beside them if it is small, or below."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    if not ax.get_legend_handles_labels()[1]:
        return ax
    legend = ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1.0), **_LEGEND)
    size = legend.get_window_extent()
    room = ax.get_window_extent()
    if size.width > _SIDE_SHARE * room.width or size.height > room.height:
        _put_legend_under(ax)
    return ax


def _put_legend_under(ax: "Axes") -> None:
    figure: Any = ax.figure
    shift = import_extra("matplotlib.transforms", "plot").ScaledTranslation
    under = ax.transAxes + shift(0.0, -_LABEL_POINTS / 72.0, figure.dpi_scale_trans)
    place = {"loc": "upper left", "bbox_to_anchor": (0, 0), "bbox_transform": under}
    height = legend_below(ax, ax.get_legend_handles_labels(), ax.get_window_extent().width, **place)
    if isinstance(figure, figure_class()) and len(figure.axes) == 1:  # The user's own keeps its size.
        figure.set_figheight(figure.get_figheight() + height)


def legend_below(owner: Any, handles: Any, width: float, **placement: Any) -> float:
    """Give axes or a figure a legend that fills a width with columns or wrapped labels; return its height.

    The width is in pixels, and the height in inches.
    """
    style = _LEGEND | placement
    trial = owner.legend(*handles, **style)
    texts = trial.get_texts()
    dpi = owner.figure.dpi
    widest = max(text.get_window_extent().width for text in texts)
    handle = _HANDLE_EMS * texts[0].get_fontsize() * dpi / 72.0
    trial.remove()
    legend = owner.legend(*handles, ncols=max(1, int(width // (widest + handle))), **style)
    for text in legend.get_texts():
        _wrap(text, width - handle)
    return float(legend.get_window_extent().height / dpi)


def _wrap(text: Any, width: float) -> None:
    whole = text.get_text()
    taken = text.get_window_extent().width
    if taken > width > 0.0 and not text.get_usetex():  # A break could fall inside a command of TeX.
        lines = textwrap.wrap(whole.replace(r"\$", "$"), max(1, math.floor(len(whole) * width / taken)))
        text.set_text("\n".join(lines).replace("$", r"\$"))
