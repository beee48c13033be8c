"""From an audio file to blocks of samples: soundfile reads those that are uncompressed, and PyAV all others.

Both are given an open descriptor and never a name, so the content decides the format.
"""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, TYPE_CHECKING, NamedTuple

import numpy as np
import soundfile

from asrkit.io.options import AudioOptions
from asrkit.runtime import limits
from asrkit.runtime.arrays import Array, FloatArray, blocks
from asrkit.runtime.errors import InputError
from asrkit.runtime.progress import log

if TYPE_CHECKING:  # A WAV file need not wait for the import.
    from av.container import InputContainer

BLOCK_VALUES = 1 << 16
UNKNOWN_LENGTH = 0x7F000000  # Programs that write to a pipe give this, or more, or zero, for the length.
SAMPLE_BYTES = {"PCM_S8": 1, "PCM_U8": 1, "ULAW": 1, "ALAW": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4}
SAMPLE_BYTES |= {"FLOAT": 4, "DOUBLE": 8}

_RAW_SUFFIXES = (".raw", ".pcm")
_COMPRESSED_SUFFIXES = (
    *(".opus", ".ogg", ".oga", ".mp3", ".mp2", ".m4a", ".m4b", ".aac", ".webm", ".weba", ".wma", ".amr", ".3gp"),
    *(".3gpp", ".3ga", ".mka", ".spx", ".ac3", ".wv", ".mp4", ".m4v", ".mov", ".mkv", ".avi", ".wmv", ".flv", ".mpg"),
    *(".mpeg", ".mts", ".m2ts", ".ogv"),
)
SUFFIXES = (
    *(".wav", ".flac", ".sph", *_COMPRESSED_SUFFIXES[:4], ".aiff", ".aif", ".au", *_RAW_SUFFIXES),
    *(".aifc", ".caf", ".w64", ".rf64", ".nist", ".wv1", ".wv2", *_COMPRESSED_SUFFIXES[4:]),
)

# Each is long enough not to turn up by chance among samples, where the start of a joined file is looked for.
_PCM_SIGNATURES = {
    "WAV": rb"RIF[FX].{4}WAVE",
    "RF64": rb"RF64.{4}WAVEds64",
    "Wave64": rb"riff\x2e\x91\xcf\x11\xa5\xd6\x28\xdb",
    "AIFF": rb"FORM.{4}AIF[FC]",
    "CAF": rb"caff\x00\x01\x00\x00",
    "AU": rb"\.snd\x00\x00.{6}\x00\x00\x00",
    "SPHERE": rb"NIST_1A\n",
}
_SIGNATURES = _PCM_SIGNATURES | {
    "FLAC": rb"fLaC[\x00\x80]\x00\x00\x22",
    "Ogg": rb"OggS\x00[\x02\x06]\x00{8}",
    "MP4": rb"\x00\x00\x00.ftyp(?!hei|hev|avi|mif|crx)",  # Those are photographs.
    "WebM": rb"\x1a\x45\xdf\xa3.{1,8}\x42\x86\x81",
    "WMA": rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11",
    "AMR": rb"#!AMR(?:-WB)?\n",
    "AVI": rb"RIFF.{4}AVI ",
    "FLV": rb"FLV\x01.\x00\x00\x00\x09",
}
_ID3 = rb"ID3[\x02-\x04]\x00.[\x00-\x7f]{4}"
_MP3_HEADER = _ID3 + rb"|\xff[\xe2-\xfb]..\x00{9,32}(?:Xing|Info)"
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
METADATA = re.compile(rb"\x00?(?:TAG.{125}(?:\Z|ID3|RIFF)|APETAGEX|%s|%s)" % (_ID3, _CHUNK), re.DOTALL)
_HEAD_BYTES = 512
_WINDOW_BYTES = 1 << 16
_LONGEST_OGG_PAGE = 65307
_LONGEST_MP3_FRAME = 1441

# FFmpeg's formats that hold their own audio. Playlists, concat scripts and manifests name other files and hosts.
_FORMATS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dss,eac3,flac,flv,matroska,mov,mp3,mpeg,mpegts,nistsphere,ogg,shn,w64,wav,wv"
)
_WITHOUT_TIMESTAMPS = ("aac", "ac3", "eac3", "mp3")
_MOST_BYTES_PER_SECOND = 200_000  # Of those formats
_JITTER_SECONDS = 0.05
_RESTART_SECONDS = 1.0


class Block(NamedTuple):
    """Samples [N, channels] and their rate. Opus is always decoded at 48 kHz, whatever its `recorded_rate`."""

    samples: FloatArray
    rate: int
    recorded_rate: int | None = None


