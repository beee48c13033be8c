"""Leaving the middle of each long run of blank frames out of the search."""

from typing import NamedTuple

import numpy as np

from asrkit.decoder.network import Network
from asrkit.features.frames import blank, runs_of
from asrkit.runtime.arrays import FloatArray, IntArray

# At each end of a run: enough for a word to finish, and for its path to pass through the silence model.
_EDGE_FRAMES = 15


class Shortened(NamedTuple):
    """The features [N, D] to search, and the original frame at each of their boundaries [N + 1]."""

    features: FloatArray
    frames: IntArray


def shorten_blanks(features: FloatArray, network: Network) -> Shortened:
    """Every path would spend the skipped frames in silence, so they decide nothing. Without speech, none is kept."""
    is_blank = blank(features)
    # Without a silence model, what is kept must be too short for a word.
    edge = _EDGE_FRAMES if network.tree.has_silence else 1
    searched = np.full(len(features), not is_blank.all())
    for run in runs_of(is_blank):
        searched[run][edge:-edge] = False
    frames = np.append(np.flatnonzero(searched), len(features))
    if searched.all():
        return Shortened(features, frames)
    return Shortened(features[searched], frames)
