"""The vectors that an SVM sees: neighbouring frames side by side, optionally projected by LDA."""

from dataclasses import dataclass

import numpy as np
import scipy

from asrkit.features.frames import Frames
from asrkit.runtime.arrays import FloatArray, IntArray, blocks
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.staging import Writer

_ROWS_PER_BLOCK = 8192


@dataclass(frozen=True)
class Splicer:
    """`context` has the offsets of the frames, and `projection` is [len(context) * D, output dimensions]."""

    context: tuple[int, ...]
    projection: FloatArray | None = None

    def __call__(self, features: Frames, rows: IntArray, first: IntArray | int, last: IntArray | int) -> FloatArray:
        """Vectors for `rows` of `features`. Each row's context is clipped to its utterance's first and last row."""
        wanted = rows + np.array(self.context)[:, None]
        neighbours = np.clip(wanted, first, last).T
        spliced = features[neighbours].reshape(len(rows), len(self.context) * features.shape[1])
        if self.projection is None:
            return spliced
        return spliced @ self.projection

    def across(self, features: Frames, offsets: IntArray, rows: IntArray) -> FloatArray:
        """The same, where `offsets` has the boundaries of the utterances in `features`."""
        owner = np.searchsorted(offsets, rows, side="right")
        return self(features, rows, offsets[owner - 1], offsets[owner] - 1)

    def dimensions(self, of_features: int) -> int:
        return len(self.context) * of_features if self.projection is None else self.projection.shape[1]

    def equals(self, other: "Splicer") -> bool:
        if self.projection is None or other.projection is None:
            return self.context == other.context and self.projection is other.projection
        return self.context == other.context and np.array_equal(self.projection, other.projection)

    def save(self, writer: Writer) -> None:
        writer.meta["context"] = self.context
        if self.projection is not None:
            writer.array("lda", self.projection)

    @classmethod
    def load(cls, folder: Folder) -> "Splicer":
        projection = folder.array("lda") if folder.has("lda") else None
        return cls(tuple(folder.meta["context"]), projection)


def discriminant_projection(x: FloatArray, labels: IntArray, dimensions: int, shrinkage: float) -> FloatArray:
    """The directions [D, dimensions] that best separate the classes, scaled to a mean variance of 1.

    `shrinkage` pulls the within-class covariance towards the identity. Spliced derivatives are nearly collinear, and
    without it the projection would amplify their rounding noise.
    """
    mean = x.mean(axis=0)
    counts = np.bincount(labels)
    sums = np.zeros((len(counts), len(mean)))
    total = np.zeros((len(mean), len(mean)))
    for part in blocks(len(x), _ROWS_PER_BLOCK):
        centred = x[part] - mean
        membership = np.arange(len(counts))[:, None] == labels[part]
        sums += membership @ centred
        total += centred.T @ centred
    total /= len(x)
    between = (sums.T / np.maximum(counts, 1)) @ sums / len(x)
    within = total - between
    within += (shrinkage * within.diagonal().mean() + 1e-8) * np.eye(len(within))
    variances, directions = scipy.linalg.eigh(total, within)
    kept = slice(None, -dimensions - 1, -1)
    return np.ascontiguousarray(directions[:, kept] / np.sqrt(variances[kept].mean()), np.float32)
