"""A set of calibrated binary machines over the same vectors."""

from dataclasses import dataclass, replace
from typing import Any, Self

from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.errors import UsageError
from asrkit.runtime.jit import vectorised
from asrkit.runtime.stored import Stored
from asrkit.svm.code_matrix import CodeMatrix
from asrkit.svm.compact import Compact
from asrkit.svm.kernels import Basis, Kernel
from asrkit.svm.options import CompressOptions
from asrkit.svm.repository import Repository

PER_MACHINE = ("bias", "slope", "intercept", "accuracy", "cost")


@dataclass(frozen=True)
class Machines(Stored):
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
        return self.expansion.basis

    @property
    def kernel(self) -> Kernel:
        return self.expansion.kernel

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
        return self.expansion.outputs(self.expansion.inputs(x)) + self.bias[:, None]

    def logits(self, x: FloatArray) -> FloatArray:
        """Log odds [M, T] for a block of vectors [T, D]."""
        return self.logits_from(self.expansion.inputs(x))

    def logits_from(self, inputs: FloatArray) -> FloatArray:
        """The same, from the expansion's `inputs`."""
        outputs = self.expansion.outputs(inputs)
        _scale_and_shift(outputs, self.slope, self.slope * self.bias + self.intercept)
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
        drift = (self.decisions(probes) - replace(self, expansion=smaller).decisions(probes)).mean(axis=1)
        return replace(self, expansion=smaller, bias=self.bias + drift)

    @classmethod
    def load(cls, folder: Folder, **given: Any) -> Self:
        expansion = Compact.load(folder) if folder.has("centroids") else Repository.load(folder)
        return super().load(folder, expansion=expansion)


@vectorised
def _scale_and_shift(values: FloatArray, scales: FloatArray, shifts: FloatArray) -> None:
    for m in range(len(values)):
        for t in range(values.shape[1]):
            values[m, t] = scales[m] * values[m, t] + shifts[m]
