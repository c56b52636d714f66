import subprocess
import sys

import pytest
from lincon_hybrid import buckley_then_luksan

import lincon
from lincon.bench import problems


@pytest.mark.parametrize("gradient", [True, False])
@pytest.mark.parametrize("name", ["hs35", "hs86", "hs119"])
def test_solves_by_name(name, gradient):
    problem = problems.load(name)
    result = lincon.minimize(
        problem.fun,
        problem.x0,
        method="buckley-luksan",
        jac=problem.jac if gradient else None,
        bounds=problem.bounds,
        constraints=problem.constraints,
    )
    assert result.success
    assert result.fun == pytest.approx(problem.minimum)


def test_gradients_are_used_only_after_the_sweeps():
    states = list(buckley_then_luksan(sweeps=2).iterate(problems.load("hs119")))
    assert [state.jac is None for state in (states[1], states[3], states[-1])] == [True, False, False]


def test_the_command_line_lists_it_with_its_origin(tmp_path):
    listing = subprocess.check_output([sys.executable, "-m", "lincon", "list", "preset"], cwd=tmp_path)
    assert [b"preset", b"buckley-luksan", b"lincon-hybrid"] in [
        line.split()[:3] for line in listing.splitlines()
    ]
