"""Choosing one set of centroids for all machines to share: by k-means, at random, or by ALD.

Under approximate linear dependence, or ALD (Solera-Ureña et al., 2012, section III-E), a vector joins the set when its
image under the kernel is far from the span of the images of those already in it.
"""

import warnings

import numpy as np

from asrkit.runtime.arrays import FloatArray, IntArray, blocks, sample
from asrkit.runtime.errors import InputError, UsageError
from asrkit.runtime.executor import Executor
from asrkit.runtime.jit import jit
from asrkit.svm.kernels import Basis, Kernel, candidate_kernels
from asrkit.svm.options import BasisOptions
from asrkit.svm.problems import Samples

_LLOYD_STEPS = 8
_VECTORS_PER_CENTROID = 100
_BLOCK = 256
_BISECTIONS = 9


def select_basis(samples: Samples, options: BasisOptions, executor: Executor) -> Basis:
    kernel, *others = candidate_kernels(samples.x, options)
    if others:
        raise UsageError("a basis has one kernel. Give one gamma.")
    if options.method == "ald":
        return Basis(kernel, _independent_set(samples, kernel, options, executor))
    if options.growing or options.pruning:
        raise UsageError("growing and pruning are thresholds of ALD. Add --method ald.")
    return Basis(kernel, centroids_by_class(samples, options, executor))


def centroids_by_class(samples: Samples, options: BasisOptions, executor: Executor) -> FloatArray:
    """Each class's share of the centroids [r, D]: random vectors of the class, which k-means may then move."""
    from scipy.cluster.vq import kmeans2

    def of_class(shares: IntArray, label: int) -> FloatArray:
        rng = np.random.default_rng([options.seed, label])
        x = samples.of_class(label)
        x = x[sample(len(x), _VECTORS_PER_CENTROID * shares[label], rng)]
        centroids = x[sample(len(x), shares[label], rng)]
        if options.method == "kmeans" and 0 < len(centroids) < len(x):
            centroids, _ = kmeans2(x, centroids, _LLOYD_STEPS, minit="matrix", check_finite=False)
        return centroids

    shares = _shares(samples.counts, options.size)
    with warnings.catch_warnings(action="ignore"):  # A centroid that no vector is nearest to stays, with a warning.
        return np.vstack(list(executor.local.map(of_class, shares, range(len(shares)), "Clustering")))


def _shares(counts: IntArray, size: int) -> IntArray:
    """Divide `size` among the classes by the square root of their counts, giving none more than it has."""
    # The k-th centroid of a class has priority sqrt(count) / k; the highest priorities win.
    owners = np.repeat(np.arange(len(counts)), np.minimum(counts, size))
    ranks = np.arange(len(owners)) - np.searchsorted(owners, owners) + 0.5
    by_priority = np.argsort(ranks / np.sqrt(counts[owners]), kind="stable")
    winners = owners[by_priority[:size]]
    return np.bincount(winners, minlength=len(counts))


def _independent_set(samples: Samples, kernel: Kernel, options: BasisOptions, executor: Executor) -> FloatArray:
    """Centroids [r, D] by ALD, chosen within each class and then across the classes."""
    rng = np.random.default_rng(options.seed)
    # While the threshold is searched for, a sample of each class serves.
    share = len(samples.x) if options.growing else max(50, 10 * options.size // len(samples.counts))
    classes = [(start, count) for start, count in zip(samples.offsets, samples.counts) if count]
    candidates = [start + rng.permutation(count)[:share] for start, count in classes]

    def choose(growing: float) -> FloatArray:
        def within_class(_: None, rows: IntArray) -> FloatArray:
            return _grow_and_prune(samples.x[rows], kernel, growing, options.pruning, options.size)

        pool = np.vstack(list(executor.local.map(within_class, None, candidates)))
        order = np.random.default_rng(options.seed).permutation(len(pool))
        most = options.size + 1 + options.size // 10
        return _grow_and_prune(pool[order], kernel, growing, options.pruning, most)

    if options.growing:
        centroids = choose(options.growing)
        if len(centroids) > options.size:
            raise InputError(f"growing {options.growing} keeps over {options.size} centroids. Raise it, or --size.")
        return centroids

    # Bisect for the highest threshold that still keeps enough centroids.
    low = 1e-5
    high = 1.0
    best = samples.x[:0]
    for _ in range(_BISECTIONS):
        growing = np.sqrt(low * high) if high > 8 * low else (low + high) / 2
        centroids = choose(growing)
        enough = len(centroids) >= options.size
        if enough or len(best) < options.size:
            best = centroids
        if enough:
            low = growing
        else:
            high = growing
    return best[: options.size]


def _grow_and_prune(x: FloatArray, kernel: Kernel, growing: float, pruning: float, most: int) -> FloatArray:
    """Keep each vector in turn that the earlier ones cannot express, then drop those that express little."""
    centroids, inverse = _grow(x, kernel, growing, min(most, len(x)))
    if not pruning or not len(centroids):
        return centroids
    use = np.zeros(len(centroids), np.float32)
    for part in blocks(len(x), _BLOCK):
        coefficients = inverse.T @ (inverse @ kernel(centroids, x[part]))
        use += np.abs(coefficients).sum(axis=1)
    return centroids[use >= pruning * use.max()]


def _grow(x: FloatArray, kernel: Kernel, growing: float, most: int) -> tuple[FloatArray, FloatArray]:
    """The vectors kept [r, D], and the inverse [r, r] of the Cholesky factor of their kernel matrix."""
    inverse = np.zeros((most, most), np.float32)
    chosen = np.zeros(0, np.int64)
    for part in blocks(len(x), _BLOCK):
        old = len(chosen)
        block = x[part]
        explained = inverse[:old, :old] @ kernel(x[chosen], block)
        gram = kernel(block, block).astype(np.float64)
        residual = gram - explained.T @ explained
        thresholds = growing * gram.diagonal()
        picks = _independent(residual.copy(), thresholds)[: most - old]

        factor = np.linalg.cholesky(residual[np.ix_(picks, picks)])
        corner = np.linalg.inv(factor).astype(np.float32)
        new = slice(old, old + len(picks))
        inverse[new, :old] = -corner @ explained[:, picks].T @ inverse[:old, :old]
        inverse[new, new] = corner
        chosen = np.append(chosen, picks + part.start)
        if len(chosen) == most:
            break
    return x[chosen], inverse[: len(chosen), : len(chosen)]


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
