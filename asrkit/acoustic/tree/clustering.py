"""Decision trees that cluster a state's phonetic contexts by how well SVMs separate them (Bolaños, 2008, section 6.4).

Where a GMM system's tree asks which split gains most likelihood, these train small trial machines and cross-validate.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy

from asrkit.acoustic.dataset import Dataset
from asrkit.acoustic.options import ContextOptions
from asrkit.hmm.transition_model import SILENCE_ID
from asrkit.io.yaml import read_yaml
from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray, sample
from asrkit.runtime.errors import InputError
from asrkit.svm import smo
from asrkit.svm.kernels import Kernel

_TRIAL_TOLERANCE = 0.05
_LEFT = 0
_RIGHT = 1


def read_questions(path: Path, phones: tuple[str, ...]) -> BoolArray:
    """Which phones [Q, P] answer yes to each question in the file, and to "is it this very phone?"."""
    classes = read_yaml(path)
    folded_phones = [phone.casefold() for phone in phones]
    questions = list(np.eye(len(phones), dtype=bool))
    for name, members in classes.items():
        if isinstance(members, str):
            members = members.split()
        if not isinstance(members, list) or not all(isinstance(member, str) for member in members):
            raise InputError(f'{classes.where[name]}: "{name}" is not a list of phones. Write "{name}: p t k".')
        folded_members = [member.casefold() for member in members]
        questions.append(np.isin(folded_phones, folded_members))
    useful = [question for question in questions if 0 < question.sum() < len(phones)]
    return np.unique(useful, axis=0)


def with_word_positions(questions: BoolArray) -> BoolArray:
    """The questions [Q, 2P] about neighbours in any word, in this word alone, and in other words alone.

    Two more ask only whether the neighbour is in this word. A pause counts as another word for one, and not the other.
    """
    nowhere = np.zeros_like(questions)
    in_other_word = np.repeat([False, True], questions.shape[1])
    at_edge = in_other_word | (np.arange(len(in_other_word)) == SILENCE_ID)
    by_place = np.block([[questions, questions], [questions, nowhere], [nowhere, questions]])
    return np.vstack([by_place, in_other_word, at_edge])


@dataclass(frozen=True, eq=False)
class Cluster:
    """A node of a state's tree: its (left, right) contexts [P, P], seen in training or not, and its dataset rows."""

    state: int
    contexts: BoolArray
    rows: IntArray

    def __len__(self) -> int:
        return len(self.rows)


class _Split(NamedTuple):
    """The two sides of a question, and what asking it gains."""

    gain: float
    yes: Cluster
    no: Cluster


