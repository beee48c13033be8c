"""A linear layer that shifts each frame's scores by what the frames around it sound like."""

from dataclasses import dataclass, field

import numpy as np

from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.staging import Writer
from asrkit.svm.coupling import normalised


@dataclass(frozen=True)
class Refinement:
    """`weights` is [len(offsets) * S + 1, S], with the bias last. With no `offsets`, it changes nothing."""

    offsets: tuple[int, ...] = ()
    weights: FloatArray = field(default_factory=lambda: np.zeros((1, 1), np.float32))

    def surround(self, part: slice, frames: int) -> tuple[slice, slice]:
        """The frames to score so that those of `part` have their neighbours, and where `part` lies among them."""
        start, stop, step = part.indices(frames)
        reach = int(np.abs(self._lags(step)).max(initial=0))
        before = min(reach, start // step)
        wide = slice(start - before * step, min(frames, stop + reach * step), step)
        return wide, slice(before, before + len(range(start, stop, step)))

    def inputs(self, scores: FloatArray, step: int) -> FloatArray:
        """[T, len(weights)] from scores [T, S] of every `step`th frame: the neighbours' root posteriors, and a 1."""
        roots, frames = np.exp(normalised(scores) / 2), len(scores)
        result = np.ones((frames, len(self.offsets) * scores.shape[1] + 1), np.float32)
        neighbours = np.clip(np.arange(frames)[:, None] + self._lags(step), 0, frames - 1)
        result[:, :-1] = roots[neighbours].reshape(frames, result.shape[1] - 1)
        return result

    def shifts(self, scores: FloatArray, step: int) -> FloatArray:
        """What to add to those scores [T, S]."""
        return self.inputs(scores, step) @ self.weights if self.offsets else np.zeros_like(scores)

    def _lags(self, step: int) -> IntArray:
        return np.rint(np.array(self.offsets) / step).astype(np.int64)

    def save(self, writer: Writer) -> None:
        if self.offsets:
            writer.meta["refined_over"] = self.offsets
            writer.array("refinement", self.weights)

    @classmethod
    def load(cls, folder: Folder) -> "Refinement":
        if "refined_over" not in folder.meta:
            return cls()
        return cls(tuple(folder.meta["refined_over"]), folder.array("refinement"))
