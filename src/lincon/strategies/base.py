"""What all strategies and schemes share: frozen settings that are checked, and a memory."""

import dataclasses
import functools
import inspect
import numbers
import traceback
from abc import ABC
from collections.abc import Callable
from typing import Any, Self, SupportsIndex, TypeAlias

import attrs
import numpy as np

from lincon.strategies.memory import Memory as Memory

Validator: TypeAlias = Callable[[Any, "attrs.Attribute[Any]", Any], None]


def _validator(accepts: Callable[[Any], object], wanted: str) -> Validator:
    def validate(part: object, field: "attrs.Attribute[Any]", value: object) -> None:
        if not accepts(value):
            raise ValueError(f"The setting {field.name} of {type(part).__name__} is {value!r}. Use {wanted}.")

    return validate


def number(accepts: Callable[[Any], object], wanted: str) -> Validator:
    """Make a validator of a numerical setting. `wanted` completes the words "Use a number"."""

    def is_number(value: object) -> bool:
        return isinstance(value, numbers.Number) or (isinstance(value, np.ndarray) and value.size == 1)

    return _validator(lambda value: is_number(value) and accepts(value), f"a number {wanted}")


def one_of(*choices: str) -> Validator:
    """Make a validator of a setting that is one of these words."""
    return _validator(
        lambda value: isinstance(value, str) and value in choices, " or ".join(map(repr, choices))
    )


POSITIVE = number(lambda value: value > 0.0, "above 0")
NOT_NEGATIVE = number(lambda value: value >= 0.0, "that is at least 0")
FRACTION = number(lambda value: 0.0 < value < 1.0, "between 0 and 1")
WHOLE = number(lambda k: k >= 0 and k % 1 == 0, "that is whole and at least 0")
TRUTH = _validator(lambda value: isinstance(value, bool | np.bool_), "True or False")


class Part(ABC):  # noqa: B024
    """The base of every kind. It tells the author of a subclass how to declare its settings."""

    __slots__ = ()

    def __new__(cls, *arguments: Any, **settings: Any) -> Self:
        """Refuse a class whose settings could not be set."""
        if unset := _unsettable(cls, [*settings], bool(arguments)):
            raise TypeError(_how_to_declare(cls, unset))
        part = super().__new__(cls)
        owner: Any = next(base for base in cls.__mro__ if "__init__" in vars(base))
        if "__dataclass_params__" in vars(owner):  # its `__init__` skips the fields that it inherits
            _set_inherited_defaults(part)
        elif _has_handwritten_init(owner) and not hasattr(owner.__init__, "__wrapped__"):
            # Not when the class is made: attrs must first find the function, to mend its `super()`.
            owner.__init__ = _explaining(owner.__init__)
        return part

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        if not dataclasses.is_dataclass(self):
            return super().__reduce_ex__(protocol)
        # The state that attrs pickles has no dataclass fields, so a copy would fall back on their defaults.
        settings = {field.name: getattr(self, field.name) for field in dataclasses.fields(self) if field.init}
        return functools.partial(type(self), **settings), ()


def explain_assignment(error: BaseException) -> None:
    """Add a note to the error, if it comes from a strategy or scheme that assigned to its own attribute."""
    if isinstance(error, attrs.exceptions.FrozenInstanceError | dataclasses.FrozenInstanceError):
        *_, (frame, _) = traceback.walk_tb(error.__traceback__)
        part = frame.f_locals.get("self")
        if isinstance(part, Part):
            error.add_note(
                f"{type(part).__name__} is frozen, so that runs can share it. Keep what changes in `memory`, "
                "or in a scheme in the local variables of `run`."
            )


def _set_inherited_defaults(part: Any) -> None:
    for field in attrs.fields(type(part)):
        if field.default is not attrs.NOTHING and not isinstance(field.default, attrs.Factory):  # type: ignore[arg-type]
            object.__setattr__(part, field.name, field.default)


def _has_handwritten_init(cls: type) -> bool:
    return issubclass(cls, Part) and ("__attrs_attrs__" not in vars(cls) or "__attrs_init__" in vars(cls))


def _explaining(initialise: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(initialise)
    def explain(self: Part, *arguments: Any, **settings: Any) -> None:
        try:
            initialise(self, *arguments, **settings)
        except attrs.exceptions.FrozenInstanceError:
            first = [*inspect.signature(initialise).parameters.values()][1:2]
            default = first[0].default if first and first[0].default is not first[0].empty else 0.5
            raise TypeError(
                _how_to_declare(type(self), (first[0].name if first else "setting", default))
            ) from None

    return explain


def _unsettable(cls: Any, keywords: list[str], positional: bool) -> tuple[str, object] | None:
    """Return a setting that the class declares in a way that cannot work, with its default."""
    if "__dataclass_params__" in vars(cls):
        fields = dataclasses.fields(cls)
        if fields and not cls.__dataclass_params__.frozen:
            return fields[0].name, getattr(cls, fields[0].name, 0.5)
    elif (keywords or positional) and not {"__attrs_attrs__", "__init__"} & vars(cls).keys():
        accepted = inspect.signature(cls.__init__).parameters
        is_open = any(p.kind in (p.VAR_KEYWORD, p.VAR_POSITIONAL) for p in accepted.values())
        for name in () if is_open else inspect.get_annotations(cls):
            if name not in accepted and (name in keywords or (positional and len(accepted) == 1)):
                return name, getattr(cls, name, 0.5)
    return None


def _how_to_declare(cls: type, setting: tuple[str, object]) -> str:
    name, default = setting
    return (
        f"{cls.__name__} cannot set its settings in this way, since strategies are frozen. After `import "
        "attrs`, declare each as a field, with no `__init__` and no `@dataclass`:\n\n"
        "    @attrs.frozen\n"
        f"    class {cls.__name__}({cls.__bases__[0].__name__}):\n"
        f"        {name}: {type(default).__name__} = {default!r}\n\n"
        "Whatever changes during a run belongs in `memory`."
    )
