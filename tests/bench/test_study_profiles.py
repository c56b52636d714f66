"""Profiles fit a paper, and a solver keeps its look."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest
from test_study_judging import share_at
from test_study_tables import run

import lincon
from lincon.bench import Study, plot_convergence
from lincon.bench.plots import styles

SHORT = ["auto", "luksan", "slsqp", "mine"]
LONG = [f"line_search=backtracking(shrink=0.{k})" for k in range(1, 5)]


@pytest.fixture(autouse=True)
def fresh_process(monkeypatch):
    monkeypatch.setattr(styles, "_KNOWN", {})
    yield
    plt.close("all")


def study_of(names, spread=50):
    costs = np.rint(100 * spread ** np.random.default_rng(0).random((len(names), 12))).astype(int).tolist()
    pairs = zip(names, costs, strict=True)
    return Study(run(name, f"p{k}", c, 2 * c) for name, row in pairs for k, c in enumerate(row))


def own_figure(study):
    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(7, 2.6), layout="constrained")
    study.plot_performance_profile(ax=left)
    study.plot_performance_profile(ax=middle, measure="total")
    study.plot_data_profile(ax=right)
    return figure


def labels_of(figure):
    yield from figure.legends
    for ax in figure.axes:
        yield from (legend for legend in [ax.get_legend()] if legend and legend.get_visible())
        for axis in ax.xaxis, ax.yaxis:
            low, high = axis.get_view_interval()
            shown = [tick.label1 for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high]
            yield from (text for text in (axis.label, *shown) if text.get_visible() and text.get_text())


@pytest.mark.parametrize("draw", [Study.plot_profiles, own_figure])
@pytest.mark.parametrize(("names", "spread"), [(SHORT, 1.2), (SHORT, 5000), (LONG, 50)])
def test_three_profiles_fit_across_a_page(draw, names, spread):
    figure = draw(study_of(names, spread))
    figure.canvas.draw()
    boxes = [label.get_window_extent() for label in labels_of(figure)]
    assert (len(figure.axes), *figure.get_size_inches()) == (3, 7, 2.6)
    assert len(boxes) > 15
    assert [[text.get_text() for text in legend.texts] for legend in figure.legends] == [names]
    assert not any(first.overlaps(second) for first, second in itertools.combinations(boxes, 2))
    assert all(figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max) for box in boxes)
    assert all(min(ax.get_window_extent().size) > figure.dpi for ax in figure.axes)


def test_narrow_axes_without_a_layout_keep_their_legend_inside():
    ax = study_of(SHORT).plot_data_profile(ax=plt.subplots(1, 3, figsize=(7, 2.6))[1][0])
    assert ax.get_legend().get_visible()
    assert all(ax.bbox.contains(*corner) for corner in ax.get_legend().get_window_extent().corners())


def looks(ax):
    return {line.get_label(): (line.get_color(), str(line._unscaled_dash_pattern)) for line in ax.lines}


def test_a_solver_keeps_its_look_in_other_company_and_other_plots():
    first = looks(study_of(SHORT).plot_performance_profile())
    second = looks(study_of(["mine", "new", "auto"]).plot_data_profile())
    third = looks(plot_convergence({"mine": lincon.minimize(lambda x: x @ x, [1.0], history=True)}))
    assert first["mine"] == second["mine"] == third["mine"]
    assert first["auto"] == second["auto"]
    assert second["new"] not in first.values()


def test_ten_solvers_differ_without_colour_whatever_was_drawn_before():
    for k in range(3):
        styles.styles_of([f"{k}-{j}" for j in range(10)])
    ax = study_of([f"{k}-{j}" for k in (0, 1) for j in range(5)]).plot_performance_profile()
    assert (
        len({dash for _, dash in looks(ax).values()}) == len({line.get_marker() for line in ax.lines}) == 10
    )


def test_profiles_count_the_whole_run_of_those_that_solved():
    unsolved = run("b", "q", 1, 1) | {"trace_fun": [0.0]}
    study = Study([run("a", "p", 3, 30), run("b", "p", 6, 6), run("a", "q", 3, 3), unsolved])
    a, b = study.plot_performance_profile(measure="total").lines
    assert [share_at(a, ratio) for ratio in (1, 4.9, 5)] == [0.5, 0.5, 1]
    assert [share_at(b, ratio) for ratio in (1, 5)] == [0.5, 0.5]
    a, _ = study.plot_data_profile(measure="total").lines
    assert [share_at(a, units) for units in (9.9, 10)] == [0.5, 1]


def test_each_seed_is_compared_with_the_same_seed():
    study = Study(run(name, "p", c, c) | {"seed": c} for name in "ab" for c in (2, 20))
    assert [share_at(line, 1) for line in study.plot_performance_profile().lines] == [1, 1]
