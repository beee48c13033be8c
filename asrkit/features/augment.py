"""Data augmentation: copies of an utterance at other speeds, whole or in excerpts, in random rooms, noise and channels.

A copy remembers which frames of its original it was made from, so the original's alignment serves it too.
"""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy
import soxr

from asrkit.audio import SUFFIXES, AudioSet, is_audio, read_audio, read_utterances
from asrkit.features.frames import samples_per_frame, to_frames
from asrkit.features.noise import looped, mix
from asrkit.features.options import FeatureOptions
from asrkit.features.store import Entry, Excerpt
from asrkit.io.labels.intervals import Interval, read_ctm
from asrkit.io.options import AudioOptions
from asrkit.runtime.arrays import FloatArray, sample
from asrkit.runtime.errors import InputError, UsageError
from asrkit.runtime.progress import log

_SPEEDS = (0.7, 1.15)  # Commands, and children, are slower than read speech.
_PITCHES = (0.88, 1.14)
_CHILD_PITCHES = (1.14, 1.36)
_SHARE_IN_EXCERPTS = 0.6
_SHORTEST_PAUSE = 0.08  # Seconds
_CUT_AT_A_PAUSE = 0.8
_CUT_IN_SPEECH = 0.12
_PADDING_FRAMES = (10, 70)
_MOST_FRAMES_CUT_OFF = 12
_FADE_SECONDS = 0.005
_GRAIN_SECONDS = 0.024
_GRAIN_SLACK_SECONDS = 0.005  # Each way, so that together they span a period of the lowest voice.
_VOICES = 60
_NOISE_OCTAVES = 0.8
_NOISE_SECONDS = (1.5, 4.0)
_LONGEST_BACKGROUND_SECONDS = 60

# How often each thing happens.
_CHILD = 0.25
_CUT_OFF = 0.15
_ROOM = 0.35
_SOUNDS = 0.55
_FAR_VOICES = 0.3
_TELEPHONE = 0.15

# Ranges to draw from. Levels are in dB below the speech.
_HISS_LEVELS = (12, 45)
_SOUND_LEVELS = (0, 25)
_VOICE_LEVELS = (8, 25)
_DIRECT_TO_REVERBERANT_DB = (0, 14)
_FAR_DIRECT_TO_REVERBERANT_DB = (-10, 3)
_REVERBERATION_SECONDS = (0.15, 0.8)
_PEAK_DB = (-26, -1)

_MOST_VOICES = 3
_MICROPHONE_SPREAD_DB = 4.0
_MICROPHONE_POINTS = 6
_TELEPHONE_HZ = (300, 3400)


@dataclass(frozen=True)
class Environment:
    """`sounds` and `voices` are recordings at `rate` to mix in. Either may be empty."""

    rate: int
    sounds: Sequence[FloatArray]
    voices: Sequence[FloatArray]

    def around(self, speech: FloatArray, rng: np.random.Generator) -> FloatArray:
        """The speech in one random setting. Nothing in it is delayed."""
        length = len(speech)
        if rng.random() < _ROOM:
            speech = reverberated(speech, self.rate, rng.uniform(*_DIRECT_TO_REVERBERANT_DB), rng)
        pole = 1 - 10 ** rng.uniform(-2, 0)  # The hiss is steady noise, from white to a rumble.
        hiss = scipy.signal.lfilter([1], [1, -pole], rng.standard_normal(length)).astype(np.float32)
        backgrounds = [(hiss, _HISS_LEVELS)]
        if self.sounds and rng.random() < _SOUNDS:
            backgrounds.append((_one_of(self.sounds, length, rng), _SOUND_LEVELS))
        if self.voices and rng.random() < _FAR_VOICES:
            voices = np.sum([_one_of(self.voices, length, rng) for _ in range(rng.integers(1, _MOST_VOICES + 1))], 0)
            far = reverberated(voices, self.rate, rng.uniform(*_FAR_DIRECT_TO_REVERBERANT_DB), rng)
            backgrounds.append((far, _VOICE_LEVELS))

        heard = speech.copy()
        for background, levels in backgrounds:
            heard += mix(speech, background, rng.uniform(*levels)) - speech
        heard = self._through_a_microphone(heard, rng)
        peak = 10 ** (rng.uniform(*_PEAK_DB) / 20)
        return heard * np.float32(peak / max(np.abs(heard).max(), 1e-9))

    def _through_a_microphone(self, samples: FloatArray, rng: np.random.Generator) -> FloatArray:
        """A smooth random frequency response, and sometimes the telephone's band as well."""
        size = scipy.fft.next_fast_len(len(samples), real=True)
        hertz = scipy.fft.rfftfreq(size, 1 / self.rate)
        points = np.linspace(0, 1, _MICROPHONE_POINTS) ** 2 * hertz[-1]
        decibels = np.interp(hertz, points, rng.normal(0, _MICROPHONE_SPREAD_DB, _MICROPHONE_POINTS))
        gains = 10 ** (decibels / 20)
        if rng.random() < _TELEPHONE:
            low, high = _TELEPHONE_HZ
            gains *= np.interp(hertz, (low / 2, low, high, 1.1 * high), (0, 1, 1, 0))
        spectrum = scipy.fft.rfft(samples, size) * gains.astype(np.float32)
        return scipy.fft.irfft(spectrum, size)[: len(samples)]


