"""The Viterbi search of a graph of phone models, by token passing (Young et al., 1989).

A transcript, a transcript with gaps and a loop of phones differ only in their graph. A token records each state that
it enters, and the records that no live token leads back to are collected, so memory does not grow with frames x nodes.
"""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray, grown, offsets_of
from asrkit.runtime.jit import NEVER, inlined, jit, vectorised

# In place of a phone, these mark a node that takes no time, and one in which a path may also wait at no cost.
JUNCTION = -2
GAP = -3
NO_WORD = -1

_NO_RECORD = -1
_RECORD = np.dtype([("previous", "i4"), ("state", "i4"), ("frame", "i4")])

# Sources, targets and log weights, which broadcast.
Arcs = tuple[Any, Any, Any]


class Graph(NamedTuple):
    """Each node has a phone, a word's index and a chain of K `states`, which are columns of the scores.

    Node 0 is the start and the last node is the end, and both are junctions. `source_offsets` divides the arcs'
    `sources` and `weights` among their targets. An arc between two phones or two junctions points forwards, so a
    loop or a return passes through a junction. `shortest` is the fewest frames that any path takes.
    """

    phones: IntArray
    words: IntArray
    states: IntArray
    source_offsets: IntArray
    sources: IntArray
    weights: FloatArray
    shortest: int

    @classmethod
    def of(cls, phones: Any, words: Any, states: Any, arcs: Sequence[Arcs], shortest: int = 0) -> "Graph":
        groups = [np.broadcast_arrays(*map(np.atleast_1d, group)) for group in arcs]
        sources, targets, weights = map(np.concatenate, zip(*groups))
        order = np.argsort(targets, kind="stable")
        return cls(
            phones=np.array(phones, np.int32),
            words=np.array(words, np.int32),
            states=np.array(states, np.int32),
            source_offsets=offsets_of(np.bincount(targets, minlength=len(phones))).astype(np.uint32),
            sources=sources[order].astype(np.uint32),
            weights=weights[order].astype(np.float64),
            shortest=shortest,
        )

    @classmethod
    def of_phones(cls, phones: IntArray, states: IntArray, arcs: Sequence[Arcs]) -> "Graph":
        """A graph without words. Its nodes 1 to N are the `phones` [N], with their `states` [N, K]."""
        nodes = np.pad(phones, 1, constant_values=JUNCTION)
        return cls.of(nodes, np.full(len(nodes), NO_WORD), np.pad(states, ((1, 1), (0, 0))), arcs)

    @property
    def targets(self) -> IntArray:
        """The node that each arc leads to."""
        return np.repeat(np.arange(len(self.phones)), np.diff(self.source_offsets))

    @property
    def word_count(self) -> int:
        return int(self.words[self.phones > JUNCTION].max()) + 1


