"""Pairwise machines as one LIBSVM model."""

from dataclasses import asdict, replace

import numpy as np
from scipy.sparse import coo_array, csr_array

from asrkit.io.libsvm import LibsvmModel
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.errors import InputError
from asrkit.svm.compact import Compact
from asrkit.svm.kernels import Kernel
from asrkit.svm.machines import Machines


def libsvm_model(machines: Machines) -> LibsvmModel:
    """A tied pair becomes a machine that always says one half.

    LIBSVM files each vector under one of its machine's two classes, and has one gamma. So a compact model, or one with
    several gammas, can be exported only a pair at a time.
    """
    kernel, vectors, weights = _single_expansion(machines)
    settings = asdict(kernel)
    settings = {"kernel_type": settings.pop("kind"), **settings}
    labels = np.union1d(*machines.pairs)
    first = np.searchsorted(labels, machines.pairs[0])
    second = np.searchsorted(labels, machines.pairs[1])

    # A row for each class and vector, with a coefficient against each of the other classes.
    positive = weights.data > 0
    own = np.where(positive, first[weights.row], second[weights.row])
    other = np.where(positive, second[weights.row], first[weights.row])
    keys, rows = np.unique(own * len(vectors) + weights.col, return_inverse=True)
    row_classes, row_vectors = np.divmod(keys, len(vectors))
    coefficients = np.zeros((len(keys), len(labels) - 1), np.float32)
    coefficients[rows, other - (other > own)] = weights.data
    counts = np.bincount(row_classes, minlength=len(labels))

    def per_pair(values: FloatArray) -> FloatArray:
        table = np.zeros((len(labels), len(labels)))
        table[first, second] = values
        return table[np.triu_indices(len(labels), 1)]

    rho = per_pair(-machines.bias)
    prob_a = per_pair(-machines.slope)
    prob_b = per_pair(-machines.intercept)
    return LibsvmModel(settings, labels, counts, vectors[row_vectors], coefficients, rho, prob_a, prob_b)


def _single_expansion(machines: Machines) -> tuple[Kernel, FloatArray, coo_array]:
    """The one kernel, the vectors [V, D] and the weights [M, V]."""
    expansion = machines.expansion
    if len(machines) > 1 and (isinstance(expansion, Compact) or len(np.unique(expansion.gammas)) > 1):
        raise InputError("LIBSVM's format cannot hold all of a compact model, or several gammas. Export one --pair.")
    if isinstance(expansion, Compact):
        return expansion.basis.kernel, expansion.basis.centroids, csr_array(expansion.full_weights).tocoo()
    kernel = replace(expansion.kernel, gamma=float(expansion.gammas[0]))
    return kernel, expansion.vectors, expansion.weights.tocoo()
