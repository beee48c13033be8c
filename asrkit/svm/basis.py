"""Choosing one set of centroids for all machines to share."""

import numpy as np
import scipy

from asrkit.runtime.arrays import FloatArray, IntArray, sample
from asrkit.runtime.errors import UsageError
from asrkit.runtime.executor import Executor
from asrkit.svm.ald import independent_set
from asrkit.svm.kernels import Basis, candidate_kernels, squared_norms
from asrkit.svm.options import BasisOptions
from asrkit.svm.problems import Samples

_LLOYD_STEPS = 8
_VECTORS_PER_CENTROID = 100


def select_basis(samples: Samples, options: BasisOptions, executor: Executor) -> Basis:
    kernel, *others = candidate_kernels(samples.x, options)
    if others:
        raise UsageError("a basis has one kernel. Give one gamma.")
    if options.method == "ald":
        return Basis(kernel, independent_set(samples, kernel, options, executor))
    if options.growing or options.pruning:
        raise UsageError("growing and pruning are thresholds of ALD. Add --method ald.")
    shares = list(enumerate(_shares(samples.counts, options.size)))
    by_class = executor.local.map(_class_centroids, (samples, options), shares, "Clustering")
    return Basis(kernel, np.vstack(list(by_class)))


def _shares(counts: IntArray, size: int) -> IntArray:
    """Divide `size` among the classes by the square root of their counts, giving none more than it has."""
    # The k-th centroid of a class has priority sqrt(count) / k; the highest priorities win.
    owners = np.repeat(np.arange(len(counts)), np.minimum(counts, size))
    ranks = np.arange(len(owners)) - np.searchsorted(owners, owners) + 0.5
    by_priority = np.argsort(ranks / np.sqrt(counts[owners]), kind="stable")
    winners = owners[by_priority[:size]]
    return np.bincount(winners, minlength=len(counts))


def _class_centroids(shared: tuple[Samples, BasisOptions], share: tuple[int, int]) -> FloatArray:
    """One class's share of the centroids: random vectors of the class, which k-means may then move."""
    samples, options = shared
    label, size = share
    rng = np.random.default_rng([options.seed, label])
    x = samples.of_class(label)
    x = x[sample(len(x), _VECTORS_PER_CENTROID * size, rng)]
    centroids = x[sample(len(x), size, rng)]
    if options.method == "kmeans" and 0 < size < len(x):
        for _ in range(_LLOYD_STEPS):
            centroids = _lloyd_step(x, centroids)
    return centroids


def _lloyd_step(x: FloatArray, centroids: FloatArray) -> FloatArray:
    """Move each centroid to the mean of the vectors nearest to it. One that has none stays."""
    closeness = x @ centroids.T - squared_norms(centroids) / 2
    nearest = closeness.argmax(axis=1)
    ones = np.ones(len(x), np.float32)
    members = scipy.sparse.csr_array((ones, (nearest, np.arange(len(x)))), (len(centroids), len(x)))
    counts = members.sum(axis=1)[:, None]
    means = members @ x / np.maximum(counts, 1)
    return np.where(counts > 0, means, centroids)
