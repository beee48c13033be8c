"""Clustering a state's phonetic contexts by how well SVMs separate them (Bolaños, 2008, section 6.4)."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from asrkit.acoustic.dataset import Dataset
from asrkit.acoustic.options import ContextOptions
from asrkit.formats.yaml import read_yaml
from asrkit.runtime.arrays import BoolArray, IntArray, sample
from asrkit.runtime.errors import InputError
from asrkit.svm import smo
from asrkit.svm.kernels import Kernel

_TRIAL_TOLERANCE = 0.05


def read_questions(path: Path, phones: tuple[str, ...]) -> BoolArray:
    """Which phones [Q, P] answer yes to each question in the file, and to "is it this very phone?"."""
    classes, questions = read_yaml(path), list(np.eye(len(phones), dtype=bool))
    for name, members in classes.items():
        members = members.split() if isinstance(members, str) else members
        if not isinstance(members, list) or not all(isinstance(member, str) for member in members):
            raise InputError(f'{classes.where[name]}: "{name}" is not a list of phones. Write "{name}: p t k".')
        questions.append(np.isin([phone.casefold() for phone in phones], [member.casefold() for member in members]))
    return np.unique([question for question in questions if 0 < question.sum() < len(phones)], axis=0)


@dataclass(frozen=True, eq=False)
class Cluster:
    """The (left, right) contexts [P, P] that a node covers, seen in training or not, and its rows of the dataset."""

    contexts: BoolArray
    rows: IntArray

    def __len__(self) -> int:
        return len(self.rows)


@dataclass
class Grower:
    """Grows the trees of one state or one pair. `questions` is [Q, P]."""

    dataset: Dataset
    questions: BoolArray
    kernel: Kernel
    cost: float
    options: ContextOptions
    rng: np.random.Generator
    _trials: dict[tuple[Cluster, Cluster], tuple[float, float]] = field(default_factory=dict)

    def shared_tree(self, state: int) -> list[Cluster]:
        """Split wherever an SVM can tell the two sides apart, most informative split first."""

        def best_split(node: Cluster) -> tuple[float, list[Cluster]]:
            best: tuple[float, list[Cluster]] = (0.0, [])
            for yes, no in self._splits(node, state):
                accuracy = sum(self._accuracies(yes, no)) / 2
                information = len(node) * _entropy(len(yes) / len(node)) * (1 - _entropy(accuracy))
                if accuracy >= self.options.min_separability and information > best[0]:
                    best = information, [yes, no]
            return best

        root = self._root(state)
        leaves = {root: best_split(root)}
        while len(leaves) < self.options.max_leaves and leaves[node := max(leaves, key=lambda n: leaves[n][0])][1]:
            leaves |= {child: best_split(child) for child in leaves.pop(node)[1]}
        return list(leaves)

    def pair_trees(self, first: int, second: int) -> list[list[Cluster]]:
        """Grow two trees in turn, each split making one state's clusters easier to tell from the other's."""
        leaves = [[self._root(first)], [self._root(second)]]
        active = [list(side) for side in leaves]
        side = int(len(leaves[1][0]) > len(leaves[0][0]))
        while any(active):
            if active[side]:
                node = max(active[side], key=len)
                active[side].remove(node)
                room = self.options.max_leaves - len(leaves[side])
                if room > 0 and (parts := self._divide(node, (first, second)[side], leaves[1 - side], room)):
                    leaves[side].remove(node)
                    leaves[side] += parts
                    active[side] += parts
            side = 1 - side
        return leaves

    def _divide(self, node: Cluster, state: int, rivals: list[Cluster], room: int) -> list[Cluster]:
        def gain(whole: Cluster, yes: Cluster, no: Cluster) -> float:
            return self.separability([yes, no], rivals) / max(self.separability([whole], rivals), 1e-9)

        ranked = sorted(((gain(node, *split), split) for split in self._splits(node, state)), key=lambda one: -one[0])
        if not ranked or ranked[0][0] < self.options.min_gain:
            return []
        *parts, rest = ranked[0][1]
        # The multi-rule speed-up: another promising "yes" side has been tried already, so only the rest is new.
        for promise, (yes, _) in ranked[1:] if self.options.multi_rule else ():
            if promise > 1 and len(parts) < room and not (yes.contexts & ~rest.contexts).any():
                smaller = self._within(rest, ~yes.contexts)
                if len(smaller) >= self.options.min_occupancy and gain(rest, yes, smaller) >= self.options.min_gain:
                    parts, rest = [*parts, yes], smaller
        return [*parts, rest]

    def separability(self, parts: list[Cluster], rivals: list[Cluster]) -> float:
        """The share of all frames that the machines between `parts` and `rivals` get right (equations 6.1 and 6.2)."""
        right = 0.0
        for part in parts:
            for rival in rivals:
                own, other = self._accuracies(part, rival)
                right += len(part) * own / len(rivals) + len(rival) * other / len(parts)
        return right / sum(map(len, parts + rivals))

    def _root(self, state: int) -> Cluster:
        phones = len(self.dataset.inventory.phones)
        return Cluster(np.ones((phones, phones), bool), np.arange(*self.dataset.samples.offsets[state : state + 2]))

    def _within(self, node: Cluster, contexts: BoolArray) -> Cluster:
        return Cluster(node.contexts & contexts, node.rows[contexts[tuple(self.dataset.contexts[node.rows].T)]])

    def _splits(self, node: Cluster, state: int) -> list[tuple[Cluster, Cluster]]:
        """The allowed splits whose sides' means differ most. A first state asks left, a last right, the rest both."""
        if len(node) < 2 * self.options.min_occupancy:
            return []
        inventory, x = self.dataset.inventory, self.dataset.samples.x[node.rows]
        positions = inventory.table[inventory.phone_of[state], 0, 0] == state
        x = x - x.mean(axis=0)
        candidates: dict[float, BoolArray] = {}
        for side in [side for side, asks in enumerate((positions[:2].any(), positions[1:].any())) if asks]:
            seen = (self.dataset.contexts[node.rows, side] == np.arange(len(inventory.phones))[:, None]).astype(
                np.float32
            )
            counts, sums = self.questions @ seen.sum(axis=1), self.questions @ (seen @ x)
            for question, yes, total in zip(self.questions, counts, sums):
                if min(yes, len(node) - yes) >= self.options.min_occupancy:
                    # Questions that divide the frames alike get the same key, so only one of them is tried.
                    key = float(f"{total @ total / yes / (len(node) - yes):.4g}")
                    candidates.setdefault(
                        key, np.broadcast_to(question if side else question[:, None], node.contexts.shape)
                    )
        best = sorted(candidates, reverse=True)[: self.options.max_questions]
        return [(self._within(node, candidates[key]), self._within(node, ~candidates[key])) for key in best]

    def _accuracies(self, a: Cluster, b: Cluster) -> tuple[float, float]:
        """The cross-validated share of each cluster that balanced machines between them get right."""
        if (b, a) in self._trials:
            return self._trials[b, a][::-1]
        if (a, b) not in self._trials:
            self._trials[a, b] = self._cross_validate(a, b)
        return self._trials[a, b]

    def _cross_validate(self, a: Cluster, b: Cluster) -> tuple[float, float]:
        sides = [self.rng.permutation(one.rows[sample(len(one), self.options.eval_cap, self.rng)]) for one in (a, b)]
        rows, y = np.concatenate(sides), np.repeat(np.array([1, -1], np.float32), [len(side) for side in sides])
        x, folds, right = self.dataset.samples.x[rows], self.dataset.samples.folds[rows], np.full(len(rows), 0.5)
        for fold in np.unique(folds):
            available = [np.flatnonzero((folds != fold) & (y == label)) for label in (1, -1)]
            if size := min(self.options.train_cap, smo.MOST_VARIABLES // 2, *map(len, available)):
                training = np.concatenate([side[:size] for side in available])
                values, labels = self.kernel(x, x[training]), y[training]
                beta, residual, bound = np.zeros_like(labels), labels.copy(), labels * np.float32(self.cost)
                smo.optimise(
                    values[training], residual, beta, np.minimum(bound, 0), np.maximum(bound, 0), _TRIAL_TOLERANCE
                )
                free = (beta != 0) & (beta != bound)
                bias = residual[free].mean() if free.any() else np.median(residual)
                right[folds == fold] = ((values @ beta + bias) * y > 0)[folds == fold]
        return float(right[y > 0].mean()), float(right[y < 0].mean())


def _entropy(p: float) -> float:
    """Of a coin, in bits."""
    return 0.0 if p in (0, 1) else float(-p * np.log2(p) - (1 - p) * np.log2(1 - p))
