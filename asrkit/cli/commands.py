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
from contextlib import ExitStack, closing, nullcontext
from pathlib import Path
from typing import Any

import click

from asrkit.cli.conditions import require_effect
from asrkit.cli.parameters import common_flags, option_flag, own_parameter, resolved
from asrkit.cli.settings import Settings, use_encoding
from asrkit.io.text import legacy_encoding
from asrkit.runtime.errors import UsageError, suggestion
from asrkit.runtime.executor import one_blas_thread
from asrkit.runtime.options import Options, flag_name
from asrkit.runtime.progress import log_to_stderr, logging_about

COMMANDS: dict[str, "Command"] = {}
Function = Callable[..., str | None]
# Options that change how a stage runs, and not what it makes.
_INCIDENTAL = ("max_memory",)
_MOST_NAMED_INPUTS = 2


def command(example: str, forwards: bool = False, **declared: Any) -> Callable[[Function], Function]:
    """Register a `Command`. One that `forwards` takes no common options, and gets the unknown ones as `forwarded`."""

    def register(function: Function) -> Function:
        made = (_ForwardingCommand if forwards else Command)(function, example, **declared)
        COMMANDS[made.name] = made
        return function

    return register


class SectionedGroup(click.Group):
    """Lists commands under headings, in the order in which they are used."""

    sections: dict[str, list[str]]

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for heading, names in self.sections.items():
            rows = [(name.ljust(16), self.commands[name].get_short_help_str(90)) for name in names]
            with formatter.section(heading):
                formatter.write_dl(rows)

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        name = args[0]
        if name not in self.commands and not name.startswith("-") and not ctx.resilient_parsing:
            raise UsageError(f'there is no command "{name}". {suggestion(name, self.commands)}')
        return super().resolve_command(ctx, args)


