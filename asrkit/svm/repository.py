"""Exact machines that draw their support vectors from one repository (Bolaños, 2008, sections 7.2.1 and 7.3)."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray, blocks
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.staging import Writer
from asrkit.svm.kernels import Kernel, squared_norms

_CELLS = 250_000  # Kernel values that stay in the cache.


class _Panel(NamedTuple):
    """One class's vectors and their squared norms. Some `machines` use them, with dense `weights` [machines, V]."""

    vectors: FloatArray
    norms: FloatArray
    machines: IntArray
    weights: FloatArray


@dataclass(frozen=True)
class Repository:
    """`weights` [M, V] over `vectors` [V, D], which `offsets` groups by class, and each machine's gamma [M]."""

    kernel: Kernel
    gammas: FloatArray
    vectors: FloatArray
    offsets: IntArray
    weights: "scipy.sparse.csr_array"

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
            own = wanted[panel.machines]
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
        writer.meta["kernel"] = asdict(self.kernel)
        writer.array("gammas", self.gammas)
        writer.array("vectors", self.vectors)
        writer.array("vector_offsets", self.offsets)
        writer.array("weights", self.weights.data)
        writer.array("weight_vectors", self.weights.indices.astype(np.int32))
        writer.array("weight_offsets", self.weights.indptr.astype(np.int64))

    @classmethod
    def load(cls, folder: Folder) -> "Repository":
        gammas = folder.array("gammas")
        vectors = folder.array("vectors")
        parts = tuple(folder.array(name) for name in ("weights", "weight_vectors", "weight_offsets"))
        weights = scipy.sparse.csr_array(parts, (len(gammas), len(vectors)))
        return cls(Kernel(**folder.meta["kernel"]), gammas, vectors, folder.array("vector_offsets"), weights)
