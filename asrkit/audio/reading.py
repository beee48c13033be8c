"""From a file, an array or a data directory's utterances to mono samples at one rate."""

import subprocess
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from subprocess import DEVNULL, PIPE
from tempfile import TemporaryFile
from typing import IO, Any, NamedTuple, TypeVar

import numpy as np
import soxr

from asrkit.audio.decoding import Block, as_floats, check_length, decode
from asrkit.io.kaldi.datadir import Utterance
from asrkit.io.options import AudioOptions
from asrkit.io.text import unreadable
from asrkit.runtime import limits
from asrkit.runtime.arrays import FloatArray, grouped
from asrkit.runtime.errors import InputError
from asrkit.runtime.executor import Executor, batches
from asrkit.runtime.progress import Tally, log

T = TypeVar("T")
_RECORDINGS_PER_TASK = 16
_OVERSHOOT_SECONDS = 0.5
# The power of the channels' sum, over the sum of their powers. It is 1 for unrelated channels, and 0 for opposites.
_CANCELLING = 0.15
_FAINTEST_POWER = 1e-9
_FEWEST_TO_JUDGE = 64
_LARGEST_SAMPLE = 1e12
_FULL_SCALE = 0.99
_MOST_CLIPPED = 0.05
# Samples read a byte out of step, or in the wrong byte order, spread evenly over the range: the mean step between them
# is 2/3, and 1% are at full scale. A sound with such steps is otherwise so loud that it clips.
_SCRAMBLED_WINDOW = 512
_SCRAMBLED_STEP = 0.55
_SCRAMBLED_AT_FULL_SCALE = 0.025
_FEWEST_SCRAMBLED = 3
_warned_of_rates: set[tuple[int, int]] = set()


class Audio(NamedTuple):
    """Mono samples [N] in [-1, 1], and their rate."""

    samples: FloatArray
    rate: int


def read_audio(audio: str | Path, rate: int | None, options: AudioOptions) -> Audio:
    """A recording at `rate`, or at its own if that is None. A string that ends in "|" is a shell command."""
    is_command = isinstance(audio, str) and audio.endswith("|")
    try:
        with _output_of(str(audio), options) if is_command else Path(audio).open("rb") as file:
            return read_file(file, str(audio), rate, options)
    except OSError as error:
        raise unreadable(audio, error) from None


def read_file(
    file: IO[bytes],
    name: str,
    rate: int | None,
    options: AudioOptions,
    check: Callable[[float, str], None] = check_length,
) -> Audio:
    """`check` is given the seconds so far, and the name."""
    converter = Converter(rate, options.channel, name)
    content = bytearray()  # It grows in place, where joining the chunks at the end would hold them twice.
    for chunk in converter.chunks(file, options):
        content += chunk.tobytes()
        check(len(content) / chunk.itemsize / converter.rate, name)
    return Audio(np.frombuffer(content, np.float32), converter.rate)


def read_array(array: Any, rate: int, wanted: int) -> FloatArray:
    """An array [N] or [N, channels] of floats or integers at `rate`, as mono samples at the `wanted` rate."""
    converter = Converter(wanted, None, "the array")
    return np.concatenate([converter.convert(block_of(array, rate)), converter.rest()])


def block_of(array: Any, rate: int) -> Block:
    values = np.asarray(array)
    by_channel = values[:, None] if values.ndim == 1 else values
    if by_channel.ndim != 2 or values.dtype.kind not in "fiu" or not 0 < by_channel.shape[1] <= 64:
        raise InputError(f"the array is {values.dtype} of shape {values.shape}. Give numbers as [samples, channels].")
    return Block(as_floats(by_channel), rate)


def attempt(task: Callable[..., T], *arguments: Any) -> T | InputError:
    """A task's result, or its refusal of the input."""
    try:
        return task(*arguments)
    except InputError as error:
        return error


def read_utterances(
    group: list[Utterance], rate: int | None, options: AudioOptions
) -> Iterator[tuple[Utterance, Audio | InputError]]:
    """The audio of each utterance of one recording, or why it has none. Those of one channel come together."""
    for channel in dict.fromkeys(utterance.channel for utterance in group):
        reading = options if channel is None else replace(options, channel=channel + 1)
        whole = attempt(read_audio, group[0].source, rate, reading)
        for utterance in (one for one in group if one.channel == channel):
            yield utterance, whole if isinstance(whole, InputError) else attempt(cut, whole, utterance)


