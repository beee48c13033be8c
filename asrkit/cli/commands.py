"""Turn a function into a command. Its signature is the whole declaration:

- a positional `Path`, `str` or `list[Path]` is an argument, and `str | None` an optional - for standard input;
- an `Options` dataclass adds each of its fields as a flag and as a YAML key;
- a keyword-only `Annotated[type, "help"]` is a flag that has no YAML key, such as an optional input;
- a function in any `Annotated` turns what the user wrote, such as a built-in name, into the value;
- `executor` receives the workers, and `out`, which makes the command a stage, the artifact to fill.

What the function returns is printed.
"""

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from importlib import import_module
from itertools import groupby
from pathlib import Path
from typing import Any

import click

from asrkit.cli.conditions import require_effect
from asrkit.cli.parameters import common_flags, option_flag, own_parameter, resolved
from asrkit.io.text import legacy_encoding
from asrkit.runtime.errors import UsageError, suggestion
from asrkit.runtime.executor import Executor, available_cores, one_blas_thread
from asrkit.runtime.options import Options, flag_name
from asrkit.runtime.progress import log_to_stderr

COMMANDS: dict[str, "Command"] = {}  # Those of the modules that have been imported
Function = Callable[..., str | None]
Values = dict[str, Any]
_MODULES = ("project", "data", "training", "decoding", "large_margin", "applying", "voice", "reading", "evaluation")


class Command(click.Command):
    """A function as a command. `groups` are its `Options` parameters, and `fields` all the options in them.

    A stage names the kind of artifact that it `makes`; `cluster` offers --scheduler.
    `defaults` takes the parsed command line, and gives option values that configuration files and flags both beat.
    """

    name: str

    def __init__(
        self,
        function: Function,
        example: str,
        makes: str = "",
        cluster: bool = False,
        defaults: Callable[[Mapping[str, Any]], Values] = lambda _: {},
    ) -> None:
        name = flag_name(function.__name__)
        self.function = function
        self.example = f"asrkit {name} {example}"
        self.heading = (import_module(function.__module__).__doc__ or "").rstrip(".")
        self.makes = makes
        self.cluster = cluster
        self.defaults = defaults
        self.signature = inspect.signature(function).parameters
        kinds = {key: one.annotation for key, one in self.signature.items() if inspect.isclass(one.annotation)}
        self.groups = {key: kind for key, kind in kinds.items() if issubclass(kind, Options)}
        self.fields = {field.name: field for group in self.groups.values() for field in dataclasses.fields(group)}
        own = [own_parameter(one) for key, one in self.signature.items() if key not in (*self.groups, "executor")]
        parameters = [*own, *map(option_flag, self.fields.values()), *self.common_flags()]
        super().__init__(name, help=inspect.getdoc(function), params=parameters, callback=self.run)

    def common_flags(self) -> list[click.Option]:
        return common_flags(stage=bool(self.makes), cluster=self.cluster)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Example"):
            formatter.write(f"  {self.example}\n")

    def run(self, **given: Any) -> None:
        """`given` is the parsed command line, with None for each flag that was left out."""
        log_to_stderr(given["quiet"])
        _use_encoding(given["encoding"])
        configured: Values = {}
        cluster: Values = {}
        if given["config"] or given["profile"] is not None:
            from asrkit.cli.settings import read_settings

            fields = {name: command.fields for name, command in all_commands().items()}
            configured, cluster = read_settings(given["config"], fields, self.name, given["profile"])
        arguments = self._arguments(given, configured)
        call = partial(self._call, arguments, given, cluster)
        if result := self._run_as_stage(call, arguments, given) if self.makes else call():
            click.echo(result)

    def _arguments(self, given: Values, configured: Values) -> Values:
        """The function's arguments, but for `out` and `executor`. Flags beat the configuration files."""
        values = self.defaults(given) | configured | {key: given[key] for key in self.fields if given[key] is not None}
        groups = {key: group.among(values) for key, group in self.groups.items()}
        in_effect = given | {key: value for options in groups.values() for key, value in vars(options).items()}
        source_of = click.get_current_context().get_parameter_source
        typed = [flag_name(key) for key in given if source_of(key) is click.core.ParameterSource.COMMANDLINE]
        require_effect(self.name, typed, {flag_name(key): value for key, value in in_effect.items()})
        return {key: resolved(self.signature[key], given[key]) for key in self.signature if key in given} | groups

    def _call(self, arguments: Values, given: Values, cluster: Values, out: Any = None) -> str:
        """Call the function, with the workers and the output if it takes them."""
        executor = Executor(given["jobs"] or available_cores())
        with one_blas_thread(), ExitStack() as stack:
            if self.cluster and (given["scheduler"] or cluster):
                from asrkit.runtime.cluster import dask_executor

                executor = stack.enter_context(dask_executor(executor.jobs, given["scheduler"] or cluster, out.scratch))
            offered = arguments | {"executor": executor, "out": out}
            return self.function(**{key: offered[key] for key in self.signature}) or ""

    def _run_as_stage(self, call: Callable[..., str], arguments: Values, given: Values) -> str:
        from asrkit.io.digests import input_digest
        from asrkit.runtime.artifacts import SOURCE, reference
        from asrkit.runtime.staging import place_in_work, run_stage

        inputs, options = _inputs_and_options(arguments)
        output = given["output"]
        meta = {}
        if options.get("refer"):
            meta[SOURCE] = reference(inputs["features"], output)
            options["refer"] = meta[SOURCE]["path"]  # The stage runs again if they are moved apart.
        summary = run_stage(output, self.name, self.makes, inputs, options, call, input_digest, given["force"], meta)
        place = place_in_work(output)  # A recipe prints many summaries, and does not show its commands.
        return f"{place}: {summary}" if place and summary else summary