@dataclass
class TreeBuilder:
    """Builds the tree of one state, or the two of a pair, and returns their leaves. `questions` is [Q, P]."""

    dataset: Dataset
    questions: BoolArray
    kernel: Kernel
    cost: float
    options: ContextOptions
    rng: np.random.Generator
    _trials: dict[tuple[Cluster, Cluster], tuple[float, float]] = field(default_factory=dict)

    def shared_tree(self, state: int) -> list[Cluster]:
        """Split wherever an SVM can tell the two sides apart, most informative split first."""
        root = self._root(state)
        best_splits = {root: self._most_informative_split(root)}
        while len(best_splits) < self.options.max_leaves:
            leaf, split = max(best_splits.items(), key=lambda item: item[1].gain)
            if not split.gain:
                break
            del best_splits[leaf]
            best_splits |= {child: self._most_informative_split(child) for child in (split.yes, split.no)}
        return list(best_splits)

    def _most_informative_split(self, node: Cluster) -> _Split:
        """The gain is the bits that a machine of that accuracy gives about the side, summed over the frames, or 0."""
        best = _Split(0.0, node, node)
        for yes, no in self._candidate_splits(node):
            accuracy = sum(self._accuracies(yes, no)) / 2
            gain = len(node) * _entropy(len(yes) / len(node)) * (1 - _entropy(accuracy))
            if accuracy >= self.options.min_separability and gain > best.gain:
                best = _Split(gain, yes, no)
        return best

    def pair_trees(self, first: int, second: int) -> list[list[Cluster]]:
        """Grow two trees in turn, each split making one state's clusters easier to tell from the other's."""
        roots = [self._root(first), self._root(second)]
        leaves = [[root] for root in roots]
        untried = [[root] for root in roots]
        turn = int(len(roots[1]) > len(roots[0]))  # The larger state starts.
        while any(untried):
            if untried[turn]:
                node = max(untried[turn], key=len)
                untried[turn].remove(node)
                room = self.options.max_leaves - len(leaves[turn])
                parts = self._divide(node, leaves[1 - turn], room)
                if parts:
                    leaves[turn].remove(node)
                    leaves[turn] += parts
                    untried[turn] += parts
            turn = 1 - turn
        return leaves

    def _divide(self, node: Cluster, rivals: list[Cluster], room: int) -> list[Cluster]:
        """At most `room` + 1 clusters that are easier to tell from `rivals` than `node` is, or none."""
        if room <= 0:
            return []
        splits = [_Split(self._gain(node, yes, no, rivals), yes, no) for yes, no in self._candidate_splits(node)]
        splits.sort(key=lambda split: -split.gain)
        if not splits or splits[0].gain < self.options.min_gain:
            return []
        parts = [splits[0].yes]
        rest = splits[0].no
        if not self.options.multi_rule:
            return [*parts, rest]
        # The multi-rule speed-up: another promising "yes" side has been tried already, so only the rest is new.
        for gain, yes, _ in splits[1:]:
            inside_rest = not (yes.contexts & ~rest.contexts).any()
            if gain <= 1 or len(parts) >= room or not inside_rest:
                continue
            remainder = self._within(rest, ~yes.contexts)
            if len(remainder) < self.options.min_occupancy:
                continue
            if self._gain(rest, yes, remainder, rivals) >= self.options.min_gain:
                parts.append(yes)
                rest = remainder
        return [*parts, rest]

    def _gain(self, whole: Cluster, yes: Cluster, no: Cluster, rivals: list[Cluster]) -> float:
        return self._separability([yes, no], rivals) / max(self._separability([whole], rivals), 1e-9)

    def _separability(self, parts: list[Cluster], rivals: list[Cluster]) -> float:
        """The share of all frames that the machines between `parts` and `rivals` get right (equations 6.1 and 6.2)."""
        correct = 0.0
        for part in parts:
            for rival in rivals:
                part_accuracy, rival_accuracy = self._accuracies(part, rival)
                correct += len(part) * part_accuracy / len(rivals) + len(rival) * rival_accuracy / len(parts)
        return correct / sum(len(cluster) for cluster in parts + rivals)

    def _root(self, state: int) -> Cluster:
        phones = self.questions.shape[1]
        offsets = self.dataset.samples.offsets
        return Cluster(state, np.ones((phones, phones), bool), np.arange(offsets[state], offsets[state + 1]))

    def _within(self, node: Cluster, contexts: BoolArray) -> Cluster:
        """The part of `node` that is in `contexts` [P, P]."""
        left, right = self.dataset.contexts[node.rows].T
        return Cluster(node.state, node.contexts & contexts, node.rows[contexts[left, right]])

    def _sides_asked_about(self, state: int) -> list[int]:
        """A phone's first state asks about its left neighbour, its last about the right, and the rest about both."""
        trans_model = self.dataset.trans_model
        positions = trans_model.table[trans_model.phone_of[state], 0, 0] == state
        return [side for side, near in ((_LEFT, positions[:2]), (_RIGHT, positions[1:])) if near.any()]

    def _candidate_splits(self, node: Cluster) -> list[tuple[Cluster, Cluster]]:
        """The yes and no sides of the allowed questions whose sides' means differ most."""
        if len(node) < 2 * self.options.min_occupancy:
            return []
        x = self.dataset.samples.x[node.rows]
        centred = x - x.mean(axis=0)
        phones = np.arange(self.questions.shape[1])
        by_distance: dict[float, BoolArray] = {}
        for side in self._sides_asked_about(node.state):
            neighbours = self.dataset.contexts[node.rows, side]
            one_hot = (neighbours == phones[:, None]).astype(np.float32)
            yes_counts = self.questions @ one_hot.sum(axis=1)
            yes_sums = self.questions @ (one_hot @ centred)
            for question, yes_count, yes_sum in zip(self.questions, yes_counts, yes_sums):
                no_count = len(node) - yes_count
                if min(yes_count, no_count) < self.options.min_occupancy:
                    continue
                # Rounded, so that questions that divide the frames alike get one key and only one is tried.
                distance = float(f"{yes_sum @ yes_sum / yes_count / no_count:.4g}")
                answers = question[:, None] if side == _LEFT else question
                by_distance.setdefault(distance, np.broadcast_to(answers, node.contexts.shape))
        asked = [by_distance[distance] for distance in sorted(by_distance, reverse=True)[: self.options.max_questions]]
        return [(self._within(node, contexts), self._within(node, ~contexts)) for contexts in asked]

    def _accuracies(self, a: Cluster, b: Cluster) -> tuple[float, float]:
        """The cross-validated share of each cluster that balanced machines between them get right."""
        if (b, a) in self._trials:
            return self._trials[b, a][::-1]
        if (a, b) not in self._trials:
            self._trials[a, b] = self._cross_validate(a, b)
        return self._trials[a, b]

    def _cross_validate(self, a: Cluster, b: Cluster) -> tuple[float, float]:
        sides = [self.rng.permutation(one.rows[sample(len(one), self.options.eval_cap, self.rng)]) for one in (a, b)]
        rows = np.concatenate(sides)
        x = self.dataset.samples.x[rows]
        y = np.repeat(np.array([1, -1], np.float32), [len(side) for side in sides])
        folds = self.dataset.samples.folds[rows]
        correct = np.full(len(rows), 0.5)  # Chance, for a fold that leaves nothing to train on.
        for fold in np.unique(folds):
            held_out = folds == fold
            positives = np.flatnonzero(~held_out & (y > 0))
            negatives = np.flatnonzero(~held_out & (y < 0))
            size = min(self.options.train_cap, smo.MOST_VARIABLES // 2, len(positives), len(negatives))
            if size:
                training = np.concatenate([positives[:size], negatives[:size]])
                decisions = self._trial_decisions(x, y, training)
                correct[held_out] = (decisions * y > 0)[held_out]
        return float(correct[y > 0].mean()), float(correct[y < 0].mean())

    def _trial_decisions(self, x: FloatArray, y: FloatArray, training: IntArray) -> FloatArray:
        """The decision values [N] on all of x, of a machine that is roughly trained on its rows `training`."""
        gram = self.kernel(x, x[training])
        labels = y[training]
        beta = np.zeros_like(labels)
        residual = labels.copy()
        bound = labels * np.float32(self.cost)
        smo.optimise(gram[training], residual, beta, np.minimum(bound, 0), np.maximum(bound, 0), _TRIAL_TOLERANCE)
        free = (beta != 0) & (beta != bound)
        bias = residual[free].mean() if free.any() else np.median(residual)
        return gram @ beta + bias


def _entropy(p: float) -> float:
    """Of a coin, in bits."""
    return float(scipy.special.entr([p, 1 - p]).sum() / np.log(2))
