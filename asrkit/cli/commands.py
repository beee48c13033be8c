"""Turn a function into a command. Its signature is the whole declaration:

- a positional `Path`, `str` or `list[Path]` is an argument;
- an `Options` dataclass adds each of its fields as a flag and as a YAML key;
- a keyword-only `Annotated[type, "help"]` is a flag that has no YAML key, such as an optional input;
- `executor` receives the workers, and `out`, which makes the command a stage, the artifact to fill.

What the function returns is printed.
"""

import dataclasses
import inspect
import typing
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

import click

from asrkit.runtime.errors import UsageError, suggestion
from asrkit.runtime.options import Options, element_type, flag_name, is_list

COMMANDS: dict[str, "Command"] = {}
Function = Callable[..., str | None]
# Options that change how a stage runs, and not what it makes.
_INCIDENTAL = ("max_memory",)


def command(
    example: str, makes: str = "", cluster: bool = False, forwards: bool = False
) -> Callable[[Function], Function]:
    """Register a command. A stage names the kind of artifact that it `makes`; `cluster` offers --scheduler.

    A command that `forwards` takes no common options, and gets whatever it does not know as `forwarded`.
    """

    def register(function: Function) -> Function:
        name = function.__name__.strip("_").replace("_", "-")
        COMMANDS[name] = (_Forwarder if forwards else Command)(name, function, example, makes, cluster)
        return function

    return register


class Pipeline(click.Group):
    """Lists commands under headings, in the order in which they are used."""

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.sections: dict[str, list[str]] = {}

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for heading, names in self.sections.items():
            with formatter.section(heading):
                formatter.write_dl([(name.ljust(16), self.commands[name].get_short_help_str(90)) for name in names])

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] not in self.commands and not args[0].startswith("-") and not ctx.resilient_parsing:
            raise UsageError(f'there is no command "{args[0]}". {suggestion(args[0], self.commands)}')
        return super().resolve_command(ctx, args)


class Command(click.Command):
    def __init__(self, name: str, function: Function, example: str, makes: str, cluster: bool) -> None:
        self.function, self.example, self.makes = function, f"asrkit {name} {example}".strip(), makes
        self.signature = inspect.signature(function).parameters
        self.groups = {
            key: one.annotation
            for key, one in self.signature.items()
            if inspect.isclass(one.annotation) and issubclass(one.annotation, Options)
        }
        self.fields = {field.name: field for group in self.groups.values() for field in dataclasses.fields(group)}
        own = [_parameter(one) for key, one in self.signature.items() if key not in (*self.groups, "executor")]
        flags = [_flag(field) for field in self.fields.values()]
        super().__init__(name, help=inspect.getdoc(function), params=[*own, *flags, *self.common_options(cluster)])
        self.callback = self._run

    def common_options(self, cluster: bool) -> list[click.Option]:
        return _common(bool(self.makes), cluster)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Example"):
            formatter.write(f"  {self.example}\n")

    def _run(self, **given: Any) -> None:
        from asrkit.cli.settings import Settings, use_encoding
        from asrkit.runtime.executor import one_blas_thread
        from asrkit.runtime.progress import log_to_stderr

        log_to_stderr(given["quiet"])
        use_encoding(given["encoding"])
        settings = Settings(given["config"], {name: one.fields for name, one in COMMANDS.items()})
        values = settings.values(self.name or "", given["profile"])
        values |= {key: given[key] for key in self.fields if given[key] is not None}
        arguments = {key: given[key] for key in self.signature if key in given and key not in self.groups}
        arguments = {key: list(value) if isinstance(value, tuple) else value for key, value in arguments.items()}
        arguments |= {key: group.among(values) for key, group in self.groups.items()}

        def call(**extra: Any) -> str:
            with one_blas_thread():
                if "executor" not in self.signature:
                    return self.function(**arguments, **extra) or ""
                with closing(settings.executor(given["jobs"], given.get("scheduler", False))) as executor:
                    return self.function(**arguments, **extra, executor=executor) or ""

        result = self._stage(arguments, given["output"], given["force"], call) if self.makes else call()
        if result:
            click.echo(result)

    def _stage(self, arguments: dict[str, Any], output: Path, force: bool, call: Callable[..., str]) -> str:
        from asrkit.formats.digests import input_digest
        from asrkit.formats.text import legacy_encoding
        from asrkit.runtime.staging import run_stage

        inputs: dict[str, Path] = {}
        options: dict[str, Any] = {"encoding": legacy_encoding.get()}
        for key, value in arguments.items():
            if isinstance(value, Options):
                options |= {name: one for name, one in dataclasses.asdict(value).items() if name not in _INCIDENTAL}
            elif isinstance(value, list):
                inputs |= {f"{key}.{index}": path for index, path in enumerate(value)}
            elif isinstance(value, Path):
                inputs[key] = value
            elif value is not None:
                options[key] = value
        return run_stage(
            output, self.name or "", self.makes, inputs, options, lambda out: call(out=out), input_digest, force
        )


