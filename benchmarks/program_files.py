"""Read quadratic programs from QPS files, and from MATLAB files as qpsolvers' qpbenchmark keeps them."""

from pathlib import Path

import numpy as np
from mps import Program, read_mps
from scipy import io, sparse
from scipy.optimize import Bounds, LinearConstraint

from lincon import Problem

SUFFIXES = (".mat", ".mps", ".qps", ".sif")
# Both forms write 1e20 for no limit, and some files round it down.
INFINITE = 9e19


def find_programs(folder: Path, names: list[str]) -> list[Path]:
    """Return one file for each of the named programs, or for every program in the folder."""
    if not folder.is_dir():
        raise ValueError(f"{folder} is not a folder. Name the one that holds the programs.")
    paths = sorted(path for path in folder.iterdir() if path.suffix.lower() in SUFFIXES)
    found = {path.stem.upper(): path for path in paths}
    if not found:
        raise ValueError(
            f"{folder} holds no .QPS, .MPS, .SIF or .mat file. Unpack the programs directly into it."
        )
    if missing := [name for name in names if name.upper() not in found]:
        raise ValueError(f"{folder} lacks {', '.join(missing)}. Choose from {', '.join(found)}.")
    return [found[name.upper()] for name in names or found]


def read_program(path: Path) -> Problem:
    """Return the problem of minimising x'Px / 2 + q'x + r from 0, with its gradient and sparse Hessian."""
    try:
        hessian, linear, constant, matrix, lower, upper = (
            _read_mat(path) if path.suffix.lower() == ".mat" else read_mps(path)
        )
    except (ValueError, IndexError, OSError, io.matlab.MatReadError) as error:
        raise ValueError(f"Cannot read {path}: {error}. A published file should read as it is.") from error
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


def _read_mat(path: Path) -> Program:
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
    return Program(hessian, linear, constant.item(), matrix[:-n], lower, upper)
