"""Find a problem by its registered name, or in a user's file."""

import codecs
import hashlib
import importlib.util
import inspect
import sys
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType

import attrs

from lincon.plugins.hooks import describe_unknown
from lincon.plugins.registry import entries, lookup
from lincon.problem.statement import Problem


def names() -> list[str]:
    """List the registered problems: the built-in ones, then those of plugins."""
    return [entry.name for entry in entries("problem")]


def load(name: str) -> Problem:
    """Return a problem by name.

    Args:
        name: A registered name, such as "hs119"; or "FILE.py:NAME", where NAME is a `Problem` in that
            file, or a function without arguments that returns one. The file is run once, as a module,
            and can import the modules beside it.

    Returns:
        The problem. If it has no name of its own, it bears the one that it was asked for by.

    Raises:
        ValueError: The name or the file leads to no problem.
    """
    file, colon, variable = name.rpartition(":")
    if name.lower().endswith(".py"):
        raise ValueError(f"Say which problem of the file is meant, as in {name}:NAME.")
    found = _from_file(Path(file).expanduser(), variable) if colon else _from_registry(name)
    if not isinstance(found, Problem):
        raise ValueError(
            f"{name} gives a {type(found).__name__}, not a problem. Make it a lincon.Problem(fun, x0, ...), "
            "or a function without arguments that returns one."
        )
    return found if found.name else attrs.evolve(found, name=variable if colon else name.lower())


def _from_registry(name: str) -> object:
    try:
        return lookup("problem", name)
    except ValueError as error:
        if name.lower() in names():  # The name is good, and a plugin's factory raised.
            raise
        raise ValueError(f"{error} For a problem of your own, write FILE.py:NAME.") from None


def _from_file(path: Path, variable: str) -> object:
    contents = vars(_import_file(path))
    if variable not in contents:
        choices = [key for key, item in contents.items() if isinstance(item, Problem) or _is_factory(item)]
        raise ValueError(f"{path}: {describe_unknown('name', variable, choices)}")
    found = contents[variable]
    return found() if _is_factory(found) else found


def _is_factory(item: object) -> bool:
    if not callable(item) or inspect.isclass(item):
        return False
    try:
        inspect.signature(item).bind()
    except (TypeError, ValueError):
        return False
    return True


def _import_file(path: Path) -> ModuleType:
    _require_python_source(path)
    path = path.resolve()
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    name = _module_name(path)
    if name not in sys.modules:
        loader = SourceFileLoader(name, str(path))
        specification = importlib.util.spec_from_file_location(name, path, loader=loader)
        assert specification is not None
        module = sys.modules[name] = importlib.util.module_from_spec(specification)
        try:
            loader.exec_module(module)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _require_python_source(path: Path) -> None:
    if not path.is_file():
        raise ValueError(f"There is no file {path.absolute()}. Check the path before the colon.")
    if path.suffix.lower() != ".py":
        raise ValueError(f"{path} is not a Python file. Its name must end in .py.")
    if path.read_bytes().startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise ValueError(f"{path} is saved as UTF-16, which Python cannot run. Save it as UTF-8.")


def _module_name(path: Path) -> str:
    """Prefer the name that `import` knows the file by, so that worker processes can unpickle from it."""
    importlib.invalidate_caches()
    if path.stem.isidentifier() and path.stem != "__main__":
        found = importlib.util.find_spec(path.stem)
        if found and found.origin and Path(found.origin).resolve() == path:
            return path.stem
    return f"_lincon_file_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
