"""Random surroundings for clean speech: a room, background sounds, far voices, and a microphone or a telephone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from asrkit.features.noise import looped, mix
from asrkit.runtime.arrays import FloatArray

# How often each thing happens.
_ROOM = 0.35
_SOUNDS = 0.55
_VOICES = 0.3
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
class Surroundings:
    """`sounds` and `voices` are recordings at `rate` to mix in. Either may be empty."""

    rate: int
    sounds: Sequence[FloatArray]
    voices: Sequence[FloatArray]

    def around(self, speech: FloatArray, rng: np.random.Generator) -> FloatArray:
        """The speech in one random setting. Nothing in it is delayed."""
        length = len(speech)
        if rng.random() < _ROOM:
            speech = reverberated(speech, self.rate, rng.uniform(*_DIRECT_TO_REVERBERANT_DB), rng)
        backgrounds = [(_hiss(length, rng), _HISS_LEVELS)]
        if self.sounds and rng.random() < _SOUNDS:
            backgrounds.append((_one_of(self.sounds, length, rng), _SOUND_LEVELS))
        if self.voices and rng.random() < _VOICES:
            backgrounds.append((self._far_voices(length, rng), _VOICE_LEVELS))

        heard = speech.copy()
        for background, levels in backgrounds:
            heard += mix(speech, background, rng.uniform(*levels)) - speech
        heard = self._through_a_microphone(heard, rng)
        peak = 10 ** (rng.uniform(*_PEAK_DB) / 20)
        return heard * np.float32(peak / max(np.abs(heard).max(), 1e-9))

    def _far_voices(self, length: int, rng: np.random.Generator) -> FloatArray:
        count = rng.integers(1, _MOST_VOICES + 1)
        voices = np.sum([_one_of(self.voices, length, rng) for _ in range(count)], axis=0)
        return reverberated(voices, self.rate, rng.uniform(*_FAR_DIRECT_TO_REVERBERANT_DB), rng)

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


def _hiss(length: int, rng: np.random.Generator) -> FloatArray:
    """Steady noise, from white to a rumble."""
    pole = 1 - 10 ** rng.uniform(-2, 0)
    return scipy.signal.lfilter([1], [1, -pole], rng.standard_normal(length)).astype(np.float32)
