"""Exact machines that draw their support vectors from one repository (Bolaños, 2008, sections 7.2.1 and 7.3)."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from asrkit.runtime.arrays import FloatArray, IntArray, blocks
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.jit import vectorised
from asrkit.runtime.staging import Writer
from asrkit.svm.kernels import Kernel, squared_norms

_PANEL = 640  # Vectors whose kernel values for a block of frames stay in the cache.


class _Use(NamedTuple):
    """The machines of one gamma that use a panel: which of its vectors, and their dense weights [machines, rows]."""

    kernel: Kernel
    rows: IntArray | None
    machines: IntArray
    weights: FloatArray


@dataclass(frozen=True)
class Repository:
    """`weights` [M, V] over `vectors` [V, D], which `offsets` groups by class, and each machine's gamma [M]."""

    kernel: Kernel
    gammas: FloatArray
    vectors: FloatArray
    offsets: IntArray
    weights: csr_array

    @property
    def kernel_evaluations(self) -> int:
        return int(np.count_nonzero(np.bincount(self.weights.indices)))

    def outputs(self, x: FloatArray) -> FloatArray:
        """sum(weights * k(vectors, x)) [M, T]. Each dot product serves every machine and every gamma."""
        total, norms, columns = np.zeros((len(self.gammas), len(x)), np.float32), squared_norms(x), x.T.copy()
        for vectors, own_norms, uses in self._panels:
            products = vectors @ columns
            for use in uses:
                if use.rows is None:
                    values = use.kernel.from_products(products, own_norms, norms)
                else:
                    values = use.kernel.from_products(products[use.rows], own_norms[use.rows], norms)
                _add_rows(total, use.machines, use.weights @ values)
        return total

    def hidden(self, x: FloatArray) -> FloatArray:
        """The kernel values [T, R] to which `hidden_weights` applies."""
        norms, parts = squared_norms(x), []
        for gamma, used in self._by_gamma:
            parts.append(replace(self.kernel, gamma=gamma).from_products(x @ used[0].T, norms, used[1]))
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    @cached_property
    def hidden_weights(self) -> tuple[IntArray, IntArray, FloatArray]:
        """Row boundaries [M + 1], columns and values of the weights on `hidden`."""
        gamma_index = np.unique(self.gammas, return_inverse=True)[1]
        keys = np.repeat(gamma_index, np.diff(self.weights.indptr)) * len(self.vectors) + self.weights.indices
        columns = np.unique(keys, return_inverse=True)[1]
        return self.weights.indptr.astype(np.int64), columns.astype(np.int32), self.weights.data

    @cached_property
    def _by_gamma(self) -> list[tuple[float, tuple[FloatArray, FloatArray]]]:
        result = []
        for gamma in np.unique(self.gammas):
            vectors = self.vectors[np.unique(self.weights[self.gammas == gamma].indices)]
            result.append((float(gamma), (vectors, squared_norms(vectors))))
        return result

    @cached_property
    def _panels(self) -> list[tuple[FloatArray, FloatArray, list[_Use]]]:
        """A class's vectors serve only that class's machines, so its weights are a small dense block."""
        by_vector, panels = self.weights.T.tocsr(), []
        for start, stop in zip(self.offsets, self.offsets[1:]):
            used = start + np.flatnonzero(np.diff(by_vector.indptr[start : stop + 1]))
            for part in blocks(len(used), _PANEL):
                block, vectors = by_vector[used[part]], self.vectors[used[part]]
                machines, columns = np.unique(block.indices, return_inverse=True)
                dense = csr_array((block.data, columns, block.indptr), (len(vectors), len(machines))).toarray().T
                gammas, uses = np.unique(self.gammas[machines]), []
                for gamma in gammas:
                    own = self.gammas[machines] == gamma
                    rows = np.flatnonzero(dense[own].any(axis=0)) if len(gammas) > 1 else None
                    weights = np.ascontiguousarray(dense[own] if rows is None else dense[np.ix_(own, rows)])
                    uses.append(_Use(replace(self.kernel, gamma=float(gamma)), rows, machines[own], weights))
                panels.append((vectors, squared_norms(vectors), uses))
        return panels

    def subset(self, machines: IntArray) -> "Repository":
        return replace(self, gammas=self.gammas[machines], weights=self.weights[machines])

    def compressed(self) -> "Repository":
        """Drop the vectors that no machine uses, and keep one of each set of identical ones."""
        used = np.unique(self.weights.indices)
        as_bytes = np.ascontiguousarray(self.vectors[used]).view(f"V{4 * self.vectors.shape[1]}").ravel()
        _, first, inverse = np.unique(as_bytes, return_index=True, return_inverse=True)
        kept = np.sort(used[first])
        columns = np.searchsorted(kept, used[first][inverse])[np.searchsorted(used, self.weights.indices)]
        weights = csr_array(
            (self.weights.data.copy(), columns, self.weights.indptr.copy()), (len(self.gammas), len(kept))
        )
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
        gammas, vectors = folder.array("gammas"), folder.array("vectors")
        parts = tuple(folder.array(name) for name in ("weights", "weight_vectors", "weight_offsets"))
        weights = csr_array(parts, (len(gammas), len(vectors)))
        return cls(Kernel(**folder.meta["kernel"]), gammas, vectors, folder.array("vector_offsets"), weights)


@vectorised
def _add_rows(total: FloatArray, rows: IntArray, values: FloatArray) -> None:
    for k in range(len(rows)):
        target, source = total[rows[k]], values[k]
        for t in range(len(source)):
            target[t] += source[t]
