"""Word lattices: best paths, posteriors, confidences and N-best lists."""

import heapq
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from asrkit.features.frames import to_seconds
from asrkit.io.labels.intervals import Interval
from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray, spans
from asrkit.runtime.jit import NEVER, vectorised

SILENCE_WORD = -1
END_WORD = -2


class Hypothesis(NamedTuple):
    words: list[str]
    score: float


@dataclass(frozen=True)
class Lattice:
    """Paths run from node 0 to the last node. Arcs come in an order in which each follows all that can precede it.

    `frames` has each node's time, and the other arrays have a value for each arc. An arc's weight is
    scale * acoustic + language, less the penalty if it is a word. Unless `reached_final`, every path that lasted to the
    end of the audio was in mid-sentence, and the lattice has only the sentences that ended earlier, or no words.
    """

    vocabulary: list[str]
    frames: IntArray
    starts: IntArray
    ends: IntArray
    words: IntArray
    acoustic: FloatArray
    language: FloatArray
    scale: float
    penalty: float
    reached_final: bool = True

    @cached_property
    def weights(self) -> FloatArray:
        return self.scale * self.acoustic.astype(np.float64) + self.language - self.penalty * (self.words >= 0)

    def _forward(self, add: bool) -> FloatArray:
        """Each node's score from the start: the best path's, or with `add` the sum over paths."""
        scores = np.empty(len(self.frames))
        _sweep(self.starts, self.ends, self.weights, False, add, scores)
        return scores

    def _backward(self, add: bool) -> FloatArray:
        """Likewise, each node's score to the end."""
        scores = np.empty(len(self.frames))
        _sweep(self.ends, self.starts, self.weights, True, add, scores)
        return scores

    def pruned(self, beam: float) -> "Lattice":
        """Only the arcs of paths within `beam` of the best."""
        forward = self._forward(add=False)
        backward = self._backward(add=False)
        best_through = forward[self.starts] + self.weights + backward[self.ends]
        return self._with_arcs(best_through >= forward[-1] - beam - 1e-6)

    def _with_arcs(self, keep: BoolArray) -> "Lattice":
        old_nodes = np.stack([self.starts[keep], self.ends[keep]])
        nodes, (starts, ends) = np.unique(old_nodes, return_inverse=True)
        return replace(
            self,
            frames=self.frames[nodes],
            starts=starts.astype(np.int32),
            ends=ends.astype(np.int32),
            words=self.words[keep],
            acoustic=self.acoustic[keep],
            language=self.language[keep],
        )

    def best_arcs(self) -> IntArray:
        (path,) = self._best_paths(self.weights[:, None])
        return path

    def _best_paths(self, weights: FloatArray) -> list[IntArray]:
        """The arcs of the best path under each column of weights [arcs, W]."""
        shape = (len(self.frames), weights.shape[1])
        arrivals = np.full(shape, -1)
        paths = np.full(shape[::-1], -1)
        _best_arrivals(self.starts, self.ends, weights, np.empty(shape), arrivals)
        _trace_back(self.starts, arrivals, paths)
        return [path[path >= 0] for path in paths]

    def best_words(self) -> list[str]:
        return self._words_of(self.best_arcs())

    def _words_of(self, path: IntArray) -> list[str]:
        return [self.vocabulary[word] for word in self.words[path].tolist() if word >= 0]

    def best_words_at(self, scales: FloatArray, penalties: FloatArray) -> list[tuple[str, ...]]:
        """The best words under each scale and, within each scale, each penalty."""
        costs = np.outer(self.words >= 0, penalties)
        paths = []
        for scale in scales:
            unpenalised = scale * self.acoustic + self.language
            paths += self._best_paths(unpenalised[:, None] - costs)
        return [tuple(self._words_of(path)) for path in paths]

    @property
    def best_score(self) -> float:
        return float(self.weights[self.best_arcs()].sum())

    def posteriors(self) -> FloatArray:
        """Each arc's share of the probability of all paths."""
        forward = self._forward(add=True)
        backward = self._backward(add=True)
        return np.exp(forward[self.starts] + self.weights + backward[self.ends] - forward[-1])

    def intervals(self) -> list[Interval]:
        """The best path's words, with their times and confidences."""
        path = self.best_arcs()
        path = path[self.words[path] >= 0]
        intervals = []
        for arc, confidence in zip(path, self.confidences(path).tolist()):
            start = to_seconds(int(self.frames[self.starts[arc]]))
            end = to_seconds(int(self.frames[self.ends[arc]]))
            intervals.append(Interval(self.vocabulary[self.words[arc]], start, end, confidence))
        return intervals

    def confidences(self, path: IntArray) -> FloatArray:
        """For each arc of a path, the posterior of its word at its middle frame."""
        start_frames = self.frames[self.starts]
        end_frames = self.frames[self.ends]
        middles = (start_frames[path] + end_frames[path]) // 2
        # Pair each arc of the lattice with each of the middles that it covers.
        first = np.searchsorted(middles, start_frames)
        last = np.searchsorted(middles, end_frames)
        arcs = np.repeat(np.arange(len(self.words)), last - first)
        covered = spans(first, last)
        agrees = self.words[arcs] == self.words[path[covered]]
        totals = np.bincount(covered, self.posteriors()[arcs] * agrees, len(path))
        return np.minimum(totals, 1.0)

    def nbest(self, count: int) -> list[Hypothesis]:
        """The best distinct word sequences, by A* with the exact score to the end as its estimate."""
        to_end = self._backward(add=False).tolist()
        leaving = self._leaving()
        histories = _Histories()
        finished: list[Hypothesis] = []
        queue = [(-to_end[0], 0, _Histories.EMPTY, 0.0)]
        seen = set()
        while queue and len(finished) < count:
            _, node, history, score = heapq.heappop(queue)
            if (node, history) in seen:
                continue
            seen.add((node, history))
            if node == len(self.frames) - 1:
                words = [self.vocabulary[word] for word in histories.words(history)]
                finished.append(Hypothesis(words, score))
            for end, word, weight in leaving[node]:
                reached = score + weight
                estimate = reached + to_end[end]
                heapq.heappush(queue, (-estimate, end, histories.extended(history, word), reached))
        return finished

    def _leaving(self) -> list[list[tuple[int, int, float]]]:
        """The (end, word, weight) of the arcs that leave each node."""
        leaving: list[list[tuple[int, int, float]]] = [[] for _ in self.frames]
        arcs = zip(self.ends.tolist(), self.words.tolist(), self.weights.tolist())
        for start, arc in zip(self.starts.tolist(), arcs):
            leaving[start].append(arc)
        return leaving


