"""Finding out, by trying it, which output of an encoder holds the frames and where they lie in the audio."""

from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from asrkit.features.onnx import unusable
from asrkit.runtime.arrays import Array, FloatArray

Network = Callable[[FloatArray], list[Array]]

_HOP_SECONDS = (0.002, 0.2)
_MOST_DIMENSIONS = 4096
_CLICKS = 8
_CLICK_SAMPLES = 16
_TINY = 1e-30


class Geometry(NamedTuple):
    """Output number `output` has its frames along `axis`. Frame t is centred on sample hop * t + offset."""

    output: int
    axis: int
    dimensions: int
    hop: int = 0
    offset: float = 0.0

    def frames(self, outputs: list[Array]) -> FloatArray:
        """[frames, dimensions]."""
        in_time_order = np.moveaxis(outputs[self.output], self.axis, 0)
        return in_time_order.reshape(len(in_time_order), self.dimensions).astype(np.float32)


def measure(network: Network, rate: int, source: str) -> Geometry:
    probe = _buzz(4 * rate, rate)
    layout = _layout(network(probe[:rate]), network(probe[: 2 * rate]), source)

    def encode(samples: FloatArray) -> FloatArray:
        return layout.frames(network(samples))

    hop, centre = _hop_and_centre(encode, probe, rate, source)
    heard = _offset_of_clicks(encode, probe[: 2 * rate], hop, source)
    # The lengths give the offset exactly, unless the network pads one side more than the other.
    offset = centre if abs(heard - centre) < hop / 2 else round(heard)
    return layout._replace(hop=hop, offset=float(offset))


def _layout(short: list[Array], long: list[Array], source: str) -> Geometry:
    """The first output that is a matrix of floats, with one axis that grows with the audio."""
    for index, (before, after) in enumerate(zip(short, long)):
        if not isinstance(after, np.ndarray) or after.dtype.kind != "f" or np.ndim(before) != after.ndim:
            continue
        changed = np.flatnonzero(np.subtract(after.shape, before.shape)).tolist()
        if len(changed) != 1 or after.size <= before.size:
            continue
        dimensions = after.size // after.shape[changed[0]]
        if dimensions > _MOST_DIMENSIONS:
            raise unusable(source, f"gives {dimensions} numbers for a frame, and the limit is {_MOST_DIMENSIONS}")
        return Geometry(index, changed[0], dimensions)
    raise unusable(source, "has no output that grows with the audio")


def _hop_and_centre(
    encode: Callable[[FloatArray], FloatArray], probe: FloatArray, rate: int, source: str
) -> tuple[int, float]:
    """From the lengths at which one frame more appears: the hop, and the middle of the first frame's window."""

    def count(length: int) -> int:
        return len(encode(probe[:length]))

    shortest, longest = (round(seconds * rate) for seconds in _HOP_SECONDS)
    frames = count(rate)
    lengths = range(rate, rate + 2 * longest + 1)
    first, second = (rate + bisect_left(lengths, frames + more, key=count) for more in (1, 2))
    hop = second - first
    if not shortest <= hop <= longest or count(len(probe)) != frames + 1 + (len(probe) - first) // hop:
        raise unusable(source, "does not give frames at a steady rate, between 5 and 500 a second")
    window = first - frames * hop
    return hop, (window - 1) / 2


def _offset_of_clicks(encode: Callable[[FloatArray], FloatArray], probe: FloatArray, hop: int, source: str) -> float:
    """The offset that puts clicks where the frames change most. They fall at every phase of a hop.

    Attention spreads a change over all frames, so the responses are averaged, and only their peak counts.
    """
    plain = encode(probe)
    if not np.isfinite(plain).all():
        raise unusable(source, "gives values that are not numbers")
    clicks = len(probe) // 2 // hop * hop + np.arange(_CLICKS) * hop // _CLICKS
    response = np.zeros(len(plain))
    for click in clicks:
        clicked = probe.copy()
        clicked[click : click + _CLICK_SAMPLES] += 0.5 * np.hanning(_CLICK_SAMPLES)
        change = np.square(encode(clicked) - plain).sum(axis=1)
        response += change / max(change.max(), _TINY)
    response = np.maximum(response - np.median(response), 0)
    if not response.max() > 0:
        raise unusable(source, "gives frames that do not follow the audio")
    peak = np.flatnonzero(scipy.ndimage.binary_dilation(response > response.max() / 2))
    frame = np.average(peak, weights=response[peak])
    return float(clicks.mean() + _CLICK_SAMPLES / 2 - hop * frame)


def _buzz(length: int, rate: int) -> FloatArray:
    """Something like a voice, since an encoder of speech answers erratically to faint noise."""
    seconds = np.arange(length) / rate
    pitch = 120 + 30 * np.sin(2 * np.pi * 1.3 * seconds)
    phase = 2 * np.pi * np.cumsum(pitch) / rate
    harmonics = np.arange(1, 13)[:, None]
    swell = 1 + np.sin(2 * np.pi * (3 * seconds + 0.13 * harmonics))
    voice = (swell * np.sin(harmonics * phase) / harmonics).sum(axis=0)
    breath = np.random.default_rng(0).standard_normal(length)
    return (0.03 * voice + 0.002 * breath).astype(np.float32)