def _use_encoding(name: str | None) -> None:
    """Read text files that are not Unicode in this encoding from now on."""
    try:
        "a".encode(name or "utf-8")
    except LookupError:
        raise UsageError(f'"{name}" is not an encoding that Python knows. Try cp1252 or latin-1.') from None
    legacy_encoding.set(name)


def _inputs_and_options(arguments: Values) -> tuple[dict[str, Path], Values]:
    """Sort a stage's arguments into the paths that it reads and the values that decide what it makes."""
    inputs: dict[str, Path] = {}
    options: Values = {"encoding": legacy_encoding.get()}
    for key, value in arguments.items():
        if isinstance(value, Options):
            options |= dataclasses.asdict(value)
        elif isinstance(value, list) and all(isinstance(item, Path) for item in value):
            inputs |= {f"{key}.{index}": path for index, path in enumerate(value)}
        elif isinstance(value, Path):
            inputs[key] = value
        elif value is not None:
            options[key] = value
    options.pop("max_memory", None)  # It changes how a stage runs, and not what it makes.
    return inputs, options


def command(example: str, kind: type[Command] = Command, **declared: Any) -> Callable[[Function], Function]:
    """Register a function as a `Command`."""

    def register(function: Function) -> Function:
        COMMANDS[flag_name(function.__name__)] = kind(function, example, **declared)
        return function

    return register


def all_commands() -> dict[str, Command]:
    """In the order in which they are used."""
    modules = [import_module(f"asrkit.cli.{name}").__name__ for name in _MODULES]
    return dict(sorted(COMMANDS.items(), key=lambda item: modules.index(item[1].function.__module__)))


class SectionedGroup(click.Group):
    """Imports no more commands than it needs, and lists them under their modules' docstrings."""

    def get_command(self, ctx: click.Context, cmd_name: str) -> Command | None:
        for module in ("applying", *_MODULES):  # Start-up matters most to `transcribe`.
            import_module(f"asrkit.cli.{module}")
            if cmd_name in COMMANDS:
                return COMMANDS[cmd_name]
        if ctx.resilient_parsing:  # A shell is asking for completions.
            return None
        raise UsageError(f'there is no command "{cmd_name}". {suggestion(cmd_name, COMMANDS)}')

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(all_commands())

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for heading, commands in groupby(all_commands().values(), lambda one: one.heading):
            with formatter.section(heading):
                formatter.write_dl([(one.name.ljust(16), one.get_short_help_str(90)) for one in commands])
