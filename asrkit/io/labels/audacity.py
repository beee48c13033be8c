"""Audacity's label tracks: a start, an end and a label on each line."""

import re
from pathlib import Path

from asrkit.io.labels.intervals import Interval
from asrkit.io.labels.times import CLOCK, span
from asrkit.io.records import split_line
from asrkit.io.text import read_lines
from asrkit.runtime.errors import InputError

_FRACTION = re.compile(rf"{CLOCK}|\d++[.,]\d++([eE][-+]?\d++)?")
_TIME = re.compile(rf"{_FRACTION.pattern}|\d++([eE][-+]?\d++)?")
# How many of the two times must have a fraction. Without tabs, whole numbers are more likely to be words.
_DELIMITERS = {"\t": 0, ";": 1, " ": 2, ",": 1}
_FREQUENCIES = "\\"  # Starts the line under a label that also has a range of frequencies


def looks_like_label(line: str) -> bool:
    return _delimiter(line) is not None


def _delimiter(line: str) -> str | None:
    """What follows the two times that start a line: Audacity's tab, or what a spreadsheet or an editor made of it."""
    if not re.match(r'"?\d', line):
        return None
    for delimiter, fewest_fractions in _DELIMITERS.items():
        times = split_line(line, delimiter)[:2]
        fractions = sum(bool(_FRACTION.fullmatch(time)) for time in times)
        if len(times) == 2 and all(map(_TIME.fullmatch, times)) and fractions >= fewest_fractions:
            return delimiter
    return None


def read_labels(path: Path) -> list[Interval]:
    """The labels that have text."""
    lines = [(number, line) for number, line in read_lines(path) if not line.startswith(_FREQUENCIES)]
    delimiter = next(filter(None, (_delimiter(line) for _, line in lines)), "\t")
    labels = []
    for number, line in lines:
        where = f"{path}:{number}"
        fields = split_line(line, delimiter)
        if len(fields) < 2 or not _TIME.fullmatch(fields[0]):
            raise InputError(f"{where}: has no times, though other lines do. Write: start end words.")
        start, end = span(fields[0], fields[1], where)
        if words := " ".join(fields[2:]).split():
            labels.append(Interval(" ".join(words), start, end))
    return labels
