"""Datasets and SVMs in LIBSVM's formats: whole, or for one pair of states."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy

from asrkit.acoustic.dataset import Dataset
from asrkit.acoustic.models import open_hybrid
from asrkit.io.kaldi.tables import format_table
from asrkit.runtime.arrays import Array, FloatArray
from asrkit.runtime.errors import InputError, UsageError, listing
from asrkit.runtime.staging import replacing
from asrkit.svm.kernels import Kernel
from asrkit.svm.machines import Compact, Machines


def write_dataset(source: Path, pair: str | None, target: Path) -> None:
    """One data file, with state numbers as labels. `pair` names two states, as "B_2,D_2" does."""
    dataset = Dataset.open(source)
    labels = dataset.samples.labels
    rows = np.flatnonzero(_states_in(pair, dataset.trans_model.state_names)[labels]) if pair else slice(None)
    with replacing(target) as unfinished, unfinished.open("w") as stream:
        stream.writelines(_sparse_lines(labels[rows], dataset.samples.x[rows]))


def model_files(source: Path) -> dict[str, str]:
    """One multi-class model, and the names of its classes."""
    model = open_hybrid(source)
    model.require_pairwise("LIBSVM's format")
    states = {str(index): name for index, name in enumerate(model.trans_model.state_names)}
    return {"states.txt": format_table(states), "model": format_model(model.machines)}


def format_machine(source: Path, pair: str) -> str:
    model = open_hybrid(source)
    in_machine = model.machines.codes.dense() != 0  # [M, K]
    matching = np.flatnonzero((in_machine == _states_in(pair, model.trans_model.state_names)).all(axis=1))
    if not len(matching):
        raise InputError(f"{source}: has no machine for {pair}, as they are tied or untrained. Choose another pair.")
    return format_model(model.machines.subset(matching))


def _states_in(pair: str, states: Sequence[str]) -> Array:
    """A mask [K] of the two states that `pair` names."""
    wanted = pair.split(",")
    if len(set(wanted)) != 2 or not set(wanted) <= set(states):
        raise UsageError(f'pair is "{pair}". Give two states with a comma between, from: {listing(states)}.')
    return np.isin(states, wanted)


def format_model(machines: Machines) -> str:
    """Pairwise machines as one LIBSVM model. A tied pair becomes a machine that always says one half.

    LIBSVM files each vector under one of its machine's two classes, and has one gamma. So a compact model, or one with
    several gammas, can be exported only a pair at a time.
    """
    kernel, vectors, weights = _single_expansion(machines)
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

    def per_pair(values: FloatArray) -> str:
        table = np.zeros((len(labels), len(labels)))
        table[first, second] = values
        return _numbers(table[np.triu_indices(len(labels), 1)])

    header = {
        "svm_type": "c_svc",
        "kernel_type": kernel.kind,
        "gamma": kernel.gamma,
        "degree": kernel.degree,
        "coef0": kernel.coef0,
        "nr_class": len(labels),
        "total_sv": len(keys),
        "rho": per_pair(-machines.bias),
        "label": _numbers(labels),
        "probA": per_pair(-machines.slope),
        "probB": per_pair(-machines.intercept),
        "nr_sv": _numbers(np.bincount(row_classes, minlength=len(labels))),
    }
    lines = [f"{name} {value}\n" for name, value in header.items()]
    return "".join([*lines, "SV\n", *_sparse_lines(map(_numbers, coefficients), vectors[row_vectors])])


def _numbers(values: Array) -> str:
    return " ".join(f"{value:.9g}" for value in values.tolist())


def _sparse_lines(heads: Iterable[object], vectors: FloatArray) -> Iterator[str]:
    """Each vector as "head 1:x 2:y ...". Nine digits give back a float32 exactly."""
    template = " ".join(f"{index + 1}:%.9g" for index in range(vectors.shape[1]))
    for head, vector in zip(heads, vectors):
        yield f"{head} {template % tuple(vector.tolist())}\n"


def _single_expansion(machines: Machines) -> tuple[Kernel, FloatArray, "scipy.sparse.coo_array"]:
    """The one kernel, the vectors [V, D] and the weights [M, V]."""
    expansion = machines.expansion
    if len(machines) > 1 and (isinstance(expansion, Compact) or len(np.unique(expansion.gammas)) > 1):
        raise InputError("LIBSVM's format cannot hold all of a compact model, or several gammas. Export one --pair.")
    if isinstance(expansion, Compact):
        return expansion.basis.kernel, expansion.basis.centroids, scipy.sparse.coo_array(expansion.full_weights)
    kernel = replace(expansion.kernel, gamma=float(expansion.gammas[0]))
    return kernel, expansion.vectors, expansion.weights.tocoo()