class Viterbi:
    """A search in progress. `scores` [nodes, K] has that of the best path into each state."""

    def __init__(self, graph: Graph, transitions: FloatArray | None = None, beam: float = -NEVER) -> None:
        """`transitions` [P, K, 2] has each phone's log weights for staying and for moving on. Without, both are 0.

        A path that is a `beam` behind the best enters no further state.
        """
        self.graph = graph
        self.beam = beam
        self.frame = 0
        self.scores = np.full(graph.states.shape, NEVER)
        self.scores[0, -1] = 0.0
        self._is_phone = graph.phones > JUNCTION
        self._transitions = np.zeros((*graph.states.shape, 2))
        if transitions is not None:
            self._transitions[self._is_phone] = transitions[np.maximum(graph.phones[self._is_phone], 0)]
        self._transitions[graph.phones == JUNCTION, -1, 0] = NEVER
        # A node without a word, such as a silence, lies where the latest word does.
        self._places = np.where(graph.words >= 0, graph.words, np.maximum.accumulate(graph.words))
        self._searched = np.ones(len(graph.phones), bool)
        self._history = np.full(graph.states.shape, _NO_RECORD, np.int32)
        self._records = np.empty(64 * min(self.scores.size, 1024) + self.scores.size, _RECORD)
        self._used = _cross_junctions(graph, self._tokens, _indices(~self._is_phone)[1:], 0, 0)

    @property
    def _tokens(self) -> "_Tokens":
        return _Tokens(self.scores, self._history, self._transitions, self._records)

    @property
    def best_word(self) -> int:
        """The word that the best path so far has reached."""
        return int(self._places[self.scores.argmax() // self.graph.states.shape[1]])

    def advance(self, frames: FloatArray, words: range | None = None) -> FloatArray:
        """Consume the scores [T, S] of more frames. Returns the best complete path's score [T] after each.

        Given `words`, only their nodes are searched, and paths elsewhere are dropped unless they wait in a gap.
        """
        searched = np.ones_like(self._searched)
        if words is not None:
            searched = (self._places >= words.start) & (self._places < words.stop)
        self.scores[np.flatnonzero(self._searched & ~searched & (self.graph.phones != GAP))] = NEVER
        self._searched = searched
        nodes = _indices(searched & self._is_phone), _indices(searched & ~self._is_phone)

        frames = np.ascontiguousarray(frames, np.float32)
        ends = np.empty(len(frames))
        first = self.frame
        while (done := self.frame - first) < len(frames):
            if self._used + self.scores.size > len(self._records):
                self._used = _collect(self._tokens, self._used)
                # So much room is left that collecting stays a small share of the work.
                if len(self._records) < (wanted := 4 * (self._used + self.scores.size)):
                    self._records = grown(self._records[: self._used], 2 * wanted)
            self.frame, self._used = _advance(
                self.graph, self._tokens, *nodes, frames[done:], ends[done:], self.beam, self.frame, self._used
            )
        return ends

    def path(self, node: int = -1) -> tuple[IntArray, IntArray, IntArray]:
        """The best path that leaves a node, by default the end: its nodes [V], positions [V] and boundaries [V + 1]."""
        records = self._records[_trace_back(self._records, self._history[node, -1])]
        nodes, positions = np.divmod(records["state"], self.graph.states.shape[1])
        return nodes, positions, np.append(records["frame"], self.frame)

    def fork(self) -> "Viterbi":
        """A search that can go on without disturbing this one."""
        other = copy.copy(self)
        other.scores = self.scores.copy()
        other._history = self._history.copy()
        other._records = grown(self._records[: self._used], len(self._records))
        return other


def _indices(mask: BoolArray) -> IntArray:
    """Unsigned, like a graph's sources, which spares compiled code a check for negative indices."""
    return np.flatnonzero(mask).astype(np.uint32)


class _Tokens(NamedTuple):
    """Each state's score, its path's latest record and its transitions. A junction uses only its last state."""

    scores: FloatArray
    history: IntArray
    transitions: FloatArray
    records: Any


@vectorised
def _advance(
    graph: Graph,
    tokens: _Tokens,
    phones: IntArray,
    junctions: IntArray,
    frames: FloatArray,
    ends: FloatArray,
    beam: float,
    first_frame: int,
    used: int,
) -> tuple[int, int]:
    """Consume frames while there is room for their records. Returns the frame reached, and the records `used`."""
    scores, history, transitions, records = tokens
    states = graph.states
    floor = NEVER
    for t in range(len(frames)):
        if used + scores.size > len(records):
            return first_frame + t, used
        best = NEVER
        for index in range(len(phones) - 1, -1, -1):  # Backwards, so that sources still hold the previous frame.
            node = phones[index]
            for k in range(scores.shape[1] - 1, -1, -1):
                if k:
                    arrival = scores[node, k - 1] + transitions[node, k - 1, 1]
                    origin = history[node, k - 1]
                else:
                    arrival, origin = _best_arrival(graph, tokens, node)
                score = scores[node, k] + transitions[node, k, 0]
                if arrival > max(score, floor):
                    score = arrival
                    used = _enter(tokens, node, k, origin, first_frame + t, used)
                scores[node, k] = score + frames[t, states[node, k]]
                best = max(best, scores[node, k])
        floor = best - beam
        used = _cross_junctions(graph, tokens, junctions, first_frame + t + 1, used)
        ends[t] = scores[-1, -1]
    return first_frame + len(frames), used


@inlined
def _cross_junctions(graph: Graph, tokens: _Tokens, junctions: IntArray, frame: int, used: int) -> int:
    """Forwards, so that a path can cross several between two frames."""
    scores = tokens.scores
    last = scores.shape[1] - 1
    for node in junctions:
        arrival, origin = _best_arrival(graph, tokens, node)
        scores[node, last] += tokens.transitions[node, last, 0]
        if arrival > scores[node, last]:
            scores[node, last] = arrival
            used = _enter(tokens, node, last, origin, frame, used)
    return used


@inlined
def _best_arrival(graph: Graph, tokens: _Tokens, node: int) -> tuple[float, np.int32]:
    """The score and the latest record of the best path that an arc brings to a node."""
    last = np.uint32(tokens.scores.shape[1] - 1)
    best = NEVER
    origin = np.uint32(0)
    for arc in range(graph.source_offsets[node], graph.source_offsets[node + 1]):
        source = graph.sources[arc]
        score = tokens.scores[source, last] + tokens.transitions[source, last, 1] + graph.weights[arc]
        origin = source if score > best else origin
        best = max(best, score)
    return best, tokens.history[origin, last]


@inlined
def _enter(tokens: _Tokens, node: int, k: int, origin: np.int32, frame: int, used: int) -> int:
    """Record that the path whose latest record is `origin` has entered a state. Returns the records now used."""
    record = tokens.records[used]
    record.previous = origin
    record.state = node * tokens.scores.shape[1] + k
    record.frame = frame
    tokens.history[node, k] = used
    return used + 1


@jit
def _collect(tokens: _Tokens, used: int) -> int:
    """Move the records of live paths to the front, and count them."""
    records = tokens.records
    history = tokens.history.reshape(-1)
    is_live = np.zeros(used + 1, np.bool_)  # The last place, here and in `moved`, serves _NO_RECORD.
    for state, score in enumerate(tokens.scores.flat):
        record = history[state] if score > NEVER / 2 else _NO_RECORD
        while record != _NO_RECORD and not is_live[record]:
            is_live[record] = True
            record = records[record].previous
    moved = np.full(used + 1, _NO_RECORD, np.int32)
    kept = 0
    for record in range(used):
        if is_live[record]:
            moved[record] = kept
            records[kept] = records[record]
            records[kept].previous = moved[records[kept].previous]
            kept += 1
    for state in range(len(history)):
        history[state] = moved[history[state]]
    return kept


@jit
def _trace_back(records: Any, last: int) -> IntArray:
    """The records of a path, from its first to its `last`."""
    backwards = []
    while last != _NO_RECORD:
        backwards.append(last)
        last = records[last].previous
    return np.array(backwards[::-1], np.int64)
