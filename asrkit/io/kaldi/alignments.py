"""Kaldi's phone alignments, as `ali-to-phones` writes them. Transition ids cannot be read without their model.

An utterance is a list of numbers: with --write-lengths a phone and its frames in turn, with --per-frame a phone for
each frame, and with neither the phones alone. With --ctm-output it is a CTM whose labels are numbers.
"""

import re
from collections.abc import Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asrkit.io.kaldi.archives import Archive, read_archive
from asrkit.io.kaldi.tables import read_rows
from asrkit.io.labels.intervals import LATEST_SECONDS, Interval, Tracks
from asrkit.runtime import limits
from asrkit.runtime.errors import InputError

_NUMBER = re.compile("[0-9]{1,9}")
_BINARY = re.compile(rb"\0B((?:\x04.{4})++)", re.DOTALL)  # Each integer is its size and then its bytes.
_LINE = re.compile(rb"([0-9; \t\r]*+)(?:\n|\Z)")
_GAP = "<eps>"
_MOST_REPEATS = 10  # No sequence of phones has one phone more often in a row.
_MOST_SINGLE_FRAMES = 0.9  # The share of phones that last one frame, above which the numbers are not frames


class _Entry(NamedTuple):
    """`paired` is None where the entry does not show it: in text, "1 12" is one pair or two frames."""

    numbers: list[int]
    paired: bool | None


class _Run(NamedTuple):
    phone: int
    frames: int


def read_phone_alignments(path: Path, phone_table: Path, frame_rate: float) -> dict[str, list[Interval]]:
    """Each utterance's phones, at `frame_rate` frames a second. Phones without lengths start and end at 0."""
    names = _read_phone_table(phone_table)
    entries = _read_entries(path)
    per_frame = any(entry.paired is False for entry in entries.values())
    runs = {}
    for key, entry in entries.items():
        paired = not per_frame if entry.paired is None else entry.paired
        runs[key] = _pairs(entry.numbers) if paired else _repeats(entry.numbers)
    timed = not per_frame or _lasts_several_frames(runs)

    utterances = {}
    for key, own in runs.items():
        if unknown := [run.phone for run in own if run.phone not in names]:
            raise InputError(
                f'{path}: "{key}" has the number {unknown[0]}, which is not in {phone_table}. Run ali-to-phones first.'
            )
        lengths = [run.frames for run in own]
        if min(lengths, default=0) < 0 or sum(lengths) > LATEST_SECONDS * frame_rate:
            raise InputError(f'{path}: "{key}" has a phone of impossible length. Write the archive again.')
        if timed:
            utterances[key] = _intervals(own, names, frame_rate)
        else:
            utterances[key] = [Interval(names[run.phone], 0.0, 0.0) for run in own for _ in range(run.frames)]
    return utterances


def name_phones(tracks: Tracks, source: Path, phone_table: Path) -> Tracks:
    """Replace the numbers in the CTM of `ali-to-phones --ctm-output`."""
    names = {str(number): name for number, name in _read_phone_table(phone_table).items()}
    named = {}
    for track, items in tracks.items():
        if unknown := [item.label for item in items if item.label not in names]:
            raise InputError(
                f'{source}: has the label "{unknown[0][:40]}", which is not a number in {phone_table}. '
                "Check that table, or leave out --phones."
            )
        named[track] = [item._replace(label=names[item.label]) for item in items]
    return named


def _read_phone_table(path: Path) -> dict[int, str]:
    names: dict[int, str] = {}
    for name, row in read_rows(path).items():
        if not _NUMBER.fullmatch(row.value) or int(row.value) in names:
            raise InputError(f'{row.where}: "{name[:40]}" has no number of its own. Give Kaldi\'s phones.txt.')
        names[int(row.value)] = name
    return names


def _read_entries(path: Path) -> dict[str, _Entry]:
    entries = {}
    for key, entry in read_archive(path, _read_entry):
        if key in entries:
            raise InputError(f'{path}: has "{key}" twice. Delete one of the two.')
        entries[key] = entry
    return entries


def _read_entry(archive: Archive) -> _Entry:
    """In binary, a count comes first. It is of frames or of pairs, and only the numbers after it tell which."""
    if binary := archive.take(_BINARY):
        count, *numbers = np.frombuffer(binary[1], "u1,<i4")["f1"].tolist()
        if len(numbers) not in (count, 2 * count):
            raise archive.damaged("is truncated, or claims more data than it has")
        return _Entry(numbers, paired=len(numbers) > count if count else None)
    line = archive.take(_LINE)
    if not line or re.search(rb"[0-9]{10}", line[1]):
        raise archive.damaged("has something other than phone numbers")
    groups = [group.split() for group in line[1].split(b";")]
    numbers = [int(field) for group in groups for field in group]
    if len(groups) > 1:
        if any(len(group) != 2 for group in groups if group):
            raise archive.damaged("has something other than pairs of a phone and its length")
        return _Entry(numbers, paired=True)
    if len(numbers) in (0, 2):
        return _Entry(numbers, paired=None)
    return _Entry(numbers, paired=False)


def _pairs(numbers: Sequence[int]) -> list[_Run]:
    return [_Run(phone, frames) for phone, frames in zip(numbers[::2], numbers[1::2])]


def _repeats(numbers: Sequence[int]) -> list[_Run]:
    return [_Run(phone, len(list(repeats))) for phone, repeats in groupby(numbers)]


def _lasts_several_frames(runs: Mapping[str, Sequence[_Run]]) -> bool:
    """Tell a phone for each frame from a bare sequence of phones, in which hardly any repeats."""
    lengths = [run.frames for own in runs.values() for run in own]
    if max(lengths, default=0) > _MOST_REPEATS:
        return True
    return lengths.count(1) <= _MOST_SINGLE_FRAMES * len(lengths)


def _intervals(runs: Sequence[_Run], names: Mapping[int, str], frame_rate: float) -> list[Interval]:
    items = []
    frames = 0
    start = 0.0
    for run in runs:
        frames += run.frames
        end = round(frames / frame_rate, 7)
        items.append(Interval(names[run.phone], start, end))
        start = end
    return items


def format_phone_alignments(utterances: Mapping[str, Sequence[Interval]], frame_rate: int) -> dict[str, bytes]:
    """A text archive with a phone number for each frame, and the table of those numbers. Gaps are 0, <eps>."""
    labels = {item.label for items in utterances.values() for item in items}
    phones = [_GAP, *sorted(labels - {_GAP})]
    numbers = {phone: number for number, phone in enumerate(phones)}
    lines = []
    for key, items in utterances.items():
        duration = max((item.end for item in items), default=0)
        if duration > 3600 * limits.AUDIO_HOURS:
            raise InputError(f'the labels of "{key}" run for over {limits.AUDIO_HOURS} hours. Check their times.')
        frames = np.zeros(round(duration * frame_rate), int)
        for item in items:
            frames[round(item.start * frame_rate) : round(item.end * frame_rate)] = numbers[item.label]
        lines.append(" ".join([key, *map(str, frames.tolist())]) + "\n")
    table = "".join(f"{phone} {number}\n" for phone, number in numbers.items())
    return {"ali.ark": "".join(lines).encode(), "phones.txt": table.encode()}
