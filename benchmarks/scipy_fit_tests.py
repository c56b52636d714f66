"""Run the installed SciPy's own tests of `least_squares` and `curve_fit` on lincon's.

    python benchmarks/scipy_fit_tests.py [pytest's arguments]

Many of them pin what lincon does otherwise on purpose, such as SciPy's status codes, or its refusal of a
start outside the bounds. So this is read, and not asserted. docs/fitting.md lists those differences.
"""

import sys
from pathlib import Path

import pytest
import scipy.optimize
import scipy.optimize._minpack_py

import lincon


def main():
    """Return pytest's exit code."""
    scipy.optimize.least_squares = lincon.least_squares
    scipy.optimize.curve_fit = scipy.optimize._minpack_py.curve_fit = lincon.curve_fit
    folder = Path(scipy.optimize.__file__).parent / "tests"
    chosen = [str(folder / "test_least_squares.py"), f"{folder / 'test_minpack.py'}::TestCurveFit"]
    # The warnings that name an unused argument are part of the answer, not a failure.
    plain = ["-c", "/dev/null", "-p", "no:cacheprovider", "-q", "--tb=no", "-W", "ignore"]
    return pytest.main([*chosen, *plain, *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