def is_audio(path: Path) -> bool:
    """Whether a file starts as audio or video does, whatever its name. Headerless audio cannot be told."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError:
        return False
    return bool(kind_of(head) or re.match(b"|".join([_ID3, *_FIRST_FRAMES]), head, re.DOTALL))


def kind_of(head: bytes) -> str | None:
    """The kind of file that starts with these bytes. MP3 has no signature."""
    return next((kind for kind, signature in _SIGNATURES.items() if re.match(signature, head, re.DOTALL)), None)


def as_floats(values: Array) -> FloatArray:
    """Floats as they are, and integers with their type's range scaled to [-1, 1]."""
    if values.dtype.kind != "f":
        half_range = 2.0 ** (8 * values.dtype.itemsize - 1)
        values = values / half_range - (values.dtype.kind == "u")
    return values.astype(np.float32, copy=False)


def check_length(seconds: float, name: str) -> None:
    if seconds > limits.AUDIO_HOURS * 3600:
        raise InputError(f"{name}: lasts more than {limits.AUDIO_HOURS} hours. Split it.")


def decode(file: IO[bytes], name: str, options: AudioOptions) -> Iterator[Block]:
    """At least one block, which may be empty. Files of one kind that were joined end to end are read in turn."""
    size = file.seek(0, os.SEEK_END)
    if not size:
        raise InputError(f"{name}: is empty. Record or copy it again.")
    if _is_headerless(_read(file, 0), name, options):
        if options.raw_rate is None or options.raw_byte_order is None:
            raise _not_audio(name)
        yield from _bare_samples(file, options.raw_rate, 1, "PCM_16", options.raw_byte_order.upper())
        return
    start = 0
    while start < size:
        start = _after_tags(file, start)
        kind = kind_of(_read(file, start))
        end = _start_of_next(file, start, kind, size)
        with nullcontext(file) if end - start == size else _copy(file, start, end) as part:
            sound = _open_uncompressed(part) if kind in _PCM_SIGNATURES else None
            yield from _uncompressed(sound, part, name) if sound is not None else _compressed(part, name, kind)
        start = end


def _is_headerless(head: bytes, name: str, options: AudioOptions) -> bool:
    """Bare samples can look like MP3 frames, so only a real header overrules the name and the options."""
    if kind_of(head) or re.match(_MP3_HEADER, head, re.DOTALL):
        return False
    if name.lower().endswith(_RAW_SUFFIXES):
        return True
    return options.raw_rate is not None and not name.lower().endswith(_COMPRESSED_SUFFIXES)


def _not_audio(name: str) -> InputError:
    return InputError(
        f"{name}: not audio in a known format. Give the recording itself, and not a playlist. "
        "For headerless 16-bit audio, give --raw-rate and --raw-byte-order."
    )


def _read(file: IO[bytes], start: int, count: int = _HEAD_BYTES) -> bytes:
    """It leaves the descriptor's position alone, which a decoder shares."""
    return os.pread(file.fileno(), count, start)


def _after_tags(file: IO[bytes], start: int) -> int:
    """Programs put ID3 tags before audio of any kind. A tag's length is in four bytes of seven bits."""
    while re.match(_ID3, head := _read(file, start), re.DOTALL):
        start += 10 + sum(byte << 7 * place for place, byte in enumerate(reversed(head[6:10])))
    return start


def _start_of_next(file: IO[bytes], start: int, kind: str | None, size: int) -> int:
    """Where the header of a file of the same kind comes again, or else `size`."""

    def find(pattern: bytes, position: int) -> int:
        for offset in range(position, size, _WINDOW_BYTES):
            if match := re.search(pattern, _read(file, offset, _WINDOW_BYTES + _HEAD_BYTES), re.DOTALL):
                return offset + match.start()
        return size

    if kind is None:
        return find(_MP3_HEADER, start + 1) if _read(file, start, 1) == b"\xff" else max(start, size)
    if kind == "Ogg":  # Each of a video's streams has a first page.
        start = find(rb"OggS\x00[\x00\x01\x04\x05]", start)
    return find(_SIGNATURES[kind], start + 1)


@contextmanager
def _copy(file: IO[bytes], start: int, end: int) -> Iterator[IO[bytes]]:
    """A temporary file that holds only these bytes."""
    with TemporaryFile() as copy:
        for offset in range(start, end, _WINDOW_BYTES):
            copy.write(_read(file, offset, min(_WINDOW_BYTES, end - offset)))
        copy.flush()
        yield copy


def _rewound(file: IO[bytes]) -> int:
    os.lseek(file.fileno(), 0, os.SEEK_SET)
    return file.fileno()


