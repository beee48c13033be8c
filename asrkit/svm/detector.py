"""A calibrated yes-or-no classifier on a few measures of different units."""

import math
from dataclasses import dataclass, replace

import numpy as np

from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray, blocks
from asrkit.runtime.executor import Executor
from asrkit.runtime.stored import Stored
from asrkit.svm.calibration import fit_sigmoid
from asrkit.svm.machines import Machines
from asrkit.svm.options import BasisOptions, SvmOptions
from asrkit.svm.problems import Samples, one_versus_one

_CLIP = 4.0
_VECTORS_PER_BLOCK = 1024
_FEWEST_OF_A_CLASS = 10
_BASIS = BasisOptions(size=120, relative_gamma=(0.1,))
_SVM = SvmOptions(c=(2.0,))


def has_both(truth: BoolArray) -> bool:
    """Whether there are enough of each class to learn from."""
    return bool(min(truth.sum(), (~truth).sum()) >= _FEWEST_OF_A_CLASS)


def standardised(x: FloatArray, centre: FloatArray, spread: FloatArray) -> FloatArray:
    """Clipped, because an RBF machine far from all its data says only its bias."""
    return np.clip((x - centre) / spread, -_CLIP, _CLIP)


def moments_of(x: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The centre and the spread [D] of vectors [N, D]."""
    return x.mean(axis=0), x.std(axis=0) + np.float32(1e-3)


def sigmoid_for(decisions: FloatArray, truth: BoolArray) -> FloatArray:
    """The slope and intercept [2] that turn decisions [N] into the log odds of `truth`."""
    slope, intercept, _ = fit_sigmoid(decisions.astype(np.float32), np.where(truth, 1, -1).astype(np.float32))
    return np.array([slope, intercept])


@dataclass(frozen=True)
class Detector(Stored):
    """With several `machines`, each sets all the positive examples against one share of the negative ones."""

    centre: FloatArray
    spread: FloatArray
    machines: Machines

    @classmethod
    def train(cls, x: FloatArray, truth: BoolArray, folds: IntArray, executor: Executor) -> "Detector":
        """One compact machine, from vectors [N, D] of both classes."""
        from asrkit.svm.basis import select_basis  # A recogniser only applies detectors, and should start quickly.
        from asrkit.svm.training import train_machines

        centre, spread = moments_of(x)
        samples = Samples.of(standardised(x, centre, spread), np.where(truth, 0, 1), 2, folds)
        basis = select_basis(samples, _BASIS, executor)
        return cls(centre, spread, train_machines(samples, one_versus_one(samples.counts > 0), _SVM, executor, basis))

    def recalibrated(self, x: FloatArray, truth: BoolArray) -> "Detector":
        """With the sigmoid that suits these vectors [N, D]."""
        (decisions,) = self.machines.decisions(standardised(x, self.centre, self.spread))
        slope, intercept = sigmoid_for(decisions, truth).astype(np.float32)[:, None]
        return replace(self, machines=replace(self.machines, slope=slope, intercept=intercept))

    def log_odds(self, x: FloatArray) -> FloatArray:
        """[N], from vectors [N, D]."""
        x = standardised(x, self.centre, self.spread)
        log_odds = np.empty(len(x), np.float32)
        for part in blocks(len(x), _VECTORS_PER_BLOCK):
            log_odds[part] = self.machines.logits(x[part]).mean(axis=0)
        # A machine that saw one share of the negative examples has its odds raised by the number of shares.
        return log_odds - math.log(len(self.machines))
