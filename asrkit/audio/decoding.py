"""From a file or a stream to blocks of samples, in one pass. The content decides the format, and never the name.

soundfile reads uncompressed audio and short FLAC files, and all else goes to `compressed`.
"""

import hashlib
import io
import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import soundfile

from asrkit.io.options import AudioOptions
from asrkit.runtime import limits
from asrkit.runtime.arrays import Array, FloatArray
from asrkit.runtime.errors import InputError
from asrkit.runtime.progress import log

_RAW_SUFFIXES = (".raw", ".pcm")
_COMPRESSED_SUFFIXES = (
    *(".opus", ".ogg", ".oga", ".mp3", ".mp2", ".m4a", ".m4b", ".aac", ".webm", ".weba", ".wma", ".amr", ".3gp"),
    *(".3gpp", ".3ga", ".mka", ".spx", ".ac3", ".wv", ".mp4", ".m4v", ".mov", ".mkv", ".avi", ".wmv", ".flv", ".mpg"),
    *(".mpeg", ".mts", ".m2ts", ".ogv"),
)
_LOSSLESS_SUFFIXES = (".wav", ".flac", ".sph", ".aiff", ".aif", ".au", ".aifc", ".caf", ".w64", ".rf64", ".nist")
SUFFIXES = (*_LOSSLESS_SUFFIXES, ".wv1", ".wv2", *_COMPRESSED_SUFFIXES, *_RAW_SUFFIXES)  # In order of preference

# Each is long enough not to turn up by chance among samples, where the start of a joined file is looked for.
_PCM_SIGNATURES = {
    "WAV": rb"RIF[FX].{4}WAVE",
    "RF64": rb"RF64.{4}WAVEds64",
    "Wave64": rb"riff\x2e\x91\xcf\x11\xa5\xd6\x28\xdb",
    "AIFF": rb"FORM.{4}AIF[FC]",
    "CAF": rb"caff\x00\x01\x00\x00",
    "AU": rb"\.snd\x00\x00.{6}\x00\x00\x00|dns\...\x00\x00.{5}\x00\x00\x00",
    "SPHERE": rb"NIST_1A\n",
}
SIGNATURES = _PCM_SIGNATURES | {
    "FLAC": rb"fLaC[\x00\x80]\x00\x00\x22",
    "Ogg": rb"OggS\x00[\x02\x06]\x00{8}",
    "MP4": rb"\x00\x00\x00.ftyp(?!hei|hev|avi|mif|crx)",  # Those are photographs.
    "WebM": rb"\x1a\x45\xdf\xa3.{1,8}\x42\x86\x81",
    "WMA": rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11",
    "AMR": rb"#!AMR(?:-WB)?\n",
    "AVI": rb"RIFF.{4}AVI ",
    "FLV": rb"FLV\x01.\x00\x00\x00\x09",
}
_KINDS = re.compile(b"|".join(b"(?P<%s>%s)" % (kind.encode(), start) for kind, start in SIGNATURES.items()), re.DOTALL)
_ID3 = rb"ID3[\x02-\x04]\x00.[\x00-\x7f]{4}"
MP3_HEADER = _ID3 + rb"|\xff[\xe2-\xfb]..\x00{9,32}(?:Xing|Info)"
# MP3 or AAC, AC-3, WavPack, and the two streams of MPEG video. Bare samples can start so too.
_FIRST_FRAMES = (
    rb"\xff[\xe2-\xe5\xf0-\xf5\xf8-\xfd][\x10-\xef]",
    rb"\x0b\x77",
    rb"wvpk",
    rb"\x00\x00\x01\xba",
    rb"(?:.{4})?G\x40.{186,190}G[\x00-\x5f].{186,190}G",
)
# What follows the samples of WAV and its like: a tag, or a chunk. Loud samples can spell a name, so a chunk that is not
# well known must also have a small length.
_CHUNK = rb"LIST|[iI][dD]3 |bext|iXML|_PMX|[A-Za-z_][\w ()]{3}(?:..\x00\x00|\x00\x00)"
_METADATA = re.compile(rb"\x00?(?:TAG.{125}(?:\Z|ID3)|APETAGEX|%s|%s)|.{0,7}\Z" % (_ID3, _CHUNK), re.DOTALL)
_HEAD_BYTES = 512
_LONGEST_SIGNATURE = 48
_HEADER_BYTES = (2048, 1 << 20)  # The first is enough for most headers, and does not keep live audio waiting.
_UNKNOWN_LENGTH = 0x7F000000  # Programs that write to a pipe give this, or more, or zero, for the length.
_SHORT_FLAC = 1 << 22  # In bytes, and in samples

BLOCK_VALUES = 1 << 16
BLOCKS_PER_SECOND = 20  # Of live audio
_SAMPLE_BYTES = {"PCM_S8": 1, "PCM_U8": 1, "ULAW": 1, "ALAW": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4}
_SAMPLE_BYTES |= {"FLOAT": 4, "DOUBLE": 8}


