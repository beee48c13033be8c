"""Words that the search made of clatter or far voices, before or after a command."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from asrkit.features.frames import to_frames
from asrkit.formats.intervals import Interval

_PAUSE_SECONDS = 0.2
_DOUBTFUL = 0.6


def command_frames(words: Sequence[Interval]) -> slice | None:
    """The frames that are left without the doubtful words which a pause sets off at either end, if there are any."""
    breaks = [
        index for index, (before, after) in enumerate(pairwise(words), 1) if after.start - before.end >= _PAUSE_SECONDS
    ]
    phrases = list(pairwise([0, *breaks, len(words)]))
    sure = [(a, b) for a, b in phrases if a < b and np.mean([word.score or 0.0 for word in words[a:b]]) >= _DOUBTFUL]
    if not sure:
        return None
    first = sure[0][0]
    stop = sure[-1][1]
    if stop - first == len(words):
        return None
    opening = to_frames(words[first].start - _PAUSE_SECONDS) if first else 0
    closing = to_frames(words[stop - 1].end + _PAUSE_SECONDS) if stop < len(words) else None
    return slice(opening, closing)
