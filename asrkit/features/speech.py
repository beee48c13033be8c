"""Speech detection: which frames rise above the recording's own background.

It errs towards speech. Any sound that comes and goes passes, and only steady noise and digital silence do not.
"""

import numpy as np
import scipy.fft
from scipy import ndimage

from asrkit.features.frames import FRAMES_PER_SECOND, runs_of, samples_per_frame
from asrkit.runtime.arrays import BoolArray, FloatArray, blocks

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
_DITHER_POWER = (0.75 / 32768) ** 2
_TINY = 1e-20


def detect_speech(powers: FloatArray) -> BoolArray:
    """[T]: the frames in or near speech. Digital silence is left out, unless it is a short gap within the speech."""
    sounds = sounding(powers)
    if not sounds.any() and _is_tight_clip(powers):
        sounds = ~digital_silence(powers)
    near = ndimage.maximum_filter1d(sounds, 2 * MARGIN + 1, mode="constant")
    return near & ~_dropouts(powers)


def audible(powers: FloatArray) -> BoolArray:
    """[T]: all the frames but for stretches of digital silence."""
    return ~_dropouts(powers)


def band_powers(samples: FloatArray, rate: int) -> FloatArray:
    """[T, bands]: each frame's mean square in each band. Frames do not overlap, so a stream can be taken in pieces."""
    hop = samples_per_frame(rate)
    frames = samples[: len(samples) // hop * hop].reshape(-1, hop)
    window = np.hanning(hop + 2)[1:-1].astype(np.float32)
    band_of_bin = np.digitize(scipy.fft.rfftfreq(hop, 1 / rate), _BAND_EDGES_HZ)
    bands = np.intersect1d(band_of_bin, range(1, len(_BAND_EDGES_HZ)))
    filters = np.equal.outer(band_of_bin, bands) * np.float32(2 / hop / (window**2).sum())
    powers = np.empty((len(frames), len(bands)), np.float32)
    for part in blocks(len(frames), 4096):
        centred = frames[part] - frames[part].mean(axis=1, keepdims=True)
        spectrum = scipy.fft.rfft(centred * window)
        powers[part] = (spectrum.real**2 + spectrum.imag**2) @ filters
    return powers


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
    voice = np.percentile(loudness[active], 90)
    active &= loudness > voice - _BELOW_VOICE_DB
    return ndimage.binary_opening(active, np.ones(_SHORTEST_SOUND, bool))


def _dropouts(powers: FloatArray) -> BoolArray:
    """[T]: digital silence at either end, or for longer than a stop consonant's closure."""
    dropouts = digital_silence(powers)
    for gap in runs_of(dropouts):
        inside = gap.start > 0 and gap.stop < len(dropouts)
        if inside and gap.stop - gap.start < _SHORTEST_GAP:
            dropouts[gap] = False
    return dropouts


def _is_tight_clip(powers: FloatArray) -> bool:
    """Whether this may be one word, cut so closely that it has no background to stand out from."""
    silent = digital_silence(powers)
    if not _SHORTEST_SOUND <= np.count_nonzero(~silent) <= _LONGEST_CLIP:
        return False
    loudness = _decibels(_smoothed(powers, silent).sum(axis=1))
    return bool(np.ptp(loudness[~silent]) > _CLIP_RANGE_DB)


def _smoothed(powers: FloatArray, silent: BoolArray) -> FloatArray:
    """A moving average that passes over digital silence, which would drag down the frames beside it."""
    box = np.ones(_SMOOTHING)
    sums = ndimage.convolve1d(powers, box, axis=0, mode="constant")
    counts = ndimage.convolve1d((~silent).astype(np.float32), box, mode="constant")
    return sums / np.maximum(counts, 1)[:, None]


def _noise_floor(levels: FloatArray, silent: BoolArray) -> FloatArray:
    """[T, bands]: the quiet end of each second's levels, and of those the lowest within a few seconds."""
    heard = levels[~silent]
    seconds = np.array_split(heard, max(1, len(heard) // FRAMES_PER_SECOND))
    quiet = [np.percentile(second, _FLOOR_PERCENTILE, axis=0) for second in seconds]
    lowest = ndimage.minimum_filter1d(quiet, 2 * _FLOOR_SECONDS + 1, axis=0, mode="nearest")
    floor = np.zeros_like(levels)
    floor[~silent] = np.repeat(lowest, [len(second) for second in seconds], axis=0)
    return floor


def _decibels(power: FloatArray) -> FloatArray:
    return 10 * np.log10(power + _TINY)
