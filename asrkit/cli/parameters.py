"""click's arguments and flags, made from a command's declarations."""

import dataclasses
import inspect
import typing
from pathlib import Path
from typing import Annotated, Any

import click

from asrkit.runtime.options import flag_name, is_list, scalar_type

# Stages check their own paths, so that a bad one gets our message.
_PATH = click.Path(path_type=Path, allow_dash=True, readable=False)
_METAVARS = {int: "N", float: "X", str: "TEXT"}
_OPTIONAL = {str | None: "[-]", list[str]: "[RECIPE OPTIONS]"}  # The arguments that may be left out


def own_parameter(declared: inspect.Parameter) -> click.Parameter:
    """The argument or flag for a parameter of a command's function."""
    if declared.name == "out":
        return click.Argument(["output"], type=_PATH)
    is_annotated = typing.get_origin(declared.annotation) is Annotated
    annotation, *notes = typing.get_args(declared.annotation) if is_annotated else [declared.annotation]
    kind = _PATH if scalar_type(annotation) is Path else scalar_type(annotation)
    repeats = typing.get_origin(annotation) is list
    if declared.kind is declared.KEYWORD_ONLY:
        names = [f"--{flag_name(declared.name)}", declared.name]
        is_flag = kind is bool or None  # With False, click lets a flag's value be left out.
        return click.Option(names, type=kind, is_flag=is_flag, multiple=repeats, help=notes[0])
    optional = _OPTIONAL.get(annotation)
    return click.Argument(
        [declared.name], type=kind, nargs=-1 if repeats else 1, required=not optional, metavar=optional
    )


def resolved(declared: inspect.Parameter, value: Any) -> Any:
    """`value`, through the function that its annotation declares, if there is one. Several become a list."""
    if isinstance(value, tuple):
        return [resolved(declared, item) for item in value]
    for resolve in filter(callable, getattr(declared.annotation, "__metadata__", ())):
        if value is not None:
            value = resolve(value)
    return value


def option_flag(field: dataclasses.Field) -> click.Option:
    """The flag for a field of `Options`. Its value stays text until that converts it, as a YAML value does."""
    flag = flag_name(field.name)
    help_text = field.metadata["help"]
    if default := _as_typed(field.default):
        help_text += f"  [default: {default}]"
    if scalar_type(field.type) is bool:
        return click.Option([f"--{flag}/--no-{flag}"], default=None, help=help_text)
    choices = field.metadata["choices"]
    metavar = "|".join(choices) or _METAVARS[scalar_type(field.type)] + (",..." if is_list(field) else "")
    complete = click.Choice(choices).shell_complete
    return click.Option([f"--{flag}", field.name], metavar=metavar, help=help_text, shell_complete=complete)


def _as_typed(value: Any) -> str:
    """A default as a user would write it, or "" if there is none."""
    if isinstance(value, tuple):
        return ",".join(map(_as_typed, value))
    if isinstance(value, float):
        return f"{value:g}"
    return "" if value is None else str(value).lower()


def common_flags(stage: bool, cluster: bool) -> list[click.Option]:
    """The flags of every command, with those of a stage and of a command that can run on a cluster."""
    flags = [
        click.Option(["--config"], type=Path, multiple=True, metavar="YAML", help="Option values. Later files win."),
        click.Option(["--profile"], metavar="NAME", help="Also apply the YAML section COMMAND/NAME."),
        click.Option(["--jobs"], type=click.IntRange(1), metavar="N", help="Worker threads.  [default: all cores]"),
        click.Option(["--encoding"], metavar="NAME", help="The encoding of text files that are not Unicode."),
        click.Option(["--quiet"], is_flag=True, help="Log only warnings."),
    ]
    if stage:
        flags.append(click.Option(["--force"], is_flag=True, help="Run even if OUTPUT is up to date."))
    if cluster:
        help_text = "Run on the Dask scheduler at this address."
        flags.append(click.Option(["--scheduler"], metavar="ADDRESS", envvar="ASRKIT_SCHEDULER", help=help_text))
    return flags