class _Forwarder(Command):
    ignore_unknown_options = True

    def common_options(self, cluster: bool) -> list[click.Option]:
        return []

    def _run(self, **given: Any) -> None:
        click.echo(self.function(**given))


def _parameter(declared: inspect.Parameter) -> click.Parameter:
    kind, path = declared.annotation, click.Path(path_type=Path, allow_dash=True, readable=False)
    if declared.name == "out":
        return click.Argument(["output"], type=path)
    if declared.name == "forwarded":
        return click.Argument([declared.name], nargs=-1, type=click.UNPROCESSED, metavar="[RECIPE OPTIONS]")
    if typing.get_origin(kind) is not Annotated:
        return click.Argument(
            [declared.name], type=str if kind is str else path, nargs=-1 if kind == list[Path] else 1, required=True
        )
    kind, help_text = typing.get_args(kind)
    names = ["--" + declared.name.strip("_").replace("_", "-"), declared.name]
    if kind is bool:
        return click.Option(names, is_flag=True, help=help_text)
    scalar = (typing.get_args(kind) or (kind,))[0]
    return click.Option(
        names, type=path if scalar is Path else scalar, multiple=typing.get_origin(kind) is list, help=help_text
    )


def default_text(field: dataclasses.Field) -> str:
    """A default as a user would write it, or "" if there is none."""
    values = field.default if isinstance(field.default, tuple) else () if field.default is None else (field.default,)
    return ",".join(f"{value:g}" if isinstance(value, float) else str(value).lower() for value in values)


def _flag(field: dataclasses.Field) -> click.Option:
    """Values stay text until `Options` converts them, so flags and YAML are checked alike."""
    flag, kind, choices = flag_name(field), element_type(field), field.metadata["choices"]
    help_text = field.metadata["help"] + (f"  [default: {default_text(field)}]" if default_text(field) else "")
    if kind is bool:
        return click.Option([f"--{flag}/--no-{flag}"], default=None, help=help_text)
    metavar = "|".join(choices) or {int: "N", float: "X", str: "TEXT"}[kind] + ",..." * is_list(field)
    return click.Option([f"--{flag}", field.name], metavar=metavar, help=help_text, shell_complete=_completer(choices))


def _completer(choices: tuple[str, ...]) -> Callable[[click.Context, click.Parameter, str], list[str]]:
    return lambda _context, _parameter, start: [choice for choice in choices if choice.startswith(start)]


def _common(stage: bool, cluster: bool) -> list[click.Option]:
    options = [
        click.Option(["--config"], type=Path, multiple=True, metavar="YAML", help="Option values. Later files win."),
        click.Option(["--profile"], metavar="NAME", help="Also apply the YAML section COMMAND/NAME."),
        click.Option(["--jobs"], type=click.IntRange(1), metavar="N", help="Worker threads.  [default: all cores]"),
        click.Option(["--encoding"], metavar="NAME", help="The encoding of text files that are not Unicode."),
        click.Option(["--quiet"], is_flag=True, help="Log only warnings."),
    ]
    if stage:
        options.append(click.Option(["--force"], is_flag=True, help="Run even if OUTPUT is up to date."))
    if cluster:
        help_text = "Run on the Dask scheduler at this address."
        options.append(click.Option(["--scheduler"], metavar="ADDRESS", envvar="ASRKIT_SCHEDULER", help=help_text))
    return options
