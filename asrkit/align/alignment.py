"""Forced alignment: the best path through a transcript's pronunciations, with optional silence between words."""

from collections.abc import Iterable, Sequence
from functools import partial, reduce
from itertools import chain
from typing import NamedTuple

import numpy as np

from asrkit.align.viterbi import JUNCTION, NO_WORD, Graph, Viterbi
from asrkit.features.frames import to_seconds
from asrkit.hmm.model import AcousticModel, score_blocks
from asrkit.hmm.transition_model import POSITIONS, SILENCE_ID, TransitionModel
from asrkit.io.labels.intervals import Interval
from asrkit.lexicon.lexicon import Lexicon
from asrkit.runtime.arrays import Array, FloatArray, IntArray, blocks
from asrkit.runtime.errors import InputError
from asrkit.runtime.jit import NEVER
from asrkit.text.readings import Parts

UNKNOWN = -1
_BEAM = 240.0  # Wide, because a path through words that were never said falls far behind before it leads.
_NEARBY_WORDS = 64  # On each side
_FRAMES_PER_BAND = 128  # Too few for even the shortest words to cross the band.


class Segments(NamedTuple):
    """Phones in order: each one's id or UNKNOWN, its word's index or -1, and the boundaries [N + 1] in frames.

    Boundaries are whole numbers, until `median_bounds` moves them between frames.
    """

    phones: IntArray
    words: IntArray
    bounds: Array

    def phone_intervals(self, names: Sequence[str]) -> list[Interval]:
        labels = [names[phone] if phone >= 0 else "<unk>" for phone in self.phones]
        times = [to_seconds(bound) for bound in self.bounds.tolist()]
        return list(map(Interval, labels, times, times[1:]))

    def word_intervals(self, words: Sequence[str]) -> list[Interval]:
        times = [to_seconds(bound) for bound in self.bounds.tolist()]
        found: dict[int, Interval] = {}
        for word, start, end in zip(self.words.tolist(), times, times[1:]):
            if word >= 0:
                found[word] = Interval(words[word], found[word].start if word in found else start, end)
        return list(found.values())


class Alignment(NamedTuple):
    """For each frame, 3 * phone + position (UNKNOWN in an unknown word), and its word's index (-1 in silence)."""

    labels: IntArray
    words: IntArray
    score: float = 0.0

    def segments(self) -> Segments:
        phones = self.labels // POSITIONS
        restarts = np.diff(self.labels) < 0
        changes = (np.diff(phones) != 0) | restarts | (np.diff(self.words) != 0)
        starts = np.flatnonzero(np.append(True, changes))
        return Segments(phones[starts], self.words[starts], np.append(starts, len(phones)))

    @classmethod
    def evenly(cls, segments: Segments) -> "Alignment":
        """Divide each segment among its three positions."""
        lengths = np.diff(segments.bounds)
        elapsed = np.arange(segments.bounds[-1]) - np.repeat(segments.bounds[:-1], lengths) + 0.5
        positions = (POSITIONS * elapsed / np.repeat(lengths, lengths)).astype(int)
        phones = np.repeat(segments.phones, lengths)
        words = np.repeat(segments.words, lengths)
        return cls(_labels(phones, positions), words.astype(np.int32))


def _labels(phones: IntArray, positions: IntArray) -> IntArray:
    return np.where(phones >= 0, POSITIONS * phones + positions, UNKNOWN).astype(np.int32)


class _Node(NamedTuple):
    phone: int
    word: int
    sources: list[int]
    states: tuple[int, ...] = (0,) * POSITIONS


def transcript_graph(
    words: Sequence[str], lexicon: Lexicon, trans_model: TransitionModel, optional_silence: bool = True
) -> Graph:
    """The words in order, each in any of its pronunciations.

    A word that the lexicon lacks becomes one UNKNOWN node, which matches any sound passably.
    """
    return readings_graph([[[[word]]] for word in words], lexicon, trans_model, optional_silence)


