"""Kaldi's archives (ark) and their indexes (scp), of matrices or of phones. Commands in an scp file are never run.

kaldi-native-io decodes each matrix, but is not left to walk an archive: it would end a truncated one without an error,
and allocate whatever a damaged header claims.

Transition ids cannot be read without their model, so phones must be as `ali-to-phones` writes them. An utterance is a
list of numbers: with --write-lengths a phone and its frames in turn, with --per-frame a phone for each frame, and with
neither the phones alone. With --ctm-output it is a CTM whose labels are numbers.
"""

import codecs
import mmap
import os
import re
import struct
import tempfile
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import accumulate, chain, groupby, pairwise
from pathlib import Path
from typing import BinaryIO, TypeVar

import numpy as np

from asrkit.io.kaldi.datadir import is_file, locate
from asrkit.io.kaldi.tables import read_rows, read_table
from asrkit.io.labels.intervals import LATEST_SECONDS, Interval
from asrkit.io.text import read_bytes, read_text
from asrkit.runtime import limits
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.errors import InputError

Object = TypeVar("Object")
Key = TypeVar("Key")

_KEY = re.compile(rb"\s*+(?:(?P<key>[^\s\0]{1,4096}+)(?:[ \t]|(?=\s|\Z))|\Z)")
_PLAIN = re.compile(rb"\0B([FD]M) \x04(.{4})\x04(.{4})", re.DOTALL)
_COMPRESSED = re.compile(rb"\0B(CM[23]?) .{8}(.{4})(.{4})", re.DOTALL)
_TEXT = re.compile(rb"\s*+\[[^\]\0]*+\]")
_BYTES = {b"FM": (4, 0), b"DM": (8, 0), b"CM": (1, 8), b"CM2": (2, 0), b"CM3": (1, 0)}  # For each value, and column
_GZIP_MARK = b"\x1f\x8b"
_UNICODE_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)
_OFFSET = re.compile(r":([0-9]{1,18})$")
_RANGES = re.compile(r"\[([-0-9:, ]*+)\]$")
_ROWS_AND_COLUMNS = re.compile("([0-9]{0,18}):([0-9]{0,18})(?:,([0-9]{0,18}):([0-9]{0,18}))?")
_SPARE_ROWS = 3  # As in Kaldi, since a segment's frames are worked out from rounded times

_BINARY = re.compile(rb"\0B((?:\x04.{4})++)", re.DOTALL)  # Each integer is its size and then its bytes.
_LINE = re.compile(rb"([0-9; \t\r]*+)(?:\n|\Z)")
_GAP = "<eps>"
_MOST_REPEATS = 10  # No sequence of phones has one phone more often in a row.
_MOST_SINGLE_FRAMES = 0.9  # The share of phones that last one frame, above which the numbers are not frames


class Archive:
    """An open archive, and a `position` in it."""

    def __init__(self, file: BinaryIO, path: Path, position: int = 0) -> None:
        self.path = path
        self.descriptor = file.fileno()
        self.content = mmap.mmap(self.descriptor, 0, access=mmap.ACCESS_READ) if file.seek(0, os.SEEK_END) else b""
        self.position = position

    def take(self, pattern: re.Pattern[bytes]) -> re.Match[bytes] | None:
        """Pass over `pattern`, if it comes next."""
        if match := pattern.match(self.content, self.position):
            self.position = match.end()
        return match

    def damaged(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}, near byte {self.position}. Write the archive again.")


def read_archive(path: Path, read_object: Callable[[Archive], Object]) -> Iterator[tuple[str, Object]]:
    """Each key, with the object after it."""
    with _opened(path) as file:
        archive = Archive(file, path)
        while (match := archive.take(_KEY)) and match["key"]:
            key = unicodedata.normalize("NFC", match["key"].decode(errors="replace"))
            if "\N{REPLACEMENT CHARACTER}" in key:
                raise archive.damaged("is not a Kaldi archive with keys in UTF-8")
            yield key, read_object(archive)
        if not match:
            raise archive.damaged("is not a Kaldi archive")


