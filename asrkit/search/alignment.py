"""Forced alignment: the best path through a transcript's pronunciations, with optional silence between words."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from asrkit.features.frames import to_seconds
from asrkit.formats.intervals import Interval
from asrkit.hmm.inventory import POSITIONS, SILENCE_ID, Inventory
from asrkit.hmm.model import AcousticModel, score_blocks
from asrkit.lexicon.lexicon import Lexicon
from asrkit.runtime.arrays import Array, FloatArray, IntArray
from asrkit.runtime.errors import InputError
from asrkit.runtime.jit import NEVER, inlined, vectorised
from asrkit.search.network import flattened

UNKNOWN = -1
_NO_WORD = -1
_WIDEST_BAND = 500
_BEAM = 60.0


class Segments(NamedTuple):
    """Phones in order: each one's id or UNKNOWN, its word's index or -1, and the boundaries [N + 1] in frames.

    Boundaries are whole numbers, until `expected_bounds` moves them between frames.
    """

    phones: IntArray
    words: IntArray
    bounds: Array

    def _times(self) -> Iterable[tuple[float, float]]:
        """Each segment's start and end, in seconds."""
        return pairwise(to_seconds(bound) for bound in self.bounds.tolist())

    def phone_intervals(self, names: Sequence[str]) -> list[Interval]:
        labels = [names[phone] if phone >= 0 else "<unk>" for phone in self.phones]
        return [Interval(label, start, end) for label, (start, end) in zip(labels, self._times())]

    def word_intervals(self, words: Sequence[str]) -> list[Interval]:
        starts: dict[int, float] = {}
        ends: dict[int, float] = {}
        for word, (start, end) in zip(self.words.tolist(), self._times()):
            if word >= 0:
                starts.setdefault(word, start)
                ends[word] = end
        return [Interval(words[word], starts[word], ends[word]) for word in starts]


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


class Graph(NamedTuple):
    """Phone nodes in an order in which arcs point forwards. Node 0 is the start, and the last node is the end.

    Each node has a phone, a word's index, states [3] and the nodes that lead to it: its sources. In one frame, paths in
    the nodes up to n stay below node `reach[n]`. `shortest` is the fewest frames that any path takes.
    """

    phones: IntArray
    words: IntArray
    states: IntArray
    source_offsets: IntArray
    sources: IntArray
    reach: IntArray
    shortest: int


class _Node(NamedTuple):
    phone: int
    word: int
    sources: list[int]
    states: tuple[int, ...] = (0,) * POSITIONS


def transcript_graph(
    words: Sequence[str], lexicon: Lexicon, inventory: Inventory, optional_silence: bool = True
) -> Graph:
    """A word that the lexicon lacks becomes one UNKNOWN node, which matches any sound passably."""
    nodes = [_Node(SILENCE_ID, _NO_WORD, [])]

    def add(phone: int, word: int, sources: list[int]) -> list[int]:
        nodes.append(_Node(phone, word, sources))
        return [len(nodes) - 1]

    ends = [0]
    fewest_phones = 0
    for index, word in enumerate(words):
        starts = ends
        if optional_silence:
            starts = ends + add(SILENCE_ID, _NO_WORD, ends)
        variants = _pronunciations(word, lexicon, inventory)
        fewest_phones += min(map(len, variants))
        ends = []
        for variant in variants:
            last = starts
            for phone in variant:
                last = add(phone, index, last)
            ends += last
    if optional_silence or not words:
        ends = ends + add(SILENCE_ID, _NO_WORD, ends)
    add(SILENCE_ID, _NO_WORD, ends)
    return _as_arrays(_in_context(nodes, inventory), POSITIONS * max(fewest_phones, 1))


def _pronunciations(word: str, lexicon: Lexicon, inventory: Inventory) -> list[list[int]]:
    variants = [[inventory.ids[phone] for phone in phones] for phones in lexicon.entries.get(word, [])]
    return variants or [[UNKNOWN]]


