"""Coordinates in the span of a basis, where a compact kernel machine is a linear one (the Nyström map).

With K(basis, basis) = LL', phi(x) = L^-1 k(basis, x) has phi(a).phi(b) = k(a, b) inside the span.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy

from asrkit.runtime.arrays import Array, FloatArray, blocks
from asrkit.runtime.executor import Executor
from asrkit.runtime.staging import allocate
from asrkit.svm.basis import Basis
from asrkit.svm.kernels import squared_norms

_RIDGE = 1e-5
_BLOCK = 1024
_PANEL = 384


@dataclass(frozen=True)
class Coordinates:
    """phi(x_n) = scales[n] * values[n], with `values` [N, r] in int8 or float32, and |phi|^2 in `norms` [N]."""

    values: Array
    scales: FloatArray
    norms: FloatArray


class Embedding:
    """Centres phi, which the bias absorbs, and rotates it so that all coordinates are alike and suit 8 bits."""

    def __init__(self, basis: Basis) -> None:
        gram = basis.kernel(basis.centroids, basis.centroids).astype(np.float64)
        self.basis = basis
        self.centre = gram.mean(axis=0).astype(np.float32)
        self.inverse = _inverse_factor(gram)
        self.signs = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), len(gram))

    def __call__(self, x: FloatArray) -> FloatArray:
        values = self.basis.values(x)
        values -= self.centre
        phi = np.empty_like(values)
        for panel in blocks(len(self.centre), _PANEL):  # Skips the zero half of the triangle.
            np.matmul(values[:, : panel.stop], self.inverse[panel, : panel.stop].T, out=phi[:, panel])
        phi *= self.signs
        return scipy.fft.dct(phi, norm="ortho", overwrite_x=True)

    def on_centroids(self, weights: FloatArray, bias: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Rewrite w.phi(x) + b, for weights [M, r], as w'.k(basis, x) + b'."""
        direct = (scipy.fft.idct(weights, norm="ortho") * self.signs) @ self.inverse
        direct_bias = bias - direct.astype(np.float64) @ self.centre
        return direct, direct_bias.astype(np.float32)

    def embed_all(self, x: FloatArray, dtype: type, executor: Executor, scratch: Path | None) -> Coordinates:
        """Coordinates of all of `x`, in a file under `scratch` if there is one, where cluster workers can map it."""
        shape = (len(x), len(self.centre))
        values = allocate(scratch / "coordinates.npy", shape, dtype) if scratch else np.empty(shape, dtype)
        result = Coordinates(values, np.ones(len(x), np.float32), np.empty(len(x), np.float32))
        parts = list(blocks(len(x), _BLOCK))
        for _ in executor.local.map(self._fill, (x, result), parts, "Projecting on the basis"):
            pass
        return result

    def _fill(self, shared: tuple[FloatArray, Coordinates], part: slice) -> None:
        x, result = shared
        phi = self(x[part])
        result.norms[part] = squared_norms(phi)
        if result.values.dtype == np.int8:
            largest = np.maximum(phi.max(axis=1), -phi.min(axis=1))
            result.scales[part] = np.maximum(largest, 1e-12) / 127
            phi /= result.scales[part, None]
            np.rint(phi, out=phi)
        result.values[part] = phi


def _inverse_factor(gram: FloatArray) -> FloatArray:
    """L^-1, with as small a ridge as the rounding errors in `gram` allow."""
    ridge = _RIDGE * max(float(gram.diagonal().mean()), 1e-12)
    while True:
        gram[np.diag_indices(len(gram))] += ridge
        try:
            factor = np.linalg.cholesky(gram)
        except np.linalg.LinAlgError:
            ridge *= 10
        else:
            inverse, _ = scipy.linalg.lapack.dtrtri(factor, lower=1)
            return inverse.astype(np.float32, order="C")
