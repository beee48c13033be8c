"""The vectors that an SVM sees: neighbouring frames side by side, optionally projected by LDA."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy

from asrkit.features.frames import Frames
from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.stored import Stored, stored_as


@dataclass(frozen=True)
class Splicer(Stored):
    """`context` has the offsets of the frames, and `projection` is [len(context) * D, output dimensions]."""

    context: tuple[int, ...]
    projection: FloatArray | None = stored_as("lda", None)

    def __call__(self, features: Frames, part: slice) -> FloatArray:
        """Vectors for a part of one utterance [T, D]."""
        return self.across(features, np.array([0, len(features)]), np.arange(*part.indices(len(features))))

    def across(self, features: Frames, offsets: IntArray, rows: IntArray) -> FloatArray:
        """Vectors for `rows` of `features`. Contexts are clipped to the utterances, whose boundaries are `offsets`."""
        owner = np.searchsorted(offsets, rows, side="right")
        wanted = rows + np.array(self.context)[:, None]
        neighbours = np.clip(wanted, offsets[owner - 1], offsets[owner] - 1).T
        if not isinstance(features, np.ndarray):  # Such frames are worked out as they are read, so each is read once.
            needed, neighbours = np.unique(neighbours, return_inverse=True)
            features = features[needed]
        spliced = features[neighbours].reshape(len(rows), len(self.context) * features.shape[1])
        return spliced if self.projection is None else spliced @ self.projection

    def dimensions(self, of_features: int) -> int:
        return len(self.context) * of_features if self.projection is None else self.projection.shape[1]

    def equals(self, other: "Splicer") -> bool:
        if self.projection is None or other.projection is None:
            return self.context == other.context and self.projection is other.projection
        return self.context == other.context and np.array_equal(self.projection, other.projection)


def discriminant_projection(
    batches: Iterable[tuple[FloatArray, IntArray]], classes: int, dimensions: int, shrinkage: float
) -> FloatArray:
    """LDA: the directions [D, dimensions] that best separate the classes, scaled to a mean variance of 1.

    Each batch is vectors [N, D] and their classes [N]. `shrinkage` pulls the within-class covariance towards the
    identity. Spliced derivatives are nearly collinear, and without it their rounding noise would be amplified.
    """
    counts = sums = squares = np.zeros(())
    origin = None
    for x, labels in batches:
        if origin is None:
            origin = x.mean(axis=0)  # Near the mean, so that float32 products lose little.
        centred = x - origin
        membership = scipy.sparse.csr_array((np.ones(len(x), np.float32), (labels, range(len(x)))), (classes, len(x)))
        counts = counts + np.bincount(labels, minlength=classes)
        sums = sums + (membership @ centred).astype(np.float64)
        squares = squares + (centred.T @ centred).astype(np.float64)
    mean = sums.sum(axis=0) / counts.sum()
    total = squares / counts.sum() - np.outer(mean, mean)
    between = (sums.T / np.maximum(counts, 1)) @ sums / counts.sum() - np.outer(mean, mean)
    within = total - between
    within += (shrinkage * within.diagonal().mean() + 1e-8) * np.eye(len(within))
    variances, directions = scipy.linalg.eigh(total, within)
    kept = slice(None, -dimensions - 1, -1)
    return np.ascontiguousarray(directions[:, kept] / np.sqrt(variances[kept].mean()), np.float32)
