"""Labelled stretches of time, and NIST's CTM files, which list them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from asrkit.io.text import number, read_lines
from asrkit.runtime.errors import InputError

MONO = "1"  # The channel of a file that has only one
LATEST_SECONDS = 1e7  # About four months. A later time is damage, or is not in seconds.

_NO_CONFIDENCE = ("NA", "<NA>")
_NO_WORD = "@"  # Only within an alternation. Elsewhere it is SAMPA's schwa.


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
    has_points: bool = False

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


def format_ctm(utterances: Mapping[str, Sequence[Interval]]) -> str:
    """A CTM in utterance time: each utterance stands as a file with the one channel 1."""
    return format_recording_ctm({(name, MONO): items for name, items in utterances.items()})


def format_recording_ctm(tracks: Mapping[tuple[str, str], Sequence[Interval]]) -> str:
    """A CTM of the labels of each (file, channel), sorted as sclite needs: by file, channel and start."""
    lines = []
    for file, channel in sorted(tracks):
        for label, start, end, score in sorted(tracks[file, channel], key=lambda item: item.start):
            confidence = "" if score is None else f" {score:.3f}"
            lines.append(f"{file} {channel} {_seconds(start)} {_seconds(end - start)} {label}{confidence}\n")
    return "".join(lines)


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
    marker = "<ALT_END>"  # The latest. Of <ALT_BEGIN> a <ALT> b <ALT_END>, only a is kept.
    for line_number, line in read_lines(path):
        if line.startswith(";;"):
            continue
        where = f"{path}:{line_number}"
        fields = line.split()
        if len(fields) < 5:
            raise InputError(f"{where}: has {len(fields)} fields. Write: utterance channel start duration word.")
        word = fields[4].upper()
        if word in ("<ALT_BEGIN>", "<ALT>", "<ALT_END>"):
            if (word == "<ALT_BEGIN>") != (marker == "<ALT_END>"):
                raise InputError(f"{where}: {word} is out of place. Write <ALT_BEGIN>, <ALT> and <ALT_END> in order.")
            marker = word
        elif marker == "<ALT_END>" or (marker == "<ALT_BEGIN>" and word != _NO_WORD):
            tracks.setdefault((fields[0], fields[1]), []).append(_ctm_interval(fields, where))
    if marker != "<ALT_END>":
        raise InputError(f"{path}: its last <ALT_BEGIN> has no <ALT_END>, so it is truncated. Export it again.")
    return {track: sorted(items, key=lambda item: item.start) for track, items in tracks.items()}


def _ctm_interval(fields: Sequence[str], where: str) -> Interval:
    start = number(fields[2], where, "the start")
    duration = number(fields[3], where, "the duration")
    if not 0 <= start <= start + duration <= LATEST_SECONDS:
        raise InputError(f"{where}: has a negative or a huge time. Give the start and the duration in seconds.")
    has_score = len(fields) > 5 and fields[5].upper() not in _NO_CONFIDENCE
    score = number(fields[5], where, "the confidence") if has_score else None
    return Interval(fields[4], start, round(start + duration, 7), score)
