"""Log energy and twelve mel cepstra, with their first and second derivatives."""

from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from asrkit.features.extractor import Extractor
from asrkit.features.frames import samples_per_frame
from asrkit.runtime.arrays import Array, FloatArray, blocks
from asrkit.runtime.artifacts import Folder

CEPSTRA = 13
FILTERS = 26
_WINDOW_SECONDS = 0.025
_PREEMPHASIS = 0.97
_DITHER = 1 / 32768
_UNIFORM_WIDTH = 12**0.5  # Of uniform noise whose deviation is 1
_TINY = float(np.finfo(np.float64).eps)
_BLOCK = 1000
_WARP_KNEE = 0.8


@dataclass
class Mfcc(Extractor):
    name: ClassVar[str] = "mfcc"
    has_energy: ClassVar[bool] = True
    rate: int
    dimensions: int = 3 * CEPSTRA

    def __post_init__(self) -> None:
        samples_per_frame(self.rate)  # Checks the rate.

    def extract(self, samples: FloatArray, seed: int = 0) -> FloatArray:
        return mfcc(samples, self.rate, seed)

    @property
    def static(self) -> int:
        return CEPSTRA

    def warp(self, factor: float) -> FloatArray:
        """Cepstra are a linear function of the smoothed log spectrum, so warping that spectrum is linear too.

        It therefore needs no second pass over the audio (Pitz and Ney, 2005). Energy is left alone.
        """
        from python_speech_features import hz2mel, mel2hz

        top = self.rate / 2
        centres = mel2hz(np.linspace(0, hz2mel(top), FILTERS + 2)[1:-1])
        knee = _WARP_KNEE * top * min(1, 1 / factor)
        warped = np.interp(centres, [0, knee, top], [0, factor * knee, top])
        bands = hz2mel(warped) / hz2mel(top) * (FILTERS + 1) - 1
        static = np.eye(CEPSTRA)
        static[1:, 1:] = _cosines(np.arange(FILTERS)).T @ _cosines(bands)
        return np.kron(np.eye(3), static)

    @classmethod
    def load(cls, folder: Folder, stored: dict[str, Any]) -> Self:
        return cls(stored["rate"])


def mfcc(samples: FloatArray, rate: int, seed: int = 0) -> FloatArray:
    """Features [T, 39] of samples in [-1, 1], in bounded working memory."""
    static = cepstra(samples, rate, seed)
    deltas = _derivative(static)
    return np.hstack([static, deltas, _derivative(deltas)])


def cepstra(samples: FloatArray, rate: int, seed: int = 0, dither: float = _DITHER) -> FloatArray:
    """[T, 13]: log energy, then cepstra 1 to 12. Each window is centred on its frame, with no half-window offset.

    These are the values of python_speech_features' `mfcc`, which is slower than its parts and needs 5 GB for an hour.
    """
    from python_speech_features import sigproc  # It brings in scipy.fft, which an encoder need not wait for.

    hop = samples_per_frame(rate)
    width = round(rate * _WINDOW_SECONDS)
    window = np.hamming(width).astype(np.float32)
    points = 1 << (width - 1).bit_length()
    cosines = _cosines(np.arange(FILTERS)).astype(np.float32)
    rng = np.random.default_rng(seed)
    result = np.empty((len(samples) // hop, CEPSTRA), np.float32)
    for part in blocks(len(result), _BLOCK):
        start = part.start * hop - (width - hop) // 2 - 1  # Pre-emphasis needs one sample more.
        stop = start + (part.stop - part.start - 1) * hop + width + 1
        overhang = (max(-start, 0), max(stop - len(samples), 0))
        signal = np.pad(samples[max(start, 0) : stop], overhang, "reflect")
        signal = signal + np.float32(dither * _UNIFORM_WIDTH) * (rng.random(len(signal), np.float32) - np.float32(0.5))
        emphasised = sigproc.preemphasis(signal, _PREEMPHASIS)[1:]
        spectra = sigproc.powspec(sliding_window_view(emphasised, width)[::hop] * window, points)
        energies = np.log(np.maximum(spectra @ _filters(rate, points), _TINY))
        result[part] = np.column_stack([energies[:, 0], energies[:, 1:] @ cosines])
    return result


@cache
def _filters(rate: int, points: int) -> FloatArray:
    """Weights [bins, 1 + FILTERS] of a power spectrum: for its whole energy, and then for each mel band."""
    from python_speech_features import get_filterbanks

    return np.vstack([np.ones(points // 2 + 1), get_filterbanks(FILTERS, points, rate)]).T.astype(np.float32)


def _derivative(values: FloatArray) -> FloatArray:
    """The slope of a line through five frames, with the end frames repeated. `psf.delta` loops over frames."""
    if not len(values):
        return values
    padded = values.take(np.arange(-2, len(values) + 2), axis=0, mode="clip")
    return (padded[3:-1] - padded[1:-3] + 2 * (padded[4:] - padded[:-4])) / 10


def _cosines(bands: Array) -> FloatArray:
    """The orthonormal DCT's functions 1 to 12 [N, 12], at the positions of `bands` [N], which need not be whole."""
    return np.sqrt(2 / FILTERS) * np.cos(np.pi / FILTERS * np.outer(bands + 0.5, np.arange(1, CEPSTRA)))
