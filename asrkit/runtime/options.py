"""Options are declared once, as dataclass fields. Flags, YAML keys, checks and help all come from the declaration."""

import dataclasses
import math
import types
import typing
from typing import Any, Self, TypeVar

from asrkit.runtime.errors import UsageError, suggestion

T = TypeVar("T")
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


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
            object.__setattr__(self, field.name, convert(field, getattr(self, field.name)))

    @classmethod
    def among(cls, values: dict[str, Any]) -> Self:
        """This group's options, out of values that may include other groups'."""
        return cls(**{field.name: values[field.name] for field in dataclasses.fields(cls) if field.name in values})


def element_type(field: dataclasses.Field) -> type:
    """The scalar type of a field that is declared as `X`, `X | None` or `tuple[X, ...]`."""
    return (typing.get_args(field.type) or (field.type,))[0]


def flag_name(field: dataclasses.Field) -> str:
    """The option as a user writes it. A field named for a Python keyword ends in an underscore, which is dropped."""
    return field.name.rstrip("_").replace("_", "-")


def is_list(field: dataclasses.Field) -> bool:
    return typing.get_origin(field.type) is tuple


def convert(field: dataclasses.Field, value: Any) -> Any:
    """Give `value`, which may be text from a flag or a YAML file, the declared type, and check it."""
    if isinstance(field.type, types.UnionType) and (value is None or value in ("", "null", "~")):
        return None
    if not is_list(field):
        return _convert_one(field, value)
    if isinstance(value, str):
        value = value.replace(",", " ").split()
    values = tuple(_convert_one(field, one) for one in (value if isinstance(value, list | tuple) else [value]))
    if not values and field.default:
        raise UsageError(f"{flag_name(field)} is empty. Give at least one value.")
    return values


def _convert_one(field: dataclasses.Field, value: Any) -> Any:
    kind, name, rules = element_type(field), flag_name(field), field.metadata
    try:
        if kind is bool:
            return _BOOLEANS[str(value).lower()]
        if kind is str and not isinstance(value, str):
            raise ValueError
        result: Any = float(value) if kind is not str else value.lower() if rules["choices"] else value
        if kind is not str and (math.isnan(result) or (kind is int and not result.is_integer())):
            raise ValueError
    except (KeyError, TypeError, ValueError):
        wanted = {bool: "true or false", int: "a whole number", float: "a number", str: "one word"}[kind]
        raise UsageError(f'{name} is "{value}". Give {wanted}.') from None
    if rules["choices"] and result not in rules["choices"]:
        raise UsageError(f'{name} cannot be "{value}". {suggestion(value, rules["choices"])}')
    for rule, words, broken in (
        ("least", "of at least", lambda bound: result < bound),
        ("above", "above", lambda bound: result <= bound),
        ("most", "of at most", lambda bound: result > bound),
    ):
        if rules[rule] is not None and broken(rules[rule]):
            raise UsageError(f"{name} is {value}. Give a value {words} {rules[rule]:g}.")
    return kind(result)