def reverberated(samples: FloatArray, rate: int, direct_db: float, rng: np.random.Generator) -> FloatArray:
    """In a room whose response is an impulse, and then noise that decays exponentially.

    `direct_db` is how far the impulse's energy is above that of the rest.
    """
    length = round(rng.uniform(*_REVERBERATION_SECONDS) * rate)
    decay = 10 ** (-3 * np.arange(length) / length)  # 60 dB in all.
    response = rng.standard_normal(length) * decay
    response *= 10 ** (-direct_db / 20) / np.linalg.norm(response)
    response[0] = 1
    return scipy.signal.fftconvolve(samples, response.astype(np.float32))[: len(samples)]


def _one_of(recordings: Sequence[FloatArray], length: int, rng: np.random.Generator) -> FloatArray:
    return looped(recordings[int(rng.integers(len(recordings)))], length, rng)


class Copy(NamedTuple):
    entry: Entry
    samples: FloatArray
    excerpt: Excerpt


@dataclass(frozen=True)
class Augmenter:
    """Makes `count` copies of each utterance, and `noise_clips`. Those with `word_times` may be cut between words."""

    count: int
    noise_clips: int
    environment: Environment
    word_times: Mapping[str, Sequence[Interval]]
    seed: int

    def copies(self, entry: Entry, samples: FloatArray) -> Iterator[Copy]:
        """They count as other speakers."""
        rate = self.environment.rate
        frames = len(samples) // samples_per_frame(rate)
        timed = self.word_times.get(entry.name, ())
        for number in range(1, self.count + 1):
            rng = np.random.default_rng([self.seed, number, zlib.crc32(entry.name.encode())])
            cuts = _cuts(timed, rng) if rng.random() < _SHARE_IN_EXCERPTS else []
            bounds = sorted({0, frames, *(cut for cut in cuts if cut < frames)})
            for part, (start, stop) in enumerate(pairwise(bounds), 1):
                speed = round(rng.uniform(*_SPEEDS), 2)
                pitch = rng.uniform(*(_CHILD_PITCHES if rng.random() < _CHILD else _PITCHES))
                lead, trail = rng.integers(*_PADDING_FRAMES, size=2).tolist()
                excerpt = Excerpt(entry.name, start, stop, speed, lead)
                own = [word for word in timed if start <= to_frames((word.start + word.end) / 2) < stop]
                if own and rng.random() < _CUT_OFF:
                    excerpt = _cut_off(excerpt, own[0], rng)
                speech = _played(samples, rate, excerpt, pitch, trail)
                words = [word.label for word in own] if cuts else entry.words
                renamed = Entry(f"copy{number}.{part}-{entry.name}", f"copy{number}-{entry.speaker}", words)
                yield Copy(renamed, self.environment.around(speech, rng), excerpt)
        for number in range(1, self.noise_clips + 1):
            yield self._noise_clip(entry, number)

    def _noise_clip(self, entry: Entry, number: int) -> Copy:
        """A copy that holds none of its original. A model may know the sound, so its speed is changed greatly."""
        rng = np.random.default_rng([self.seed, 0, zlib.crc32(entry.name.encode()), number])
        rate = self.environment.rate
        speed = 2 ** rng.uniform(-_NOISE_OCTAVES, _NOISE_OCTAVES)
        length = round(rng.uniform(*_NOISE_SECONDS) * speed * rate)
        stretch = _one_of(self.environment.sounds, length, rng)
        samples = self.environment.around(soxr.resample(stretch, rate * speed, rate), rng)
        renamed = Entry(f"copy0.{number}-{entry.name}", f"copy0-{entry.speaker}", [])
        return Copy(renamed, samples, Excerpt(entry.name, start=0, stop=0, speed=1.0, lead=0))


