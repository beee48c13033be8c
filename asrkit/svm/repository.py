"""Exact machines that draw their support vectors from one repository (Bolaños, 2008, sections 7.2.1 and 7.3)."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from asrkit.runtime.arrays import FloatArray, IntArray, blocks
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.staging import Writer
from asrkit.svm.kernels import Kernel, squared_norms

_PANEL = 640  # Vectors whose kernel values for a block of frames stay in the cache.


class _Use(NamedTuple):
    """The machines of one gamma that use a panel: which of its vectors, and their dense weights [machines, rows]."""

    kernel: Kernel
    rows: IntArray | slice
    machines: IntArray
    weights: FloatArray


class _Panel(NamedTuple):
    """Some vectors of one class, their squared norms, and the machines that use them."""

    vectors: FloatArray
    norms: FloatArray
    uses: list[_Use]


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
        return int(np.count_nonzero(np.bincount(self.weights.indices)))

    def inputs(self, x: FloatArray) -> FloatArray:
        """As `Compact.inputs`. Two repositories have no work in common."""
        return x

    def outputs(self, x: FloatArray) -> FloatArray:
        """sum(weights * k(vectors, x)) [M, T]. Each dot product serves every machine and every gamma."""
        total = np.zeros((len(self.gammas), len(x)), np.float32)
        norms = squared_norms(x)
        columns = x.T.copy()
        for vectors, own_norms, uses in self._panels:
            products = vectors @ columns
            for kernel, rows, machines, weights in uses:
                total[machines] += weights @ kernel.from_products(products[rows], own_norms[rows], norms)
        return total

    def hidden(self, x: FloatArray) -> FloatArray:
        """The kernel values [T, gammas * V] to which `hidden_weights` applies."""
        parts = [replace(self.kernel, gamma=gamma)(x, self.vectors) for gamma in np.unique(self.gammas).tolist()]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    @cached_property
    def hidden_weights(self) -> tuple[IntArray, IntArray, FloatArray]:
        """Row boundaries [M + 1], columns and values of the weights on `hidden`."""
        _, machine_gammas = np.unique(self.gammas, return_inverse=True)
        first_columns = np.repeat(machine_gammas * len(self.vectors), np.diff(self.weights.indptr))
        columns = first_columns + self.weights.indices
        return self.weights.indptr.astype(np.int64), columns.astype(np.int32), self.weights.data

    @cached_property
    def _panels(self) -> list[_Panel]:
        """A class's vectors serve only that class's machines, so its weights are a small dense block."""
        by_vector = self.weights.T.tocsr()
        panels = []
        for start, stop in zip(self.offsets, self.offsets[1:]):
            machine_counts = np.diff(by_vector.indptr[start : stop + 1])
            used = start + np.flatnonzero(machine_counts)
            for part in blocks(len(used), _PANEL):
                vectors = self.vectors[used[part]]
                uses = self._uses(by_vector[used[part]])
                panels.append(_Panel(vectors, squared_norms(vectors), uses))
        return panels

    def _uses(self, block: "scipy.sparse.csr_array") -> list[_Use]:
        """A panel's weights [vectors, M] as one dense matrix for each gamma."""
        machines, columns = np.unique(block.indices, return_inverse=True)
        narrowed = scipy.sparse.csr_array((block.data, columns, block.indptr), (block.shape[0], len(machines)))
        dense = narrowed.toarray().T
        gammas = np.unique(self.gammas[machines])
        uses = []
        for gamma in gammas:
            own = self.gammas[machines] == gamma
            # A lone gamma's kernel values take the place of the products. Several each take a copy of their rows.
            rows = slice(None) if len(gammas) == 1 else np.flatnonzero(dense[own].any(axis=0))
            kernel = replace(self.kernel, gamma=float(gamma))
            uses.append(_Use(kernel, rows, machines[own], np.ascontiguousarray(dense[own][:, rows])))
        return uses

    def subset(self, machines: IntArray) -> "Repository":
        return replace(self, gammas=self.gammas[machines], weights=self.weights[machines])

    def compressed(self) -> "Repository":
        """Drop the vectors that no machine uses, and keep one of each set of identical ones."""
        used = np.unique(self.weights.indices)
        vectors = np.ascontiguousarray(self.vectors[used])
        as_bytes = vectors.view(f"V{4 * self.vectors.shape[1]}").ravel()
        _, first, inverse = np.unique(as_bytes, return_index=True, return_inverse=True)
        kept = np.sort(used[first])
        new_column = np.searchsorted(kept, used[first][inverse])  # For each of `used`.
        columns = new_column[np.searchsorted(used, self.weights.indices)]
        shape = (len(self.gammas), len(kept))
        weights = scipy.sparse.csr_array((self.weights.data.copy(), columns, self.weights.indptr.copy()), shape)
        weights.sum_duplicates()
        return replace(self, vectors=self.vectors[kept], offsets=np.searchsorted(kept, self.offsets), weights=weights)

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
