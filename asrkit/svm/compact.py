"""Machines that share a basis: all their outputs are one or two matrix products."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.staging import Writer
from asrkit.svm.basis import Basis
from asrkit.svm.kernels import Kernel


@dataclass(frozen=True)
class Compact:
    """weights [M, r] @ k(basis, x), or weights [M, rank] @ projection [rank, r] @ k(basis, x) once factored."""

    basis: Basis
    weights: FloatArray
    projection: FloatArray | None = None
    float16: bool = False

    @property
    def kernel(self) -> Kernel:
        return self.basis.kernel

    @property
    def kernel_evaluations(self) -> int:
        return len(self.basis.centroids)

    @property
    def full_weights(self) -> FloatArray:
        """The weights [M, r] on the basis itself, with any factors multiplied out."""
        return self.weights if self.projection is None else self.weights @ self.projection

    def outputs(self, x: FloatArray) -> FloatArray:
        """Decisions without their biases [M, T]."""
        return self.weights @ self.hidden(x).T

    def outputs_from(self, kernel_values: FloatArray) -> FloatArray:
        """The same, from k(x, basis) [T, r]."""
        return self.weights @ self._projected(kernel_values).T

    def hidden(self, x: FloatArray) -> FloatArray:
        """The values [T, R] to which the weights apply."""
        return self._projected(self.basis.values(x))

    def _projected(self, values: FloatArray) -> FloatArray:
        return values if self.projection is None else values @ self.projection.T

    @cached_property
    def hidden_weights(self) -> tuple[IntArray, IntArray, FloatArray]:
        """As `Repository.hidden_weights`. No columns are listed, because the rows are dense."""
        row_offsets = np.arange(len(self.weights) + 1) * self.weights.shape[1]
        return row_offsets, np.zeros(0, np.int32), self.weights.ravel()

    def subset(self, machines: IntArray) -> "Compact":
        return replace(self, weights=self.weights[machines])

    def factored(self, rank: int, importance: FloatArray) -> "Compact":
        """Keep the directions in which the outputs, scaled by `importance` [M], vary most over the centroids."""
        if self.weights.shape[1] <= rank:
            return self
        full = self.full_weights
        if rank * sum(full.shape) >= full.size:
            return self
        scale = np.maximum(importance, 0.1)[:, None].astype(np.float32)
        outputs = scale * self.outputs(self.basis.centroids)
        outputs -= outputs.mean(axis=1, keepdims=True)
        span = _leading_directions(outputs, rank)
        return replace(self, weights=span / scale, projection=span.T @ (scale * full))

    def halved(self) -> "Compact":
        """Round to what 16-bit storage will hold."""
        basis = replace(self.basis, centroids=_rounded(self.basis.centroids))
        projection = None if self.projection is None else _rounded(self.projection)
        return Compact(basis, _rounded(self.weights), projection, float16=True)

    def save(self, writer: Writer) -> None:
        dtype = np.float16 if self.float16 else np.float32
        self.basis.save(writer, dtype)
        writer.array("weights", self.weights.astype(dtype))
        if self.projection is not None:
            writer.array("projection", self.projection.astype(dtype))

    @classmethod
    def load(cls, folder: Folder) -> "Compact":
        weights = folder.array("weights")
        projection = folder.array("projection").astype(np.float32, copy=False) if folder.has("projection") else None
        float16 = weights.dtype == np.float16
        return cls(Basis.load(folder), weights.astype(np.float32, copy=False), projection, float16)


def _leading_directions(matrix: FloatArray, rank: int) -> FloatArray:
    """The leading left singular vectors [M, rank] of `matrix` [M, N], by a randomised SVD (Halko et al., 2011)."""
    rng = np.random.default_rng(0)
    directions = rng.standard_normal((matrix.shape[1], rank + 64), np.float32)
    for _ in range(2):
        span, _ = np.linalg.qr(matrix @ directions)
        directions = matrix.T @ span
    scatter = (directions.T @ directions).astype(np.float64)
    _, eigenvectors = np.linalg.eigh(scatter)
    return span @ eigenvectors[:, -rank:].astype(np.float32)


def _rounded(values: FloatArray) -> FloatArray:
    largest = 65504  # Of float16.
    halved = values.clip(-largest, largest).astype(np.float16)
    return halved.astype(np.float32)