def create_augmenter(
    data: AudioSet, noises: Path | None, ctm: Path | None, rate: int, options: FeatureOptions
) -> Augmenter | None:
    """`noises` is a file or a folder of sounds, and `ctm` times the words. Far voices are some of the utterances."""
    if not options.copies:
        if noises or ctm or options.noise_clips:
            raise UsageError("noises, noise-clips and word-times are for training copies. Add --copies 1.")
        return None
    rng = np.random.default_rng(options.seed)
    voices = []
    for index in sample(len(data.utterances), _VOICES, rng):
        [(_, voice)] = read_utterances([data.utterances[index]], rate, data.options)
        if not isinstance(voice, InputError) and voice.samples.any():  # A bad one is reported when its turn comes.
            voices.append(voice.samples[: _LONGEST_BACKGROUND_SECONDS * rate])
    sounds = _read_sounds(noises, rate, data.options) if noises else []
    word_times = read_ctm(ctm) if ctm else {}
    if options.noise_clips and not sounds:
        log.warning("there are no noise clips without --noises, so rejection will not learn from any")
    noise_clips = options.noise_clips if sounds else 0
    return Augmenter(options.copies, noise_clips, Environment(rate, sounds, voices), word_times, options.seed)


def _read_sounds(path: Path, rate: int, audio: AudioOptions) -> list[FloatArray]:
    files = [path]
    if path.is_dir():
        files = [file for file in sorted(path.rglob("[!.]*")) if file.suffix.lower() in SUFFIXES or is_audio(file)]
    sounds = [read_audio(file, rate, audio).samples[: _LONGEST_BACKGROUND_SECONDS * rate].copy() for file in files]
    sounds = [sound for sound in sounds if sound.any()]
    if not sounds:
        raise InputError(f"{path}: has no audio that is not silent. Give recordings of noise.")
    return sounds


def _cuts(words: Sequence[Interval], rng: np.random.Generator) -> list[int]:
    """Frames between words: at most pauses, and now and then within a phrase."""
    cuts = []
    for before, after in pairwise(words):
        is_pause = after.start - before.end >= _SHORTEST_PAUSE
        if rng.random() < (_CUT_AT_A_PAUSE if is_pause else _CUT_IN_SPEECH):
            cuts.append(to_frames((before.end + after.start) / 2))
    return cuts


def _cut_off(excerpt: Excerpt, first: Interval, rng: np.random.Generator) -> Excerpt:
    """As if the recording had begun late, up to a third of the way into its `first` word."""
    most = min(_MOST_FRAMES_CUT_OFF, to_frames(first.end - first.start) // 3)
    start = to_frames(first.start) + int(rng.integers(most + 1))
    return excerpt._replace(start=max(start, excerpt.start), lead=0)


def _played(samples: FloatArray, rate: int, excerpt: Excerpt, pitch: float, trail: int) -> FloatArray:
    """The excerpt at its speed, with every frequency times `pitch`, faded so that it does not click, between zeros."""
    hop = samples_per_frame(rate)
    shifted = soxr.resample(samples[excerpt.start * hop : excerpt.stop * hop], rate * pitch, rate)
    speech = at_tempo(shifted, rate, excerpt.speed / pitch)
    from_edge = np.minimum(np.arange(len(speech)), np.arange(len(speech))[::-1])
    fade = np.minimum(from_edge / (_FADE_SECONDS * rate), 1).astype(np.float32)
    return np.pad(speech * fade, (excerpt.lead * hop, trail * hop))


def at_tempo(samples: FloatArray, rate: int, tempo: float) -> FloatArray:
    """`tempo` times as fast at the same pitch, by WSOLA (Verhelst and Roelands, 1993).

    Each grain is taken from near its time, wherever it best continues the one before.
    """
    half = round(_GRAIN_SECONDS * rate / 2)
    slack = round(_GRAIN_SLACK_SECONDS * rate)
    length = round(len(samples) / tempo)
    window = np.hanning(2 * half + 1)[:-1].astype(np.float32)
    padded = np.pad(samples, (half + slack, round((4 + 2 * tempo) * half) + slack))
    result = np.zeros(length + 3 * half, np.float32)
    continuation = padded[slack:][: 2 * half]
    for centre in range(0, length + half, half):
        candidates = padded[round(centre * tempo) :][: 2 * half + 2 * slack]
        start = round(centre * tempo) + int(np.correlate(candidates, continuation).argmax())
        result[centre : centre + 2 * half] += window * padded[start:][: 2 * half]
        continuation = padded[start + half :][: 2 * half]
    return result[half:][:length]