class Block(NamedTuple):
    """Samples [N, channels] and their rate. Opus is always decoded at 48 kHz, whatever its `recorded_rate`."""

    samples: FloatArray
    rate: int
    recorded_rate: int | None = None

    @property
    def seconds(self) -> float:
        return len(self.samples) / self.rate


def is_audio(path: Path) -> bool:
    """Whether a file starts as audio or video does, whatever its name. Headerless audio cannot be told."""
    head = b""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                head = file.read(_HEAD_BYTES)
    return bool(kind_of(head) or re.match(b"|".join([_ID3, *_FIRST_FRAMES]), head, re.DOTALL))


def kind_of(head: bytes) -> str | None:
    """The kind of file that starts with these bytes. MP3 has no signature."""
    return match.lastgroup if (match := _KINDS.match(head)) else None


def as_floats(values: Array) -> FloatArray:
    """Floats as they are, and integers with their type's range scaled to [-1, 1]."""
    if values.dtype.kind == "f":
        return values.astype(np.float32, copy=False)
    scaled = np.multiply(values, 0.5 ** (8 * values.dtype.itemsize - 1), dtype=np.float32)
    return scaled - 1 if values.dtype.kind == "u" else scaled


def check_length(seconds: float, name: str) -> None:
    if seconds > limits.AUDIO_HOURS * 3600:
        raise InputError(f"{name}: lasts more than {limits.AUDIO_HOURS} hours. Split it.")


class Source:
    """A file or a stream, whose next bytes can be looked at before they are taken. `position` counts those taken."""

    def __init__(self, file: IO[bytes], name: str, is_live: bool) -> None:
        self.file = file
        self.name = name
        self.is_live = is_live
        self.position = 0
        self._pending = bytearray()

    def peek(self, count: int = _HEAD_BYTES, signature: bytes = b"") -> bytes:
        """The next `count` bytes, or fewer if the end or a `signature` comes first."""
        needed = count + _LONGEST_SIGNATURE
        while len(self._pending) < needed and (piece := self.file.read(needed - len(self._pending))):
            self._pending += piece
        match = re.compile(signature, re.DOTALL).search(self._pending, 0, needed) if signature else None
        return bytes(self._pending[: min(count, match.start()) if match else count])

    def take(self, signature: bytes = b"", most: float = math.inf, size: int = BLOCK_VALUES) -> Iterator[bytes]:
        """Pieces of `size` bytes, up to the end, a `signature`, or `most` bytes."""
        while piece := self.peek(int(min(size, most)), signature):
            del self._pending[: len(piece)]
            self.position += len(piece)
            most -= len(piece)
            yield piece

    def skip(self, signature: bytes = b"", most: float = math.inf) -> None:
        for _ in self.take(signature, most):
            pass


def decode(file: IO[bytes], name: str, options: AudioOptions, is_live: bool = False) -> Iterator[Block]:
    """At least one block, which may be empty. Files of one kind that were joined end to end are read in turn.

    If the file `is_live`, uncompressed audio comes as it arrives, in short blocks.
    """
    source = Source(file, name, is_live)
    if not source.peek() and not (is_live and options.raw_rate):
        raise InputError(f"{name}: is empty. Record or copy it again, or check the program that should write it.")
    if _is_headerless(source.peek(), name, options):
        if options.raw_rate is None or options.raw_byte_order is None:
            raise not_audio(name)
        yield from Pcm(options.raw_rate, 1, "PCM_16", options.raw_byte_order).blocks(source)
        return
    if not _after_tags(source):
        raise not_audio(name)
    while head := _after_tags(source):
        kind = kind_of(head)
        if kind in _PCM_SIGNATURES and (header := _take_header(source)):
            yield from _uncompressed(source, SIGNATURES[kind], *header)
        elif kind == "FLAC" and (block := _take_short_flac(source)):
            yield block
        else:
            from asrkit.audio.compressed import decode_compressed  # FFmpeg takes a while to load.

            yield from decode_compressed(source, head)


def _is_headerless(head: bytes, name: str, options: AudioOptions) -> bool:
    """Bare samples can look like MP3 frames, so only a real header overrules the name and the options."""
    if kind_of(head) or re.match(MP3_HEADER, head, re.DOTALL):
        return False
    if name.lower().endswith(_RAW_SUFFIXES):
        return True
    return options.raw_rate is not None and not name.lower().endswith(_COMPRESSED_SUFFIXES)


def not_audio(name: str) -> InputError:
    return InputError(
        f"{name}: not audio in a known format. Give the recording itself, and not a playlist. "
        "For headerless 16-bit audio, give --raw-rate and --raw-byte-order."
    )


def _after_tags(source: Source) -> bytes:
    """What follows any ID3 tags, which programs put before audio of any kind. A length is four bytes of seven bits."""
    while re.match(_ID3, head := source.peek(), re.DOTALL):
        source.skip(most=10 + sum(byte << 7 * place for place, byte in enumerate(reversed(head[6:10]))))
    return head


