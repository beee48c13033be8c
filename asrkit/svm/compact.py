"""Machines that share a basis: all their outputs are one or two matrix products."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.staging import Writer
from asrkit.runtime.stored import Stored
from asrkit.svm.kernels import Basis, Kernel


@dataclass(frozen=True)
class Compact(Stored):
    """weights [M, r] @ k(basis, x), or weights [M, rank] @ projection [rank, r] @ k(basis, x) once factored."""

    basis: Basis
    weights: FloatArray
    projection: FloatArray | None = None
    float16: bool = False

    stored_apart = ("float16",)  # The arrays show it.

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

    @property
    def gammas(self) -> FloatArray:
        """Each machine's gamma [M]."""
        return np.full(len(self.weights), self.kernel.gamma)

    def inputs(self, x: FloatArray) -> FloatArray:
        """k(x, basis) [T, r], which all machines on this basis can share."""
        return self.basis.values(x)

    def outputs(self, inputs: FloatArray) -> FloatArray:
        """Decisions without their biases [M, T]."""
        return self.weights @ (inputs if self.projection is None else inputs @ self.projection.T).T

    def subset(self, machines: IntArray) -> "Compact":
        return replace(self, weights=self.weights[machines])

    def factored(self, rank: int, importance: FloatArray) -> "Compact":
        """Keep the directions in which the outputs, scaled by `importance` [M], vary most over the centroids."""
        full = self.full_weights
        if self.weights.shape[1] <= rank or rank * sum(full.shape) >= full.size:
            return self
        scale = np.maximum(importance, 0.1)[:, None].astype(np.float32)
        outputs = scale * self.outputs(self.inputs(self.basis.centroids))
        outputs -= outputs.mean(axis=1, keepdims=True)
        span = _leading_directions(outputs, rank)
        return replace(self, weights=span / scale, projection=span.T @ (scale * full))

    def halved(self) -> "Compact":
        """Round to what 16-bit storage will hold."""
        largest = np.finfo(np.float16).max
        rounded = self._mapped(lambda values: values.clip(-largest, largest).astype(np.float16).astype(np.float32))
        return replace(rounded, float16=True)

    def _mapped(self, function: Callable[[FloatArray], FloatArray]) -> Self:
        basis = replace(self.basis, centroids=function(self.basis.centroids))
        projection = None if self.projection is None else function(self.projection)
        return replace(self, basis=basis, weights=function(self.weights), projection=projection)

    def save(self, writer: Writer) -> None:
        dtype = np.float16 if self.float16 else np.float32
        Stored.save(self._mapped(lambda values: values.astype(dtype)), writer)

    @classmethod
    def load(cls, folder: Folder, **given: Any) -> Self:
        stored = super().load(folder, float16=folder.array("weights").dtype == np.float16)
        return stored._mapped(lambda values: values.astype(np.float32, copy=False))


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
