#!/usr/bin/env python3
"""Print docs/commands.md from the commands' own declarations. `make docs` runs it."""

import click

from asrkit.cli import build

INTRODUCTION = """# Commands and options

<!-- Written by scripts/document_commands.py. Run `make docs` after changing a command. -->

A stage is `asrkit STAGE INPUTS... OUTPUT [--option ...]`. Results go to standard output, and logs to standard error.
The exit status is 0 when done, 1 for bad input and 2 for bad usage. A stage whose inputs and options have not changed
is skipped.

| Common option | Meaning |
|---|---|
| `--config YAML` | Option values. Repeat it; later files win, and flags beat them all. |
| `--profile NAME` | Also apply the YAML section `COMMAND/NAME`. |
| `--jobs N` | Worker threads; all cores by default. Results do not depend on it. |
| `--scheduler ADDRESS` | Run on a [cluster](scaling.md#clusters), where the command's help lists it. |
| `--encoding NAME` | The encoding of text files that are not Unicode. |
| `--force` | Run a stage even if it is up to date. |
| `--quiet` | Log only warnings. |

A YAML file has a section for each command, whose keys are the options below without their dashes. Options that name a
file, or choose between kinds of printout, are flags only. An unknown section or key is an error.

```yaml
dataset:
  cap: 4000
  context: [-6, -3, 0, 3, 6]
train-svm/svm:      # only with --profile svm; recipes name each system's profile after it
  c: [1, 2, 4]
```
"""
COMMON = {"config", "profile", "jobs", "scheduler", "encoding", "force", "quiet"}


def main() -> None:
    group, described = build(), {}
    print(INTRODUCTION, end="")
    for heading, names in group.sections.items():
        print(f"\n## {heading}")
        for name in names:
            command, rows, shared = group.commands[name], [], {}
            usage = " ".join(command.collect_usage_pieces(click.Context(command))[1:])
            print(f"\n### {name}\n\n`{f'asrkit {name} {usage}'.strip()}`\n\n{command.help}\n\n    {command.example}")
            for option in (one for one in command.params if isinstance(one, click.Option) and one.name not in COMMON):
                flag, first = option.opts[0], described.setdefault((option.opts[0], option.help), name)
                meaning, _, default = (option.help or "").partition("  [default: ")
                choices = f" One of {option.metavar.replace('|', ', ')}." if "|" in (option.metavar or "") else ""
                if first == name:
                    rows.append(
                        f"| `{'/'.join([flag, *option.secondary_opts])}` | {default[:-1]} | {meaning}{choices} |"
                    )
                else:
                    shared.setdefault(first, []).append(f"`{flag}`")
            if rows:
                print("\n| Option | Default | Meaning |\n|---|---|---|\n" + "\n".join(rows))
            if shared:
                print(
                    "\n"
                    + "\n".join(f"As for [{first}](#{first}): {', '.join(flags)}." for first, flags in shared.items())
                )


if __name__ == "__main__":
    main()
