"""Kaldi's archives of matrices and of phone alignments, in text and binary. Commands in an scp file are never run."""

import io
import os
import re
import struct
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import BinaryIO

import numpy as np

from asrkit.formats.datadir import locate
from asrkit.formats.intervals import Interval
from asrkit.formats.tables import read_rows
from asrkit.formats.text import read_bytes
from asrkit.runtime import limits
from asrkit.runtime.arrays import Array, FloatArray
from asrkit.runtime.errors import InputError

_BINARY = b"\0B"
_LONGEST_KEY = 4096
_FRAMES_PER_SECOND = 100


class _Archive:
    def __init__(self, stream: BinaryIO, path: Path) -> None:
        self.stream, self.path = stream, path
        self.size = stream.seek(0, os.SEEK_END)
        stream.seek(0)

    def damaged(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}, near byte {self.stream.tell()}. Write the archive again.")

    def word(self) -> str:
        """The next token, and the one space after it; "" at the end of the file."""
        letters = b""
        while (byte := self.stream.read(1)) and not (letters and byte.isspace()):
            letters += byte.strip()
            if len(letters) > _LONGEST_KEY:
                raise self.damaged("is not a Kaldi archive")
        if byte == b"\n":
            self.stream.seek(-1, os.SEEK_CUR)
        try:
            return letters.decode()
        except UnicodeDecodeError:
            raise self.damaged("is not a Kaldi archive") from None

    def values(self, dtype: str, count: int) -> Array:
        """The size that a header claims is checked against the file before anything is allocated."""
        size = count * np.dtype(dtype).itemsize
        if not 0 <= size <= self.size - self.stream.tell():
            raise self.damaged("is truncated, or claims more data than it has")
        return np.frombuffer(self.stream.read(size), dtype)

    def integers(self, count: int) -> list[int]:
        """Each is a size byte and four bytes."""
        return self.values("u1,<i4", count)["f1"].tolist()

    def is_binary(self) -> bool:
        if (mark := self.stream.read(2)) != _BINARY:
            self.stream.seek(-len(mark), os.SEEK_CUR)
        return mark == _BINARY

    def matrix(self) -> FloatArray:
        if not self.is_binary():
            return self._text_matrix()
        kind = self.word()
        if kind not in ("FM", "DM", "CM", "CM2", "CM3"):
            raise self.damaged(f'holds "{kind[:8]}" where a matrix should be')
        low, span = self.values("<f4", 2) if kind[0] == "C" else (0, 0)
        rows, columns = self.values("<i4", 2).tolist() if kind[0] == "C" else self.integers(2)
        if rows < 0 or not (0 < columns <= limits.FEATURE_DIMENSIONS or rows == columns == 0):
            raise self.damaged(f"claims a matrix of {rows} by {columns}")
        with np.errstate(all="ignore"):
            if kind == "CM":  # Each column has four percentiles, and its bytes interpolate between them.
                knots = low + span / 65535 * self.values("<u2", 4 * columns).reshape(columns, 4)
                codes = self.values("u1", rows * columns).reshape(columns, rows)
                values = (
                    np.array([np.interp(c, [0, 64, 192, 255], k) for c, k in zip(codes, knots)])
                    .reshape(columns, rows)
                    .T
                )
            else:
                values = self.values({"FM": "<f4", "DM": "<f8", "CM2": "<u2", "CM3": "u1"}[kind], rows * columns)
                values = low + span / np.iinfo(values.dtype).max * values if kind[0] == "C" else values
            return values.reshape(rows, columns).astype(np.float32)

    def _text_matrix(self) -> FloatArray:
        if self.word() != "[":
            raise self.damaged('has no "[" where a matrix should start')
        rows = []
        while line := self.stream.readline(limits.LINE_CHARACTERS):
            rows.append(line.replace(b"]", b" ").split())
            if b"]" in line:
                try:
                    return np.array([row for row in rows if row] or np.zeros((0, 0)), np.float32)
                except ValueError:
                    raise self.damaged("has a matrix that is ragged, or not all numbers") from None
        raise self.damaged("is truncated")


