"""Calibrated binary machines: compact ones on a shared basis, or exact ones on a repository of support vectors.

The repository is that of Bolaños (2008, sections 7.2.1 and 7.3).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import scipy

from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray, blocks
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.errors import UsageError
from asrkit.runtime.jit import vectorised
from asrkit.runtime.staging import Writer
from asrkit.runtime.stored import Stored
from asrkit.svm.kernels import Basis, Kernel, squared_norms
from asrkit.svm.options import CompressOptions
from asrkit.svm.problems import CodeMatrix

_CELLS = 250_000  # Kernel values that stay in the cache.
PER_MACHINE = ("bias", "slope", "intercept", "accuracy", "cost")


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


class _Panel(NamedTuple):
    """One class's vectors and their squared norms. Some `machines` use them, with dense `weights` [machines, V]."""

    vectors: FloatArray
    norms: FloatArray
    machines: IntArray
    weights: FloatArray


@dataclass(frozen=True)
class Repository(Stored):
    """`weights` [M, V] over `vectors` [V, D], which `offsets` groups by class, and each machine's gamma [M]."""

    kernel: Kernel
    gammas: FloatArray
    vectors: FloatArray
    offsets: IntArray
    weights: "scipy.sparse.csr_array"

    stored_apart = ("offsets", "weights")
    basis = None

    @property
    def kernel_evaluations(self) -> int:
        return len(self.vectors)

    def inputs(self, x: FloatArray) -> FloatArray:
        """As `Compact.inputs`. Two repositories have no work in common."""
        return x

    def outputs(self, x: FloatArray, wanted: BoolArray | None = None) -> FloatArray:
        """sum(weights * k(vectors, x)) [M, T]. With `wanted` [M, T], only the outputs that it marks are right."""
        total = np.zeros((len(self.gammas), len(x)), np.float32)
        for panel in self._panels:
            if wanted is None:
                total[panel.machines] += self._panel_outputs(panel, slice(None), x)
                continue
            own: Any = wanted[panel.machines]
            frames = own.any(axis=0).nonzero()[0]
            if len(frames):
                rows = own.any(axis=1)
                total[panel.machines[rows, None], frames] += self._panel_outputs(panel, rows, x[frames])
        return total

    def _panel_outputs(self, panel: _Panel, rows: BoolArray | slice, x: FloatArray) -> FloatArray:
        """[rows, T] of the panel's machines. Each dot product serves every machine and every gamma."""
        gammas = self.gammas[panel.machines[rows]]
        weights = panel.weights[rows]
        norms = squared_norms(x)
        total = np.zeros((len(x), len(gammas)), np.float32)
        for part in blocks(len(panel.vectors), 1 + _CELLS // max(len(x), 1)):
            products = x @ panel.vectors[part].T
            for kernel in self._kernels:
                alone = len(self._kernels) == 1
                own = slice(None) if alone else gammas == kernel.gamma
                values = kernel.from_products(products if alone else products.copy(), norms, panel.norms[part])
                total[:, own] += values @ weights[own, part].T
        return total.T

    @cached_property
    def _kernels(self) -> list[Kernel]:
        return [replace(self.kernel, gamma=gamma) for gamma in np.unique(self.gammas).tolist()]

    @cached_property
    def _panels(self) -> list[_Panel]:
        """A class's vectors serve only that class's machines, so its weights are a small dense block."""
        by_vector = self.weights.tocsc()
        panels = []
        for start, stop in pairwise(self.offsets.tolist()):
            block = by_vector[:, start:stop].tocsr()
            machines = np.flatnonzero(np.diff(block.indptr))
            if len(machines):
                vectors = self.vectors[start:stop]
                panels.append(_Panel(vectors, squared_norms(vectors), machines, block[machines].toarray()))
        return panels

    def subset(self, machines: IntArray) -> "Repository":
        """Those machines, and only the vectors that they use."""
        weights = self.weights[machines]
        used = np.flatnonzero(np.bincount(weights.indices))
        offsets = np.searchsorted(used, self.offsets)
        return Repository(self.kernel, self.gammas[machines], self.vectors[used], offsets, weights[:, used])

    def compressed(self) -> "Repository":
        """Keep one of each set of identical vectors, and none that no machine uses."""
        as_bytes = np.ascontiguousarray(self.vectors).view(f"V{4 * self.vectors.shape[1]}").ravel()
        _, first, inverse = np.unique(as_bytes, return_index=True, return_inverse=True)
        entries = self.weights.tocoo()
        weights = scipy.sparse.csr_array((entries.data, (entries.row, first[inverse][entries.col])), entries.shape)
        return replace(self, weights=weights).subset(np.arange(len(self.gammas)))

    def save(self, writer: Writer) -> None:
        super().save(writer)
        writer.array("vector_offsets", self.offsets)
        writer.array("weights", self.weights.data)
        writer.array("weight_vectors", self.weights.indices.astype(np.int32))
        writer.array("weight_offsets", self.weights.indptr.astype(np.int64))

    @classmethod
    def load(cls, folder: Folder, **given: Any) -> Self:
        shape = len(folder.array("gammas")), len(folder.array("vectors"))
        parts = tuple(folder.array(name) for name in ("weights", "weight_vectors", "weight_offsets"))
        weights = scipy.sparse.csr_array(parts, shape)
        return super().load(folder, offsets=folder.array("vector_offsets"), weights=weights)


@dataclass(frozen=True)
class Machines(Stored):
    """Machine m sets the classes that `codes` [M, K] marks +1 against those marked -1.

    Its decision is f = expansion + bias, and its log odds are slope * f + intercept. `accuracy` is cross-validated.
    """

    expansion: Repository | Compact
    codes: CodeMatrix
    bias: FloatArray
    slope: FloatArray
    intercept: FloatArray
    accuracy: FloatArray
    cost: FloatArray

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def pairs(self) -> tuple[IntArray, IntArray]:
        """The positive and the negative class [M] of one-versus-one machines."""
        return self.codes.pairs

    @property
    def basis(self) -> Basis | None:
        """What compact machines share. Exact machines have none."""
        return self.expansion.basis

    @property
    def kernel(self) -> Kernel:
        return self.expansion.kernel

    def describe_storage(self) -> list[str]:
        """A line on what sharing support vectors saves. Compact machines have no such line."""
        repository = self.expansion
        if not isinstance(repository, Repository):
            return []
        copies = repository.weights.nnz
        megabytes_each = 4e-6 * repository.vectors.shape[1]
        return [
            f"support vectors: {copies} in separate machines ({copies * megabytes_each:.1f} MB), "
            f"{len(repository.vectors)} in the repository ({repository.vectors.nbytes / 1e6:.1f} MB)"
        ]

    def decisions(self, x: FloatArray) -> FloatArray:
        """[M, T] for a block of vectors [T, D]."""
        return self.expansion.outputs(self.expansion.inputs(x)) + self.bias[:, None]

    def logits(self, x: FloatArray) -> FloatArray:
        """Log odds [M, T] for a block of vectors [T, D]."""
        return self.logits_from(self.expansion.inputs(x))

    def logits_from(self, inputs: FloatArray) -> FloatArray:
        """The same, from the expansion's `inputs`."""
        outputs = self.expansion.outputs(inputs)
        _scale_and_shift(outputs, self.slope, self.slope * self.bias + self.intercept)
        return outputs

    def subset(self, machines: IntArray) -> "Machines":
        columns = [getattr(self, name)[machines] for name in PER_MACHINE]
        return Machines(self.expansion.subset(machines), self.codes.take(machines), *columns)

    def compressed(self, options: CompressOptions) -> "Machines":
        if isinstance(self.expansion, Repository):
            if options.rank or options.float16:
                raise UsageError("rank and float16 are for compact models. Leave them out, or train with --basis.")
            return replace(self, expansion=self.expansion.compressed())
        smaller = self.expansion
        if options.rank:
            smaller = smaller.factored(options.rank, self.slope)
        if options.float16:
            smaller = smaller.halved()
        # The biases take up what the outputs lost on average.
        probes = self.expansion.basis.centroids[::4]
        drift = (self.decisions(probes) - replace(self, expansion=smaller).decisions(probes)).mean(axis=1)
        return replace(self, expansion=smaller, bias=self.bias + drift)

    @classmethod
    def load(cls, folder: Folder, **given: Any) -> Self:
        expansion = Compact.load(folder) if folder.has("centroids") else Repository.load(folder)
        return super().load(folder, expansion=expansion)


@vectorised
def _scale_and_shift(values: FloatArray, scales: FloatArray, shifts: FloatArray) -> None:
    for m in range(len(values)):
        for t in range(values.shape[1]):
            values[m, t] = scales[m] * values[m, t] + shifts[m]
