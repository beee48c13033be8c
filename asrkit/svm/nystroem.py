"""Coordinates in the span of a basis, where a compact kernel machine is a linear one (the Nyström map).

With K(basis, basis) = LL', phi(x) = L^-1 k(basis, x) has phi(a).phi(b) = k(a, b) inside the span.

That costs the square of the basis's size for each vector. So a large basis is cut into a few shared centroids and
groups of neighbours, and groups are taken to be independent once the shared ones are known (Snelson and Ghahramani,
2007). L^-1 is then mostly zeros. The span is the same, and only the norm that the solver keeps small differs a little.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy

from asrkit.runtime.arrays import Array, FloatArray, IntArray, blocks
from asrkit.runtime.executor import Executor
from asrkit.runtime.staging import allocate
from asrkit.svm.kernels import Basis, squared_norms

_RIDGE = 1e-5
_BLOCK = 1024
_LARGEST_WHOLE = 1000
_SHARED = 384
_GROUP = 256


@dataclass(frozen=True)
class Coordinates:
    """phi(x_n) = scales[n] * values[n], with `values` [N, r] in float32 or int8, and |phi|^2 in `norms` [N]."""

    values: Array
    scales: FloatArray
    norms: FloatArray


class _Rows(NamedTuple):
    """The rows `own` of L^-1: their columns of the shared centroids that come `before` them, and their own."""

    own: slice
    before: slice
    on_before: FloatArray
    on_own: FloatArray


class Embedding:
    """Centres phi, which the bias absorbs, and rotates it so that all coordinates are alike and suit 8 bits."""

    def __init__(self, basis: Basis) -> None:
        size = len(basis.centroids)
        shared = size if size <= _LARGEST_WHOLE else _SHARED
        is_shared = np.isin(np.arange(size), np.arange(shared) * size // shared)
        self.basis = basis
        self._order = np.argsort(~is_shared, kind="stable")  # A basis lists a class's centroids together.
        self._ordered = replace(basis, centroids=basis.centroids[self._order])
        self._centre = self._ordered.values(basis.centroids).mean(axis=0)
        self._signs = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), size)
        self._rows = []
        inverse = self._inverse_among(np.arange(shared))
        for own in blocks(shared, _GROUP):  # Skips the zero half of the triangle.
            before = slice(0, own.start)
            self._rows.append(_Rows(own, before, inverse[own, before].copy(), inverse[own, own].copy()))
        for group in blocks(size - shared, _GROUP):
            own = slice(shared + group.start, shared + group.stop)
            rows = self._inverse_among(np.r_[:shared, own])[shared:]
            self._rows.append(_Rows(own, slice(0, shared), rows[:, :shared].copy(), rows[:, shared:].copy()))

    def _inverse_among(self, members: IntArray) -> FloatArray:
        """L^-1 of some centroids, with as small a ridge as the rounding errors in their kernel matrix allow."""
        centroids = self._ordered.centroids[members]
        gram = self.basis.kernel(centroids, centroids).astype(np.float64)
        ridge = _RIDGE * max(float(gram.diagonal().mean()), 1e-12)
        while True:
            gram[np.diag_indices(len(gram))] += ridge
            factor, failed = scipy.linalg.lapack.dpotrf(gram, lower=1)
            if not failed:
                return scipy.linalg.lapack.dtrtri(factor, lower=1)[0].astype(np.float32, order="C")
            ridge *= 10

    def __call__(self, x: FloatArray) -> FloatArray:
        values = self._ordered.values(x)
        values -= self._centre
        phi = np.empty_like(values)
        for own, before, on_before, on_own in self._rows:
            np.add(values[:, before] @ on_before.T, values[:, own] @ on_own.T, out=phi[:, own])
        phi *= self._signs
        return scipy.fft.dct(phi, norm="ortho", overwrite_x=True)

    def on_centroids(self, weights: FloatArray, bias: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Rewrite w.phi(x) + b, for weights [M, r], as w'.k(basis, x) + b'."""
        unrotated = scipy.fft.idct(weights, norm="ortho") * self._signs
        ordered = np.empty_like(unrotated)
        for own, before, on_before, on_own in self._rows:
            ordered[:, before] += unrotated[:, own] @ on_before
            ordered[:, own] = unrotated[:, own] @ on_own
        direct_bias = bias - np.einsum("mr,r->m", ordered, self._centre, dtype=np.float64)
        return ordered[:, np.argsort(self._order)], direct_bias.astype(np.float32)

    @property
    def products(self) -> int:
        """The multiplications that map one vector's kernel values."""
        return sum(rows.on_before.size + rows.on_own.size for rows in self._rows)

    def embed_all(self, x: FloatArray, dtype: type, executor: Executor, scratch: Path | None) -> Coordinates:
        """Coordinates of all of `x`, in a file under `scratch` if there is one, where cluster workers can map it."""
        shape = (len(x), len(self._centre))
        values = allocate(scratch / "coordinates.npy", shape, dtype) if scratch else np.empty(shape, dtype)
        result = Coordinates(values, np.ones(len(x), np.float32), np.empty(len(x), np.float32))

        def fill(_: None, part: slice) -> None:
            phi = self(x[part])
            result.norms[part] = squared_norms(phi)
            if values.dtype == np.int8:
                largest = np.maximum(phi.max(axis=1), -phi.min(axis=1))
                result.scales[part] = np.maximum(largest, 1e-12) / 127
                phi /= result.scales[part, None]
                np.rint(phi, out=phi)
            values[part] = phi

        for _ in executor.local.map(fill, None, list(blocks(len(x), _BLOCK)), "Projecting on the basis"):
            pass
        return result
