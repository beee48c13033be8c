#!/usr/bin/env python3
"""Print docs/commands.md from the commands' own declarations. `make docs` runs it."""

from itertools import groupby

import click

from asrkit.cli.commands import Command, all_commands

INTRODUCTION = """# Commands and options

<!-- Written by scripts/document_commands.py. Run `make docs` after changing a command. -->

A stage is `asrkit STAGE INPUTS... OUTPUT [--option ...]`. Results go to standard output, and logs to standard error.
The exit status is 0 when done, 1 for bad input and 2 for bad usage. A stage is skipped when its inputs, its options and
asrkit's code have not changed.

| Common option | Meaning |
|---|---|
| `--config YAML` | Option values. Repeat it; later files win, and flags beat them all. |
| `--profile NAME` | Also apply the YAML section `COMMAND/NAME`. A name that no file knows is a usage error. |
| `--jobs N` | Worker threads; all cores by default. Results do not depend on it. |
| `--scheduler ADDRESS` | Run on a [cluster](scaling.md#clusters), where the command's help lists it. |
| `--encoding NAME` | The encoding of text files that are not Unicode. |
| `--force` | Run a stage even if it is up to date. |
| `--quiet` | Log only warnings. |

A YAML file has a section for each command, whose keys are the options below without their dashes. Options that name a
file, or choose between kinds of printout, are flags only. An unknown section or key is an error. So is a flag that
can have no effect, such as `--c` beside `--like`; the same value in a file is left unused, because one section serves
every run of a command.

```yaml
profiles: [gmm, svm]  # optional: the names that --profile and the sections may use
dataset:
  cap: 4000
  context: [-6, -3, 0, 3, 6]
train-svm/svm:        # only with --profile svm; recipes name each system's profile after it
  c: [1, 2, 4]
```
"""
COMMON = {"config", "profile", "jobs", "scheduler", "encoding", "force", "quiet"}


def print_command(command: Command, described: dict[tuple[str, str | None], str]) -> None:
    """`described` gives the command under which each flag and help text first appeared, and gains this one's."""
    _options, *arguments = command.collect_usage_pieces(click.Context(command))
    usage = " ".join(["asrkit", command.name, *arguments])
    print(f"\n### {command.name}\n\n`{usage}`\n\n{command.help}\n\n    {command.example}")
    rows = []
    shared: dict[str, list[str]] = {}
    for option in command.params:
        if not isinstance(option, click.Option) or option.name in COMMON:
            continue
        flag = option.opts[0]
        first = described.setdefault((flag, option.help), command.name)
        if first == command.name:
            rows.append(table_row(option))
        else:
            shared.setdefault(first, []).append(f"`{flag}`")
    if rows:
        print("\n| Option | Default | Meaning |\n|---|---|---|", *rows, sep="\n")
    if shared:
        print()
    for first, flags in shared.items():
        print(f"As for [{first}](#{first}): {', '.join(flags)}.")


def table_row(option: click.Option) -> str:
    flags = "/".join([option.opts[0], *option.secondary_opts])
    meaning, _, default = (option.help or "").partition("  [default: ")
    if option.metavar and "|" in option.metavar:
        meaning += f" One of {option.metavar.replace('|', ', ')}."
    return f"| `{flags}` | {default.removesuffix(']')} | {meaning} |"


def main() -> None:
    described: dict[tuple[str, str | None], str] = {}
    print(INTRODUCTION, end="")
    for heading, commands in groupby(all_commands().values(), lambda one: one.heading):
        print(f"\n## {heading}")
        for command in commands:
            print_command(command, described)


if __name__ == "__main__":
    main()
