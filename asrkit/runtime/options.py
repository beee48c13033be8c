"""Options are declared once, as dataclass fields. Flags, YAML keys, checks and help all come from the declaration."""

import dataclasses
import math
import types
import typing
from typing import Any, Self, TypeVar

from asrkit.runtime.errors import UsageError, suggestion

T = TypeVar("T")
BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_WANTED = {bool: "true or false", int: "a whole number", float: "a number", str: "one word"}


def option(
    default: T,
    help: str,
    *,
    choices: tuple[str, ...] = (),
    least: float | None = None,
    above: float | None = None,
    most: float | None = None,
) -> T:
    """Declare one option. The choices and bounds apply to each element of a tuple."""
    metadata = {"help": help, "choices": choices, "least": least, "above": above, "most": most}
    return dataclasses.field(default=default, metadata=metadata)


@dataclasses.dataclass(frozen=True)
class Options:
    """Base of every group of options: converts and checks the values on construction."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = convert(field, getattr(self, field.name))
            object.__setattr__(self, field.name, value)

    @classmethod
    def among(cls, values: dict[str, Any]) -> Self:
        """This group's options, out of values that may include other groups'."""
        names = [field.name for field in dataclasses.fields(cls)]
        return cls(**{name: values[name] for name in names if name in values})


@dataclasses.dataclass(frozen=True)
class StorageOptions(Options):
    refer: bool = option(False, "Store no frames, but read them from FEATURES, which must then be kept.")


def scalar_type(annotation: Any) -> type:
    """X, for `X`, `X | None`, `list[X]` or `tuple[X, ...]`."""
    arguments = typing.get_args(annotation)
    return arguments[0] if arguments else annotation


def flag_name(name: str) -> str:
    """A Python name as a user writes it. One that would be a keyword ends in an underscore, which is dropped."""
    return name.rstrip("_").replace("_", "-")


def is_list(field: dataclasses.Field) -> bool:
    return typing.get_origin(field.type) is tuple


def convert(field: dataclasses.Field, value: Any) -> Any:
    """Give `value`, which may be text from a flag or a YAML file, the declared type, and check it."""
    optional = isinstance(field.type, types.UnionType)
    if optional and (value is None or value in ("", "null", "~")):
        return None
    if not is_list(field):
        return _convert_one(field, value)
    if isinstance(value, str):
        value = value.replace(",", " ").split()
    elements = value if isinstance(value, list | tuple) else [value]
    values = tuple(_convert_one(field, element) for element in elements)
    if not values and field.default:
        raise UsageError(f"{flag_name(field.name)} is empty. Give at least one value.")
    return values


def _convert_one(field: dataclasses.Field, value: Any) -> Any:
    kind = scalar_type(field.type)
    name = flag_name(field.name)
    try:
        result = _parse(kind, value)
    except (KeyError, TypeError, ValueError):
        raise UsageError(f'{name} is "{value}". Give {_WANTED[kind]}.') from None

    rules = field.metadata
    if rules["choices"]:
        result = result.lower()
        if result not in rules["choices"]:
            raise UsageError(f'{name} cannot be "{value}". {suggestion(value, rules["choices"])}')
    if rules["least"] is not None and result < rules["least"]:
        raise UsageError(f"{name} is {value}. Give a value of at least {rules['least']:g}.")
    if rules["above"] is not None and result <= rules["above"]:
        raise UsageError(f"{name} is {value}. Give a value above {rules['above']:g}.")
    if rules["most"] is not None and result > rules["most"]:
        raise UsageError(f"{name} is {value}. Give a value of at most {rules['most']:g}.")
    return result


def _parse(kind: type, value: Any) -> Any:
    """`value` as a bool, str, int or float. A whole number may be written as 1e3."""
    if kind is bool:
        return BOOLEANS[str(value).lower()]
    if kind is str:
        if not isinstance(value, str):
            raise TypeError
        return str(value)
    number = float(value)
    if math.isnan(number) or (kind is int and not number.is_integer()):
        raise ValueError
    return kind(number)