def _open_uncompressed(file: IO[bytes]) -> soundfile.SoundFile | None:
    """None if the container holds a codec, as WAV may hold MP3 and SPHERE Shorten."""
    if re.search(rb"fmt .{4}\x55\x00", _read(file, 0), re.DOTALL):  # libsndfile would start to decode the MP3.
        return None
    try:
        sound = soundfile.SoundFile(os.dup(_rewound(file)))
    except soundfile.SoundFileError:
        return None
    if sound.subtype in SAMPLE_BYTES:
        return sound
    sound.close()
    return None


def _uncompressed(sound: soundfile.SoundFile, file: IO[bytes], name: str) -> Iterator[Block]:
    """A crash or a pipe leaves the header's length wrong, so it is believed only if it ends where metadata starts."""
    with sound:
        size = os.fstat(file.fileno()).st_size
        first = os.lseek(file.fileno(), 0, os.SEEK_CUR)  # libsndfile has stopped at the first sample.
        frame_bytes = SAMPLE_BYTES[sound.subtype] * sound.channels
        end = first + sound.frames * frame_bytes
        if kind_of(_read(file, end)):
            raise InputError(f"{name}: is files of different formats, joined end to end. Give each by itself.")
        if size - end < 8 or METADATA.match(_read(file, end)):
            if _is_truncated(sound, _read(file, 0, 1024)):
                log.warning("%s is truncated: it is shorter than its header says. Using what is there.", name)
            yield from _blocks_of(sound)
            return
        if 0 < end - first < 0.99 * (size - first):
            log.warning("%s has more samples than the %d that its header counts. Using them all.", name, sound.frames)
        usual_order = "BIG" if sound.format in ("AIFF", "CAF", "AU") else "LITTLE"
        order = usual_order if sound.endian == "FILE" else sound.endian
        with _copy(file, first, size) as samples:
            yield from _bare_samples(samples, sound.samplerate, sound.channels, sound.subtype, order)


def _is_truncated(sound: soundfile.SoundFile, head: bytes) -> bool:
    """libsndfile corrects the length, and tells of it only in its log. SPHERE's it does not read."""
    if sound.format == "NIST":
        return any(int(count) > sound.frames for count in re.findall(rb"sample_count -i (\d{1,15})", head))
    corrections = re.findall(r"(?:data|SSND|Data Size|riff|Riff size) *: (\d+) \(should be (\d+)\)", sound.extra_info)
    return any(int(found) + 1 < int(claimed) < UNKNOWN_LENGTH for claimed, found in corrections)


def _bare_samples(file: IO[bytes], rate: int, channels: int, subtype: str, order: str) -> Iterator[Block]:
    with soundfile.SoundFile(os.dup(_rewound(file)), "r", rate, channels, subtype, order, "RAW") as sound:
        yield from _blocks_of(sound)


