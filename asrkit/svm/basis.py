"""One set of centroids for all machines to share."""

from dataclasses import asdict, dataclass

import numpy as np
import scipy.sparse

from asrkit.runtime.arrays import FloatArray, IntArray, blocks, sample
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.errors import InputError, UsageError
from asrkit.runtime.executor import Executor
from asrkit.runtime.jit import jit
from asrkit.runtime.staging import Writer
from asrkit.svm.kernels import Kernel, candidate_kernels, squared_norms
from asrkit.svm.options import BasisOptions
from asrkit.svm.problems import Samples

_LLOYD_STEPS = 8
_VECTORS_PER_CENTROID = 100
_ALD_BLOCK = 256
_ALD_BISECTIONS = 9


@dataclass(frozen=True)
class Basis:
    kernel: Kernel
    centroids: FloatArray

    def require(self, x: FloatArray) -> None:
        if self.centroids.shape[1] != x.shape[1]:
            raise InputError(
                f"the basis has {self.centroids.shape[1]} dimensions and the dataset {x.shape[1]}. Make it again."
            )

    def save(self, writer: Writer, dtype: type = np.float32) -> None:
        writer.meta["kernel"] = asdict(self.kernel)
        writer.array("centroids", self.centroids.astype(dtype))

    @classmethod
    def load(cls, folder: Folder) -> "Basis":
        return cls(Kernel(**folder.meta["kernel"]), folder.array("centroids").astype(np.float32, copy=False))


def select_basis(samples: Samples, options: BasisOptions, executor: Executor) -> Basis:
    kernel, *others = candidate_kernels(samples.x, options)
    if others:
        raise UsageError("a basis has one kernel. Give one gamma.")
    if options.method == "ald":
        return Basis(kernel, _independent_set(samples, kernel, options, executor))
    if options.growing or options.pruning:
        raise UsageError("growing and pruning are thresholds of ALD. Add --method ald.")
    shares = list(enumerate(_shares(samples.counts, options.size)))
    return Basis(kernel, np.vstack(list(executor.local.map(_centroids, (samples, options), shares, "Clustering"))))


def _shares(counts: IntArray, size: int) -> IntArray:
    """Divide `size` among the classes by the square root of their counts, giving none more than it has."""
    # The k-th centroid of a class has priority sqrt(count) / k; the highest priorities win.
    owners = np.repeat(np.arange(len(counts)), np.minimum(counts, size))
    ranks = np.arange(len(owners)) - np.searchsorted(owners, owners) + 0.5
    return np.bincount(owners[np.argsort(ranks / np.sqrt(counts[owners]), kind="stable")[:size]], minlength=len(counts))


def _centroids(shared: tuple[Samples, BasisOptions], share: tuple[int, int]) -> FloatArray:
    (samples, options), (label, size) = shared, share
    rng = np.random.default_rng([options.seed, label])
    x = samples.x[samples.offsets[label] : samples.offsets[label + 1]]
    x = x[sample(len(x), _VECTORS_PER_CENTROID * size, rng)]
    centroids = x[sample(len(x), size, rng)]
    for _ in range(_LLOYD_STEPS if options.method == "kmeans" and 0 < size < len(x) else 0):
        nearest = (x @ centroids.T - squared_norms(centroids) / 2).argmax(axis=1)
        members = scipy.sparse.csr_array((np.ones(len(x), np.float32), (nearest, np.arange(len(x)))), (size, len(x)))
        counts = members.sum(axis=1)[:, None]
        centroids = np.where(counts > 0, members @ x / np.maximum(counts, 1), centroids)
    return centroids


def _independent_set(samples: Samples, kernel: Kernel, options: BasisOptions, executor: Executor) -> FloatArray:
    """Approximate linear dependence, within and then across classes (Solera-Ureña et al., 2012, section III-E)."""
    rng = np.random.default_rng(options.seed)
    most = len(samples.x) if options.growing else max(50, 10 * options.size // len(samples.counts))
    classes = [start + rng.permutation(count)[:most] for start, count in zip(samples.offsets, samples.counts) if count]

    def attempt(growing: float) -> FloatArray:
        def within(_: None, rows: IntArray) -> FloatArray:
            return _grow_and_prune(samples.x[rows], kernel, growing, options.pruning, options.size)

        pool = np.vstack(list(executor.local.map(within, None, classes)))
        pool = pool[np.random.default_rng(options.seed).permutation(len(pool))]
        return _grow_and_prune(pool, kernel, growing, options.pruning, options.size + 1 + options.size // 10)

    if options.growing:
        centroids = attempt(options.growing)
        if len(centroids) > options.size:
            raise InputError(f"growing {options.growing} keeps over {options.size} centroids. Raise it, or --size.")
        return centroids
    low, high, best = 1e-5, 1.0, None
    for _ in range(_ALD_BISECTIONS):
        growing = np.sqrt(low * high) if high > 8 * low else (low + high) / 2
        centroids = attempt(growing)
        if len(centroids) >= options.size or best is None or len(best) < options.size:
            best = centroids
        low, high = (growing, high) if len(centroids) >= options.size else (low, growing)
    return centroids[: options.size] if best is None else best[: options.size]


def _grow_and_prune(x: FloatArray, kernel: Kernel, growing: float, pruning: float, most: int) -> FloatArray:
    """Keep each vector in turn that the earlier ones cannot express, then drop those that express little."""
    most = min(most, len(x))
    inverse, chosen = np.zeros((most, most), np.float32), np.zeros(0, np.int64)  # inverse Cholesky factor
    for part in blocks(len(x), _ALD_BLOCK):
        old, block = len(chosen), x[part]
        explained = inverse[:old, :old] @ kernel(x[chosen], block)
        residual = (kernel(block, block) - explained.T @ explained).astype(np.float64)
        picks = _independent(residual.copy(), growing * kernel.diagonal(block).astype(np.float64))[: most - old]
        corner = np.linalg.inv(np.linalg.cholesky(residual[np.ix_(picks, picks)])).astype(np.float32)
        new = slice(old, old + len(picks))
        inverse[new, :old], inverse[new, new] = -corner @ explained[:, picks].T @ inverse[:old, :old], corner
        chosen = np.append(chosen, picks + part.start)
        if len(chosen) == most:
            break
    if not pruning or not len(chosen):
        return x[chosen]
    inverse = inverse[: len(chosen), : len(chosen)]
    use = sum(np.abs(inverse.T @ (inverse @ kernel(x[chosen], x[part]))).sum(axis=1) for part in blocks(len(x), 1024))
    return x[chosen[use >= pruning * np.max(use)]]


@jit
def _independent(residual: FloatArray, thresholds: FloatArray) -> IntArray:
    """Cholesky elimination of `residual` [n, n] that passes over pivots below their thresholds."""
    picked = np.zeros(len(residual), np.bool_)
    for k in range(len(residual)):
        if residual[k, k] >= max(0.999999 * thresholds[k], 1e-9):
            picked[k] = True
            for i in range(k + 1, len(residual)):
                factor = residual[k, i] / residual[k, k]
                for j in range(i, len(residual)):
                    residual[i, j] -= factor * residual[k, j]
    return np.flatnonzero(picked)
