"""Read a linear or quadratic program from an MPS or QPS file, in fixed or free form.

Solvers' readers skip or guess what they do not understand, which leaves another program than the file's.
This one takes every entry, or refuses the file.
"""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lincon.linalg.arrays import Array

# The columns of the six fields of the fixed form: a type, two names, a number, a name and a number.
_FIELDS = (slice(1, 3), slice(4, 12), slice(14, 22), slice(24, 36), slice(39, 47), slice(49, 61))

_SIGNS = {"MIN": 1.0, "MINIMIZE": 1.0, "MINIMISE": 1.0, "MAX": -1.0, "MAXIMIZE": -1.0, "MAXIMISE": -1.0}
_PULP_SENSE = "*SENSE:"
"""PuLP states the sense in a comment."""

_UNSUPPORTED = {
    "SOS": "special ordered sets",
    "SETS": "special ordered sets",
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "cones",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "a piecewise linear objective",
    "LAZYCONS": "lazy constraints",
    "USERCUTS": "cuts",
}
_DISCRETE = {"BV": "binary", "LI": "integer", "UI": "integer", "SC": "semi-continuous", "SI": "semi-integer"}
_RELAX = "lincon has only continuous variables. Use a mixed-integer solver, or for the relaxation"

Entries = dict[tuple[int, int], float]


class Program(NamedTuple):
    """Minimise x'Px / 2 + q'x + r. The limits are those of the rows, followed by those of the variables."""

    hessian: sparse.csr_array
    linear: Array
    constant: float
    matrix: sparse.csr_array
    lower: Array
    upper: Array


def read_mps(path: Path) -> Program:
    """Return the file's program.

    An objective to maximise is negated. A negative upper bound with no lower one leaves the variable free
    below, since 0 would leave it no value. Rows of type N beside the objective limit nothing, and are
    dropped.

    Raises:
        ValueError: The file is damaged, ambiguous, or holds another kind of program.
    """
    lines = path.read_text(encoding="utf-8-sig", errors="surrogateescape").replace("\x1a", "").split("\n")
    if not any(line.strip().upper() == "ENDATA" for line in lines):
        raise ValueError(
            "it has no line ENDATA, so it is cut short or not MPS in plain text. Save it whole, as UTF-8"
        )
    # Short free lines can fit the fixed fields by chance. Only names with blanks need those fields.
    faults = []
    for split in (str.split, _fixed_fields):
        reader = _Reader(split)
        try:
            reader.read(lines)
        except ValueError as error:
            faults.append((reader.line_number, error))
        else:
            return reader.program()
    number, fault = max(faults, key=lambda pair: pair[0])  # The form that got further is the file's.
    raise ValueError(f"line {number}: {fault}")


def _fixed_fields(line: str) -> list[str]:
    fields = [line[field].strip() for field in _FIELDS]
    if "".join(fields).replace(" ", "") != line.replace(" ", ""):
        raise ValueError("it leaves the fixed fields. Align it, or remove the blanks within all names")
    return [field for field in fields if field]


