"""Dynamic selection of pairwise classifiers (Bolaños and Ward, 2008, section 4), for a block of frames at a time.

The paper drops a class when its partial posterior is lambda times below the best. A partial posterior takes machines of
every class, and so nearly every kernel value. Here a small copy of all the machines gives rough posteriors instead.
Only machines between the classes that survive are evaluated, and the others keep their rough outputs.
"""

from dataclasses import replace

import numpy as np

from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.executor import Executor
from asrkit.svm import coupling
from asrkit.svm.basis import centroids_by_class
from asrkit.svm.kernels import Basis
from asrkit.svm.machines import Compact, Machines, Repository
from asrkit.svm.options import BasisOptions
from asrkit.svm.problems import Samples

_CENTROIDS = 384
_RIDGE = 1e-4


class Selector:
    """Selects among exact `machines`, whose expansion is `repository`. `threshold` is lambda. Threads may share one."""

    def __init__(self, machines: Machines, repository: Repository, threshold: float) -> None:
        self._machines = machines
        self._repository = repository
        self._rough = replace(machines, expansion=_interpolated(repository))
        self._reach = np.log(threshold)
        self.counts = np.zeros(2, np.int64)  # The outputs that were evaluated so far, and all that were given.

    def logits(self, x: FloatArray) -> FloatArray:
        """Log odds [M, T] for a block of vectors [T, D]."""
        machines = self._machines
        first, second = machines.pairs
        logits = self._rough.logits(x)
        rough = coupling.price(logits, first, second, machines.codes.width).T
        rough[machines.codes.uses == 0] = -np.inf
        survives = rough >= rough.max(axis=0) - self._reach
        wanted = survives[first] & survives[second]
        rows, frames = np.divmod(np.flatnonzero(wanted), len(x))
        decisions = self._repository.outputs(x, wanted)[rows, frames] + machines.bias[rows]
        logits[rows, frames] = machines.slope[rows] * decisions + machines.intercept[rows]
        self.counts += (len(rows), wanted.size)
        return logits


def _interpolated(repository: Repository) -> Compact:
    """The machines on a small basis that have the repository's outputs at its centroids."""
    support = Samples(repository.vectors, repository.offsets, np.zeros(len(repository.vectors), np.int64))
    centroids = centroids_by_class(support, BasisOptions(size=_CENTROIDS), Executor(shows_progress=False))
    basis = Basis(replace(repository.kernel, gamma=float(np.median(repository.gammas))), centroids)
    gram = basis.values(centroids).astype(np.float64)
    gram += _RIDGE * gram.diagonal().mean() * np.eye(len(gram))
    return Compact(basis, repository.outputs(centroids) @ np.linalg.inv(gram).astype(np.float32))
