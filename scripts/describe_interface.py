#!/usr/bin/env python3
"""Print the public interface: on each line, a subject and the features that users of it may rely on.

At a release, save this as tests/stored/interface-VERSION.txt. tests/test_interface.py then fails if a feature goes.
"""

import dataclasses
import inspect
import re
import subprocess
from collections.abc import Callable, Iterator
from contextlib import suppress

import click

import asrkit
from asrkit.cli import build
from asrkit.cli.commands import all_commands
from asrkit.runtime.options import flag_name
from asrkit.runtime.resources import resource

Interface = Iterator[tuple[str, list[str]]]

_MOST_ARGUMENTS = 8
# Only `load` makes one.
_WITHOUT_PUBLIC_CONSTRUCTOR = ("Recogniser",)


def commands() -> Interface:
    """Each command's flags, their choices, its numbers of arguments, and the keys of its YAML section."""
    group = build()
    yield "asrkit", [*all_commands(), *_flags(group)]
    for name, command in all_commands().items():
        yield f"asrkit {name}", _argument_counts(command) + _flags(command)
        if command.fields:
            yield f"yaml {name}", [flag_name(key) for key in command.fields]


def _argument_counts(command: click.Command) -> list[str]:
    arguments = [parameter for parameter in command.params if isinstance(parameter, click.Argument)]
    least = sum(argument.required for argument in arguments)
    open_ended = any(argument.nargs < 0 for argument in arguments)
    most = _MOST_ARGUMENTS if open_ended else len(arguments)
    return [f"arguments={count}" for count in range(least, most + 1)]


def _flags(command: click.Command) -> list[str]:
    features = []
    for option in command.params:
        if not isinstance(option, click.Option):
            continue
        for flag in option.opts + option.secondary_opts:
            features.append(flag if option.is_flag else f"{flag}=")
        flag = option.opts[0]
        if option.multiple:
            features.append(f"{flag}...")
        if option.envvar:
            features.append(f"${option.envvar}")
        if option.metavar and "|" in option.metavar:
            features += [f"{flag}={choice}" for choice in option.metavar.split("|")]
    return features


def recipes() -> Interface:
    """The options in each recipe's help. tests/test_recipe_scripts.py holds that to what the recipe accepts."""
    for script in sorted(resource("recipes").glob("*/run.sh")):
        options = re.findall(r"(?m)^  (--[a-z-]+)( [A-Z\[])?", subprocess.check_output([script, "--help"], text=True))
        yield f"recipe {script.parent.name}", [f"{flag}=" if value else flag for flag, value in options]


def python() -> Interface:
    """The public names, their members, and how each may be called."""
    yield "python asrkit", [*asrkit.__all__, "__version__"]
    for name in asrkit.__all__:
        value = getattr(asrkit, name)
        if inspect.isclass(value):
            yield from _class(name, value)
        else:
            yield f"python {name}()", _parameters(value)


def _class(name: str, cls: type) -> Interface:
    if issubclass(cls, Exception):
        yield f"python {name}", [f"is-{base.__name__}" for base in cls.__mro__[1:-1]]
        return
    members = {member for member in dir(cls) if not member.startswith("_")}
    if dataclasses.is_dataclass(cls):
        members |= {field.name for field in dataclasses.fields(cls)}
    yield f"python {name}", sorted(members)
    if name not in _WITHOUT_PUBLIC_CONSTRUCTOR:
        yield f"python {name}()", _parameters(cls)
    for member, method in inspect.getmembers(cls, inspect.isfunction):
        if member in members:
            yield f"python {name}.{member}()", _parameters(method)


def _parameters(function: Callable) -> list[str]:
    """The names, positions and defaults of the parameters, and each number of positional arguments that is enough."""
    signature = inspect.signature(function)
    features = []
    for position, parameter in enumerate(signature.parameters.values()):
        features.append(parameter.name)
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            features.append(f"{parameter.name}@{position}")
        if parameter.default is not parameter.empty:
            features.append(f"{parameter.name}={parameter.default!r}".replace(" ", ""))
    for count in range(len(signature.parameters) + 1):
        with suppress(TypeError):
            signature.bind(*range(count))
            features.append(f"arguments={count}")
    return features


def main() -> None:
    for subject, features in (*commands(), *recipes(), *python()):
        print(f"{subject}:", *features)


if __name__ == "__main__":
    main()
