"""Word lattices: best paths, posteriors, confidences, N-best lists, and HTK's standard lattice format."""

import heapq
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from asrkit.features.frames import to_seconds
from asrkit.io.htk.mlf import escape
from asrkit.io.labels.intervals import Interval
from asrkit.lm.automaton import WILDCARD
from asrkit.runtime.arrays import FloatArray, IntArray, spans
from asrkit.runtime.jit import NEVER, vectorised

SILENCE_WORD = -1
END_WORD = -2

_NULL = "!NULL"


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

    def _through(self, add: bool) -> FloatArray:
        """The score of the best path through each arc, less that of the best of all. With `add`, of sums over paths."""
        forward = _sweep(self.starts, self.ends, self.weights, len(self.frames), False, add)
        backward = _sweep(self.ends, self.starts, self.weights, len(self.frames), True, add)
        return forward[self.starts] + self.weights + backward[self.ends] - forward[-1]

    def pruned(self, beam: float) -> "Lattice":
        """Only the arcs of paths within `beam` of the best."""
        keep = self._through(add=False) >= -beam - 1e-6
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
        paths = _best_paths(self.starts, self.ends, weights, len(self.frames))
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

    def posteriors(self) -> FloatArray:
        """Each arc's share of the probability of all paths."""
        return np.exp(self._through(add=True))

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
        """The best distinct word sequences, by A* with the exact score to the end as its estimate.

        A run of WILDCARD is one word. Otherwise the list would fill with the ways to cut it into phones.
        """
        wildcard = self.vocabulary.index(WILDCARD) if WILDCARD in self.vocabulary else None
        to_end = _sweep(self.ends, self.starts, self.weights, len(self.frames), True, False).tolist()
        leaving: list[dict[tuple[int, int], float]] = [{} for _ in to_end]
        columns = self.starts, self.ends, self.words, self.weights
        for start, end, word, weight in zip(*(column.tolist() for column in columns)):
            leaving[start][end, word] = max(weight, leaving[start].get((end, word), NEVER))
        # Word sequences are numbered by (the number of the one before, its next word), and the empty one is 0.
        histories = {(0, SILENCE_WORD): 0}
        in_wildcard = set()
        finished: dict[int, float] = {}
        queue = [(-to_end[0], 0, 0, 0.0)]
        seen = set()
        while queue and len(finished) < count:
            _, node, history, score = heapq.heappop(queue)
            if (node, history) in seen:
                continue
            seen.add((node, history))
            if node == len(self.frames) - 1:
                finished[history] = score
            for (end, word), weight in leaving[node].items():
                is_new = word >= 0 and not (word == wildcard and history in in_wildcard)
                longer = histories.setdefault((history, word), len(histories)) if is_new else history
                if word == wildcard:
                    in_wildcard.add(longer)
                if (end, longer) not in seen:
                    heapq.heappush(queue, (-(score + weight + to_end[end]), end, longer, score + weight))
        steps = list(histories)
        return [Hypothesis(self._sentence(history, steps), score) for history, score in finished.items()]

    def _sentence(self, history: int, steps: list[tuple[int, int]]) -> list[str]:
        backwards = []
        while history:
            history, word = steps[history]
            backwards.append(self.vocabulary[word])
        return backwards[::-1]


@vectorised
def _sweep(
    sources: IntArray, targets: IntArray, weights: FloatArray, nodes: int, reverse: bool, add: bool
) -> FloatArray:
    """Each node's score from the first or, in `reverse`, from the last: the best path's, or with `add` their sum."""
    scores = np.full(nodes, NEVER)
    scores[-1 if reverse else 0] = 0.0
    for step in range(len(weights)):
        arc = len(weights) - 1 - step if reverse else step
        new = scores[sources[arc]] + weights[arc]
        old = scores[targets[arc]]
        scores[targets[arc]] = max(old, new)
        if add:
            scores[targets[arc]] += np.log1p(np.exp(-abs(old - new)))
    return scores


@vectorised
def _best_paths(starts: IntArray, ends: IntArray, weights: FloatArray, nodes: int) -> IntArray:
    """[W, nodes]: for each weighting [arcs, W], a row of -1 that ends with the arcs of its best path."""
    scores = np.full((nodes, weights.shape[1]), NEVER)
    scores[0] = 0.0
    arrivals = np.full(scores.shape, -1)
    for arc in range(len(weights)):
        before = scores[starts[arc]]
        after = scores[ends[arc]]
        arrival = arrivals[ends[arc]]
        weight = weights[arc]
        for w in range(len(weight)):
            score = before[w] + weight[w]
            arrival[w] = arc if score > after[w] else arrival[w]
            after[w] = max(score, after[w])

    paths = np.full((weights.shape[1], nodes), -1)
    for w in range(len(paths)):
        node = place = nodes - 1
        while node > 0 and arrivals[node, w] >= 0:
            paths[w, place] = arrivals[node, w]
            node = starts[arrivals[node, w]]
            place -= 1
    return paths


def format_slf(lattice: Lattice, name: str) -> str:
    """Silence and the end of the sentence are !NULL.

    HTK keeps words on nodes. So where several words end in one of ours, each gets a node, and null links join those.
    """
    entering: list[dict[str, list[int]]] = [{} for _ in lattice.frames]
    for arc, (end, word) in enumerate(zip(lattice.ends.tolist(), lattice.words.tolist())):
        label = escape(lattice.vocabulary[word]) if word >= 0 else _NULL
        entering[end].setdefault(label, []).append(arc)

    frames: list[int] = []
    links = []
    renumbered: list[int] = []
    for frame, by_word in zip(lattice.frames.tolist(), entering):
        word_ends = range(len(frames), len(frames) + len(by_word))
        for end, (label, arcs) in zip(word_ends, by_word.items()):
            frames.append(frame)
            for arc in arcs:
                start = renumbered[lattice.starts[arc]]
                links.append(_link(start, end, label, lattice.acoustic[arc], lattice.language[arc]))
        if len(word_ends) != 1:
            links += [_link(end, len(frames), _NULL, 0, 0) for end in word_ends]
            frames.append(frame)
        renumbered.append(len(frames) - 1)

    lines = [
        "VERSION=1.0",
        f"UTTERANCE={escape(name)}",
        f"lmscale={1 / lattice.scale:.6g} wdpenalty={-lattice.penalty / lattice.scale:.6g}",
        f"N={len(frames)} L={len(links)}",
        *(f"I={node} t={to_seconds(frame):.2f}" for node, frame in enumerate(frames)),
        *(f"J={number} {link}" for number, link in enumerate(links)),
    ]
    return "\n".join(lines) + "\n"


def _link(start: int, end: int, label: str, acoustic: float, language: float) -> str:
    return f"S={start} E={end} W={label} a={acoustic:.3f} l={language:.4f}"
