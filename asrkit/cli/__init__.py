"""The `asrkit` command. Command modules import their heavy dependencies only when they run, so help is instant."""

import errno
import gc
import io
import os
import signal
import sys

import click

from asrkit import __version__
from asrkit.cli.commands import SectionedGroup
from asrkit.runtime.errors import InputError, UsageError


def build() -> SectionedGroup:
    group = SectionedGroup(
        "asrkit",
        help="Train and run speech recognisers whose acoustic models are support vector machines.",
        epilog="`asrkit COMMAND --help` gives a command's options and an example.",
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    return click.version_option(__version__, message="asrkit %(version)s")(group)


def run(arguments: list[str] | None = None) -> int:
    """Run a command line. The exit status is 0 when done, 1 for bad input and 2 for bad usage."""
    try:
        return build().main(arguments, "asrkit", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except click.Abort:
        click.echo("interrupted; what was finished is kept", err=True)
        return 128 + signal.SIGINT
    except UsageError as error:
        return _fail(str(error), status=2)
    except InputError as error:
        return _fail(str(error))
    except UnicodeEncodeError as error:
        start = max(0, error.start - 40)
        name = ascii(error.object[start : error.end + 20])
        return _fail(f"a file name near {name} is not UTF-8. Rename the file, or set LANG=C.UTF-8.")
    except MemoryError:
        return _fail("out of memory. Lower --jobs, or use less data.")
    except OSError as error:
        # numpy reports a short write as "N requested and M written", without an errno.
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) or "written" in str(error)
        fix = "Free some disk space and run the command again." if is_full else "Check the path and its permissions."
        return _fail(f"{error.filename or 'the output'}: {error.strerror or error}. {fix}")


def _fail(problem: str, status: int = 1) -> int:
    one_line = " ".join(problem.splitlines())
    click.echo(f"error: {one_line}", err=True)
    return status


def main() -> None:
    # Workers are our own threads. Set before numpy loads, this also spares starting BLAS's pool.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):  # What is printed is read back as UTF-8, whatever the locale.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    # Imports make most of a run's objects, and they all stay. Collecting among them is a tenth of a short command.
    gc.set_threshold(200_000)
    status = run()
    gc.freeze()
    sys.exit(status)
