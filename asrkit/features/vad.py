"""Voice activity detection (VAD): which frames rise above the background, in a recording or in live audio.

It errs towards speech. Any sound that comes and goes passes, and only steady noise and digital silence do not.
"""

from functools import cache

import numpy as np

from asrkit.features.frames import FRAMES_PER_SECOND, Frames, blank, lasting, runs_of, samples_per_frame, widened
from asrkit.runtime.arrays import BoolArray, FloatArray, blocks, percentile

MARGIN = 40  # Frames kept on each side of a sound, for its weak edges and the silence that models expect.
_BAND_EDGES_HZ = (150, 450, 750, 1050, 1450, 1950, 2550, 3250, 4050, 5550, 8050)
_SMOOTHING = 7
_FLOOR_PERCENTILE = 10
_FLOOR_SECONDS = 5
_ABOVE_FLOOR_DB = 8.0
_BELOW_VOICE_DB = 30.0
_SHORTEST_SOUND = 4
_SHORTEST_GAP = 30
_LONGEST_CLIP = 150
_CLIP_RANGE_DB = 4.0
_LONGEST_WHOLE = 3000  # Frames of speech that may still be one sentence
_DITHER_POWER = (0.75 / 32768) ** 2
_TINY = 1e-20

_BACKGROUND = 500  # Frames before any stretch that tell of the noise in it.
_QUIET_STRETCH = 10


def detect_speech(powers: FloatArray) -> BoolArray:
    """[T]: the frames in or near speech. Digital silence is left out, unless it is a short gap within the speech."""
    sounds = sounding(powers)
    if not sounds.any() and _is_tight_clip(powers):
        sounds = ~digital_silence(powers)
    return widened(sounds, MARGIN, MARGIN) & ~dropouts(powers)


def signal_to_noise(powers: FloatArray) -> float:
    """How many decibels the loud frames lie above the quiet ones."""
    loudness = _decibels(powers.sum(axis=1))
    return float(percentile(loudness, 100 - _FLOOR_PERCENTILE) - percentile(loudness, _FLOOR_PERCENTILE))


def split_at_blanks(features: Frames) -> list[slice]:
    """The parts of a recording to decode one by one: all of it, or if it holds much speech, each stretch of speech."""
    speech = ~blank(features)
    if np.count_nonzero(speech) <= _LONGEST_WHOLE:
        return [slice(0, len(features))]
    return runs_of(speech)


