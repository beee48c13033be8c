"""The list that ranks aligned recordings by how much they need a look."""

import csv
import io
from collections.abc import Iterable
from dataclasses import dataclass, field
from textwrap import shorten

from asrkit.io.labels.intervals import Interval
from asrkit.io.labels.placement import delayed

REVIEW = "review.tsv"
_COLUMNS = ("result", "mismatched seconds", "worst misfit", "look at second", "reason")


@dataclass
class Doubts:
    """What is doubtful in one file: the number of its utterances that have no result, and intervals in its own time."""

    file: str
    failed: int = 0
    mismatches: list[Interval] = field(default_factory=list)
    words: list[Interval] = field(default_factory=list)

    def add(self, mismatches: Iterable[Interval], worst_word: Interval | None, start: float) -> None:
        """Count the result of an utterance that begins at `start`."""
        self.failed -= 1
        self.mismatches += delayed(mismatches, start)
        self.words += delayed([worst_word] if worst_word else [], start)

    @property
    def row(self) -> tuple[str, float, float, float, str]:
        """The file's name starts with ./ so that no spreadsheet takes it for a formula."""
        word = max(self.words, key=lambda word: word.score or 0.0, default=Interval("", 0, 0))
        unfitting = word._replace(label=f"worst word: {word.label}")
        first = max(self.mismatches, key=lambda item: item.end - item.start, default=unfitting)
        reason = f"not aligned: {self.failed} utterance(s)" if self.failed else shorten(first.label, 60)
        seconds = sum(item.end - item.start for item in self.mismatches)
        return f"./{self.file}", round(seconds, 2), round(word.score or 0.0, 2), round(first.start, 2), reason


def format_review(files: Iterable[Doubts]) -> str:
    """Failures come first, then mismatches, and then the words that fit worst."""
    ranked = sorted(files, key=lambda one: (bool(one.failed), *one.row[1:3]), reverse=True)
    text = io.StringIO()
    csv.writer(text, "excel-tab", lineterminator="\n").writerows([_COLUMNS, *(one.row for one in ranked)])
    return text.getvalue()