class Command(click.Command):
    """A function as a command. `groups` are its `Options` parameters, and `fields` all the options in them.

    A stage names the kind of artifact that it `makes`; `cluster` offers --scheduler.
    `defaults` takes the parsed command line, and gives option values that configuration files and flags both beat.
    `more_help` takes the command's raw arguments, and gives text that --help prints as it is, after the options.
    """

    name: str

    def __init__(
        self,
        function: Function,
        example: str,
        makes: str = "",
        cluster: bool = False,
        defaults: Callable[[Mapping[str, Any]], dict[str, Any]] | None = None,
        more_help: Callable[[list[str]], str] | None = None,
    ) -> None:
        name = flag_name(function.__name__)
        self.function = function
        self.example = f"asrkit {name} {example}".strip()
        self.makes = makes
        self.cluster = cluster
        self.defaults = defaults
        self.more_help = more_help
        self.signature = inspect.signature(function).parameters
        self.groups: dict[str, type[Options]] = {}
        self.fields: dict[str, dataclasses.Field] = {}
        parameters = []
        for key, declared in self.signature.items():
            if inspect.isclass(declared.annotation) and issubclass(declared.annotation, Options):
                self.groups[key] = declared.annotation
                self.fields |= {field.name: field for field in dataclasses.fields(declared.annotation)}
            elif key != "executor":
                parameters.append(own_parameter(declared))
        parameters += [option_flag(field) for field in self.fields.values()]
        parameters += self._common_flags()
        super().__init__(name, help=inspect.getdoc(function), params=parameters, callback=self._run)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["arguments"] = list(args)  # click answers --help before it has parsed the rest.
        return super().parse_args(ctx, args)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        if self.more_help:
            formatter.write(self.more_help(ctx.meta.get("arguments", [])))
        with formatter.section("Example"):
            formatter.write(f"  {self.example}\n")

    def _common_flags(self) -> list[click.Option]:
        return common_flags(stage=bool(self.makes), cluster=self.cluster)

    def _run(self, **given: Any) -> None:
        """`given` is the parsed command line, with None for each flag that was left out."""
        log_to_stderr(given["quiet"])
        use_encoding(given["encoding"])
        settings = Settings(given["config"], {name: command.fields for name, command in COMMANDS.items()})
        settings.check_profiles(self.name, given["profile"])
        arguments = self._arguments(given, settings)

        def call(**more: Any) -> str:
            """Call the function, with workers if it takes them."""
            with one_blas_thread(), ExitStack() as stack:
                if "executor" in self.signature:
                    scratch = more["out"].scratch if self.makes else Path()
                    executor = settings.executor(given["jobs"], given.get("scheduler"), self.cluster, scratch)
                    more["executor"] = stack.enter_context(closing(executor))
                return self.function(**arguments, **more) or ""

        result = self._run_as_stage(call, arguments, given) if self.makes else self._run_plainly(call, arguments)
        if result:
            click.echo(result)

    def _arguments(self, given: dict[str, Any], settings: Settings) -> dict[str, Any]:
        """The function's arguments, but for `out` and `executor`. Flags beat the configuration files."""
        values = (self.defaults(given) if self.defaults else {}) | settings.values(self.name, given["profile"])
        values |= {key: given[key] for key in self.fields if given[key] is not None}
        groups = {key: group.among(values) for key, group in self.groups.items()}
        in_effect = given | {key: value for options in groups.values() for key, value in vars(options).items()}
        source_of = click.get_current_context().get_parameter_source
        typed = [flag_name(key) for key in given if source_of(key) is click.core.ParameterSource.COMMANDLINE]
        require_effect(self.name, typed, {flag_name(key): value for key, value in in_effect.items()})
        own = [key for key in self.signature if key in given and key not in groups]
        return {key: resolved(self.signature[key], given[key]) for key in own} | groups

    def _run_plainly(self, call: Callable[..., str], arguments: dict[str, Any]) -> str:
        """A recipe does not show its commands, so there the logs name this one and what it reads in the work folder."""
        from asrkit.runtime.staging import place_in_work

        inputs, _ = _inputs_and_options(arguments)
        places = [place for path in inputs.values() if (place := place_in_work(path))]
        with logging_about(" ".join([self.name, *places[:_MOST_NAMED_INPUTS]])) if places else nullcontext():
            return call()

    def _run_as_stage(self, call: Callable[..., str], arguments: dict[str, Any], given: dict[str, Any]) -> str:
        from asrkit.io.digests import input_digest
        from asrkit.runtime.artifacts import SOURCE, reference
        from asrkit.runtime.staging import Writer, run_stage, short_name, work_folder

        inputs, options = _inputs_and_options(arguments)
        output = given["output"]
        meta = {}
        if options.get("refer"):
            meta[SOURCE] = reference(inputs["features"], output)
            options["refer"] = meta[SOURCE]["path"]  # The stage runs again if they are moved apart.

        def build(out: Writer) -> str:
            out.meta.update(meta)
            return call(out=out)

        summary = run_stage(output, self.name, self.makes, inputs, options, build, input_digest, given["force"])
        if summary and work_folder():  # A recipe prints many summaries, and does not show its commands.
            return f"{short_name(output)}: {summary}"
        return summary


class _ForwardingCommand(Command):
    """Hands the options that it does not know to a recipe."""

    ignore_unknown_options = True

    def _common_flags(self) -> list[click.Option]:
        return []

    def _run(self, **given: Any) -> None:
        click.echo(self.function(**given))


def _inputs_and_options(arguments: dict[str, Any]) -> tuple[dict[str, Path], dict[str, Any]]:
    """Sort a stage's arguments into the paths that it reads and the values that decide what it makes."""
    inputs: dict[str, Path] = {}
    options: dict[str, Any] = {"encoding": legacy_encoding.get()}
    for key, value in arguments.items():
        if isinstance(value, Options):
            options |= dataclasses.asdict(value)
        elif isinstance(value, list) and all(isinstance(item, Path) for item in value):
            inputs |= {f"{key}.{index}": path for index, path in enumerate(value)}
        elif isinstance(value, Path):
            inputs[key] = value
        elif value is not None:
            options[key] = value
    for name in _INCIDENTAL:
        options.pop(name, None)
    return inputs, options
