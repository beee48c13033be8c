"""Labelled stretches of time, and the line formats that carry them: CTM and SRT."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from asrkit.formats.text import number, read_lines
from asrkit.runtime.errors import InputError

_CUE_CHARACTERS, _CUE_SECONDS, _CUE_PAUSE = 42, 6.0, 0.7


class Interval(NamedTuple):
    """A word, phone or keyword hit. Times are seconds from the start of the audio."""

    label: str
    start: float
    end: float
    score: float | None = None


def format_ctm(utterances: Mapping[str, Sequence[Interval]]) -> str:
    return "".join(
        f"{name} 1 {_seconds(item.start)} {_seconds(item.end - item.start)} {item.label}"
        + ("\n" if item.score is None else f" {item.score:.3f}\n")
        for name, items in utterances.items()
        for item in items
    )


def _seconds(value: float) -> str:
    whole, fraction = f"{value:.7f}".split(".")
    return f"{whole}.{fraction.rstrip('0'):0<2}"


def read_ctm(path: Path) -> dict[str, list[Interval]]:
    utterances: dict[str, list[Interval]] = {}
    for line_number, line in read_lines(path):
        if line.startswith(";;"):
            continue
        fields, where = line.split(), f"{path}:{line_number}"
        if len(fields) < 5:
            raise InputError(f"{where}: has {len(fields)} fields. Write: utterance channel start duration word.")
        start, duration = number(fields[2], where, "the start"), number(fields[3], where, "the duration")
        if start < 0 or duration < 0:
            raise InputError(f"{where}: has a negative time. Give the start and the duration in seconds.")
        score = number(fields[5], where, "the confidence") if fields[5:] and fields[5] != "NA" else None
        utterances.setdefault(fields[0], []).append(Interval(fields[4], start, round(start + duration, 7), score))
    return {name: sorted(items, key=lambda item: item.start) for name, items in utterances.items()}


def subtitle_cues(words: Sequence[Interval]) -> list[Interval]:
    """Join words into lines short enough to read, breaking at pauses."""
    cues: list[Interval] = []
    for word in words:
        if (
            cues
            and len(cues[-1].label) + len(word.label) < _CUE_CHARACTERS
            and word.end - cues[-1].start <= _CUE_SECONDS
            and word.start - cues[-1].end < _CUE_PAUSE
        ):
            cues[-1] = Interval(f"{cues[-1].label} {word.label}", cues[-1].start, word.end)
        else:
            cues.append(word)
    return cues


def format_srt(cues: Sequence[Interval], first: int = 1) -> str:
    def clock(seconds: float) -> str:
        ms = round(seconds * 1000)
        return f"{ms // 3_600_000:02}:{ms // 60_000 % 60:02}:{ms // 1000 % 60:02},{ms % 1000:03}"

    # Players read angle brackets as markup.
    return "".join(
        f"{index}\n{clock(cue.start)} --> {clock(cue.end)}\n{cue.label.replace('<', '&lt;').replace('>', '&gt;')}\n\n"
        for index, cue in enumerate(cues, first)
    )