def band_powers(samples: FloatArray, rate: int) -> FloatArray:
    """[T, bands]: each frame's mean square in each band. Frames do not overlap, so a stream can be taken in pieces."""
    hop = samples_per_frame(rate)
    frames = samples[: len(samples) // hop * hop].reshape(-1, hop)
    window, filters = _filter_bank(rate)
    powers = np.empty((len(frames), filters.shape[1]), np.float32)
    for part in blocks(len(frames), 4096):
        centred = frames[part] - frames[part].mean(axis=1, keepdims=True)
        spectrum = np.fft.rfft(centred * window)
        powers[part] = (spectrum.real**2 + spectrum.imag**2) @ filters
    return powers


@cache
def _filter_bank(rate: int) -> tuple[FloatArray, FloatArray]:
    """A frame's window, and the weights [bins, bands] of its power spectrum."""
    hop = samples_per_frame(rate)
    window = np.hanning(hop + 2)[1:-1].astype(np.float32)
    band_of_bin = np.digitize(np.fft.rfftfreq(hop, 1 / rate), _BAND_EDGES_HZ)
    bands = np.intersect1d(band_of_bin, range(1, len(_BAND_EDGES_HZ)))
    return window, np.equal.outer(band_of_bin, bands) * np.float32(2 / hop / (window**2).sum())


def digital_silence(powers: FloatArray) -> BoolArray:
    """[T]: the frames that hold zeros, or the dither of 16-bit audio. A very faint recording is judged by its peak."""
    total = powers.sum(axis=1)
    return total <= min(_DITHER_POWER, 1e-6 * total.max(initial=0)) + _TINY


def sounding(powers: FloatArray) -> BoolArray:
    """[T]: the frames that stand out from the background in two bands, and are not far fainter than the voice."""
    silent = digital_silence(powers)
    if silent.all():
        return ~silent
    smoothed = _smoothed(powers, silent)
    levels = _decibels(smoothed)
    excess = np.sort(levels - _noise_floor(levels, silent), axis=1)[:, -2:].mean(axis=1)
    active = (excess > _ABOVE_FLOOR_DB) & ~silent
    if not active.any():
        return active
    loudness = _decibels(smoothed.sum(axis=1))
    voice = percentile(loudness[active], 90)
    active &= loudness > voice - _BELOW_VOICE_DB
    return lasting(active, _SHORTEST_SOUND)


def dropouts(powers: FloatArray) -> BoolArray:
    """[T]: digital silence at either end, or for longer than a stop consonant's closure."""
    silent = digital_silence(powers)
    for gap in runs_of(silent):
        inside = gap.start > 0 and gap.stop < len(silent)
        if inside and gap.stop - gap.start < _SHORTEST_GAP:
            silent[gap] = False
    return silent


def _is_tight_clip(powers: FloatArray) -> bool:
    """Whether this may be one word, cut so closely that it has no background to stand out from."""
    silent = digital_silence(powers)
    if not _SHORTEST_SOUND <= np.count_nonzero(~silent) <= _LONGEST_CLIP:
        return False
    loudness = _decibels(_smoothed(powers, silent).sum(axis=1))
    return bool(np.ptp(loudness[~silent]) > _CLIP_RANGE_DB)


def _smoothed(powers: FloatArray, silent: BoolArray) -> FloatArray:
    """A moving average that passes over digital silence, which would drag down the frames beside it."""
    padded = np.zeros((len(powers) + _SMOOTHING - 1, powers.shape[1] + 1), np.float32)
    padded[_SMOOTHING // 2 :][: len(powers)] = np.column_stack([powers, ~silent])
    sums = np.add.reduce([padded[shift:][: len(powers)] for shift in range(_SMOOTHING)])
    return sums[:, :-1] / np.maximum(sums[:, -1:], 1)


def _noise_floor(levels: FloatArray, silent: BoolArray) -> FloatArray:
    """[T, bands]: the quiet end of each second's levels, and of those the lowest within a few seconds."""
    heard = levels[~silent]
    seconds = np.array_split(heard, max(1, len(heard) // FRAMES_PER_SECOND))
    quiet = [percentile(second, _FLOOR_PERCENTILE) for second in seconds]
    nearby = np.arange(len(quiet))[:, None] + np.arange(-_FLOOR_SECONDS, _FLOOR_SECONDS + 1)
    lowest = np.take(quiet, nearby, axis=0, mode="clip").min(axis=1)
    floor = np.zeros_like(levels)
    floor[~silent] = np.repeat(lowest, [len(second) for second in seconds], axis=0)
    return floor


def _decibels(power: FloatArray) -> FloatArray:
    return 10 * np.log10(power + _TINY)


class LiveAudio:
    """Frames are numbered from the start of the stream. `frames` of them have arrived."""

    def __init__(self, rate: int) -> None:
        self._rate = rate
        self._hop = samples_per_frame(rate)
        self._first = 0
        self._samples = np.zeros(0, np.float32)
        self._powers = band_powers(self._samples, rate)
        self._arrivals: list[FloatArray] = []
        self._count = 0

    @property
    def frames(self) -> int:
        return self._count // self._hop

    def append(self, samples: FloatArray) -> None:
        self._arrivals.append(samples.copy())  # Audio libraries use their buffers again.
        self._count += len(samples)

    def forget_before(self, frame: int) -> None:
        """Earlier frames will not be asked for again."""
        self._gather()
        dropped = max(frame - _BACKGROUND - self._first, 0)
        self._samples = self._samples[dropped * self._hop :]
        self._powers = self._powers[dropped:]
        self._first += dropped

    def samples(self, start: int, stop: int) -> FloatArray:
        self._gather()
        return self._samples[(start - self._first) * self._hop : (stop - self._first) * self._hop]

    def power(self, start: int, stop: int) -> FloatArray:
        """Each frame's mean square."""
        self._gather()
        return self._powers[start - self._first : stop - self._first].sum(axis=1)

    def quietest(self, start: int, stop: int) -> int:
        totals = np.convolve(self.power(start, stop), np.ones(_QUIET_STRETCH), "valid")
        return start + int(totals.argmin()) + _QUIET_STRETCH // 2

    def sounds(self, start: int, stop: int) -> BoolArray:
        """The frames that stand out from the background. What came after `stop` plays no part."""
        self._gather()
        earliest = max(start - _BACKGROUND, self._first)
        return sounding(self._powers[earliest - self._first : stop - self._first])[start - earliest :]

    def _gather(self) -> None:
        """Small chunks wait until they are needed, since the cost of joining them hardly depends on their size."""
        if self._arrivals:
            self._samples = np.concatenate([self._samples, *self._arrivals])
            self._arrivals.clear()
            new_powers = band_powers(self._samples[len(self._powers) * self._hop :], self._rate)
            self._powers = np.vstack([self._powers, new_powers])
