"""Read quadratic programs from QPS files, and from MATLAB files as qpsolvers' qpbenchmark keeps them."""

import importlib.util
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import io, sparse
from scipy.optimize import Bounds, LinearConstraint

from lincon import Problem

SUFFIXES = (".mat", ".qps", ".sif")
# Both forms write 1e20 for no limit, and some files round it down.
INFINITE = 9e19
# The columns of the six fields of fixed MPS: a type, two names, a number, a name and a number.
FIELDS = (slice(1, 3), slice(4, 12), slice(14, 22), slice(24, 36), slice(39, 47), slice(49, 61))


def find_programs(folder: Path, names: list[str]) -> list[Path]:
    """Return one file for each of the named programs, or for every program in the folder."""
    if not folder.is_dir():
        raise ValueError(f"{folder} is not a folder. Name the one that holds the programs.")
    paths = sorted(path for path in folder.iterdir() if path.suffix.lower() in SUFFIXES)
    found = {path.stem.upper(): path for path in paths}
    if not found:
        raise ValueError(f"{folder} holds no .QPS, .SIF or .mat file. Unpack the programs directly into it.")
    if missing := [name for name in names if name.upper() not in found]:
        raise ValueError(f"{folder} lacks {', '.join(missing)}. Choose from {', '.join(found)}.")
    return [found[name.upper()] for name in names or found]


def read_program(path: Path) -> Problem:
    """Return the problem of minimising x'Px / 2 + q'x + r from 0, with its gradient and sparse Hessian."""
    try:
        hessian, linear, constant, matrix, lower, upper = (
            _read_mat(path) if path.suffix.lower() == ".mat" else _read_qps(path)
        )
    except (ValueError, IndexError, OSError, io.matlab.MatReadError) as error:
        raise ValueError(f"Cannot read {path}: {error}. Replace it with the published file.") from error
    lower, upper = np.where(lower < -INFINITE, -np.inf, lower), np.where(upper > INFINITE, np.inf, upper)
    m = matrix.shape[0]
    return Problem(
        lambda x: float(x @ (0.5 * (hessian @ x) + linear) + constant),
        np.zeros(linear.size),
        jac=lambda x: hessian @ x + linear,
        hess=lambda _: hessian,
        bounds=Bounds(lower[m:], upper[m:]),
        constraints=LinearConstraint(matrix, lower[:m], upper[:m]),
        name=path.stem,
    )


# P, q, r, the rows, and the lower and upper limits of the rows followed by those of the variables.
Arrays = tuple[sparse.csr_array, np.ndarray, float, sparse.csr_array, np.ndarray, np.ndarray]


def _read_mat(path: Path) -> Arrays:
    stored = io.loadmat(path)
    if missing := [key for key in "PqrAlu" if key not in stored]:
        raise ValueError(f"it lacks the arrays {', '.join(missing)}")
    # MATLAB stores whole numbers in the smallest type that holds them, which may have no sign.
    hessian, matrix = (sparse.csr_array(stored[key], dtype=float) for key in "PA")
    linear, constant, lower, upper = (
        sparse.csr_array(stored[key], dtype=float).toarray().ravel() for key in "qrlu"
    )
    n = linear.size
    if matrix[-n:].shape != (n, n) or (matrix[-n:] != sparse.eye_array(n)).nnz:
        raise ValueError(f"the last {n} rows of A are not the identity, which stands for the bounds")
    if abs(hessian - hessian.T).max() > 1e-12 * abs(hessian).max():
        raise ValueError("P is not symmetric")
    return hessian, linear, constant.item(), matrix[:-n], lower, upper


def _read_qps(path: Path) -> Arrays:
    model = _parse_with_highs("\n".join(_free_form(path.read_text(encoding="latin-1"))) + "\n")
    lp, n = model.lp_, model.lp_.num_col_
    triangle = _matrix(model.hessian_, (n, n)) if model.hessian_.dim_ else sparse.csr_array((n, n))
    hessian = sparse.csr_array(triangle + sparse.tril(triangle, -1).T)
    limits = np.r_[lp.row_lower_, lp.col_lower_], np.r_[lp.row_upper_, lp.col_upper_]
    return hessian, np.array(lp.col_cost_), lp.offset_, _matrix(lp.a_matrix_, (lp.num_row_, n)), *limits


def _matrix(columns: object, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csc_array((columns.value_, columns.index_, columns.start_), shape, dtype=float).tocsr()


def _parse_with_highs(text: str) -> object:
    if not importlib.util.find_spec("highspy"):
        raise ModuleNotFoundError("Reading QPS files needs highspy. Run `pip install highspy`.")
    import highspy

    highs, log = highspy.Highs(), []
    highs.setOptionValue("log_to_console", False)
    highs.setOptionValue("small_matrix_value", 1e-12)  # It drops smaller entries, and allows no lower limit.
    highs.cbLogging.subscribe(lambda event: log.append(" ".join(event.message.split())))
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "program.mps"  # HiGHS goes by the suffix.
        copy.write_text(text, encoding="latin-1")
        status = highs.readModel(str(copy))
    # An entry that is skipped for its name would leave another problem than the published one.
    faults = [line for line in log if line.startswith("ERROR") or "not defined" in line]
    if faults or status == highspy.HighsStatus.kError or not highs.getNumCol():
        raise ValueError(f"HiGHS says: {faults[0]}" if faults else "it is not in QPS format")
    return highs.getModel()


def _free_form(text: str) -> Iterator[str]:
    """Yield the lines with names that HiGHS cannot mistake, since it splits them at blanks.

    QFORPLAN has blanks within names, QGFRDXPN leaves its sets unnamed, and DPKLO1 names a set like a row.
    """
    lines = [line.rstrip() for line in text.splitlines() if line.strip() and not line.startswith("*")]
    if "ENDATA" not in lines:
        raise ValueError("it has no line ENDATA, so it is cut short or not in QPS format")
    fixed, section = all(_keeps_to_fields(line) for line in lines if line[0].isspace()), ""
    for line in lines:
        if not line[0].isspace():
            section = line.split()[0]
            yield line
        elif fixed:
            words = [line[field].strip().replace(" ", "_") for field in FIELDS]
            words[1] = "SET_OF_VALUES" if section in ("RHS", "RANGES", "BOUNDS") else words[1]
            yield " " + " ".join(words)
        else:
            yield line


def _keeps_to_fields(line: str) -> bool:
    return "".join(line[field] for field in FIELDS).replace(" ", "") == line.replace(" ", "")