def _in_context(nodes: list[_Node], inventory: Inventory) -> list[_Node]:
    """Copy each node for each pair of neighbouring phones that it can have, and give the copies their states."""

    def context(neighbour: int, of: int) -> int:
        phone = max(nodes[neighbour].phone, SILENCE_ID) if inventory.contextual else 0
        return phone if nodes[neighbour].word == nodes[of].word else inventory.across_words(phone)

    rights: list[set[int]] = [set() for _ in nodes]
    for index, node in enumerate(nodes):
        for source in node.sources:
            rights[source].add(context(index, source))

    unknown_states = (inventory.size,) * POSITIONS
    expanded = [nodes[0]]
    copies = {(0, right): [0] for right in rights[0]}  # Each node's copies for each context on its right.
    for index, (phone, word, sources, _) in enumerate(nodes[1:-1], 1):
        by_left: dict[int, list[int]] = {}
        for source in sources:
            by_left.setdefault(context(source, index), []).extend(copies[source, context(index, source)])
        for left, before in sorted(by_left.items()):
            for right in sorted(rights[index]):
                copies.setdefault((index, right), []).append(len(expanded))
                states = inventory.states(phone, left, right) if phone >= 0 else unknown_states
                expanded.append(_Node(phone, word, before, states))
    last = [copy for source in nodes[-1].sources for copy in copies[source, SILENCE_ID]]
    return [*expanded, _Node(SILENCE_ID, _NO_WORD, last)]


def _as_arrays(nodes: list[_Node], shortest: int) -> Graph:
    source_offsets, sources = flattened([node.sources for node in nodes])
    furthest = np.arange(len(nodes))
    targets = np.repeat(furthest, np.diff(source_offsets))
    np.maximum.at(furthest, sources, targets)
    return Graph(
        phones=np.array([node.phone for node in nodes], np.int32),
        words=np.array([node.word for node in nodes], np.int32),
        states=np.array([node.states for node in nodes], np.int32),
        source_offsets=source_offsets,
        sources=sources,
        reach=np.minimum(np.maximum.accumulate(furthest) + 1, len(nodes) - 1),
        shortest=shortest,
    )


def align(model: AcousticModel, graph: Graph, features: FloatArray) -> Alignment:
    return align_scores(score_blocks(model, features), len(features), graph, model.inventory, model.natural_scale)


def align_scores(
    scores: Iterable[FloatArray], frames: int, graph: Graph, inventory: Inventory, scale: float
) -> Alignment:
    """Viterbi over blocks of scores [frames, states].

    A sentence is searched exactly. A long recording is searched in a moving band of nodes, so that time and memory
    grow only with its length.
    """
    if frames < graph.shortest:
        raise InputError(
            f"its {frames} frames are fewer than its transcript's {graph.shortest} states. Check the text."
        )
    transitions = inventory.log_transitions[np.maximum(graph.phones, 0)].astype(np.float64)
    path = np.full((len(graph.phones), POSITIONS), NEVER)
    path[0, -1] = -transitions[0, -1, 1]  # So that leaving the start node costs nothing.
    band = np.array([0, 1])
    beam = _BEAM / scale if len(graph.phones) > _WIDEST_BAND else -NEVER / 2
    history = []
    for block in scores:
        if (graph.phones == UNKNOWN).any():
            block = _with_unknown_state(block)
        choices = np.empty(len(block) * min(len(path), 2 * _WIDEST_BAND), np.int16)
        origins = np.empty(len(block), np.int64)
        used = _forward(graph, transitions, block, path, band, beam, choices, origins)
        history.append((choices[:used].copy(), origins))

    ends = graph.sources[graph.source_offsets[-2] :]
    end = ends[path[ends, -1].argmax()]
    if path[end, -1] < NEVER / 2:
        raise InputError("the audio ends before its transcript does. Check that the two belong together.")
    cursor = np.array([end, POSITIONS - 1])
    traces = []
    for choices, origins in reversed(history):
        traces.append(np.empty((len(origins), 2), np.int64))
        _backward(graph, choices, origins, cursor, traces[-1])
    nodes, positions = np.vstack(traces[::-1]).T
    return Alignment(_labels(graph.phones[nodes], positions), graph.words[nodes], float(path[end, -1]))


