"""The sufficient statistics of an affine feature transform, and its maximum-likelihood estimate (Gales, 1998).

fMLLR maximises  n log|det A| - 1/2 sum_i (w_i' G_i w_i - 2 w_i' k_i)  over the rows w_i of W = [A b] [D, D + 1].
With the extended frames z = (x, 1), and the posteriors p of the Gaussians that the frames are aligned to,

    G_i = sum p / variance_i * z z'        k_i = sum p * mean_i / variance_i * z
"""

from typing import NamedTuple

import numpy as np

from asrkit.runtime.arrays import FloatArray, blocks
from asrkit.runtime.jit import jit

_SWEEPS = 20
_FRAMES_PER_BLOCK = 256


class Statistics(NamedTuple):
    """The weighted frame count n, G [D, D + 1, D + 1] and k [D, D + 1]."""

    frames: float
    quadratic: FloatArray
    linear: FloatArray

    @classmethod
    def of_frames(cls, frames: FloatArray, precisions: FloatArray, targets: FloatArray, count: float) -> "Statistics":
        """From `frames` [N, D], and each one's sums of p / variance [N, D] and of p * mean / variance [N, D]."""
        dimensions = frames.shape[1]
        rows, columns = np.triu_indices(dimensions + 1)  # Each G is symmetric.
        triangles = np.zeros((dimensions, len(rows)))
        linear = np.zeros((dimensions, dimensions + 1))
        for part in blocks(len(frames), _FRAMES_PER_BLOCK):
            extended = np.vstack([frames[part].T, np.ones(part.stop - part.start, frames.dtype)])
            triangles += precisions[part].T @ (extended[rows] * extended[columns]).T
            linear += targets[part].T @ extended.T
        quadratic = np.empty((dimensions, dimensions + 1, dimensions + 1))
        quadratic[:, rows, columns] = triangles
        quadratic[:, columns, rows] = triangles
        return cls(count, quadratic, linear)

    @classmethod
    def of_mixture(cls, weights: FloatArray, means: FloatArray, variances: FloatArray) -> "Statistics":
        """The expected statistics of one frame drawn from Gaussians [G, D]. Their optimum is the identity."""
        precisions = weights[:, None] / weights.sum() / variances
        extended = np.column_stack([means, np.ones(len(means))])
        quadratic = np.stack([(extended.T * column) @ extended for column in precisions.T])
        diagonal = np.arange(means.shape[1])
        quadratic[:, diagonal, diagonal] += precisions.T @ variances
        linear = (precisions * means).T @ extended
        return cls(1.0, quadratic, linear)

    def plus(self, other: "Statistics", weight: float = 1.0) -> "Statistics":
        return Statistics(
            self.frames + weight * other.frames,
            self.quadratic + weight * other.quadratic,
            self.linear + weight * other.linear,
        )

    def before(self, transform: FloatArray) -> "Statistics":
        """The statistics of the frames that `transform` maps onto these."""
        return self.after(np.linalg.inv(_square(transform))[:-1])

    def after(self, transform: FloatArray) -> "Statistics":
        """The statistics of the frames that `transform` maps these onto."""
        matrix = _square(transform)
        return Statistics(self.frames, matrix @ self.quadratic @ matrix.T, self.linear @ matrix.T)

    def objective(self, transform: FloatArray) -> float:
        log_determinant = np.linalg.slogdet(transform[:, :-1])[1]
        linear = (transform * self.linear).sum()
        quadratic = np.einsum("ij,ijk,ik->", transform, self.quadratic, transform, optimize=True)
        return self.frames * log_determinant + linear - quadratic / 2


def _square(transform: FloatArray) -> FloatArray:
    """A transform [D, D + 1] as a map [D + 1, D + 1] of extended frames."""
    dimensions = len(transform)
    return np.vstack([transform, np.eye(1, dimensions + 1, dimensions)])


def solve_fmllr(statistics: Statistics, start: FloatArray) -> FloatArray:
    """The transform [D, D + 1] that coordinate ascent over the rows reaches from `start`."""
    transform = start.copy()
    quadratic_inverses = np.linalg.inv(statistics.quadratic)
    inverse = np.linalg.inv(start[:, :-1])
    origins = np.einsum("ijk,ik->ij", quadratic_inverses, statistics.linear)
    _update_rows(float(statistics.frames), quadratic_inverses, origins, transform, inverse)
    return transform


@jit
def _update_rows(
    frames: float, quadratic_inverses: FloatArray, origins: FloatArray, transform: FloatArray, inverse: FloatArray
) -> None:
    """Each row in turn takes its optimum, (alpha c + k) G^-1, where c is its row of cofactors and k G^-1 its origin.

    alpha is the positive root of a alpha^2 + b alpha = n. `inverse` is kept equal to the inverse of A.
    """
    size = len(transform)
    for step in range(_SWEEPS * size):
        i = step % size
        cofactors = np.append(inverse[:, i], 0.0)
        direction = quadratic_inverses[i] @ cofactors
        a = cofactors @ direction
        b = cofactors @ origins[i]
        alpha = (np.sqrt(b * b + 4 * a * frames) - b) / (2 * a)
        row = alpha * direction + origins[i]

        # The Sherman-Morrison formula, for a change to one row.
        change = (row - transform[i])[:size] @ inverse
        inverse -= np.outer(cofactors[:size] / (1 + change[i]), change)
        transform[i] = row