class Pcm(NamedTuple):
    """How uncompressed samples are stored. `subtype` is libsndfile's name for their type."""

    rate: int
    channels: int
    subtype: str
    byte_order: str = "little"

    @property
    def frame_bytes(self) -> int:
        return _SAMPLE_BYTES[self.subtype] * self.channels

    def block(self, content: bytes) -> Block:
        """The whole frames in `content`. libsndfile asks for a rate, but has no use for it."""
        with soundfile.SoundFile(
            io.BytesIO(content), "r", 1, self.channels, self.subtype, self.byte_order, "RAW"
        ) as raw:
            return Block(raw.read(dtype="float32", always_2d=True), self.rate)

    def blocks(self, source: Source, signature: bytes = b"", most: float = math.inf) -> Iterator[Block]:
        """An empty block, and then the samples in what `source.take` gives."""
        yield Block(np.zeros((0, self.channels), np.float32), self.rate)
        frames = self.rate // BLOCKS_PER_SECOND if source.is_live else BLOCK_VALUES // self.channels
        yield from map(self.block, source.take(signature, most, frames * self.frame_bytes))


class _Head(io.BytesIO):
    """The start of a file. A damaged header sends libsndfile before it, where an exception would only be printed."""

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self.tell() if whence == os.SEEK_SET and offset < 0 else super().seek(offset, whence)


def _take_short_flac(source: Source) -> Block | None:
    """Nothing is taken unless the samples have the header's checksum, since libsndfile believes a wrong length."""
    content = source.peek(_SHORT_FLAC)
    with suppress(soundfile.SoundFileError), soundfile.SoundFile(_Head(content)) as sound:
        if sound.frames * sound.channels <= _SHORT_FLAC:
            width = _SAMPLE_BYTES[sound.subtype]
            values = sound.read(dtype="int16" if width <= 2 else "int32", always_2d=True)
            stored = values.reshape(-1, 1).view("u1")[:, -width:]
            if hashlib.md5(stored.tobytes(), usedforsecurity=False).digest() == content[26:42]:
                source.skip(most=1)
                source.skip(SIGNATURES["FLAC"])
                return Block(as_floats(values), sound.samplerate)
    return None


def _take_header(source: Source) -> tuple[Pcm, int] | None:
    """How the samples are stored, and how many bytes of them are claimed.

    Nothing is taken from a container that holds a codec, as WAV may hold MP3 and SPHERE Shorten.
    """
    if re.search(rb"fmt .{4}\x55\x00", source.peek(), re.DOTALL):  # libsndfile would start to decode the MP3.
        return None
    for size in _HEADER_BYTES:
        content = source.peek(size)
        if kind_of(content) == "CAF":  # libsndfile refuses one that claims more than it sees, so this claims nothing.
            content = re.sub(rb"(?s)data(?:\x00{3}|\xff{3}).*", b"data" + (4).to_bytes(8) + bytes(4), content)
        with suppress(soundfile.SoundFileError), _Head(content) as head, soundfile.SoundFile(head) as sound:
            if sound.subtype in _SAMPLE_BYTES and head.tell() < size:  # libsndfile has stopped at the first sample.
                is_big = sound.format in ("AIFF", "CAF", "AU") if sound.endian == "FILE" else sound.endian == "BIG"
                pcm = Pcm(sound.samplerate, sound.channels, sound.subtype, "big" if is_big else "little")
                claimed = _claimed_bytes(b"".join(source.take(most=head.tell())), pcm)
                return pcm, max(claimed - claimed % pcm.frame_bytes, 0)
    return None


def _claimed_bytes(header: bytes, pcm: Pcm) -> int:
    """libsndfile gives only the length that it can see."""
    count = re.search(rb"sample_count -i (\d{1,15})", header)
    _, _, chunk = header.rpartition(b"SSND")
    lengths = {
        "WAV": int.from_bytes(header[-4:], "big" if pcm.byte_order == "big" else "little"),
        "AU": int.from_bytes(header[8:12], "big" if pcm.byte_order == "big" else "little"),
        "RF64": int.from_bytes(header[28:36], "little"),
        "Wave64": int.from_bytes(header[-8:], "little") - 24,
        "CAF": int.from_bytes(header[-12:-4], "big") - 4,
        "AIFF": int.from_bytes(chunk[:4], "big") - len(chunk[4:]),
        "SPHERE": int(count[1]) * pcm.frame_bytes if count else 0,
    }
    return lengths.get(kind_of(header) or "", 0)


def _uncompressed(source: Source, signature: bytes, pcm: Pcm, claimed: int) -> Iterator[Block]:
    """A crash or a pipe leaves the header's length wrong, so it is believed only if it ends where metadata starts."""
    first = source.position
    is_endless = source.is_live and claimed >= _UNKNOWN_LENGTH
    yield from pcm.blocks(source, signature, math.inf if is_endless else claimed)
    if source.position - first < claimed < _UNKNOWN_LENGTH:
        log.warning("%s is truncated: it is shorter than its header says. Using what is there.", source.name)
    following = source.peek(signature=signature)
    if kind_of(following):
        return
    if _METADATA.match(following):
        source.skip(signature)
        return
    yield from pcm.blocks(source, signature)
    if 0 < claimed < min(0.99 * (source.position - first), _UNKNOWN_LENGTH):
        log.warning("%s has more samples than its header counts. Using them all.", source.name)
