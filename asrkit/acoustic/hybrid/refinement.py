"""A linear layer that shifts each frame's scores by what the frames around it sound like."""

from dataclasses import dataclass, field

import numpy as np

from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.staging import Writer
from asrkit.svm.coupling import normalised

_VECTOR_SCALE = 0.3  # Brings dimensions of variance 1 to about the size of the posteriors, so that one step suits both.


@dataclass(frozen=True)
class Refinement:
    """`weights` is [len(offsets) * S + 1 + V, S]: on the posteriors, the bias, and on any V dimensions of the vector.

    With no `offsets`, it changes nothing.
    The layer works on scores times `scale`, which makes a GMM's about as sharp as an SVM's.
    """

    offsets: tuple[int, ...] = ()
    weights: FloatArray = field(default_factory=lambda: np.zeros((1, 1), np.float32))
    scale: float = 1.0

    def surround(self, part: slice, frames: int) -> tuple[slice, slice]:
        """The frames to score so that those of `part` have their neighbours, and where `part` lies among them."""
        start, stop, step = part.indices(frames)
        reach = int(np.abs(self._lags(step)).max(initial=0))
        before = min(reach, start // step)
        wide = slice(start - before * step, min(frames, stop + reach * step), step)
        inner = slice(before, before + len(range(start, stop, step)))
        return wide, inner

    def inputs(self, scores: FloatArray, step: int, vectors: FloatArray) -> FloatArray:
        """[T, len(weights)] for every `step`th frame: its neighbours' root posteriors, a 1, and its own vector."""
        frames, states = scores.shape
        width = len(self.offsets) * states
        root_posteriors = np.exp(normalised(self.scale * scores) / 2)
        neighbours = np.clip(np.arange(frames)[:, None] + self._lags(step), 0, frames - 1)
        inputs = np.ones((frames, len(self.weights)), np.float32)
        inputs[:, :width] = root_posteriors[neighbours].reshape(frames, width)
        inputs[:, width + 1 :] = _VECTOR_SCALE * vectors[:, : len(self.weights) - width - 1]
        return inputs

    def shifts(self, scores: FloatArray, step: int, vectors: FloatArray) -> FloatArray:
        """What to add to the scores [T, S] that a model gave to `vectors` [T, V]."""
        if not self.offsets:
            return np.zeros_like(scores)
        return self.inputs(scores, step, vectors) @ self.weights / self.scale

    def _lags(self, step: int) -> IntArray:
        """The offsets, counted in scored frames."""
        return np.rint(np.array(self.offsets) / step).astype(np.int64)

    def save(self, writer: Writer) -> None:
        if self.offsets:
            writer.meta["refined_over"] = self.offsets
            writer.meta["refined_at_scale"] = self.scale
            writer.array("refinement", self.weights)

    @classmethod
    def load(cls, folder: Folder) -> "Refinement":
        if "refined_over" not in folder.meta:
            return cls()
        return cls(tuple(folder.meta["refined_over"]), folder.array("refinement"), folder.meta["refined_at_scale"])
