"""Audio that is still arriving: on standard input, in a program's chunks, or from a microphone through PortAudio."""

import queue
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, count
from typing import Any, BinaryIO

import numpy as np

from asrkit.audio.reading import Converter, block_of
from asrkit.io.options import AudioOptions
from asrkit.runtime.arrays import Array, FloatArray
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.progress import log

Chunk = Array | bytes | bytearray | memoryview

_BLOCKS_PER_SECOND = 20
_BACKLOG_SECONDS = 30
_PATIENCE_SECONDS = 3
_MUTE_SECONDS = 5
_INSTEAD = "or pipe audio into `asrkit listen BUNDLE -`"


class ChunkReader:
    """Turns chunks at `rate` into mono samples at the `wanted` rate: of one `channel`, or the mean of all.

    Any buffer of bytes holds little-endian samples of `width` bytes, as a WAV file does, and may end in mid-sample.
    """

    def __init__(self, rate: int, wanted: int, width: int = 2, channels: int = 1, channel: int | None = None) -> None:
        if width not in range(1, 5) or channels not in range(1, 65):
            raise InputError("the stream must have 1 to 4 bytes a sample, and 1 to 64 channels. Correct its format.")
        self._rate = rate
        self._width = width
        self._channels = channels
        self._converter = Converter(wanted, channel, "the stream")
        self._odd_bytes = b""
        self.read(b"")  # Checks the rate.

    def read(self, chunk: Chunk) -> FloatArray:
        if _is_bytes(chunk):
            content = self._odd_bytes + bytes(chunk)
            whole = len(content) - len(content) % (self._width * self._channels)
            self._odd_bytes = content[whole:]
            values = np.frombuffer(content, "u1", whole).reshape(-1, self._width)
            if self._width == 3:  # They become the upper bytes of 32 bits.
                values = np.pad(values, [(0, 0), (1, 0)])
            chunk = values.view("u1" if self._width == 1 else f"<i{values.shape[1]}").reshape(-1, self._channels)
        return self._converter.convert(block_of(chunk, self._rate))

    def rest(self) -> FloatArray:
        """What the resampler has held back, once the stream has ended."""
        return self._converter.flush()


def _is_bytes(chunk: Chunk) -> bool:
    """Audio libraries have buffer types of their own."""
    if isinstance(chunk, np.ndarray):
        return False
    try:
        return memoryview(chunk).itemsize == 1
    except TypeError:
        return False


def read_stream(stream: BinaryIO, options: AudioOptions) -> tuple[Iterator[FloatArray], int]:
    """Mono chunks, and their rate. Uncompressed audio comes as it arrives, and other kinds once they end."""
    converter = Converter(None, options.channel, "standard input")
    chunks = converter.read(stream, replace(options, raw_byte_order=options.raw_byte_order or "little"), is_live=True)
    first = next(chunks)
    return (chunk for chunk in chain([first], chunks) if len(chunk)), converter.rate


@contextmanager
def open_microphone(device: str | None, rate: int) -> Iterator[tuple[Iterator[FloatArray], int]]:
    """Endless mono chunks, and their rate, which is `rate` if the device offers it.

    `device` is a number or a part of a name. Without it, the system's default is used.
    """
    try:
        import sounddevice

        inputs = [one for one in sounddevice.query_devices() if one["max_input_channels"]]
    except OSError:
        raise InputError(
            f"a microphone needs the PortAudio library, which is missing. Install it (libportaudio2), {_INSTEAD}."
        ) from None
    except Exception as error:  # The import starts PortAudio. If that fails, the error's class cannot be named.
        raise InputError(
            f"PortAudio cannot reach the microphones ({error}). Check that the sound system runs, {_INSTEAD}."
        ) from None
    chosen = _find(sounddevice, inputs, device)
    try:
        sounddevice.check_input_settings(chosen["index"], 1, samplerate=rate)
    except sounddevice.PortAudioError:
        rate = round(chosen["default_samplerate"])
    recorder = _Recorder(chosen["name"])
    try:
        stream = sounddevice.InputStream(rate, rate // _BLOCKS_PER_SECOND, chosen["index"], 1, callback=recorder.put)
        stream.start()
    except sounddevice.PortAudioError as error:
        raise InputError(
            f'the microphone "{chosen["name"]}" cannot be opened ({error.args[0]}). '
            "Close other programs that use it, or choose another with --device."
        ) from None
    log.info('listening to "%s"; Ctrl-C stops', chosen["name"])
    try:
        yield recorder.chunks(), rate
    finally:
        # A device that has hung would never let `close` return.
        closing = threading.Thread(target=stream.close, daemon=True)
        closing.start()
        closing.join(1)


def _find(sounddevice: Any, inputs: list[dict[str, Any]], device: str | None) -> dict[str, Any]:
    if not inputs:
        raise InputError(f"no microphone was found. Connect one and allow this program to use it, {_INSTEAD}.")
    if device is None:
        return next((one for one in inputs if one["index"] == sounddevice.default.device[0]), inputs[0])
    exact = [one for one in inputs if device in (str(one["index"]), one["name"])]
    similar = [one for one in inputs if device.lower() in one["name"].lower()]
    if not exact and not similar:
        names = listing(f"{one['index']} ({one['name']})" for one in inputs)
        raise InputError(f'there is no microphone "{device}". Give --device one of these: {names}.')
    return (exact or similar)[0]


class _Recorder:
    """Holds what PortAudio's thread delivers, so that nothing is lost while the recogniser works."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._blocks: queue.Queue[FloatArray] = queue.Queue(_BACKLOG_SECONDS * _BLOCKS_PER_SECOND)
        self._has_lost = False

    def put(self, block: FloatArray, frames: int, time: object, status: Any) -> None:
        self._has_lost |= status.input_overflow
        try:
            self._blocks.put_nowait(block[:, 0].copy())
        except queue.Full:
            self._has_lost = True

    def chunks(self) -> Iterator[FloatArray]:
        """macOS sends zeros to a program that lacks permission. A microphone that was heard may be muted later."""
        was_heard = False
        has_warned = False
        for number in count(1):
            try:
                chunk = self._blocks.get(timeout=_PATIENCE_SECONDS)
            except queue.Empty:
                raise InputError(
                    f'the microphone "{self._name}" has stopped sending audio. Connect it again, and start again.'
                ) from None
            yield chunk
            was_heard = was_heard or bool(chunk.any())
            if not was_heard and number >= _MUTE_SECONDS * _BLOCKS_PER_SECOND:
                raise InputError(
                    f'the microphone "{self._name}" sends only zeros, which is silence. Unmute it, give this terminal '
                    "permission to use it (on macOS: Privacy & Security, Microphone), or choose another with --device."
                )
            if self._has_lost and not has_warned:
                log.warning("some audio was lost, as this machine is not keeping up. Try a smaller grammar.")
                has_warned = True
