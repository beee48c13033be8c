"""Labelled stretches of time, and the line formats that carry them: CTM and SRT."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from asrkit.io.text import number, read_lines
from asrkit.runtime.errors import InputError

MONO = "1"  # The channel of a file that has only one
LATEST_SECONDS = 1e7  # About four months. A later time is damage, or is not in seconds.

_NO_CONFIDENCE = ("NA", "<NA>")
_NO_WORD = "@"  # Only within an alternation. Elsewhere it is SAMPA's schwa.

CUE_CHARACTERS = 42
_CUE_SECONDS = 6.0
_CUE_PAUSE = 0.7
# Players hide <tags> and {\tags}, obey \N, and show HTML's entities letter by letter. They print these instead.
_LOOK_ALIKES = str.maketrans(
    {
        "<": "\N{SINGLE LEFT-POINTING ANGLE QUOTATION MARK}",
        ">": "\N{SINGLE RIGHT-POINTING ANGLE QUOTATION MARK}",
        "{": "\N{FULLWIDTH LEFT CURLY BRACKET}",
        "}": "\N{FULLWIDTH RIGHT CURLY BRACKET}",
        "\\": "\N{FULLWIDTH REVERSE SOLIDUS}",
    }
)


class Interval(NamedTuple):
    """A word, phone or keyword hit. Times are seconds from the start of the audio."""

    label: str
    start: float
    end: float
    score: float | None = None


class Tier(NamedTuple):
    """A tier of a TextGrid or an ELAN file. `parent` names the one that it translates or subdivides, if any."""

    name: str
    intervals: list[Interval]
    participant: str = ""
    parent: str = ""

    @property
    def kind(self) -> str:
        """Aligners write "ann - words", and ELAN's templates "words@ann". The kind of both is "words"."""
        kind = self.name.partition("@")[0] if "@" in self.name else self.name.rpartition(" - ")[2]
        return kind.strip().casefold()

    @property
    def speaker(self) -> str:
        named = self.name.partition("@")[2] if "@" in self.name else self.name.rpartition(" - ")[0]
        return self.participant or named.strip()

    def is_named(self, wanted: str) -> bool:
        """Whether `wanted`, or an item of it between commas, is this tier's name or kind."""
        names = {name.strip().casefold() for name in (wanted, *wanted.split(","))}
        return self.name.strip().casefold() in names or self.kind in names


Tracks = dict[tuple[str, str], list[Interval]]  # The labels of each (file, channel)


def by_utterance(tracks: Tracks, source: Path) -> dict[str, list[Interval]]:
    """Give each track one name: its file's, or as in Kaldi FILE-CHANNEL where the file has several channels."""
    channels = Counter(file for file, _ in tracks)
    utterances = {}
    for (file, channel), items in tracks.items():
        name = file if channels[file] == 1 else f"{file}-{channel}"
        if name in utterances:
            raise InputError(f'{source}: "{name}" names both a file and a channel of another. Rename one of the files.')
        utterances[name] = items
    return utterances


# CTM


def format_ctm(utterances: Mapping[str, Sequence[Interval]]) -> str:
    """A CTM in utterance time: each utterance stands as a file with the one channel 1, in the order given."""
    lines = [_ctm_line(name, MONO, item) for name, items in utterances.items() for item in items]
    return "".join(lines)


def format_recording_ctm(tracks: Mapping[tuple[str, str], Sequence[Interval]]) -> str:
    """A CTM of the labels of each (file, channel), sorted as sclite needs: by file, channel and start."""
    lines = []
    for file, channel in sorted(tracks):
        in_order = sorted(tracks[file, channel], key=lambda item: item.start)
        lines += [_ctm_line(file, channel, item) for item in in_order]
    return "".join(lines)


def _ctm_line(file: str, channel: str, item: Interval) -> str:
    fields = [file, channel, _seconds(item.start), _seconds(item.end - item.start), item.label]
    if item.score is not None:
        fields.append(f"{item.score:.3f}")
    return " ".join(fields) + "\n"


def _seconds(value: float) -> str:
    """With two decimals, or as many as seven where they are needed."""
    whole, fraction = f"{value:.7f}".split(".")
    return f"{whole}.{fraction.rstrip('0'):0<2}"