def _with_unknown_state(scores: FloatArray) -> FloatArray:
    """Add a column for unknown words: the mean of each frame's best tenth of scores."""
    count = max(2, scores.shape[1] // 10)
    best = np.sort(scores, axis=1)[:, -count:]
    return np.column_stack([scores, best.mean(axis=1)])


@vectorised
def _forward(
    graph: Graph,
    transitions: FloatArray,
    scores: FloatArray,
    path: FloatArray,
    band: IntArray,
    beam: float,
    choices: IntArray,
    origins: IntArray,
) -> int:
    """Advance the best scores `path` [nodes, 3] and the range of live nodes `band`. Returns the `choices` used.

    choices[origins[t] + node] tells how each position was reached. Its bits 1 and 2 are set if a path moved into that
    position, and the higher bits number the arc into position 0, from 1, or are 0 if the path stayed.
    """
    states = graph.states
    offsets = graph.source_offsets
    sources = graph.sources
    used = 0
    low = band[0]
    high = band[1]
    for t in range(len(scores)):
        high = min(graph.reach[high - 1], low + 2 * _WIDEST_BAND)
        origins[t] = used - low
        used += high - low
        best = NEVER
        for node in range(high - 1, low - 1, -1):  # Backwards, so that sources still hold the previous frame.
            moves = 0
            for k in (2, 1):
                stay = path[node, k] + transitions[node, k, 0]
                move = path[node, k - 1] + transitions[node, k - 1, 1]
                moves |= k * (move > stay)
                path[node, k] = max(stay, move) + scores[t, states[node, k]]
            arrival = path[node, 0] + transitions[node, 0, 0]
            entry = 0
            for arc in range(offsets[node], offsets[node + 1]):
                move = path[sources[arc], 2] + transitions[sources[arc], 2, 1]
                if move > arrival:
                    arrival = move
                    entry = arc - offsets[node] + 1
            path[node, 0] = arrival + scores[t, states[node, 0]]
            choices[origins[t] + node] = moves | entry << 2
            best = max(best, path[node, 0], path[node, 1], path[node, 2])
        path[0] = NEVER
        low, high = _narrowed(path, low, high, best - beam)
    band[0] = low
    band[1] = high
    return used


@inlined
def _narrowed(path: FloatArray, low: int, high: int, floor: float) -> tuple[int, int]:
    """Drop the worse end of the band until both ends reach `floor` and it is narrow enough."""
    while high - low > 1:
        first = max(path[low, 0], path[low, 1], path[low, 2])
        last = max(path[high - 1, 0], path[high - 1, 1], path[high - 1, 2])
        if min(first, last) >= floor and high - low <= _WIDEST_BAND:
            break
        if first < last:
            path[low] = NEVER
            low += 1
        else:
            high -= 1
            path[high] = NEVER
    return low, high


@vectorised
def _backward(graph: Graph, choices: IntArray, origins: IntArray, cursor: IntArray, trace: IntArray) -> None:
    """Write each frame's (node, position) [T, 2]. `cursor` moves from the block's last frame to the one before it."""
    node = cursor[0]
    position = cursor[1]
    for t in range(len(origins) - 1, -1, -1):
        trace[t, 0] = node
        trace[t, 1] = position
        choice = choices[origins[t] + node]
        entry = choice >> 2
        if choice & position:
            position -= 1
        elif position == 0 and entry:
            node = graph.sources[graph.source_offsets[node] + entry - 1]
            position = POSITIONS - 1
    cursor[0] = node
    cursor[1] = position
