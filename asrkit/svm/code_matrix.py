"""The coding matrix of a multiclass SVM: which classes each machine sets against which."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from asrkit.runtime.arrays import Array, BoolArray, IntArray, offsets_of, spans
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.staging import Writer


@dataclass(frozen=True)
class CodeMatrix:
    """A sparse matrix [M, K] of +1 and -1. Dense, it would grow with the cube of the classes.

    Machine m has the entries offsets[m] to offsets[m + 1] of `classes`, which ascend, and of `signs`. `width` is K.
    """

    offsets: IntArray
    classes: IntArray
    signs: IntArray
    width: int

    @classmethod
    def of_groups(cls, groups: list[tuple[IntArray, IntArray]], width: int) -> "CodeMatrix":
        """From each machine's positive and negative classes. A class that is in both is positive."""
        classes = []
        signs = []
        for positive, negative in groups:
            members = np.union1d(positive, negative)
            classes.append(members.astype(np.int32))
            signs.append(np.where(np.isin(members, positive), 1, -1).astype(np.int8))
        return cls(offsets_of(list(map(len, classes))), np.concatenate(classes), np.concatenate(signs), width)

    @classmethod
    def of_pairs(cls, first: IntArray, second: IntArray, width: int) -> "CodeMatrix":
        """Machines that each set one class against one other."""
        classes = np.sort(np.column_stack([first, second]), axis=1).astype(np.int32)
        signs = np.where(classes == first[:, None], 1, -1).astype(np.int8)
        return cls(2 * np.arange(len(first) + 1), classes.ravel(), signs.ravel(), width)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, machine: int) -> IntArray:
        """One machine's row [K], with 0 for the classes that it leaves out."""
        own = slice(self.offsets[machine], self.offsets[machine + 1])
        row = np.zeros(self.width, np.int8)
        row[self.classes[own]] = self.signs[own]
        return row

    def dense(self) -> IntArray:
        matrix = np.zeros((len(self), self.width), np.int8)
        matrix[self._machines, self.classes] = self.signs
        return matrix

    def take(self, machines: IntArray) -> "CodeMatrix":
        starts = self.offsets[machines]
        stops = self.offsets[machines + 1]
        entries = spans(starts, stops)
        return CodeMatrix(offsets_of(stops - starts), self.classes[entries], self.signs[entries], self.width)

    @cached_property
    def pairs(self) -> tuple[IntArray, IntArray]:
        """Each machine's first positive class [M], and its first negative one. A pair has no others."""
        return self._first(self.signs > 0), self._first(self.signs < 0)

    def totals(self, values: Array) -> tuple[Array, Array]:
        """The sums [M] of `values` [K] over each machine's positive classes, and over its negative ones."""
        own = values[self.classes]
        positive = np.bincount(self._machines, own * (self.signs > 0), len(self))
        negative = np.bincount(self._machines, own * (self.signs < 0), len(self))
        return positive, negative

    @property
    def uses(self) -> IntArray:
        """[K]: the machines in which each class takes part."""
        return np.bincount(self.classes, minlength=self.width)

    def keys(self) -> list[bytes]:
        """For each machine, what identifies it among machines of the same classes."""
        signed = (self.classes + 1) * self.signs
        return [one.tobytes() for one in np.split(signed, self.offsets[1:-1])]

    @property
    def _machines(self) -> IntArray:
        """Each entry's machine."""
        return np.repeat(np.arange(len(self)), np.diff(self.offsets))

    def _first(self, marked: BoolArray) -> IntArray:
        first = np.full(len(self), self.width - 1)
        np.minimum.at(first, self._machines[marked], self.classes[marked])
        return first

    def save(self, writer: Writer) -> None:
        writer.meta["side_width"] = self.width
        writer.array("side_offsets", self.offsets)
        writer.array("side_classes", self.classes)
        writer.array("side_signs", self.signs)

    @classmethod
    def load(cls, folder: Folder) -> "CodeMatrix":
        arrays = [folder.array(name) for name in ("side_offsets", "side_classes", "side_signs")]
        return cls(arrays[0], arrays[1], arrays[2], folder.meta["side_width"])


def one_versus_one(present: BoolArray) -> CodeMatrix:
    """A machine for each pair of the classes that `present` [K] marks."""
    classes = np.flatnonzero(present)
    first, second = np.triu_indices(len(classes), 1)
    return CodeMatrix.of_pairs(classes[first], classes[second], len(present))


def one_versus_rest(present: BoolArray) -> CodeMatrix:
    """A machine for each class that `present` [K] marks, against all the others."""
    classes = np.flatnonzero(present)
    return CodeMatrix.of_groups([(own, classes) for own in classes[:, None]], len(present))
