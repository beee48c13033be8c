"""HTK's feature files, with a 12-byte header before the frames, and the script files that list them."""

import os
import re
import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asrkit.io.kaldi.datadir import is_file, locate
from asrkit.io.text import read_lines
from asrkit.runtime import limits
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.errors import InputError

FEATURE_SUFFIXES = (".htk", ".mfc", ".mfcc", ".fbank", ".plp")
SCRIPT_SUFFIXES = (".scp", ".list", ".lst", ".txt")

_HEADER = "iihH"
_HEADER_BYTES = 12
_PERIOD = 100_000  # 10 ms, in units of 100 ns
_BASE_KIND = 0o77
_USER = 9
_NOT_FEATURES = (0, 5, 10)  # Waveforms, integer reflection coefficients and VQ symbols
_COMPRESSED = 0o2000
_CHECKSUM = 0o10000
_CHECKSUM_BYTES = 2
_SCALING_FRAMES = 4  # A compressed file counts its two vectors of floats as so many frames of shorts.
_RANGE = re.compile(r"\[(?P<first>[0-9]{1,9}),(?P<last>[0-9]{1,9})\]$")


class _Header(NamedTuple):
    frames: int
    period: int
    frame_bytes: int
    kind: int
    byte_order: str


class ScriptEntry(NamedTuple):
    """A line of a script file: `file`, or in the extended form `logical=file[first,last]`."""

    logical: Path
    file: Path
    frames: range | None = None


def read_script(path: Path) -> list[ScriptEntry]:
    return [_script_entry(line, path, number) for number, line in read_lines(path)]


def _script_entry(line: str, script: Path, number: int) -> ScriptEntry:
    if file := _find(line, script):  # A real file's name may hold "=" and brackets too.
        return ScriptEntry(file, file)
    names = line.strip("\"'")
    frames = None
    if bounds := _RANGE.search(names):
        frames = range(int(bounds["first"]), int(bounds["last"]) + 1)
        names = names[: bounds.start()]
    logical, _, physical = names.partition("=")
    file = _find(physical or logical, script)
    if not file or not logical:
        raise InputError(f'{script}:{number}: "{line[:200]}" is not a file. List one feature file on each line.')
    return ScriptEntry(Path(logical), file, frames)


def _find(name: str, script: Path) -> Path | None:
    found = locate(name, script.parent)
    return Path(found) if is_file(found) else None


def read_htk(path: Path, frames: range | None = None) -> FloatArray:
    """All or some of the frames [T, D]. Compressed files (_C) are expanded, and a checksum (_K) is passed over."""
    with path.open("rb") as stream:
        header = _parse_header(stream.read(_HEADER_BYTES), path)
        compressed = header.kind & _COMPRESSED
        scaling_frames = _SCALING_FRAMES if compressed else 0
        total = header.frames - scaling_frames
        if frames is None:
            frames = range(total)
        elif not frames or frames.stop > total:
            raise InputError(
                f"{path}: has {total} frames, so none from {frames.start} to {frames.stop - 1}. Correct the range."
            )
        scaling = stream.read(scaling_frames * header.frame_bytes)
        stream.seek(frames.start * header.frame_bytes, os.SEEK_CUR)
        body = stream.read(len(frames) * header.frame_bytes)
    floats = f"{header.byte_order}f4"
    if not compressed:
        return np.frombuffer(body, floats).reshape(-1, header.frame_bytes // 4).astype(np.float32)
    scale, shift = np.frombuffer(scaling, floats).reshape(2, -1)
    shorts = np.frombuffer(body, f"{header.byte_order}i2").reshape(-1, len(scale))
    with np.errstate(all="ignore"):  # A damaged scale may be 0. Whoever uses the values checks that they are finite.
        return ((shorts + shift) / scale).astype(np.float32)


def _parse_header(content: bytes, path: Path) -> _Header:
    """The header, if it is that of features 10 ms apart and agrees with the size of the file."""
    # Files are big-endian unless NATURALWRITEORDER was set, which only the frame period shows.
    byte_order = "<" if content[4:8] == _PERIOD.to_bytes(4, "little") else ">"
    fields = struct.unpack(byte_order + _HEADER, content.ljust(_HEADER_BYTES, b"\0"))
    header = _Header._make([*fields, byte_order])
    compressed = header.kind & _COMPRESSED
    value_bytes = 2 if compressed else 4
    fewest_frames = _SCALING_FRAMES if compressed else 0
    dimensions, remainder = divmod(header.frame_bytes, value_bytes)
    is_matrix = header.frames >= fewest_frames and not remainder and 0 < dimensions <= limits.FEATURE_DIMENSIONS
    if not is_matrix or header.kind & _BASE_KIND in _NOT_FEATURES:
        raise InputError(f"{path}: does not have the header of HTK features. Write it again with HCopy.")

    body_bytes = path.stat().st_size - _HEADER_BYTES
    checksum_bytes = _CHECKSUM_BYTES if header.kind & _CHECKSUM else 0
    if body_bytes != header.frames * header.frame_bytes + checksum_bytes:
        raise InputError(
            f"{path}: has {body_bytes} bytes for {header.frames} frames of {header.frame_bytes}, so it is damaged. "
            "Copy it again."
        )
    if header.period != _PERIOD:
        raise InputError(
            f"{path}: has a frame every {header.period / 1e4:g} ms, and asrkit needs 10. Set TARGETRATE = 100000."
        )
    return header


def format_htk(frames: FloatArray) -> bytes:
    """Frames [T, D] as a file of the kind USER."""
    count, dimensions = frames.shape
    if dimensions >= limits.FEATURE_DIMENSIONS:
        raise InputError(
            f"the features have {dimensions} dimensions, more than HTK's header can state. Use Kaldi's format."
        )
    header = struct.pack(f">{_HEADER}", count, _PERIOD, 4 * dimensions, _USER)
    return header + frames.astype(">f4").tobytes()
