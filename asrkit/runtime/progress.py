"""Logs and progress, on stderr: a bar with the time left on a terminal, plain lines elsewhere."""

import logging
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from itertools import accumulate, pairwise
from time import monotonic
from typing import Any, TypeVar

from asrkit.runtime.errors import InputError

T = TypeVar("T")
log = logging.getLogger("asrkit")

_SECONDS_BETWEEN_LINES = 15.0
_STEADY_PACE_RATIO = 2.0
_MOST_FAILED = 0.5

# What each line starts with. It is not a context variable, because worker threads log too.
_prefix = ""


@contextmanager
def logging_about(subject: str) -> Iterator[None]:
    """Start the block's log lines and progress bars with `subject`, such as "svm/decode-test"."""
    global _prefix
    outer = _prefix
    _prefix = f"{subject}: "
    try:
        yield
    finally:
        _prefix = outer


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        line = _prefix + record.getMessage()
        if record.levelno >= logging.WARNING:
            line = f"warning: {line}"
        # sys.stderr is looked up each time because a live progress bar replaces it.
        print(line, file=sys.stderr)


def log_to_stderr(quiet: bool) -> None:
    log.handlers[:] = [_Handler()]
    log.setLevel(logging.WARNING if quiet else logging.INFO)


def track(items: Iterable[T], label: str, total: int, costs: Sequence[float] | None = None) -> Iterator[T]:
    """Yield `items` while showing how far along they are. An empty label shows nothing.

    Where items differ much in size, `costs` [total] gives the work in each, in any unit, for the time estimate.
    """
    if not label or not log.isEnabledFor(logging.INFO):
        yield from items
        return
    work = range(total + 1) if costs is None else list(accumulate(costs, initial=0.0))
    times = [monotonic()]
    shown = times[0]
    with _bar(label, total) if sys.stderr.isatty() else nullcontext() as bar:
        for done, item in enumerate(items, 1):
            yield item
            times.append(monotonic())
            if bar:
                bar.update(bar.task_ids[0], completed=done, status=f"{done} of {total}{_time_left(times, work)}")
            elif times[-1] - shown >= _SECONDS_BETWEEN_LINES and done < total:
                log.info("%s: %d of %d%s", label, done, total, _time_left(times, work))
                shown = times[-1]


def _bar(label: str, total: int) -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    # The description holds a user's path, whose brackets are not markup.
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TextColumn("{task.fields[status]}"))
    bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    bar.add_task(_prefix + label, total=total, status=f"0 of {total}")
    return bar


def _time_left(times: Sequence[float], work: Sequence[float]) -> str:
    """At the pace of the last third of the items so far. Both arguments are indexed by the number of items finished.

    The first third is ignored, since it pays for compiling, cold caches and waiting for workers. Nothing is said until
    the middle third shows that the pace has settled.
    """
    done = len(times) - 1
    third = done // 3
    if not third or done >= len(work) - 1:
        return ""
    paces = []
    for start, stop in pairwise((done - 2 * third, done - third, done)):
        amount = work[stop] - work[start]
        paces.append((times[stop] - times[start]) / amount if amount else 0.0)
    if max(paces) >= _STEADY_PACE_RATIO * min(paces):
        return ""
    seconds = paces[-1] * (work[-1] - work[done])
    if seconds < 120:
        return f", about {seconds:.0f} s left"
    return f", about {seconds / 60:.0f} min left" if seconds < 7200 else f", about {seconds / 3600:.1f} h left"


class Tally:
    """Counts the utterances that a stage skips, and stops it when there are too many."""

    def __init__(self, source: object, strict: bool = False) -> None:
        self.source = source
        self.strict = strict
        self.done = 0
        self.failures: dict[str, str] = {}

    def skip(self, name: str, reason: object) -> None:
        message = f'utterance "{name}": {reason}'
        if self.strict:
            raise InputError(message)
        log.warning("skipped %s", message)
        self.failures[name] = message

    def checked(self, results: Iterable[T]) -> Iterator[T]:
        """Yield the results, and then raise if too many failed."""
        yield from results
        self.close()

    def close(self) -> str:
        """Return "done N, failed M", or raise if more than half failed."""
        failed = len(self.failures)
        total = self.done + failed
        if self.done and failed <= _MOST_FAILED * total:
            return f"done {self.done}, failed {failed}"
        message = f"{self.source}: only {self.done} of {total} utterances are usable."
        if failed:
            first = next(iter(self.failures.values()))
            message += f" The first was {first}"
        raise InputError(message)
