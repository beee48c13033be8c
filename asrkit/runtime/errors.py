"""The two errors that users see, and helpers that word them."""

import difflib
from collections.abc import Iterable
from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """Input that cannot be used. The message is one line: the file, the cause and the fix."""


class UsageError(InputError):
    """An option, or a combination of options, that cannot be used."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists them when none is near."""
    names = sorted(known)
    near = difflib.get_close_matches(name, names, n=1)
    if near:
        return f'Did you mean "{near[0]}"?'
    return f"Choose from: {listing(names, 40)}."


def listing(names: Iterable[str], most: int = 8) -> str:
    """Join the first few names, and count the rest."""
    items = list(names)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def counting(number: int, noun: str) -> str:
    """The number and a regular noun that agrees with it."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise missing_extra(module, extra) from error


def missing_extra(needed: str, extra: str) -> InputError:
    return InputError(
        f'this needs {needed}, which is not installed. In the asrkit checkout, run: pip install ".[{extra}]"'
    )
