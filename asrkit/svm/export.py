"""Pairwise machines as one LIBSVM model."""

from dataclasses import asdict

import numpy as np
from scipy.sparse import csr_array

from asrkit.formats.libsvm import LibsvmModel
from asrkit.runtime.errors import InputError
from asrkit.svm.compact import Compact
from asrkit.svm.machines import Machines


def libsvm_model(machines: Machines) -> LibsvmModel:
    """A tied pair becomes a machine that always says one half.

    LIBSVM files each vector under one of its machine's two classes, and has one gamma. So a compact model, or one with
    several gammas, can be exported only a pair at a time.
    """
    expansion, (first, second) = machines.expansion, machines.pairs
    if len(machines) > 1 and (isinstance(expansion, Compact) or len(np.unique(expansion.gammas)) > 1):
        raise InputError("LIBSVM's format cannot hold all of a compact model, or several gammas. Export one --pair.")
    if isinstance(expansion, Compact):
        dense = expansion.weights if expansion.projection is None else expansion.weights @ expansion.projection
        kernel, vectors, weights = asdict(expansion.basis.kernel), expansion.basis.centroids, csr_array(dense).tocoo()
    else:
        kernel = asdict(expansion.kernel) | {"gamma": float(expansion.gammas[0])}
        vectors, weights = expansion.vectors, expansion.weights.tocoo()
    labels = np.union1d(first, second)
    i, j = np.searchsorted(labels, first), np.searchsorted(labels, second)
    own, other = np.where(weights.data > 0, [i[weights.row], j[weights.row]], [j[weights.row], i[weights.row]])
    keys, row = np.unique(own * len(vectors) + weights.col, return_inverse=True)
    coefficients = np.zeros((len(keys), len(labels) - 1), np.float32)
    coefficients[row, other - (other > own)] = weights.data
    per_pair = np.zeros((3, len(labels), len(labels)))
    per_pair[:, i, j] = -machines.bias, -machines.slope, -machines.intercept
    rho, a, b = per_pair[:, *np.triu_indices(len(labels), 1)]
    counts, settings = (
        np.bincount(keys // len(vectors), minlength=len(labels)),
        {"kernel_type": kernel.pop("kind"), **kernel},
    )
    return LibsvmModel(settings, labels, counts, vectors[keys % len(vectors)], coefficients, rho, a, b)
