"""Plant faults in a copy of the source, one at a time, and see whether the quick tests catch each.

`python benchmarks/mutations.py` tries them all and rewrites the table in docs/methods/testing.md. With words
as arguments it tries those whose description or file has one, and rewrites nothing. It exits with 1 unless
all are caught. A fault whose text is not in its file exactly once is reported as out of date.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from pages import DOCS, rewrite

from lincon.bench.markdown import markdown_table

ROOT = Path(__file__).parents[1]
PATIENCE = 600
"""The seconds after which the tests are taken to hang."""


class Fault(NamedTuple):
    """What goes wrong; and the file under src/lincon, with its right and its wrong text."""

    description: str
    file: str
    right: str
    wrong: str


METRIC, CLASS = "schemes/papers/variable_metric.py", "strategies/update/luksan.py"
SEARCH, KARABALIS = "schemes/papers/directions/scheme.py", "schemes/papers/kkt/karabalis.py"
SECANT = "schemes/papers/kkt/kwakernaak_strijbos.py"

# For each part, the tests that should catch its faults, and those faults.
FAULTS: dict[str, tuple[str, list[Fault]]] = {
    "Lukšan": (
        "tests/schemes/papers/test_luksan_paper.py",
        [
            Fault("d = −ρg̃ lacks ρ", METRIC, "(t, -t * reduced,", "(t, -reduced,"),
            Fault(
                "REM = 1 is REM = 2",
                "strategies/removal/multiplier.py",
                "if releases.at_face_minimum else",
                "if releases.at_face_minimum or not releases.after_addition else",
            ),
            Fault("u is never carried", CLASS, 'inherited = memory.pop("u", None)', "inherited = None"),
            Fault("u⁺ is z", CLASS, "(z + right * left.dot(z)) / determinant", "z"),
            Fault("Hoshino's φ is halved", CLASS, "2.0 * d / ((b + d)", "d / ((b + d)"),
            Fault(
                "a released column is too long",
                "strategies/active_set/face.py",
                "length / norm(direction)",
                "length",
            ),
            Fault(
                "Goldstein's lower limit is ignored",
                "strategies/line_search/cubic.py",
                "change >= (1.0 - self.margin) * t * slope",
                "True",
            ),
            Fault("as printed, ω = 0 causes no restart", CLASS, "plane.omega <= 0.0", "False"),
        ],
    ),
    "Direction sets": (
        "tests/schemes/papers/test_direction_papers.py",
        [
            Fault(
                "an addition does not restart the sweep",
                SEARCH,
                "self.legs = []\n        self.face_changed = True",
                "self.legs = self.legs[1:]\n        self.face_changed = True",
            ),
            Fault(
                "directions are rotated at unit length",
                "schemes/papers/directions/basis.py",
                "unit_columns(old) if self._orthonormal else old",
                "unit_columns(old)",
            ),
            Fault(
                "rⱼ's curvature is lost", SEARCH, "record(len(self.legs), leg.curvature)", "record(0, None)"
            ),
            Fault(
                "Powell's test lacks its 2",
                "strategies/directions/powell.py",
                "2.0 * second_order <",
                "second_order <",
            ),
            Fault(
                "the oldest direction is replaced",
                "strategies/directions/powell.py",
                "exchanged(sweep.directions, best,",
                "exchanged(sweep.directions, 0,",
            ),
            Fault("as printed, step 7 keeps its point", SEARCH, "self.walker.go_back_to(end)", "pass"),
            Fault(
                "Zangwill's direction omits step (i)",
                "strategies/directions/zangwill.py",
                'memory["lead"] + sweep.displacement',
                "sweep.displacement",
            ),
            Fault(
                "step (i) is skipped after a sweep at rest",
                "strategies/directions/zangwill.py",
                "def renew_at_rest",
                "def unused",
            ),
            Fault(
                "Brent replaces the least useful direction",
                "strategies/directions/brent.py",
                "int(others.argmax())",
                "int(others.argmin())",
            ),
        ],
    ),
    "Karabalis": (
        "tests/schemes/papers/test_kkt_papers.py",
        [
            Fault("the sign in (17a) is flipped", KARABALIS, "y += q @", "y -= q @"),
            Fault(
                "(13b) and (13c) are swapped",
                KARABALIS,
                "changes[self.settings.rows]",
                'changes["tangent" if self.settings.rows == "secant" else "secant"]',
            ),
            Fault(
                "(14) takes the old J",
                KARABALIS,
                "q, q @ after.jacobian, q)",
                "q, q @ self.here.jacobian, q)",
            ),
            Fault(
                "(16) lacks its last term",
                "strategies/update/powell_symmetric.py",
                "0.5 * (s @ error)",
                "0.0",
            ),
            Fault("a climbing step is not reversed", KARABALIS, "along[:n] *= -1.0", "pass"),
        ],
    ),
    "Kwakernaak and Strijbos": (
        "tests/schemes/papers/test_kkt_papers.py",
        [
            Fault(
                "y is taken at the old λ",
                SECANT,
                "self._update(after, self.multipliers + tried * shift)",
                "self._update(after, self.multipliers)",
            ),
            Fault("a failed search teaches nothing", SECANT, "t or trials.last", "t"),
            Fault("k is always 1", SECANT, " * self.balancing", ""),
            Fault(
                "λ takes its whole step",
                "schemes/papers/kkt/iteration.py",
                "+ t * shift",
                "+ shift",
            ),
            Fault("(7) cycles backwards", "strategies/update/barnes.py", "-1, axis=0)", "1, axis=0)"),
            Fault(
                "capped steps count as crawling",
                "schemes/papers/kkt/iteration.py",
                "CRAWL * capping",
                "CRAWL",
            ),
        ],
    ),
    "The check": (
        "tests/check",
        [
            Fault("the tolerance is 1000 times looser", "check/tolerance.py", "SHARE = 1e-7", "SHARE = 1e-4"),
            Fault(
                "a gain is judged by the value alone",
                "check/tolerance.py",
                "min(abs(value), drop)",
                "abs(value)",
            ),
            Fault(
                "a gain is judged by the drop alone",
                "check/tolerance.py",
                "min(abs(value), drop)",
                "drop",
            ),
            Fault(
                "unmeasured directions count as stiff",
                "check/tolerance.py",
                "SOFTEST_VALLEY = 1e-4",
                "SOFTEST_VALLEY = 1e4",
            ),
            Fault(
                "a multiplier may have either sign",
                "check/residual.py",
                "(multipliers > 0.0)",
                "(multipliers != 0.0)",
            ),
            Fault(
                "a bound may pull",
                "check/residual.py",
                "((rest > 0.0) & tight[:n])",
                "((rest < 0.0) & tight[:n])",
            ),
            Fault("unmet equalities pass", "check/verdict.py", "if violation(point) >", "if 0.0 >"),
            Fault(
                "a gradient is never doubted",
                "check/derivatives.py",
                "doubted &= is_unexplained",
                "doubted &= False",
            ),
            Fault("no saddle is sought", "check/verdict.py", "find_saddle(estimate)", "False"),
            Fault(
                "values show no cross terms",
                "check/slopes.py",
                "rises - ends - end",
                "0.0",
            ),
            Fault(
                "a gain ignores its constraints",
                "check/subproblem.py",
                " + float(np.abs(solution.multipliers) @",
                " + 0 * float(np.abs(solution.multipliers) @",
            ),
            Fault("a small f passes for 0", "check/tolerance.py", "VANISHED = 1e-12", "VANISHED = 1e-3"),
        ],
    ),
}


def run_tests(tests: Iterable[str], fault: Fault | None = None) -> str:
    """Run tests on a copy of the source that has this fault, and say what became of it."""
    with tempfile.TemporaryDirectory() as folder:
        package = Path(shutil.copytree(ROOT / "src" / "lincon", Path(folder) / "lincon"))
        if fault is not None:
            file = package / fault.file
            text = file.read_text(encoding="utf-8") if file.exists() else ""
            if text.count(fault.right) != 1:
                return "out of date"
            file.write_text(text.replace(fault.right, fault.wrong), encoding="utf-8")
        command = [sys.executable, "-m", "pytest", "-x", "-q", "-rf", "-p", "no:cacheprovider", *tests]
        environment = os.environ | {"PYTHONPATH": folder, "COLUMNS": "1000"}
        try:
            run = subprocess.run(
                command, cwd=ROOT, env=environment, capture_output=True, timeout=PATIENCE, check=False
            )
        except subprocess.TimeoutExpired:
            return "hangs"
    # A fault that only breaks the code says nothing about the tests.
    asserted = re.search(rb"^FAILED .* - (assert|AssertionError)", run.stdout, re.MULTILINE)
    return "caught" if asserted else "crashes" if run.returncode else "survives"


def main(words: list[str]) -> int:
    """Try the faults that these words pick, or all."""
    picked = [
        (part, tests, fault)
        for part, (tests, faults) in FAULTS.items()
        for fault in faults
        if not words or any(word in fault.description or word in fault.file for word in words)
    ]
    if not picked:
        sys.exit(f"No fault has any of {words} in its description or its file.")
    if run_tests({tests for _, tests, _ in picked}) != "survives":
        sys.exit("The tests fail without any fault. Mend that first.")
    rows = []
    for part, tests, fault in picked:
        rows.append([f"{part}: {fault.description}", run_tests([tests], fault)])
        print(*rows[-1], sep=" → ", flush=True)
    caught = sum(row[-1] == "caught" for row in rows)
    total = f"{caught} of {len(rows)} are caught."
    if words:
        print(total)
    else:
        rewrite(
            DOCS / "methods" / "testing.md",
            "faults",
            f"{total}\n\n{markdown_table(['fault', 'result'], rows)}",
        )
    return int(caught < len(rows))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
