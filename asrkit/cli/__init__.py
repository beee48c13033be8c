"""The `asrkit` command. Command modules import their heavy dependencies only when they run, so help is instant."""

import errno
import io
import os
import signal
import sys

import click

from asrkit import __version__
from asrkit.runtime.errors import InputError, UsageError


def build() -> click.Group:
    from asrkit.cli import applying, data, decoding, evaluation, margins, project, training
    from asrkit.cli.commands import COMMANDS, Pipeline

    modules = (project, data, training, decoding, margins, applying, evaluation)
    group = Pipeline("asrkit", context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
    group.help = "Train and run speech recognisers whose acoustic models are support vector machines."
    group.epilog = "`asrkit COMMAND --help` gives a command's options and an example."
    for module in modules:
        group.sections[(module.__doc__ or "").rstrip(".")] = names = [
            name for name, command in COMMANDS.items() if command.function.__module__ == module.__name__
        ]
        for name in names:
            group.add_command(COMMANDS[name])
    return click.version_option(__version__, message="asrkit %(version)s")(group)


def run(arguments: list[str] | None = None) -> int:
    """Run a command line. The exit status is 0 when done, 1 for bad input and 2 for bad usage."""
    try:
        return build().main(arguments, "asrkit", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except click.Abort:
        click.echo("interrupted; run the same command to resume", err=True)
        return 128 + signal.SIGINT
    except InputError as error:
        problem, status = str(error), 2 if isinstance(error, UsageError) else 1
    except UnicodeEncodeError as error:
        name = ascii(error.object[max(0, error.start - 40) : error.end + 20])
        problem, status = f"a file name near {name} is not UTF-8. Rename the file, or set LANG=C.UTF-8.", 1
    except MemoryError:
        problem, status = "out of memory. Lower --jobs, or use less data.", 1
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) or "written" in str(error)
        fix = "Free some disk space and run the command again." if full else "Check the path and its permissions."
        problem, status = f"{error.filename or 'the output'}: {error.strerror or error}. {fix}", 1
    click.echo("error: " + " ".join(problem.splitlines()), err=True)
    return status


def main() -> None:
    # Workers are our own threads. Set before numpy loads, this also spares starting BLAS's pool.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):  # What is printed is read back as UTF-8, whatever the locale.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    sys.exit(run())
