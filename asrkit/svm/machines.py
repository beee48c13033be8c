"""A set of calibrated binary machines over the same vectors."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.errors import UsageError
from asrkit.runtime.jit import vectorised
from asrkit.runtime.staging import Writer
from asrkit.svm.basis import Basis
from asrkit.svm.code_matrix import CodeMatrix
from asrkit.svm.compact import Compact
from asrkit.svm.kernels import Kernel
from asrkit.svm.options import CompressOptions
from asrkit.svm.repository import Repository

PER_MACHINE = ("bias", "slope", "intercept", "accuracy", "cost")


class Calibration(NamedTuple):
    """What cross-validation found for one machine."""

    slope: float
    intercept: float
    accuracy: float
    cost: float
    gamma: float


@dataclass(frozen=True)
class Machines:
    """Machine m sets the classes that `codes` [M, K] marks +1 against those marked -1.

    Its decision is f = expansion + bias, and its log odds are slope * f + intercept. `accuracy` is cross-validated.
    """

    expansion: Repository | Compact
    codes: CodeMatrix
    bias: FloatArray
    slope: FloatArray
    intercept: FloatArray
    accuracy: FloatArray
    cost: FloatArray

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def pairs(self) -> tuple[IntArray, IntArray]:
        """The positive and the negative class [M] of one-versus-one machines."""
        return self.codes.pairs

    @property
    def basis(self) -> Basis | None:
        """What compact machines share. Exact machines have none."""
        return self.expansion.basis if isinstance(self.expansion, Compact) else None

    @property
    def kernel(self) -> Kernel:
        return self.expansion.kernel

    def calibrations_for(self, codes: CodeMatrix) -> dict[int, Calibration]:
        """For each row of `codes` [N, K] that one of these machines has too, that machine's."""
        expansion = self.expansion
        gammas = expansion.gammas if isinstance(expansion, Repository) else np.full(len(self), self.kernel.gamma)
        table = np.column_stack([self.slope, self.intercept, self.accuracy, self.cost, gammas]).tolist()
        own = {key: Calibration(*values) for key, values in zip(self.codes.keys(), table)}
        return {number: own[key] for number, key in enumerate(codes.keys()) if key in own}

    def describe_storage(self) -> list[str]:
        """A line on what sharing support vectors saves. Compact machines have no such line."""
        repository = self.expansion
        if not isinstance(repository, Repository):
            return []
        copies = repository.weights.nnz
        megabytes_each = 4e-6 * repository.vectors.shape[1]
        return [
            f"support vectors: {copies} in separate machines ({copies * megabytes_each:.1f} MB), "
            f"{len(repository.vectors)} in the repository ({repository.vectors.nbytes / 1e6:.1f} MB)"
        ]

    def decisions(self, x: FloatArray) -> FloatArray:
        """[M, T] for a block of vectors [T, D]."""
        return self.expansion.outputs(x) + self.bias[:, None]

    def logits(self, x: FloatArray) -> FloatArray:
        """Log odds [M, T] for a block of vectors [T, D]."""
        return self.calibrated(self.expansion.outputs(x))

    def calibrated(self, outputs: FloatArray) -> FloatArray:
        """Turn the expansion's outputs [M, T] into log odds, in place."""
        _scale_rows(outputs, self.slope, self.slope * self.bias + self.intercept)
        return outputs

    def subset(self, machines: IntArray) -> "Machines":
        columns = [getattr(self, name)[machines] for name in PER_MACHINE]
        return Machines(self.expansion.subset(machines), self.codes.take(machines), *columns)

    def compressed(self, options: CompressOptions) -> "Machines":
        if isinstance(self.expansion, Repository):
            if options.rank or options.float16:
                raise UsageError("rank and float16 are for compact models. Leave them out, or train with --basis.")
            return replace(self, expansion=self.expansion.compressed())
        smaller = self.expansion
        if options.rank:
            smaller = smaller.factored(options.rank, self.slope)
        if options.float16:
            smaller = smaller.halved()
        # The biases take up what the outputs lost on average.
        probes = self.expansion.basis.centroids[::4]
        drift = (self.expansion.outputs(probes) - smaller.outputs(probes)).mean(axis=1)
        return replace(self, expansion=smaller, bias=self.bias + drift)

    def save(self, writer: Writer) -> None:
        self.expansion.save(writer)
        self.codes.save(writer)
        for name in PER_MACHINE:
            writer.array(name, getattr(self, name))

    @classmethod
    def load(cls, folder: Folder) -> "Machines":
        expansion = Compact.load(folder) if folder.has("centroids") else Repository.load(folder)
        columns = [np.asarray(folder.array(name)) for name in PER_MACHINE]
        return cls(expansion, CodeMatrix.load(folder), *columns)


@vectorised
def _scale_rows(values: FloatArray, scales: FloatArray, shifts: FloatArray) -> None:
    for m in range(len(values)):
        row = values[m]
        scale = scales[m]
        shift = shifts[m]
        for t in range(len(row)):
            row[t] = scale * row[t] + shift
