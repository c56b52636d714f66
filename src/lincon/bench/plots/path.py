"""The paths of runs over the feasible region of a problem in two variables."""

from typing import TYPE_CHECKING, Any

import numpy as np

from lincon.bench.plots.canvas import as_text, axes, finish
from lincon.bench.plots.runs import labelled_histories
from lincon.bench.plots.styles import styles_of
from lincon.bench.studies.selection import load_problem
from lincon.bench.studies.subject import Subject
from lincon.linalg.arrays import Array
from lincon.problem.constraints import Constraints, read_constraints
from lincon.problem.statement import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_path(
    results: Any, problem: Problem | str, *, resolution: int = 80, ax: "Axes | None" = None
) -> "Axes":
    """Plot the iterates of runs in two variables, over the feasible region and the contours of f.

    A ring marks the start of each run, and a star its end. The view fits the paths; to choose it, pass
    axes whose limits you have set.

    Args:
        results: A result with a history, a list of them, or a dict from labels to them.
        problem: The problem that they solved, or its name.
        resolution: The contours come from the feasible points of a grid with this many on each side. With
            0 there are none, and the objective is not called.
        ax: The axes to draw on; by default, those of a new figure.
    """
    problem = load_problem(problem)
    paths = [
        (label, np.array([state.x for state in history])) for label, history in labelled_histories(results)
    ]
    constraints = read_constraints(problem)
    if (sizes := {constraints.polytope.n, *(path.shape[1] for _, path in paths)}) != {2}:
        raise ValueError(f"plot_path needs 2 variables, not {max(sizes - {2})}. Try plot_active_set.")
    if resolution < 0 or resolution == 1:
        raise ValueError(f"resolution must be at least 2, or 0 for no contours, not {resolution!r}.")
    ax = axes(ax, height=5.0)
    view = _view(np.concatenate([path for _, path in paths]), ax)
    _draw_region(ax, constraints, view)
    _draw_contours(ax, Subject(problem, problem.name), view, resolution)
    _draw_curves(ax, constraints, view)
    styles = styles_of([label for label, _ in paths])
    for index, (label, path) in enumerate(paths):
        # Runs often share their ends, so earlier marks are larger and show behind later ones.
        area = 1.0 + 2.0 * min(len(paths) - 1 - index, 3)
        ink = styles[index].colour
        ax.plot(*path.T, marker=".", label=as_text(label), **styles[index].line)
        ax.scatter(path[0, 0], path[0, 1], s=50 * area, facecolor="white", edgecolor=ink, zorder=3)
        ax.scatter(path[-1, 0], path[-1, 1], s=150 * area, marker="*", color=ink, lw=0, zorder=4)
    ax.set(xlim=tuple(view[:, 0]), ylim=tuple(view[:, 1]))
    return finish(ax, "x[0]", "x[1]")


def _view(points: Array, ax: "Axes") -> Array:
    """Return the lower left and the upper right corner."""
    low = points.min(axis=0)
    high = points.max(axis=0)
    span = high - low
    flat = span <= 1e-9 * np.abs(high)
    margin = 0.25 * np.where(flat, np.maximum(np.abs(high), span.max() or 1.0), span)
    view = np.array([low - margin, high + margin])
    if not ax.get_autoscalex_on():
        view[:, 0] = ax.get_xlim()
    if not ax.get_autoscaley_on():
        view[:, 1] = ax.get_ylim()
    return view


def _draw_region(ax: "Axes", constraints: Constraints, view: Array) -> None:
    polytope = constraints.polytope
    label = "linear constraints hold" if constraints.nonlinear_rows.size else "feasible"
    # A larger box keeps the edges that are only its own out of sight.
    (left, bottom), (right, top) = view + 0.1 * np.array([view[0] - view[1], view[1] - view[0]])
    corners = [np.array(corner) for corner in ((left, bottom), (right, bottom), (right, top), (left, top))]
    rounding = 1e-12 * float(np.abs(view).max())  # Keeps an equality as a sliver, which draws as a line.
    for k in np.flatnonzero(np.isfinite(polytope.limits)):
        corners = _cut(corners, polytope.normal(int(k)), polytope.limits[k] - rounding)
    ax.set_facecolor("0.88")
    if corners:
        ax.fill(*np.transpose(corners), facecolor="white", edgecolor="0.25", zorder=0, label=label)


def _cut(corners: list[Array], normal: Array, limit: float) -> list[Array]:
    """Return the part of a convex polygon where `normal @ x >= limit` (Sutherland and Hodgman)."""
    kept = []
    for here, there in zip(corners, corners[1:] + corners[:1], strict=True):
        slack_here = here @ normal - limit
        slack_there = there @ normal - limit
        if slack_here >= 0.0:
            kept.append(here)
        if (slack_here >= 0.0) != (slack_there >= 0.0):
            kept.append(here + slack_here / (slack_here - slack_there) * (there - here))
    return kept


def _mesh(view: Array, resolution: int) -> Array:
    return np.stack(np.meshgrid(*np.linspace(view[0], view[1], resolution).T), axis=-1)


def _draw_contours(ax: "Axes", subject: Subject, view: Array, resolution: int) -> None:
    mesh = _mesh(view, resolution)
    values = np.array([[np.nan if subject.is_outside(x) else subject.value(x) for x in row] for row in mesh])
    defined = values[np.isfinite(values)]
    if defined.size >= 4:
        # Quantiles spread the lines evenly over the picture, however steep the function is.
        levels = np.unique(np.quantile(defined, np.linspace(0.15, 0.99, 14) ** 2))
        ax.contour(*mesh.T, values.T, levels, colors="0.7", linewidths=0.7, linestyles="solid", zorder=1)


def _draw_curves(ax: "Axes", constraints: Constraints, view: Array) -> None:
    if not constraints.nonlinear_rows.size:
        return
    mesh = _mesh(view, 80)
    clip = constraints.polytope.clip
    residuals = np.array([[constraints.residuals(clip(x)) for x in row] for row in mesh])
    residuals[(clip(mesh) != mesh).any(axis=-1)] = np.nan
    for component in residuals.T:
        ax.contour(*mesh.T, component, [0.0], colors="black", linewidths=1.2, zorder=1)
    ax.plot([], [], color="black", linewidth=1.2, label="equality")
