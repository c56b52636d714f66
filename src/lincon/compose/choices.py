"""Read the solvers, parts and settings that a user writes on the command line.

The text is parsed and never evaluated. The only code that runs is a Python file that the text names.
"""

import difflib
import functools
import inspect
import operator
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from lincon.compose import composition_format
from lincon.compose.solver import Builder, Solver, as_solver
from lincon.plugins.files import import_file
from lincon.plugins.hooks import PART_KINDS, describe_unknown
from lincon.plugins.registry import lookup
from lincon.run.method import BASES, kind_of
from lincon.schemes import Scheme
from lincon.strategies.settings import configure, settings_of

_WORDS = {"true": True, "false": False, "none": None}
# FILE.py:NAME(...), unless the text begins as NAME(setting= does. A path may hold brackets.
_IN_FILE = re.compile(
    r"(?![\w.-]+\s*\(\s*[\w-]+\s*=)(.+?\.py):(\w+)\s*(?:\((.*)\))?", re.IGNORECASE | re.DOTALL
)
_NAMED = re.compile(r"([\w.-]+)\s*(?:\((.*)\))?", re.DOTALL)


def read_solver(text: str, classes: Iterable[type] = ()) -> Solver:
    """Return the solver for `luksan`, `auto(damping=0, update=bfgs)`, `FILE.json` or `FILE.py:NAME`.

    NAME is a solver or a scheme, or a class or function that makes one. `classes` are for the JSON file.
    """
    if text.strip().lower().endswith(".json"):
        return _read_file(Path(text.strip()).expanduser(), classes)
    source, arguments = _split_call("preset", text)
    if _is_class_of(source, Scheme):
        own = {key: _setting(source, key, value) for key, value in arguments.items() if key not in PART_KINDS}
        source = configure(source, own)
        arguments = {k: v for k, v in arguments.items() if k not in own}
    solver = as_solver(source() if inspect.isroutine(source) else source)
    choices = {key: read_choice(key, value) for key, value in arguments.items()}
    return compose(solver, choices) if choices else solver


def read_part(kind: str, text: str) -> Any:
    """Return the part for `name`, `FILE.py:NAME`, or either with `(setting=value, ...)` after it.

    Stopping tests combine with `|` and `&`. A bare name comes back as a string, so that it labels the solver.
    """
    part = _instance(kind, text)
    return text.strip() if re.fullmatch(r"[\w.-]+", text.strip()) else part


def read_value(text: str) -> Any:
    """Return a number, True, False, None, a tuple, or else the text itself, without any quotes round it."""
    text = text.strip()
    if text[:1] + text[-1:] in ("()", "[]"):
        return tuple(read_value(item) for item in split(text[1:-1]) if item)
    if len(text) > 1 and text[0] == text[-1] in "'\"":
        return text[1:-1]
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return _WORDS.get(text.lower(), text)


def read_choice(key: str, text: str) -> Any:
    """Return a part if the key is a kind, and otherwise the value of a setting."""
    return read_part(key, text) if key in PART_KINDS else read_value(text)


def compose(preset: str | Solver, choices: Mapping[str, Any]) -> Solver:
    """Build a solver with these parts, by kind, and these settings of its scheme, by name."""
    builder: Builder = Solver.builder(preset)
    for key in sorted(choices, key=lambda key: key != "scheme"):  # a scheme comes before its settings
        builder = (
            getattr(builder, key)(choices[key]) if key in PART_KINDS else _set(builder, key, choices[key])
        )
    return builder.build()


def classes_in(path: str) -> list[type]:
    """Return the schemes and strategies that a Python file defines or imports."""
    found = vars(import_file(Path(path).expanduser())).values()
    return [item for item in found if _is_class_of(item, tuple(BASES.values()))]


def split(text: str, separator: str = ",") -> list[str]:
    """Split at each separator that is outside brackets and quotes."""
    items = []
    start = 0
    depth = 0
    quote = ""
    for index, letter in enumerate(text):
        if quote:
            if letter == quote:
                quote = ""
        elif letter in "'\"":
            quote = letter
        elif letter in "([":
            depth += 1
        elif letter in ")]":
            depth -= 1
            if depth < 0:
                break
        elif letter == separator and depth == 0:
            items.append(text[start:index].strip())
            start = index + 1
    if depth or quote:
        raise ValueError(f"A bracket or a quote has no partner in {text!r}.")
    return [*items, text[start:].strip()]