class _Histories:
    """Numbers word sequences, so that extending or comparing one takes constant time."""

    EMPTY = 0

    def __init__(self) -> None:
        self.numbers: dict[tuple[int, int], int] = {}
        self.last_steps = [(self.EMPTY, SILENCE_WORD)]

    def extended(self, history: int, word: int) -> int:
        if word < 0:
            return history
        step = (history, word)
        if step not in self.numbers:
            self.numbers[step] = len(self.last_steps)
            self.last_steps.append(step)
        return self.numbers[step]

    def words(self, history: int) -> list[int]:
        backwards = []
        while history != self.EMPTY:
            history, word = self.last_steps[history]
            backwards.append(word)
        return backwards[::-1]


@vectorised
def _sweep(
    sources: IntArray, targets: IntArray, weights: FloatArray, reverse: bool, add: bool, scores: FloatArray
) -> None:
    """Carry `scores` along the arcs from the first node or, in `reverse`, from the last."""
    scores[:] = NEVER
    scores[-1 if reverse else 0] = 0.0
    for step in range(len(weights)):
        arc = len(weights) - 1 - step if reverse else step
        new = scores[sources[arc]] + weights[arc]
        old = scores[targets[arc]]
        scores[targets[arc]] = max(old, new)
        if add:
            scores[targets[arc]] += np.log1p(np.exp(-abs(old - new)))


@vectorised
def _best_arrivals(
    starts: IntArray, ends: IntArray, weights: FloatArray, scores: FloatArray, arrivals: IntArray
) -> None:
    """For each weighting [arcs, W], the `scores` [nodes, W] of the nodes' best paths, and their last arcs."""
    scores[:] = NEVER
    scores[0] = 0.0
    for arc in range(len(weights)):
        before = scores[starts[arc]]
        after = scores[ends[arc]]
        arrival = arrivals[ends[arc]]
        weight = weights[arc]
        for w in range(len(weight)):
            score = before[w] + weight[w]
            arrival[w] = arc if score > after[w] else arrival[w]
            after[w] = max(score, after[w])


@vectorised
def _trace_back(starts: IntArray, arrivals: IntArray, paths: IntArray) -> None:
    """Write the arcs of each weighting's best path at the end of its row of `paths` [W, nodes]."""
    for w in range(len(paths)):
        node = place = len(arrivals) - 1
        while node > 0 and arrivals[node, w] >= 0:
            paths[w, place] = arrivals[node, w]
            node = starts[arrivals[node, w]]
            place -= 1
