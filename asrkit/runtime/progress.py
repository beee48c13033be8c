"""Logs and progress, on stderr: a bar on a terminal, and plain lines elsewhere."""

import logging
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from itertools import chain, repeat
from time import monotonic
from typing import TypeVar

from asrkit.runtime.errors import InputError

T = TypeVar("T")
log = logging.getLogger("asrkit")

_SECONDS_BETWEEN_LINES = 15.0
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
    shown = _with_bar if sys.stderr.isatty() else _with_lines
    yield from shown(items, label, costs or [1] * total)


def _with_bar(items: Iterable[T], label: str, costs: Sequence[float]) -> Iterator[T]:
    from rich import console, markup, progress

    with progress.Progress(console=console.Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(markup.escape(_prefix + label), total=sum(costs))
        for item, cost in zip(items, chain(costs, repeat(0))):
            yield item
            bar.advance(task, cost)


def _with_lines(items: Iterable[T], label: str, costs: Sequence[float]) -> Iterator[T]:
    """The time left is at the pace since the line before. The first line has none, as its items pay for compiling."""
    then = monotonic()
    done_then = 0
    for done, item in enumerate(items, 1):
        yield item
        if (seconds := monotonic() - then) >= _SECONDS_BETWEEN_LINES and done < len(costs):
            left = timedelta(seconds=round(seconds * sum(costs[done:]) / (sum(costs[done_then:done]) or 1)))
            log.info("%s: %d of %d%s", label, done, len(costs), f", about {left} left" if done_then else "")
            then += seconds
            done_then = done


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
        first = f" The first was {next(iter(self.failures.values()))}" if failed else ""
        raise InputError(f"{self.source}: only {self.done} of {total} utterances are usable.{first}")