def _blocks_of(sound: soundfile.SoundFile) -> Iterator[Block]:
    yield Block(np.zeros((0, sound.channels), np.float32), sound.samplerate)
    while len(samples := sound.read(BLOCK_VALUES // sound.channels, "float32", always_2d=True)):
        yield Block(samples, sound.samplerate)


class _Frame(NamedTuple):
    """A codec's frame, its `time` on a player's clock, and the bytes of the file that were `lost` before it."""

    block: Block
    time: float | None
    lost: int

    @property
    def seconds(self) -> float:
        return len(self.block.samples) / self.block.rate


def _compressed(file: IO[bytes], name: str, kind: str | None) -> Iterator[Block]:
    """The first audio track. Silence fills the time before it starts and its gaps, so that times are a player's."""
    seconds = 0.0
    clock_offset = 0.0
    seconds_per_lost_byte = None
    gaps = []
    with _container(file, name, kind) as container:
        for frame in _frames(container):
            gap = 0.0 if frame.time is None else frame.time + clock_offset - seconds
            if frame.lost:
                if seconds_per_lost_byte is None:
                    seconds_per_lost_byte = _seconds_per_lost_byte(file, name, kind)
                gap = frame.lost * seconds_per_lost_byte
            if gap > _JITTER_SECONDS or frame.lost:
                check_length(seconds + gap, name)
                if seconds or frame.lost:  # A late start is no damage.
                    gaps.append(seconds)
                yield from _silence(gap, frame.block)
                seconds += gap
            elif gap < -_RESTART_SECONDS:  # As where two broadcasts were joined.
                clock_offset -= gap
            yield frame.block
            seconds += frame.seconds
        declared = _declared_seconds(container)
        is_guess = container.format.name in _WITHOUT_TIMESTAMPS and not declared
    if is_guess and seconds * _MOST_BYTES_PER_SECOND < os.fstat(file.fileno()).st_size:
        raise _not_audio(name)  # Bare samples can hold a few frames by chance.
    if not seconds:
        raise InputError(f"{name}: has no audio that can be decoded. Copy or export it again.")
    if gaps:
        log.warning("%s is damaged or has a gap at %.1f s (%d in all). Using silence there.", name, gaps[0], len(gaps))
    if seconds + 4 * _JITTER_SECONDS < declared or (kind == "Ogg" and not _has_last_page(file)):
        log.warning("%s is truncated or damaged. Using the %.1f s that decode.", name, seconds)


def _container(file: IO[bytes], name: str, kind: str | None) -> "InputContainer":
    """FFmpeg may use only this descriptor, so nothing in the file can lead it to another file or to a host."""
    import av

    allowed = {"fd": str(_rewound(file)), "protocol_whitelist": "fd", "format_whitelist": _FORMATS}
    try:
        container = av.open("fd:", container_options=allowed, metadata_errors="replace")
    except av.FFmpegError:
        if kind or _read(file, 0, 4) in (b"RIFF", b"NIST", b"fLaC", b"OggS"):
            raise InputError(f"{name}: has a damaged header, or was not finished. Copy or export it again.") from None
        raise _not_audio(name) from None
    if not container.streams.audio:
        container.close()
        raise InputError(f"{name}: has no audio track. Check that sound was recorded, and that the file is whole.")
    return container


def _frames(container: "InputContainer") -> Iterator[_Frame]:
    """All that can be decoded. The caller finds what could not from the frames' times, or from the bytes lost."""
    import av

    track = container.streams.audio[0]
    if track.codec_context is None:
        return
    has_timestamps = container.format.name not in _WITHOUT_TIMESTAMPS
    origin = (container.start_time or 0) / av.time_base
    header = track.codec_context.extradata or b""
    recorded_rate = int.from_bytes(header[12:16], "little") if header.startswith(b"OpusHead") else None
    end = _LONGEST_MP3_FRAME if track.start_time else None  # Audio should follow an MP3's header at once.
    with suppress(av.FFmpegError):  # The container is damaged from here on.
        for packet in container.demux(track):
            try:
                frames = packet.decode()
            except av.FFmpegError:
                continue
            for frame in frames:
                values = frame.to_ndarray()
                values = values.T if frame.format.is_planar else values.reshape(frame.samples, -1)
                block = Block(as_floats(values), frame.rate, recorded_rate)
                if has_timestamps or packet.pos is None:
                    yield _Frame(block, None if frame.time is None else frame.time - origin, 0)
                    continue
                zeros = packet.size - len(bytes(packet).lstrip(b"\0"))  # The decoder passes over them in silence.
                yield _Frame(block, None, 0 if end is None else max(packet.pos + zeros - end, 0))
                end = packet.pos + packet.size


def _seconds_per_lost_byte(file: IO[bytes], name: str, kind: str | None) -> float:
    """MP3 and its like have no timestamps. Lost bytes last as long as the header lacks, or else as the others do."""
    size = os.fstat(file.fileno()).st_size
    seconds = 0.0
    lost = 0
    with _copy(file, 0, size) as copy, _container(copy, name, kind) as container:  # The descriptor is in use.
        for frame in _frames(container):
            seconds += frame.seconds
            lost += frame.lost
        declared = (_declared_seconds(container) - seconds) / lost
    if lost > size / 2:
        raise _not_audio(name)
    usual = seconds / (size - lost)
    return declared if usual / 4 < declared < 4 * usual else usual


def _declared_seconds(container: "InputContainer") -> float:
    """How long the header says that the audio is, or 0. An MP3 has such a header if it tells of its encoder's delay."""
    track = container.streams.audio[0]
    if container.format.name in _WITHOUT_TIMESTAMPS and not track.start_time:
        return 0.0
    if track.duration and track.time_base:
        return float(track.duration * track.time_base)
    return (container.duration or 0) / 1e6 if len(container.streams) == 1 else 0.0


def _has_last_page(ogg: IO[bytes]) -> bool:
    tail = max(os.fstat(ogg.fileno()).st_size - _LONGEST_OGG_PAGE, 0)
    return bool(re.search(rb"OggS\x00[\x04-\x07]", _read(ogg, tail, _LONGEST_OGG_PAGE)))


def _silence(seconds: float, like: Block) -> Iterator[Block]:
    channels = like.samples.shape[1]
    for part in blocks(round(seconds * like.rate), BLOCK_VALUES // channels):
        yield like._replace(samples=np.zeros((part.stop - part.start, channels), np.float32))
