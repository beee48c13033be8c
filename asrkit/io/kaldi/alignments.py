"""Kaldi's phone alignments, as `ali-to-phones` writes them. Transition ids cannot be read without their model.

An utterance is a list of numbers: with --write-lengths a phone and its frames in turn, with --per-frame a phone for
each frame, and with neither the phones alone. With --ctm-output it is a CTM whose labels are numbers.
"""

import re
from collections.abc import Mapping, Sequence
from itertools import accumulate, groupby, pairwise
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from asrkit.io.kaldi.archives import Archive, read_archive
from asrkit.io.kaldi.tables import read_rows
from asrkit.io.labels.intervals import LATEST_SECONDS, Interval
from asrkit.runtime import limits
from asrkit.runtime.errors import InputError

Key = TypeVar("Key")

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


def read_phone_alignments(path: Path, phone_table: Path, frame_rate: float) -> dict[str, list[Interval]]:
    """Each utterance's phones, at `frame_rate` frames a second. Phones without lengths start and end at 0."""
    entries = {}
    for key, entry in read_archive(path, _read_entry):
        if key in entries:
            raise InputError(f'{path}: has "{key}" twice. Delete one of the two.')
        entries[key] = entry
    per_frame = any(entry.paired is False for entry in entries.values())
    runs = {}  # Each phone, with its number of frames
    for key, (numbers, paired) in entries.items():
        if paired or (paired is None and not per_frame):
            runs[key] = list(zip(numbers[::2], numbers[1::2]))
        else:
            runs[key] = [(phone, len(list(repeats))) for phone, repeats in groupby(numbers)]
    # A phone for each frame is told from a bare sequence of phones, in which hardly any repeats.
    lengths = [frames for own in runs.values() for _, frames in own]
    is_bare = per_frame and max(lengths) <= _MOST_REPEATS and lengths.count(1) > _MOST_SINGLE_FRAMES * len(lengths)

    utterances = {}
    for key, own in runs.items():
        times = [round(end / frame_rate, 7) for end in accumulate((frames for _, frames in own), initial=0)]
        if times != sorted(times) or times[-1] > LATEST_SECONDS:
            raise InputError(f'{path}: "{key}" has a phone of impossible length. Write the archive again.')
        if is_bare:
            utterances[key] = [Interval(str(phone), 0.0, 0.0) for phone in entries[key].numbers]
        else:
            utterances[key] = [Interval(str(phone), *span) for (phone, _), span in zip(own, pairwise(times))]
    return name_phones(utterances, path, phone_table)


def name_phones(labels: Mapping[Key, list[Interval]], source: Path, phone_table: Path) -> dict[Key, list[Interval]]:
    """Replace phones' numbers by their names."""
    names: dict[str, str] = {}
    for name, row in read_rows(phone_table).items():
        if not _NUMBER.fullmatch(row.value) or row.value in names:
            raise InputError(f'{row.where}: "{name[:40]}" has no number of its own. Give Kaldi\'s phones.txt.')
        names[row.value] = name
    try:
        return {key: [item._replace(label=names[item.label]) for item in items] for key, items in labels.items()}
    except KeyError as error:
        raise InputError(
            f'{source}: has the label "{error.args[0][:40]}", which is not a number in {phone_table}. '
            "Run ali-to-phones on transition ids, or for phones that have names leave out --phones."
        ) from None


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
    return _Entry(numbers, paired=None if len(numbers) in (0, 2) else False)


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
