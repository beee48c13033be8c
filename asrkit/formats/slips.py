"""Mend 16-bit audio that was once copied as text.

Such a copy turns the bytes CR LF, wherever they fall among the samples, into LF alone. From there on each sample
is made of halves of two, and sounds like loud noise, until the next loss restores the step. The sample of TIMIT that
NLTK distributes has this damage.
"""

import numpy as np

from asrkit.runtime.arrays import Array, BoolArray, FloatArray, IntArray
from asrkit.runtime.jit import NEVER, jit

_CR, _LF = 13, 10
_WILD_STEP = 20_000
_FEWEST_WILD_STEPS = 20
# In nats of log step size. Speech read out of step is about 5 rougher on every sample.
_COST_OF_SLIP = 30.0
_COST_OUT_OF_STEP = 1.5


def mend_slips(data: bytes) -> bytes | None:
    """Little-endian samples with the lost bytes put back, or None if none seem lost."""
    count = (len(data) - 1) // 2
    if count < 2:
        return None
    steps = np.abs([np.diff(np.frombuffer(data, "<i2", count, offset).astype(np.float32)) for offset in (0, 1)])
    if (steps[0] > _WILD_STEP).sum() < _FEWEST_WILD_STEPS:
        return None
    raw: Array = np.frombuffer(data, np.uint8)
    places = _find_slips(np.log1p(steps), raw == _LF)
    return np.insert(raw, places, _CR)[: (len(raw) + len(places)) // 2 * 2].tobytes() if len(places) else None


@jit
def _find_slips(roughness: FloatArray, line_feeds: BoolArray) -> IntArray:
    """The smoothest way through the two readings [2, N] that changes reading only beside an LF."""
    scores, slipped = np.full(2 * roughness.shape[1] + 2, NEVER), np.zeros(2 * roughness.shape[1] + 2, np.bool_)
    scores[0] = 0.0
    for byte in range(len(scores) - 2):
        if (line_feeds[byte] or line_feeds[byte + 1]) and scores[byte] - _COST_OF_SLIP > scores[byte + 1]:
            scores[byte + 1], slipped[byte + 1] = scores[byte] - _COST_OF_SLIP, True
        scores[byte + 2] = scores[byte] - roughness[byte % 2, byte // 2] - _COST_OUT_OF_STEP * (byte % 2)
    byte, places = len(scores) - 2 + int(np.argmax(scores[-2:])), []
    while byte > 0:
        if slipped[byte]:
            places.append(byte - 1 if line_feeds[byte - 1] else byte)
        byte -= 1 if slipped[byte] else 2
    return np.array(places[::-1])
