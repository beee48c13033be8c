"""Cutting a long recording at its pauses, so that each piece can be decoded by itself."""

import numpy as np

from asrkit.features.frames import blank, runs_of
from asrkit.runtime.arrays import FloatArray

_LONGEST_WHOLE = 3000  # Frames of speech that may still be one sentence


def split_at_blanks(features: FloatArray) -> list[slice]:
    """The parts of a recording to decode one by one: all of it, or if it holds much speech, each stretch of speech."""
    speech = ~blank(features)
    if np.count_nonzero(speech) <= _LONGEST_WHOLE:
        return [slice(0, len(features))]
    return runs_of(speech)