def read_matrices(path: Path) -> Iterator[tuple[str, FloatArray]]:
    """The matrices of an ark file, or those that an scp file points to."""
    if path.suffix != ".scp":
        with path.open("rb") as stream:
            archive = _Archive(stream, path)
            while key := archive.word():
                yield key, archive.matrix()
        return
    for key, row in read_rows(path).items():
        match = re.fullmatch(r"(.*?)(?::([0-9]{1,18}))?(?:\[([0-9]+):([0-9]+)\])?", row.value)
        ark = Path(locate(match[1], path.parent) if match else "")
        if not match or not os.path.isfile(ark):  # noqa: PTH113  Path.is_file raises for names that are too long
            raise InputError(
                f'{row.where}: "{row.value[:200]}" is not a file. Correct it; commands here are never run.'
            )
        with ark.open("rb") as stream:
            archive = _Archive(stream, ark)
            stream.seek(min(int(match[2] or 0), archive.size))
            yield key, archive.matrix()[int(match[3] or 0) : int(match[4]) + 1 if match[4] else None]


def write_matrices(matrices: Iterator[tuple[str, FloatArray]], stream: BinaryIO, text: bool) -> dict[str, int]:
    """Returns each matrix's offset, for an scp file."""
    offsets = {}
    for key, values in matrices:
        stream.write(f"{key} ".encode())
        offsets[key] = stream.tell()
        if text:
            stream.write(
                (
                    " [" + "".join("\n  " + " ".join(f"{x:.9g}" for x in row) for row in values.tolist()) + " ]\n"
                ).encode()
            )
        else:
            stream.write(
                _BINARY
                + b"FM "
                + struct.pack("<bibi", 4, len(values), 4, values.shape[1])
                + values.astype("<f4").tobytes()
            )
    return offsets


def read_phone_alignments(path: Path, phone_table: Path) -> dict[str, list[Interval]]:
    """The output of `ali-to-phones` with --per-frame or --write-lengths, which may be gzipped.

    Raw transition ids cannot be read without the Kaldi model that numbers them.
    """
    names = {row.value: name for name, row in read_rows(phone_table).items()}
    archive, utterances = _Archive(io.BytesIO(read_bytes(path)), path), {}
    while key := archive.word():
        if archive.is_binary():
            runs = [(str(phone), len(list(run))) for phone, run in groupby(archive.integers(*archive.integers(1)))]
        elif re.search(r"[^\d\s;]", line := archive.stream.readline().decode("latin-1"), re.ASCII):
            raise archive.damaged(f'has something other than phone numbers for "{key}"')
        elif ";" in line:
            runs = [(phone, int(length)) for phone, length in re.findall(r"(\d+)\s+(\d{1,9})", line)]
        else:
            runs = [(phone, len(list(run))) for phone, run in groupby(line.split())]
        if unknown := [phone for phone, _ in runs if phone not in names]:
            raise InputError(
                f'{path}: "{key}" has the number {unknown[0]}, which is not in {phone_table}. Run ali-to-phones first.'
            )
        ends = (np.cumsum([length for _, length in runs]) / _FRAMES_PER_SECOND).tolist()
        utterances[key] = [
            Interval(names[phone], start, end) for (phone, _), start, end in zip(runs, [0.0, *ends], ends)
        ]
    return utterances


def format_phone_alignments(utterances: Mapping[str, Sequence[Interval]]) -> dict[str, bytes]:
    """A text archive with a phone number for each frame, and the table of those numbers. Gaps are 0, <eps>."""
    phones = ["<eps>", *sorted({item.label for items in utterances.values() for item in items} - {"<eps>"})]
    numbers, lines = {phone: number for number, phone in enumerate(phones)}, []
    for key, items in utterances.items():
        frames = np.zeros(round(max((item.end for item in items), default=0) * _FRAMES_PER_SECOND), int)
        for item in items:
            frames[round(item.start * _FRAMES_PER_SECOND) : round(item.end * _FRAMES_PER_SECOND)] = numbers[item.label]
        lines.append(" ".join([key, *map(str, frames)]) + "\n")
    return {
        "ali.ark": "".join(lines).encode(),
        "phones.txt": "".join(f"{p} {n}\n" for p, n in numbers.items()).encode(),
    }
