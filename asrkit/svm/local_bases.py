"""Compact machines that each see only a few classes, trained on the centroids near those classes.

Projecting a vector costs the square of the basis's size, and far centroids add almost nothing to what such a machine
can learn. Its weights on them are zero, so all the machines still share the one basis when they score.
"""

from dataclasses import replace
from functools import partial
from operator import call

import numpy as np

from asrkit.runtime.arrays import IntArray
from asrkit.runtime.executor import Executor
from asrkit.svm.code_matrix import CodeMatrix
from asrkit.svm.compact import Compact
from asrkit.svm.kernels import Basis
from asrkit.svm.machines import PER_MACHINE, Machines
from asrkit.svm.options import SvmOptions
from asrkit.svm.problems import Samples
from asrkit.svm.training import train_machines

_PROBES = 500


def train_on_local_bases(
    samples: Samples,
    codes: CodeMatrix,
    groups: IntArray,
    options: SvmOptions,
    executor: Executor,
    basis: Basis,
    size: int,
    like: Machines | None = None,
) -> Machines:
    """As `train_machines`. The machines with one value of `groups` [M] share `size` of the centroids.

    `like` has the same machines, in the same order. An overall search for the cost is made in each group.
    """
    members = [np.flatnonzero(groups == group) for group in np.unique(groups)]
    train = partial(_train_group, samples, codes, options, basis, size, like)
    weights = np.zeros((len(codes), len(basis.centroids)), np.float32)
    columns = {name: np.zeros(len(codes), np.float32) for name in PER_MACHINE}
    for (near, machines), numbers in zip(executor.map(call, train, members, "Training machines"), members):
        weights[np.ix_(numbers, near)] = machines.expansion.weights
        for name, column in columns.items():
            column[numbers] = getattr(machines, name)
    return Machines(Compact(basis, weights), codes, **columns)


def _train_group(
    samples: Samples, codes: CodeMatrix, svm: SvmOptions, basis: Basis, size: int, like: Machines | None, own: IntArray
) -> tuple[IntArray, Machines]:
    """The centroids whose mean kernel value on the vectors of the machines `own` is highest, and those on them."""
    codes = codes.take(own)
    rows, _ = samples.rows_of(np.sign(codes.uses))
    samples = samples.take(rows)
    closeness = basis.values(samples.x[:: max(1, len(rows) // _PROBES)]).mean(axis=0)
    near = np.sort(np.argsort(-closeness, kind="stable")[:size])
    basis = replace(basis, centroids=basis.centroids[near])
    like = like.subset(own) if like else None
    return near, train_machines(samples, codes, svm, Executor(shows_progress=False), basis, like=like)
