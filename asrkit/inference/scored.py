"""A model's scores in place of its features, for a task that needs only those.

An hour of an encoder's frames is over a gigabyte, and its scores are a seventh of that.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from asrkit.features.extractor import Extractor
from asrkit.features.frames import blank, never_blank, samples_per_frame
from asrkit.features.frontend import FrontEnd
from asrkit.hmm.model import AcousticModel, all_scores, silence_scores
from asrkit.runtime.arrays import FloatArray, blocks
from asrkit.runtime.artifacts import Folder

_PIECE_FRAMES = 12_000
_CONTEXT_FRAMES = 200


@dataclass
class Scored(Extractor):
    """For a model whose features are not normalised, so that each piece of a recording can be scored alone."""

    name: ClassVar[str] = "scored"
    rate: int
    dimensions: int
    model: AcousticModel

    @classmethod
    def front_end_of(cls, model: AcousticModel) -> FrontEnd:
        return replace(model.front_end, extractor=cls(model.front_end.rate, model.trans_model.size, model))

    def extract(self, samples: FloatArray, seed: int = 0) -> FloatArray:
        hop = samples_per_frame(self.rate)
        scores = np.empty((len(samples) // hop, self.dimensions), np.float32)
        for part in blocks(len(scores), _PIECE_FRAMES):
            first = max(part.start - _CONTEXT_FRAMES, 0)
            piece = samples[first * hop : (part.stop + _CONTEXT_FRAMES) * hop]
            features = never_blank(self.model.front_end.extractor.extract(piece, seed))
            scores[part] = all_scores(self.model, features)[part.start - first : part.stop - first]
        return scores

    def with_silences(self, frames: FloatArray) -> FloatArray:
        """The scores [T, S] of frames that this extractor gave, in which those outside speech are blank."""
        return np.where(blank(frames)[:, None], silence_scores(self.model, 1), frames)

    @classmethod
    def load(cls, folder: Folder, stored: dict[str, Any]) -> Self:
        raise NotImplementedError("scores are never stored as features")
