"""Performance and data profiles."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from lincon.bench.extras import import_extra
from lincon.bench.plots.canvas import as_text, axes, figure_class, finish, legend_below
from lincon.bench.plots.styles import Style, styles_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NARROW_INCHES = 3.6
"""Axes with less room than this get short labels and small type."""

_SHARED = "lincon-profiles"

_PAGE_INCHES = 7.0, 2.6
_LEGEND_INCHES = 0.5
"""The height of a legend that such a figure holds without growing."""


@attrs.frozen(kw_only=True)
class Profile:
    """What a profile shows.

    Attributes:
        costs: For each solver, its cost on each case that it solved.
        legend: For each solver, its entry.
        cases: What the shares are of, such as "25 problems".
        count: Their number.
        label: What a cost is.
        short_label: The same, for narrow axes.
    """

    costs: dict[str, list[float]]
    legend: dict[str, str]
    cases: str
    count: int
    tolerance: float
    label: str
    short_label: str


def draw_profile(profile: Profile, ax: "Axes | None") -> "Axes":
    """Draw, for each solver, the share of the problems that it solved at each cost or less."""
    ax = axes(ax)
    if ax.get_window_extent().width < _NARROW_INCHES * ax.figure.dpi:
        _draw_narrow(profile, ax)
        _share_legend(ax)
        return ax
    _draw_curves(profile, ax, ticks=8)
    return finish(
        ax, profile.label, f"share of the {profile.cases} solved\n(tolerance {profile.tolerance:g})"
    )


def draw_side_by_side(profiles: Sequence[Profile]) -> "Figure":
    """Draw profiles of one study across the width of a page, over one legend."""
    pyplot = import_extra("matplotlib.pyplot", "plot")
    figure: Figure = pyplot.figure(figsize=_PAGE_INCHES, layout="constrained", FigureClass=figure_class())
    row = figure.subplots(1, len(profiles), sharey=True)
    for profile, ax in zip(profiles, row, strict=True):
        _draw_narrow(profile, ax)
        ax.label_outer()
    height = _legend_under_all(figure, row)
    figure.set_figheight(figure.get_figheight() + max(0.0, height - _LEGEND_INCHES))
    return figure


def _draw_narrow(profile: Profile, ax: "Axes") -> None:
    _draw_curves(profile, ax, ticks=4)
    ax.tick_params(labelsize="x-small")
    ax.set_xlabel(profile.short_label, fontsize="small")
    ax.set_ylabel(f"solved of {profile.cases}\n(tolerance {profile.tolerance:g})", fontsize="small")


def _share_legend(ax: "Axes") -> None:
    """Put one legend under all the narrow profiles of a figure, if its layout makes room for one."""
    figure: Any = ax.figure
    own = ax.legend(loc="lower right", fontsize="x-small", handlelength=3.0, labelspacing=0.2)
    if not figure.get_constrained_layout():
        return  # Curves rise to the right, and leave that corner free.
    own.set(visible=False, in_layout=False, gid=_SHARED)
    for legend in [legend for legend in figure.legends if legend.get_gid() == _SHARED]:
        legend.remove()
    sharing = [each for each in figure.axes if each.get_legend() and each.get_legend().get_gid() == _SHARED]
    _legend_under_all(figure, sharing)
    figure.legends[-1].set_gid(_SHARED)


def _legend_under_all(figure: Any, row: Sequence["Axes"]) -> float:
    """Return the legend's height in inches."""
    entries = {label: line for ax in row for line, label in zip(*ax.get_legend_handles_labels(), strict=True)}
    handles = list(entries.values()), list(entries)
    return legend_below(figure, handles, 0.95 * figure.bbox.width, loc="outside lower center")


def _draw_curves(profile: Profile, ax: "Axes", ticks: int) -> None:
    ticker = import_extra("matplotlib.ticker", "plot")
    everything = [cost for solved in profile.costs.values() for cost in solved] or [1.0]
    left = min(1.0, *everything)
    right = max(2.0 * left, max(everything) * (max(everything) / left) ** 0.08)
    styles = styles_of(list(profile.costs))
    for place, ((solver, solved), style) in enumerate(zip(profile.costs.items(), styles, strict=True)):
        # The markers of each curve fall at costs of its own, so that curves which coincide all show.
        marked = left * (right / left) ** ((np.arange(4) + (place + 0.5) / len(styles)) / 4)
        edges = np.sort([left, *solved, *marked, right])
        shares = np.searchsorted(np.sort(solved), edges, side="right") / profile.count
        looks = _looks(style, np.searchsorted(edges, marked).tolist())
        ax.step(edges, shares, where="post", label=as_text(profile.legend[solver]), **looks)
    ax.set_xscale("log", base=2)
    ax.set(xlim=(left, right), ylim=(-0.02, 1.02))
    if right < 4.0 * left:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(ticks, steps=[1, 2, 5, 10]))
    else:
        stride = math.ceil(math.log2(right / left) / ticks)
        ax.xaxis.set_major_locator(ticker.LogLocator(2**stride, numticks=2 * ticks))
    ax.xaxis.set_minor_locator(ticker.NullLocator())
    ax.xaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1.0, decimals=0))
    ax.grid(alpha=0.3)


def _looks(style: Style, marked: list[int]) -> dict[str, Any]:
    markers = {"marker": style.marker, "markevery": marked, "markersize": 4.5, "markerfacecolor": "white"}
    return style.line | markers
