"""Tables state how much they know, and labels stay text in every format."""

import csv
import io
import math
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from lincon.bench import Study, labels
from lincon.bench.studies.means import geometric_mean

TEMPLATE = Study.load(Path(__file__).parent / "data" / "study-v2.jsonl").records[0]
AWKWARD = [
    *("<lambda>", "two\nlines", "_mine", r"$\foo$", "=1+1", "a|b", r"a\|b", "*a* `b` [c](d) ~~e~~ __f__"),
    *("[first", "50% & #1 {x}^2", "&amp;", "Lukšan's ρ--漢", "-1", "@sum", "line_search=a"),
]


def shown(label):
    return label.replace("\n", r"\n")


def run(solver, problem, cost, total):
    """Return a record that reaches the minimum at one evaluation, and ends at another."""
    trace = {
        "trace_at": [cost],
        "trace_points": [cost],
        "trace_fun": [TEMPLATE["minimum"]],
        "trace_violation": [0],
    }
    counts = dict.fromkeys(("evaluations", "own_evaluations", "points"), total)
    return TEMPLATE | trace | counts | {"solver": solver, "problem": problem}


def labelled(names):
    return Study([run(name, problem, 2, 3) for name in names for problem in names[:2]])


class Cells(HTMLParser):
    """The text of a page's table, and every tag within a cell."""

    def __init__(self, page):
        super().__init__()
        self.rows, self.inner_tags, self._inside = [], [], False
        self.feed(page)

    def handle_starttag(self, tag, _):
        self.inner_tags += [tag] * self._inside
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")
            self._inside = True

    def handle_endtag(self, tag):
        if tag in ("td", "th"):
            self.rows[-1][-1] = self.rows[-1][-1].strip(" ")
            self._inside = False

    def handle_data(self, data):
        if self._inside:
            self.rows[-1][-1] += data


def render(text):
    return MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(text)


@pytest.fixture
def close_race():
    costs = [100, 100, 100, 100, 100, 100], [80, 125, 90, 110, 70, 120]
    records = [
        run(name, f"p{k}", c, 2 * c if name == "a" else c)
        for name, row in zip("ab", costs, strict=True)
        for k, c in enumerate(row)
    ]
    return Study([*records, run("b", "only b", 1, 1)])


def test_a_few_per_cent_is_no_win_but_a_factor_of_two_is(close_race):
    row = close_race.summary()[1]
    mean = (0.8 * 1.25 * 0.9 * 1.1 * 0.7 * 1.2) ** (1 / 6)
    assert (row["solved"], row["compared"]) == (7, 6)
    assert (row["cost"], row["total"]) == pytest.approx((mean, mean / 2))
    assert 0.7 < row["cost_low"] < row["cost"] < 1 < row["cost_high"] < 1.25
    assert row["total_high"] < 1
    assert f"0.97 ({row['cost_low']:.2f}-{row['cost_high']:.2f})" in close_race.table(columns="cost")
    assert Study(close_race.records[::-1]).summary("a")[0] == row


@pytest.mark.parametrize("n", [8, 20])
def test_the_interval_covers_the_true_mean_as_often_as_it_says(n):
    samples = np.exp(np.random.default_rng(n).normal(math.log(0.8), 0.5, size=(400, n)))
    covered = [low <= 0.8 <= high for _, low, high in map(geometric_mean, samples)]
    assert 0.92 <= np.mean(covered) <= 0.98


def test_a_table_says_which_rule_judged_its_problems(close_race):
    assert "No minimum" not in close_race.table()
    guessed = Study([*close_race.records, run("a", "unknown", 1, 1) | {"minimum": None}])
    for table in (guessed.table(), guessed.table_by_problem()):
        assert "reached the known minimum, on 7 of the problems" in table
        assert "No minimum is known for 1 of the problems" in table
        assert "depend on who ran" not in table
    unmeasured = run("a", "unknown", 1, 1) | dict.fromkeys(("minimum", "stationarity", "own_stationarity"))
    for ending in {}, {"outcome": "budget", "fun": None}:
        assert "depend on who ran" in Study([unmeasured | ending | {"njev": 0}]).table()
    assert not Study([unmeasured | {"version": 3, "njev": 0}]).records[0]["solved"]


def test_too_few_problems_give_no_interval():
    assert geometric_mean([1.0, 4.0]) == (pytest.approx(2.0), None, None)
    assert geometric_mean([]) == (None, None, None)