class _Reader:
    """One reading of a file, in one form."""

    def __init__(self, split: Callable[[str], list[str]]) -> None:
        self.line_number = 0
        self._split = split
        self._section = ""
        self._sign: float | None = None
        self._objective: str | None = None
        self._in_integers = False
        self._row_types: dict[str, str] = {}
        self._columns: dict[str, int] = {}
        self._coefficients: dict[tuple[str, int], float] = {}
        self._by_row: dict[str, dict[str, float]] = {"RHS": {}, "RANGES": {}}
        self._set_names: dict[str, str] = {}
        self._lower: dict[int, float] = {}
        self._upper: dict[int, float] = {}
        self._hessian: Entries = {}
        self._sections: dict[str, Callable[[list[str]], None]] = {
            "NAME": self._stray,
            "OBJSENSE": self._sense,
            "OBJSENS": self._sense,
            "OBJNAME": self._objective_name,
            "ROWS": self._row,
            "COLUMNS": self._column,
            "RHS": self._row_values,
            "RANGES": self._row_values,
            "BOUNDS": self._bound,
            "QUADOBJ": self._quadratic,
            "QSECTION": self._quadratic,
            "QMATRIX": self._quadratic,
            "ENDATA": self._stray,
        }

    def read(self, lines: list[str]) -> None:
        for number, line in enumerate(map(str.rstrip, lines), start=1):
            self.line_number = number
            if line.upper().startswith(_PULP_SENSE):
                self._sense(line[len(_PULP_SENSE) :].split())
            elif not line or line.lstrip().startswith("*"):
                continue
            elif self._section == "ENDATA":
                raise ValueError("text follows ENDATA. Move ENDATA to the end, or delete the text")
            elif self._is_header(line):
                self._begin(*line.split())
            else:
                self._sections.get(self._section, self._stray)(self._without_comment(self._split(line)))

    def _is_header(self, line: str) -> bool:
        """Free-form data may start in the first column, and with a name such as RHS."""
        keyword, *rest = line.upper().split()
        if keyword == "NAME" and self._section in ("", "OBJSENSE", "OBJSENS"):
            return True
        if keyword in self._sections or keyword in _UNSUPPORTED:
            return not rest or (len(rest) == 1 and not line[0].isspace())
        return not rest and not line[0].isspace() and not self._section.startswith("OBJ")

    def _without_comment(self, words: list[str]) -> list[str]:
        for position, word in enumerate(words[2:], start=2):
            if word.startswith("$") and word not in self._row_types and word not in self._columns:
                return words[:position]
        return words

    def _begin(self, keyword: str, *rest: str) -> None:
        self._section = section = keyword.upper()
        if section in _UNSUPPORTED:
            raise ValueError(
                f"the section {keyword} holds {_UNSUPPORTED[section]}, which a linear or quadratic program "
                "cannot have. Use a solver for those, or delete the section"
            )
        if section not in self._sections:
            raise ValueError(f"{keyword!r} is no section. Write one of {', '.join(self._sections)}")
        if not rest or section == "NAME":
            return
        if section.startswith("OBJ"):
            self._sections[section](list(rest))
        elif section != "QSECTION":
            raise ValueError(f"{rest[0]!r} follows {keyword}. Leave the section's name alone on its line")
        elif rest[0] != self._objective:
            raise ValueError(
                f"QSECTION makes the row {rest[0]!r} quadratic, and only the objective may be. Delete the "
                "section, or state the problem with a NonlinearConstraint"
            )

    def _stray(self, words: list[str]) -> None:
        raise ValueError(f"{' '.join(words)!r} is in no section. Start a comment with *")

    def _sense(self, words: list[str]) -> None:
        sign = _SIGNS.get(" ".join(words).upper())
        if sign is None:
            raise ValueError(f"{' '.join(words)!r} is no sense of the objective. Write MIN or MAX")
        if self._sign not in (None, sign):
            raise ValueError("the objective is both minimised and maximised. Delete one sense")
        self._sign = sign

    def _objective_name(self, words: list[str]) -> None:
        self._objective = " ".join(words)

    def _row(self, words: list[str]) -> None:
        if len(words) != 2 or words[0].upper() not in ("N", "E", "L", "G"):
            raise ValueError(f"{' '.join(words)!r} is no row. Write N, E, L or G, and a name")
        kind, name = words[0].upper(), words[1]
        if name in self._row_types:
            raise ValueError(f"two rows are named {name!r}. Rename one")
        self._row_types[name] = kind
        if kind == "N" and self._objective is None:
            self._objective = name

    def _column(self, words: list[str]) -> None:
        marks = [word.strip("'\"").upper() for word in words[-2:]]
        if marks in (["MARKER", "INTORG"], ["MARKER", "INTEND"]):
            self._in_integers = marks[1] == "INTORG"
            return
        if self._in_integers:
            raise ValueError(f"{words[0]!r} is integer, and {_RELAX} delete the MARKER lines")
        column = self._columns.setdefault(words[0], len(self._columns))
        for row, value in _pairs(words[1:]):
            self._require_row(row)
            if (row, column) in self._coefficients:
                raise ValueError(f"{words[0]!r} has two entries in the row {row!r}. Write their sum, or one")
            self._coefficients[row, column] = _finite(value)

    def _row_values(self, words: list[str]) -> None:
        if len(words) % 2:
            self._require_one_set(words[0])
            words = words[1:]
        values = self._by_row[self._section]
        for row, value in _pairs(words):
            self._require_row(row)
            if row in values:
                raise ValueError(f"the row {row!r} is in {self._section} twice. Delete one entry")
            if self._section == "RANGES" and self._row_types[row] == "N":
                raise ValueError(f"the row {row!r} is of type N, and can have no range. Delete the entry")
            values[row] = _finite(value) if row == self._objective else value

    def _bound(self, words: list[str]) -> None:
        kind, rest = words[0].upper(), words[1:]
        if kind in _DISCRETE:
            raise ValueError(f"{kind} makes a variable {_DISCRETE[kind]}, and {_RELAX} write LO and UP")
        value = math.nan
        if kind in ("LO", "UP", "FX") and len(rest) in (2, 3):
            value = _number(rest.pop())
        elif kind not in ("FR", "MI", "PL") or len(rest) not in (1, 2, 3):
            raise ValueError(
                f"{' '.join(words)!r} is no bound. Write LO, UP or FX with a set, a column and a number, or "
                "FR, MI or PL with a set and a column"
            )
        elif len(rest) == 3 or (rest[0] in self._columns and rest[-1] not in self._columns):
            _number(rest.pop())  # Some writers fill the field, which has no meaning for these types.
        if len(rest) == 2:
            self._require_one_set(rest[0])
        if kind in ("LO", "FX", "FR", "MI"):
            self._set_bound(self._lower, rest[-1], value if kind in ("LO", "FX") else -math.inf)
        if kind in ("UP", "FX", "FR", "PL"):
            self._set_bound(self._upper, rest[-1], value if kind in ("UP", "FX") else math.inf)

    def _set_bound(self, side: dict[int, float], name: str, value: float) -> None:
        column = self._column_number(name)
        earlier = side.get(column, value)
        if math.isfinite(earlier) and earlier != value:
            raise ValueError(f"{name!r} has the bounds {earlier:g} and {value:g} on one side. Delete one")
        side[column] = value
        if self._lower.get(column, -math.inf) > self._upper.get(column, math.inf):
            raise ValueError(f"the lower bound of {name!r} exceeds its upper one. Correct one of them")

    def _quadratic(self, words: list[str]) -> None:
        first = self._column_number(words[0])
        for name, value in _pairs(words[1:]):
            second = self._column_number(name)
            if (first, second) in self._hessian:
                raise ValueError(
                    f"the entry for {words[0]!r} and {name!r} is given twice. Write one triangle under "
                    "QUADOBJ, or the whole matrix under QMATRIX"
                )
            self._hessian[first, second] = _finite(value)
            if self._section != "QMATRIX":
                self._hessian[second, first] = value

    def _require_row(self, name: str) -> None:
        if name not in self._row_types:
            raise ValueError(f"the row {name!r} is not defined. Correct the name, or add it to ROWS")

    def _column_number(self, name: str) -> int:
        if name not in self._columns:
            raise ValueError(f"the column {name!r} is not defined. Correct the name, or add it to COLUMNS")
        return self._columns[name]

    def _require_one_set(self, name: str) -> None:
        if (first := self._set_names.setdefault(self._section, name)) != name:
            raise ValueError(f"{self._section} holds the sets {first!r} and {name!r}. Keep the one you mean")

    def program(self) -> Program:
        if not self._columns:
            raise ValueError("it has no variable. List them under COLUMNS")
        if self._objective is not None and self._row_types.get(self._objective) != "N":
            raise ValueError(f"OBJNAME names {self._objective!r}, which is no row of type N. Name one")
        n, sign = len(self._columns), self._sign or 1.0
        hessian = _matrix(self._hessian, (n, n))
        if abs(hessian - hessian.T).max() > 1e-12 * abs(hessian).max():
            raise ValueError("QMATRIX is not symmetric. Write both triangles, or one under QUADOBJ")
        constrained = [name for name, kind in self._row_types.items() if kind != "N"]
        rows = {name: number for number, name in enumerate(constrained)}
        entries = {(rows[row], j): value for (row, j), value in self._coefficients.items() if row in rows}
        objective = self._objective or ""
        linear = np.array([self._coefficients.get((objective, j), 0.0) for j in range(n)])
        constant = -self._by_row["RHS"].get(objective, 0.0)
        lower, upper = np.array([*map(self._row_limits, rows), *map(self._bounds, range(n))]).T
        matrix = _matrix(entries, (len(rows), n))
        return Program(sign * hessian, sign * linear, sign * constant, matrix, lower, upper)

    def _row_limits(self, name: str) -> tuple[float, float]:
        kind, rhs = self._row_types[name], self._by_row["RHS"].get(name, 0.0)
        width = self._by_row["RANGES"].get(name, 0.0 if kind == "E" else math.inf)
        if kind == "G" or (kind == "E" and width >= 0.0):
            return rhs, (rhs + abs(width) if math.isfinite(width) else math.inf)
        return (rhs - abs(width) if math.isfinite(width) else -math.inf), rhs

    def _bounds(self, column: int) -> tuple[float, float]:
        upper = self._upper.get(column, math.inf)
        return self._lower.get(column, -math.inf if upper < 0.0 else 0.0), upper


def _pairs(words: list[str]) -> Iterator[tuple[str, float]]:
    if not words or len(words) % 2:
        raise ValueError("a name or a number is missing. Follow each name of a row or column by its number")
    return zip(words[::2], map(_number, words[1::2]), strict=True)


def _number(word: str) -> float:
    try:
        value = float(word.upper().replace("D", "E"))  # Fortran writes 1D+3.
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise ValueError(f"{word!r} is no number. Write it like -1234.5 or -1.2345e3")
    return value


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise ValueError(f"a coefficient is {value}, as only a limit may be. Write a finite number")
    return value


def _matrix(entries: Entries, shape: tuple[int, int]) -> sparse.csr_array:
    rows, columns = np.array(list(entries), dtype=np.int32).reshape(-1, 2).T
    matrix = sparse.csr_array((np.array(list(entries.values()), dtype=float), (rows, columns)), shape=shape)
    matrix.eliminate_zeros()
    return matrix