@dataclass(frozen=True)
class AudioSet:
    """Utterances, with how to read their audio, the workers to do it, and the count of those that fail."""

    utterances: list[Utterance]
    options: AudioOptions
    executor: Executor
    tally: Tally

    def map(self, task: Callable[[Utterance, Audio], list[T]], rate: int | None, label: str) -> Iterator[T]:
        """All that a task makes of the audio. Utterances that cannot be read, or that it refuses, go to `tally`."""
        recordings = by_recording(self.utterances)
        tasks = batches(recordings, min(_RECORDINGS_PER_TASK, 1 + len(recordings) // (4 * self.executor.jobs)))
        outcomes = self.executor.map(_outcomes, (task, rate, self.options), tasks, label)
        for name, outcome in chain.from_iterable(outcomes):
            if isinstance(outcome, InputError):
                self.tally.skip(name, outcome)
            else:
                self.tally.done += 1
                yield from outcome


def _outcomes(shared: tuple, recordings: Sequence[list[Utterance]]) -> list[tuple[str, Any]]:
    """Each utterance's name, with the task's result or the reason why there is none."""
    task, rate, options = shared
    read = chain.from_iterable(read_utterances(group, rate, options) for group in recordings)
    return [(one.name, audio if isinstance(audio, InputError) else attempt(task, one, audio)) for one, audio in read]


def cut(whole: Audio, utterance: Utterance) -> Audio:
    """The part of a recording that an utterance covers."""
    samples, rate = whole
    length = len(samples) / rate
    if utterance.recording and (utterance.start >= length or (utterance.end or 0) > length + _OVERSHOOT_SECONDS):
        advice = "Correct its times in `segments` or the transcript."
        raise InputError(f"{utterance.source}: lasts {length:.2f} s, less than its segment needs. {advice}")
    stop = None if utterance.end is None else round(utterance.end * rate)
    return Audio(samples[round(utterance.start * rate) : stop], rate)


def by_recording(utterances: list[Utterance]) -> list[list[Utterance]]:
    """Group utterances so that each recording is decoded once."""
    return list(grouped((utterance.source, utterance) for utterance in utterances).values())


def _output_of(command: str, options: AudioOptions) -> IO[bytes]:
    if not options.allow_pipes:
        raise InputError(f'"{command}" is a shell command. If you trust this wav.scp, add --allow-pipes.')
    output = TemporaryFile()  # noqa: SIM115
    result = subprocess.run(command[:-1], shell=True, stdin=DEVNULL, stdout=output, stderr=PIPE, check=False)
    if result.returncode:
        reason = " ".join(result.stderr.decode(errors="replace").split())[-200:]
        raise InputError(f'"{command}" failed with status {result.returncode} ({reason}). Correct the command.')
    output.seek(0)
    return output


def _inspected(blocks: Iterable[Block], source: str) -> Iterator[Block]:
    """The same blocks, and then any warning of damage. Healthy audio can look the same, so none is altered."""
    values = 0
    clipped = 0
    scrambled = 0
    for block in blocks:
        yield block
        values += block.samples.size
        magnitudes = np.abs(block.samples)
        at_full_scale = magnitudes >= _FULL_SCALE
        if not at_full_scale.any():
            continue
        clipped += int(np.sum(at_full_scale & (magnitudes <= 1)))  # Floats can pass full scale unharmed.
        shape = (len(block.samples) // _SCRAMBLED_WINDOW, _SCRAMBLED_WINDOW, block.samples.shape[1])
        whole = shape[0] * _SCRAMBLED_WINDOW
        steps = np.abs(np.diff(block.samples[:whole].reshape(shape), axis=1)).mean(axis=1)
        unclipped = at_full_scale[:whole].reshape(shape).mean(axis=1) < _SCRAMBLED_AT_FULL_SCALE
        scrambled += int(np.sum(unclipped & (steps > _SCRAMBLED_STEP)))
    if scrambled >= _FEWEST_SCRAMBLED:
        log.warning("%s has stretches of full-scale noise, as from lost bytes or swapped ones. Listen to it.", source)
    elif clipped > _MOST_CLIPPED * values:
        log.warning("%s is clipped in %.0f%% of its samples. Expect more errors.", source, 100 * clipped / values)


class Converter:
    """Makes blocks mono at one `rate`: the one given, or else that at which the first block was recorded.

    It takes one `channel`, or the mean of all. Where they would cancel, those that oppose the loudest are inverted.
    The blocks' own rate and channels may change, as where files were joined.
    """

    def __init__(self, rate: int | None, channel: int | None, source: str) -> None:
        self.rate = rate or 0
        self._channel = channel
        self._source = source
        self._own_rate: int | None = None
        self._resampler: soxr.ResampleStream | None = None
        self._signs = np.ones(0, np.float32)

    def chunks(self, file: IO[bytes], options: AudioOptions, is_live: bool = False) -> Iterator[FloatArray]:
        yield from map(self.convert, _inspected(decode(file, self._source, options, is_live), self._source))
        yield self.rest()

    def convert(self, block: Block) -> FloatArray:
        if block.rate != self._own_rate:
            held_back = self.rest()
            self._start(block)
            return np.concatenate([held_back, self.convert(block)])
        samples = self._mix(block.samples)
        return self._resampler.resample_chunk(samples) if self._resampler else samples

    def rest(self) -> FloatArray:
        """What the resampler has held back, once its audio has ended."""
        nothing = np.zeros(0, np.float32)
        return self._resampler.resample_chunk(nothing, last=True) if self._resampler else nothing

    def _start(self, block: Block) -> None:
        lowest, highest = limits.SAMPLE_RATES
        if not lowest <= block.rate <= highest:
            raise InputError(f"{self._source}: claims a sample rate of {block.rate} Hz, unlike any speech. Correct it.")
        recorded_rate = min(max(block.recorded_rate or block.rate, lowest), block.rate)
        self.rate = self.rate or recorded_rate
        self._own_rate = block.rate
        self._resampler = soxr.ResampleStream(block.rate, self.rate, 1) if block.rate != self.rate else None
        if recorded_rate < self.rate and (recorded_rate, self.rate) not in _warned_of_rates:
            _warned_of_rates.add((recorded_rate, self.rate))
            problem = f"is sampled at {recorded_rate} Hz and lacks the upper band that {self.rate} Hz features use"
            fix = f"`features --rate {recorded_rate}`, or `features: {{rate: {recorded_rate}}}` in a recipe's --config"
            log.warning("%s %s. Expect more errors, or train at that rate: %s.", self._source, problem, fix)

    def _mix(self, samples: FloatArray) -> FloatArray:
        """[N] from [N, channels]."""
        channels = samples.shape[1]
        if self._channel is not None and self._channel > channels:
            raise InputError(
                f"{self._source}: has {channels} channel(s), so no channel {self._channel}. "
                "Change --channel, which counts from 1, or the channel in `segments`, which counts from 0."
            )
        if not (np.abs(samples) < _LARGEST_SAMPLE).all():
            raise InputError(f"{self._source}: holds samples that are not numbers, or are huge. Export it again.")
        if self._channel is not None or channels == 1:
            return np.ascontiguousarray(samples[:, (self._channel or 1) - 1])
        if len(self._signs) != channels:
            self._signs = np.ones(channels, np.float32)
        if len(samples) >= _FEWEST_TO_JUDGE:
            self._keep_in_phase(np.cov(samples, rowvar=False))
        return samples @ self._signs / np.float32(channels)

    def _keep_in_phase(self, covariance: FloatArray) -> None:
        """The signs change only when they would cancel, so that pauses do not switch them to and fro."""
        powers = covariance.diagonal()
        power_of_sum = self._signs @ covariance @ self._signs
        if powers.sum() < _FAINTEST_POWER or power_of_sum > _CANCELLING * powers.sum():
            return
        if self._signs.min() > 0:
            log.warning("%s has channels of opposite polarity, which would cancel. Mixing them in phase.", self._source)
        signs = np.where(covariance[powers.argmax()] < 0, -1, 1)
        self._signs = (signs * signs[0]).astype(np.float32)