def each_once(entries: Iterable[tuple[str, Object]], source: Path) -> Iterator[tuple[str, Object]]:
    """The same entries, of which there must be some, and no two with one key."""
    keys = set()
    for key, value in entries:
        if key in keys:
            raise InputError(f'{source}: has "{key[:200]}" twice. Delete one of the two.')
        keys.add(key)
        yield key, value
    if not keys:
        raise InputError(f"{source}: holds no entries. Check the path.")


def _opened(path: Path) -> BinaryIO:
    """The file itself, or a plain copy if it is gzipped, or is text with a byte-order mark or bare CRs."""
    with path.open("rb") as file:
        start = file.read(4096)
    has_bare_returns = b"\r" in start[:-1] and b"\n" not in start and b"\0" not in start
    if not start.startswith((_GZIP_MARK, *_UNICODE_MARKS)) and not has_bare_returns:
        return path.open("rb")
    content = read_bytes(path) if start.startswith(_GZIP_MARK) else read_text(path).encode()
    copy = tempfile.TemporaryFile()  # noqa: SIM115
    copy.write(content)
    return copy


def read_matrices(path: Path) -> Iterator[tuple[str, FloatArray]]:
    """The keys and matrices of an ark file, or of an scp file's entries `key file[:offset][[rows[,columns]]]`."""
    if path.suffix.lower() != ".scp":
        yield from read_archive(path, _read_matrix)
        return
    # The segments of a recording are ranges of one matrix, which is read once.
    for location, group in groupby(read_rows(path).items(), lambda entry: _RANGES.sub("", entry[1].value)):
        rows = dict(group)
        file = locate(_OFFSET.sub("", location), path.parent)
        if not is_file(file):
            raise InputError(
                f'{next(iter(rows.values())).where}: "{location[:200]}" is not a file. Correct it, or for a list of '
                "HTK's files add --from htk; commands here are never run."
            )
        offset = _OFFSET.search(location)
        with Path(file).open("rb") as stream:
            matrix = _read_matrix(Archive(stream, Path(file), int(offset[1]) if offset else 0))
        for key, row in rows.items():
            ranges = _RANGES.search(row.value)
            yield key, _select(matrix, ranges[1], row.where) if ranges else matrix


def _select(matrix: FloatArray, ranges: str, where: str) -> FloatArray:
    """The part that a range such as "0:9", "0:9,0:12" or ":,0:12" names. Both ends are included."""
    if match := _ROWS_AND_COLUMNS.fullmatch(ranges.replace(" ", "")):
        top, bottom, left, right = match.groups()
        rows = slice(int(top or 0), int(bottom or len(matrix) - 1) + 1)
        columns = slice(int(left or 0), int(right or matrix.shape[1] - 1) + 1)
        if matrix[rows, columns].size and rows.stop <= len(matrix) + _SPARE_ROWS and columns.stop <= matrix.shape[1]:
            return matrix[rows, columns]
    raise InputError(f"{where}: is no range of {len(matrix)} by {matrix.shape[1]}. Write [first:last], from 0.")


def _read_matrix(archive: Archive) -> FloatArray:
    from kaldi_native_io import FloatMatrix

    start = archive.position
    if header := archive.take(_PLAIN) or archive.take(_COMPRESSED):
        rows, columns = struct.unpack("<II", header[2] + header[3])
        value_bytes, column_bytes = _BYTES[header[1]]
        size = columns * (rows * value_bytes + column_bytes)
        if archive.position + size > len(archive.content):
            raise archive.damaged("is truncated, or claims more data than it has")
        archive.position += size
    elif not archive.take(_TEXT):
        raise archive.damaged("has no whole matrix where one should be")
    try:
        # Kaldi takes some names for commands, so it gets only the descriptor.
        matrix = FloatMatrix.read(f"/dev/fd/{archive.descriptor}:{start}").numpy()
    except (RuntimeError, UnicodeDecodeError):  # Its message may quote bytes that are not text.
        raise archive.damaged("has a matrix that is not rows of numbers, all of one length") from None
    if matrix.shape[1] > limits.FEATURE_DIMENSIONS:
        raise archive.damaged(f"has a row of over {limits.FEATURE_DIMENSIONS} numbers")
    return np.array(matrix)