def read_ctm(path: Path) -> dict[str, list[Interval]]:
    """The labels of each file and channel, named as `by_utterance` names them."""
    return by_utterance(read_recording_ctm(path), path)


def read_recording_ctm(path: Path) -> Tracks:
    """Lines of `file channel start duration word [confidence [type [speaker]]]`. The last two are passed over."""
    tracks: Tracks = {}
    for where, fields in _first_alternatives(path):
        file, channel = fields[:2]
        tracks.setdefault((file, channel), []).append(_ctm_interval(fields, where))
    for items in tracks.values():
        items.sort(key=lambda item: item.start)
    return tracks


def _first_alternatives(path: Path) -> Iterator[tuple[str, list[str]]]:
    """The place and fields of each word's line. Of <ALT_BEGIN> a <ALT> b <ALT_END>, only a is kept."""
    alternative = 0  # Counted from 1 within an alternation
    for line_number, line in read_lines(path):
        if line.startswith(";;"):
            continue
        where = f"{path}:{line_number}"
        fields = line.split()
        if len(fields) < 5:
            raise InputError(f"{where}: has {len(fields)} fields. Write: utterance channel start duration word.")
        word = fields[4].upper()
        if word == "<ALT_BEGIN>" and not alternative:
            alternative = 1
        elif word == "<ALT>" and alternative:
            alternative += 1
        elif word == "<ALT_END>" and alternative:
            alternative = 0
        elif word in ("<ALT_BEGIN>", "<ALT>", "<ALT_END>"):
            raise InputError(f"{where}: {word} is out of place. Write <ALT_BEGIN>, <ALT> and <ALT_END> in that order.")
        elif not alternative or (alternative == 1 and word != _NO_WORD):
            yield where, fields
    if alternative:
        raise InputError(f"{path}: its last <ALT_BEGIN> has no <ALT_END>, so it is truncated. Export it again.")


def _ctm_interval(fields: Sequence[str], where: str) -> Interval:
    start = number(fields[2], where, "the start")
    duration = number(fields[3], where, "the duration")
    if start < 0 or duration < 0:
        raise InputError(f"{where}: has a negative time. Give the start and the duration in seconds.")
    if start + duration > LATEST_SECONDS:
        raise InputError(f"{where}: ends months after the recording starts. Give the times in seconds.")
    score = None
    if len(fields) > 5 and fields[5].upper() not in _NO_CONFIDENCE:
        score = number(fields[5], where, "the confidence")
    return Interval(fields[4], start, round(start + duration, 7), score)


# SRT


def subtitle_cues(words: Sequence[Interval]) -> list[Interval]:
    """Join words into lines short enough to read, breaking at pauses."""
    cues: list[Interval] = []
    for word in words:
        if cues and _continues(cues[-1], word):
            cue = cues.pop()
            cues.append(Interval(f"{cue.label} {word.label}", cue.start, max(cue.end, word.end)))
        else:
            cues.append(word)
    return cues


def _continues(cue: Interval, word: Interval) -> bool:
    fits_line = len(cue.label) + len(word.label) < CUE_CHARACTERS
    fits_time = word.end - cue.start <= _CUE_SECONDS
    follows_closely = word.start - cue.end < _CUE_PAUSE
    return fits_line and fits_time and follows_closely


def format_srt(cues: Sequence[Interval], first: int = 1) -> str:
    """Subtitles, numbered from `first`."""
    blocks = []
    for index, cue in enumerate(cues, first):
        blocks.append(f"{index}\n{_clock(cue.start)} --> {_clock(cue.end)}\n{_without_markup(cue.label)}\n\n")
    return "".join(blocks)


def _clock(time: float) -> str:
    seconds, milliseconds = divmod(round(time * 1000), 1000)
    minutes, seconds = divmod(seconds, 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours:02}:{minutes:02}:{seconds:02},{milliseconds:03}"


def _without_markup(text: str) -> str:
    """SRT has no escapes. A blank line would end the cue, and "-->" would start another."""
    line = re.sub(r"\s+", " ", text.strip())
    return line.translate(_LOOK_ALIKES)
