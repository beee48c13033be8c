"""Audio that is still arriving: on standard input, in a program's chunks, or from a microphone through PortAudio."""

import queue
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, count
from typing import Any, BinaryIO

import numpy as np

from asrkit.audio.decoding import BLOCKS_PER_SECOND, Pcm
from asrkit.audio.reading import Converter, block_of
from asrkit.io.options import AudioOptions
from asrkit.runtime.arrays import Array, FloatArray
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.progress import log

Chunk = Array | bytes | bytearray | memoryview

_BACKLOG_SECONDS = 30
_PATIENCE_SECONDS = 3
_MUTE_SECONDS = 5
_INSTEAD = "or pipe audio into `asrkit listen BUNDLE -`"


class ChunkReader(Converter):
    """Turns chunks at `rate` into mono samples at the `wanted` rate: of one `channel`, or the mean of all.

    Any buffer of bytes holds little-endian samples of `width` bytes, as a WAV file does, and may end in mid-sample.
    """

    def __init__(self, rate: int, wanted: int, width: int = 2, channels: int = 1, channel: int | None = None) -> None:
        if width not in range(1, 5) or channels not in range(1, 65):
            raise InputError("the stream must have 1 to 4 bytes a sample, and 1 to 64 channels. Correct its format.")
        self._pcm = Pcm(rate, channels, "PCM_U8" if width == 1 else f"PCM_{8 * width}")
        super().__init__(wanted, channel, "the stream")
        self._odd_bytes = b""
        self.read(b"")  # Checks the rate.

    def read(self, chunk: Chunk) -> FloatArray:
        # Audio libraries have buffer types of their own.
        if isinstance(chunk, np.ndarray) or np.asarray(chunk).dtype.char not in "SBb":
            return self.convert(block_of(chunk, self._pcm.rate))
        content = self._odd_bytes + bytes(chunk)
        block = self._pcm.block(content)
        self._odd_bytes = content[len(block.samples) * self._pcm.frame_bytes :]
        return self.convert(block)


def read_stream(stream: BinaryIO, options: AudioOptions) -> tuple[Iterator[FloatArray], int]:
    """Mono chunks, and their rate. Uncompressed audio comes as it arrives, and other kinds once they end."""
    converter = Converter(None, options.channel, "standard input")
    chunks = converter.chunks(stream, replace(options, raw_byte_order=options.raw_byte_order or "little"), is_live=True)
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
    except Exception as error:  # The import starts PortAudio. If that fails, the error's class cannot be named.
        advice = "Install it (libportaudio2) and check that the sound system runs"
        raise InputError(f"PortAudio cannot reach the microphones ({error}). {advice}, {_INSTEAD}.") from None
    chosen = _find(sounddevice, inputs, device)
    try:
        sounddevice.check_input_settings(chosen["index"], 1, samplerate=rate)
    except sounddevice.PortAudioError:
        rate = round(chosen["default_samplerate"])
    recorder = _Recorder(chosen["name"])
    try:
        stream = sounddevice.InputStream(rate, rate // BLOCKS_PER_SECOND, chosen["index"], 1, callback=recorder.put)
        stream.start()
    except sounddevice.PortAudioError as error:
        raise recorder.failure(f"cannot be opened ({error.args[0]}). Close other programs that use it") from None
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
        self._blocks: queue.Queue[FloatArray] = queue.Queue(_BACKLOG_SECONDS * BLOCKS_PER_SECOND)
        self._has_lost = False

    def put(self, block: FloatArray, frames: int, time: object, status: Any) -> None:
        self._has_lost |= status.input_overflow or self._blocks.full()
        if not self._blocks.full():
            self._blocks.put(block[:, 0].copy())

    def failure(self, cause_and_fix: str) -> InputError:
        return InputError(f'the microphone "{self._name}" {cause_and_fix}, or choose another with --device.')

    def chunks(self) -> Iterator[FloatArray]:
        """macOS sends zeros to a program that lacks permission. A microphone that was heard may be muted later."""
        was_heard = False
        has_warned = False
        for number in count(1):
            try:
                chunk = self._blocks.get(timeout=_PATIENCE_SECONDS)
            except queue.Empty:
                raise self.failure("has stopped sending audio. Connect it again") from None
            yield chunk
            was_heard = was_heard or bool(chunk.any())
            if not was_heard and number >= _MUTE_SECONDS * BLOCKS_PER_SECOND:
                permit = "give this terminal permission to use it (on macOS: Privacy & Security, Microphone)"
                raise self.failure(f"sends only zeros, which is silence. Unmute it, {permit}")
            if self._has_lost and not has_warned:
                log.warning("some audio was lost, as this machine is not keeping up. Try a smaller grammar.")
                has_warned = True