def write_matrices(matrices: Iterator[tuple[str, FloatArray]], stream: BinaryIO, text: bool) -> dict[str, int]:
    """Write an archive, and return each matrix's offset, for an scp file."""
    offsets = {}
    for key, matrix in matrices:
        stream.write(f"{key} ".encode())
        offsets[key] = stream.tell()
        if text:
            rows = ("\n  " + " ".join(f"{value:.9g}" for value in row) for row in matrix.tolist())
            stream.write(f" [{''.join(rows)} ]\n".encode())
        else:
            stream.write(b"\0BFM " + struct.pack("<bibi", 4, len(matrix), 4, matrix.shape[1]))
            stream.write(matrix.astype("<f4").tobytes())
    return offsets


def read_phone_alignments(path: Path, phone_table: Path, frame_rate: float) -> dict[str, list[Interval]]:
    """Each utterance's phones, at `frame_rate` frames a second. Phones without lengths start and end at 0."""
    entries = dict(each_once(read_archive(path, _read_groups), path))
    if all(len(group) == 2 for groups in entries.values() for group in groups):  # "1 12" alone might be two frames.
        runs = entries  # Each phone, with its number of frames
    elif any(groups[1:] for groups in entries.values()):
        raise InputError(f"{path}: has something other than pairs of a phone and its length. Write the archive again.")
    else:
        phones = {key: list(chain(*groups)) for key, groups in entries.items()}
        runs = {key: [[phone, len(list(same))] for phone, same in groupby(own)] for key, own in phones.items()}
        # A phone for each frame is told from a bare sequence of phones, in which hardly any repeats.
        lengths = [frames for own in runs.values() for _, frames in own]
        if max(lengths) <= _MOST_REPEATS and lengths.count(1) > _MOST_SINGLE_FRAMES * len(lengths):
            runs = {key: [[phone, 0] for phone in own] for key, own in phones.items()}
    utterances = {}
    for key, own in runs.items():
        times = [round(end / frame_rate, 7) for end in accumulate((frames for _, frames in own), initial=0)]
        if times != sorted(times) or times[-1] > LATEST_SECONDS:
            raise InputError(f'{path}: "{key}" has a phone of impossible length. Write the archive again.')
        utterances[key] = [Interval(str(phone), *span) for (phone, _), span in zip(own, pairwise(times))]
    return name_phones(utterances, path, phone_table)


def name_phones(labels: Mapping[Key, list[Interval]], source: Path, phone_table: Path) -> dict[Key, list[Interval]]:
    """Replace phones' numbers by their names."""
    names = dict(each_once(((number, name) for name, number in read_table(phone_table).items()), phone_table))
    try:
        return {key: [item._replace(label=names[item.label]) for item in items] for key, items in labels.items()}
    except KeyError as error:
        raise InputError(
            f'{source}: has the label "{error.args[0][:40]}", which is not a number in {phone_table}. '
            "Run ali-to-phones on transition ids, or for phones that have names leave out --phones."
        ) from None


def _read_groups(archive: Archive) -> list[list[int]]:
    """One list of phones, or a list for each pair. In binary a count comes first, of the one or of the other."""
    if binary := archive.take(_BINARY):
        count, *numbers = np.frombuffer(binary[1], "u1,<i4")["f1"].tolist()
        if len(numbers) not in (count, 2 * count):
            raise archive.damaged("is truncated, or claims more data than it has")
        return [numbers] if 0 < count == len(numbers) else np.reshape(numbers, (count, 2)).tolist()
    line = archive.take(_LINE)
    if not line or re.search(rb"[0-9]{10}", line[1]):
        raise archive.damaged("has something other than phone numbers")
    return [list(map(int, group.split())) for group in line[1].split(b";") if group.strip()]


def format_phone_alignments(utterances: Mapping[str, Sequence[Interval]], frame_rate: int) -> dict[str, str]:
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
    return {"ali.ark": "".join(lines), "phones.txt": table}