def readings_graph(
    words: Sequence[Parts], lexicon: Lexicon, trans_model: TransitionModel, optional_silence: bool = True
) -> Graph:
    """`transcript_graph`, for words that are each a row of parts. A path takes one reading of each part."""
    nodes = [_Node(JUNCTION, NO_WORD, [])]

    def add(phone: int, word: int, sources: list[int]) -> list[int]:
        nodes.append(_Node(phone, word, sources))
        return [len(nodes) - 1]

    def add_entry(starts: list[int], entry: str, word: int) -> list[int]:
        if within := [node for node in starts if nodes[node].word == word]:
            starts = starts + add(SILENCE_ID, word, within)
        ends = []
        variants = [[trans_model.ids[phone] for phone in phones] for phones in lexicon.entries.get(entry, [])]
        for variant in variants or [[UNKNOWN]]:
            last = starts
            for phone in variant:
                last = add(phone, word, last)
            ends += last
        return ends

    ends = [0]
    for index, parts in enumerate(words):
        pause = add(SILENCE_ID, NO_WORD, ends) if optional_silence else []
        ends = ends + pause
        for part in parts:
            reached = [reduce(partial(add_entry, word=index), reading, ends) for reading in part]
            ends = list(dict.fromkeys(chain.from_iterable(reached)))
        ends = [node for node in ends if node not in pause]  # If the word goes unsaid, the next has its own.
    if optional_silence or not words:
        ends = ends + add(SILENCE_ID, NO_WORD, ends)
    add(JUNCTION, NO_WORD, ends)
    phones, indices, sources, states = zip(*_in_context(nodes, trans_model))
    targets = np.repeat(np.arange(len(phones)), list(map(len, sources)))
    arcs = (list(chain.from_iterable(sources)), targets, 0.0)
    shortest = POSITIONS * max(sum(fewest_phones(parts, lexicon) for parts in words), 1)
    return Graph.of(phones, indices, states, [arcs], shortest)


def fewest_phones(parts: Parts, lexicon: Lexicon) -> int:
    def length(entry: str) -> int:
        return min(map(len, lexicon.entries.get(entry, [])), default=1)

    return sum(min(sum(map(length, reading)) for reading in part) for part in parts)


def _in_context(nodes: list[_Node], trans_model: TransitionModel) -> list[_Node]:
    """Copy each node for each pair of neighbouring phones that it can have, and give the copies their states."""

    def context(neighbour: int, of: int) -> int:
        phone = max(nodes[neighbour].phone, SILENCE_ID) if trans_model.contextual else 0
        return phone if nodes[neighbour].word == nodes[of].word else trans_model.across_words(phone)

    rights: list[set[int]] = [set() for _ in nodes]
    for index, node in enumerate(nodes):
        for source in node.sources:
            rights[source].add(context(index, source))

    unknown_states = (trans_model.size,) * POSITIONS
    expanded = [nodes[0]]
    copies = {(0, right): [0] for right in rights[0]}  # Each node's copies for each context on its right.
    for index, (phone, word, sources, _) in enumerate(nodes[1:-1], 1):
        by_left: dict[int, list[int]] = {}
        for source in sources:
            by_left.setdefault(context(source, index), []).extend(copies[source, context(index, source)])
        for left, before in sorted(by_left.items()):
            for right in sorted(rights[index]):
                copies.setdefault((index, right), []).append(len(expanded))
                states = trans_model.states(phone, left, right) if phone >= 0 else unknown_states
                expanded.append(_Node(phone, word, before, states))
    last = [copy for source in nodes[-1].sources for copy in copies[source, SILENCE_ID]]
    return [*expanded, _Node(JUNCTION, NO_WORD, last)]


def align(model: AcousticModel, graph: Graph, features: FloatArray) -> Alignment:
    return align_scores(score_blocks(model, features), len(features), graph, model.trans_model, model.natural_scale)


def align_scores(
    scores: Iterable[FloatArray], frames: int, graph: Graph, trans_model: TransitionModel, scale: float
) -> Alignment:
    """The best path through blocks of scores [frames, states]. `scale` is the scores' natural scale.

    A sentence is searched exactly. A long text is searched in a band of words around the best path, so that time and
    memory grow only with the recording's length.
    """
    if frames < graph.shortest:
        raise InputError(
            f"its {frames} frames are fewer than its transcript's {graph.shortest} states. Check the text."
        )
    has_unknown_words = (graph.phones == UNKNOWN).any()
    is_long = graph.words.max() > 2 * _NEARBY_WORDS
    search = Viterbi(graph, trans_model.log_transitions, _BEAM / scale if is_long else -NEVER)
    for block in scores:
        if has_unknown_words:  # Their state scores the mean of each frame's best tenth.
            best = np.sort(block, axis=1)[:, -max(2, block.shape[1] // 10) :]
            block = np.column_stack([block, best.mean(axis=1)])
        if not is_long:
            search.advance(block)
            continue
        for part in blocks(len(block), _FRAMES_PER_BAND):
            word = search.best_word
            search.advance(block[part], range(word - _NEARBY_WORDS, word + _NEARBY_WORDS))

    score = float(search.scores[-1, -1])
    if score < NEVER / 2:
        raise InputError("the audio ends before its transcript does. Check that the two belong together.")
    nodes, positions, bounds = search.path()
    lengths = np.diff(bounds)
    labels = _labels(graph.phones[nodes], positions)
    return Alignment(np.repeat(labels, lengths), np.repeat(graph.words[nodes], lengths), score)