def read_assignments(items: Iterable[str]) -> dict[str, str]:
    """Return the text of each value in `key=value` items. A hyphen in a key stands for an underscore."""
    found: dict[str, str] = {}
    for item in items:
        key, equals, value = (word.strip() for word in item.partition("="))
        key = key.replace("-", "_")
        if not (equals and value and key.isidentifier()):
            raise ValueError(f"{item!r} is no setting. Write setting=value, as in backtracking(shrink=0.3).")
        if key in found:
            raise ValueError(f"{key} is given twice. Give it once.")
        found[key] = value
    return found


def _instance(kind: str, text: str) -> Any:
    text = text.strip()
    if kind == "convergence":
        for sign, join in (("|", operator.or_), ("&", operator.and_)):
            operands = split(text, sign)
            if len(operands) > 1:
                return functools.reduce(join, [_instance(kind, operand) for operand in operands])
        if text.startswith("(") and text.endswith(")"):
            return _instance(kind, text[1:-1])
    source, arguments = _split_call(kind, text)
    source = source() if inspect.isroutine(source) else source
    if not (isinstance(source, BASES[kind]) or _is_class_of(source, BASES[kind])):
        raise ValueError(f"{text} is no {BASES[kind].__name__}, so it cannot be the {kind}.")
    return configure(source, {name: _setting(source, name, value) for name, value in arguments.items()})


def _set(builder: Builder, name: str, value: object) -> Builder:
    try:
        return builder.settings(**{name: value})
    except ValueError as error:
        if kinds := difflib.get_close_matches(name, PART_KINDS, 1):
            raise ValueError(f"{error} Or did you mean the kind {kinds[0]!r}?") from None
        raise


def _setting(source: Any, name: str, text: str) -> Any:
    """Read a setting: as a solver or a part if it holds one, or if its default or its annotation says so."""
    annotation = ""
    if not inspect.isclass(source):
        example = settings_of(source).get(name)
    elif parameter := inspect.signature(source).parameters.get(name):
        example = parameter.default
        annotation = str(parameter.annotation)
    else:
        example = None
    if text.lower() == "none":
        return None
    if isinstance(example, Solver) or re.search(r"\bSolver\b", annotation):
        return read_solver(text)
    annotated = (kind for kind, base in BASES.items() if base.__name__ in annotation)
    kind = kind_of(example) or next(annotated, None)
    return read_value(text) if kind is None else _instance(kind, text)


def _split_call(kind: str, text: str) -> tuple[Any, dict[str, str]]:
    """Return what the text names, and the arguments that follow it."""
    text = text.strip()
    if match := _IN_FILE.fullmatch(text):
        source = _from_file(match[1], match[2])
        arguments = match[3]
    elif text.lower().endswith(".py"):
        raise ValueError(f"Say which name in the file is meant, as in {text}:NAME.")
    elif match := _NAMED.fullmatch(text):
        source = as_solver(match[1]) if kind == "preset" else lookup(kind, match[1])
        arguments = match[2]
    else:
        raise ValueError(f"Cannot read {text!r}. Write NAME, NAME(setting=value, ...) or FILE.py:NAME.")
    return source, read_assignments(item for item in split(arguments or "") if item)


def _from_file(path: str, name: str) -> Any:
    contents = vars(import_file(Path(path).expanduser()))
    if name not in contents:
        usable = (Solver, *BASES.values())
        names = [
            key for key, item in contents.items() if isinstance(item, usable) or _is_concrete(item, usable)
        ]
        raise ValueError(f"{path}: {describe_unknown('name', name, names)}")
    return contents[name]


def _read_file(path: Path, classes: Iterable[type]) -> Solver:
    try:
        data = composition_format.load(path)
    except OSError as error:
        raise ValueError(f"Cannot read {path.absolute()}: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{path} is not JSON that lincon reads: {error}. Write it with json.dump(solver.to_dict(), file)."
        ) from None
    return Solver.from_dict(data, classes)


def _is_class_of(item: object, bases: type | tuple[type, ...]) -> bool:
    return inspect.isclass(item) and issubclass(item, bases)


def _is_concrete(item: object, bases: tuple[type, ...]) -> bool:
    return _is_class_of(item, bases) and not inspect.isabstract(item)
