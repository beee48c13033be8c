"""One calibrated machine on a few measures of different units."""

from dataclasses import dataclass, replace

import numpy as np

from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.executor import Executor
from asrkit.runtime.staging import Writer
from asrkit.svm.calibration import fit_sigmoid
from asrkit.svm.code_matrix import one_versus_one
from asrkit.svm.machines import Machines
from asrkit.svm.options import BasisOptions, SvmOptions
from asrkit.svm.problems import Samples

_CLIP = 4.0
_FEWEST_OF_A_CLASS = 10
_BASIS = BasisOptions(size=120, relative_gamma=(0.1,))
_SVM = SvmOptions(c=(2.0,))


def has_both(truth: BoolArray) -> bool:
    """Whether there are enough of each class to learn from."""
    return bool(min(truth.sum(), (~truth).sum()) >= _FEWEST_OF_A_CLASS)


def standardised(x: FloatArray, centre: FloatArray, spread: FloatArray) -> FloatArray:
    """Clipped, because an RBF machine far from all its data says only its bias."""
    return np.clip((x - centre) / spread, -_CLIP, _CLIP)


@dataclass(frozen=True)
class Detector:
    centre: FloatArray
    spread: FloatArray
    machine: Machines

    @classmethod
    def train(cls, x: FloatArray, truth: BoolArray, folds: IntArray, executor: Executor) -> "Detector":
        """From vectors [N, D] of both classes."""
        from asrkit.svm.basis import select_basis  # A recogniser only applies detectors, and should start quickly.
        from asrkit.svm.training import train_machines

        centre = x.mean(axis=0)
        spread = x.std(axis=0) + np.float32(1e-3)
        samples = Samples.of(standardised(x, centre, spread), np.where(truth, 0, 1), 2, folds)
        basis = select_basis(samples, _BASIS, executor)
        return cls(centre, spread, train_machines(samples, one_versus_one(samples.counts > 0), _SVM, executor, basis))

    def recalibrated(self, x: FloatArray, truth: BoolArray) -> "Detector":
        """With the sigmoid that suits these vectors [N, D]."""
        (decisions,) = self.machine.decisions(standardised(x, self.centre, self.spread))
        slope, intercept, _ = fit_sigmoid(decisions, np.where(truth, 1, -1).astype(np.float32))
        sigmoid = np.array([[slope], [intercept]], np.float32)
        return replace(self, machine=replace(self.machine, slope=sigmoid[0], intercept=sigmoid[1]))

    def log_odds(self, x: FloatArray) -> FloatArray:
        """[N], from vectors [N, D]."""
        return self.machine.logits(standardised(x, self.centre, self.spread))[0]

    def save(self, writer: Writer) -> None:
        writer.array("centre", self.centre)
        writer.array("spread", self.spread)
        self.machine.save(writer)

    @classmethod
    def load(cls, folder: Folder) -> "Detector":
        return cls(folder.array("centre"), folder.array("spread"), Machines.load(folder))
