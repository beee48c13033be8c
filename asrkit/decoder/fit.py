"""How well each phone fits each frame: what is kept of a model's scores, to judge the search's result by."""

from typing import NamedTuple

import numpy as np

from asrkit.hmm.model import AcousticModel
from asrkit.hmm.transition_model import POSITIONS, SILENCE_ID
from asrkit.runtime.arrays import FloatArray

SPEECHLIKE = 1.5  # From this `speechlike` on, a frame counts as speech.
_FLOOR = -12.0


class FrameFit(NamedTuple):
    """`best` [T] is each frame's best score. `gaps` [T, 3P] is how far below it each label's best state lies.

    Gaps are at the model's natural scale, so that all kinds of model give alike ranges, and have a floor.
    """

    best: FloatArray
    gaps: FloatArray

    @classmethod
    def of(cls, model: AcousticModel, scores: FloatArray) -> "FrameFit":
        """From scores [T, S]."""
        first_states, columns = np.unique(model.trans_model.first_states, return_inverse=True)
        by_label = np.maximum.reduceat(scores, first_states, axis=1)[:, columns]
        best = by_label.max(axis=1)
        gaps = np.maximum(model.natural_scale * (by_label - best[:, None]), _FLOOR)
        return cls(best, gaps.astype(np.float16))

    @property
    def speechlike(self) -> FloatArray:
        """[T]: how far silence lies below the best label. It is 0 where the model hears no speech."""
        silence = self.gaps[:, POSITIONS * SILENCE_ID : POSITIONS * (SILENCE_ID + 1)]
        return -silence.max(axis=1).astype(np.float32)


def with_filler(scores: FloatArray, model: AcousticModel, cost: float) -> FloatArray:
    """Scores [T, S] in which silence is never more than `cost`, at the natural scale, below a frame's best state.

    Silence then takes in any sound that fits no word of the grammar better, as an online garbage model does
    (Boite et al., 1993).
    """
    silent = np.flatnonzero(model.trans_model.phone_of == SILENCE_ID)
    floor = scores.max(axis=1, keepdims=True) - np.float32(cost / model.natural_scale)
    raised = scores.copy()
    raised[:, silent] = np.maximum(scores[:, silent], floor)
    return raised