def test_the_table_by_problem_shows_every_run(close_race):
    failed = run("a", "p0", 1, 7) | {"solver": "c", "trace_fun": [0.0], "outcome": "budget", "claimed": False}
    rows = Cells(render(Study([*close_race.records, failed]).table_by_problem())).rows
    assert rows[:2] == [["problem", "n", "a", "b", "c"], ["p0", "2", "100 (200)", "80 (80)", "budget (7)"]]
    assert rows[-1] == ["only b", "2", "not run", "1 (1)", "not run"]


@pytest.mark.parametrize("suffix", [".md", ".html"])
def test_labels_stay_text_in_markdown_and_html(tmp_path, suffix):
    pages = []
    for by_problem in (False, True):
        labelled(AWKWARD).save_table(path := tmp_path / f"table{suffix}", by_problem=by_problem)
        text = path.read_text(encoding="utf-8")
        assert "<lambda>" not in text
        pages.append(Cells(render(text) if suffix == ".md" else text))
    assert [row[0] for row in pages[0].rows[1:]] == pages[1].rows[0][2:] == list(map(shown, AWKWARD))
    assert not pages[0].inner_tags + pages[1].inner_tags


@pytest.mark.parametrize("suffix", [".md", ".html", ".tex"])
def test_labels_that_look_like_numbers_stay_as_they_are(tmp_path, suffix):
    names = ["1e5", "007", "0.10", "nan"]
    labelled(names).save_table(path := tmp_path / f"table{suffix}")
    assert all(name in path.read_text() for name in names)


@given(st.text("a_*`[]()<>&\\|$~!#; \n", min_size=1))
def test_any_label_survives_markdown(label):
    page = Cells(render(labelled([label]).table()))
    assert (page.rows[1][0], page.inner_tags) == (shown(label).strip(), [])


def read_csv(path):
    return list(csv.DictReader(io.StringIO(path.read_bytes().decode("utf-8-sig"), newline="")))


def test_csv_holds_the_figures_and_no_formula(tmp_path, close_race):
    close_race.save_table(path := tmp_path / "new" / "table.CSV", baseline="b")
    assert float(read_csv(path)[0]["cost"]) == close_race.summary("b")[0]["cost"]
    labelled(AWKWARD).save_table(path, by_problem=True)
    expected = ["'" + name if name in ("=1+1", "-1", "@sum") else name for name in AWKWARD]
    assert [row["solver"] for row in read_csv(path)] == expected * 2
    assert float(read_csv(path)[0]["fun"]) == pytest.approx(-99.96)


def test_latex_escapes():
    assert (
        labels.for_latex(r"$\foo_1$ <a> 5%")
        == r"$\$$\textbackslash{}foo\_1$\$$ \textless{}a\textgreater{} 5\%"
    )
    assert labels.for_latex("[Lukšan λ--漢") == r"{[}Luk\v{s}an $\lambda$-{}-(U+6F22)"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_compiles(tmp_path):
    labelled(AWKWARD).save_table(tmp_path / "solvers.tex")
    labelled(AWKWARD).save_table(tmp_path / "problems.tex", by_problem=True)
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,graphicx,longtable}"
        r"\begin{document}\input{solvers}\input{problems}\end{document}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout


def test_bad_requests_write_nothing(tmp_path, close_race):
    with pytest.raises(ValueError, match=r"\.csv, \.tex"):
        close_race.save_table(tmp_path / "table.xlsx")
    with pytest.raises(ValueError, match="Leave out the baseline"):
        close_race.save_table(tmp_path / "table.csv", baseline="a", by_problem=True)
    assert not list(tmp_path.iterdir())


def test_a_profile_states_its_tolerance_and_shows_every_label(tmp_path):
    names = [name for name in AWKWARD if name.isascii()]
    ax = Study(labelled(names).records, tolerance=1e-3).plot_performance_profile()
    assert "tolerance 0.001" in ax.get_ylabel()
    with plt.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(tmp_path / "profile.svg")
    plt.close(ax.figure)
    drawn = ElementTree.parse(tmp_path / "profile.svg").findall(".//{*}text")
    assert set(map(shown, names)) <= {(text.text or "").lstrip("\N{ZERO WIDTH SPACE}") for text in drawn}
