"""The beam search's inner loop: token passing over (tree node, grammar state), one frame at a time.

Scores include the language-model look-ahead, and are kept relative to each frame's best so that float32 suffices for
any length. Each word end becomes an arc of a lattice, whose nodes are (frame, grammar state, gate).

A path backs off as soon as its state has no arc for any word below its node. Paths with different histories then meet
in one token, and the best of them is the best for every such word, so the search stays exact with far fewer tokens.
"""

from typing import NamedTuple

import numpy as np

from asrkit.runtime.arrays import Array, BoolArray, FloatArray, IntArray
from asrkit.runtime.jit import NEVER, vectorised
from asrkit.search.network import CHUNK, Arcs, Tree
from asrkit.svm.selection import Selector, select

# `entry` is the lattice node at which the path in each position began its word.
TOKEN = np.dtype(
    [
        ("node", "i4"),
        ("state", "i4"),
        ("ahead", "f4"),
        ("slot", "i4"),
        ("score", "f4", 3),
        ("entry", "i4", 3),
        ("exit", "f4"),
        ("exit_entry", "i4"),
    ]
)
NODE = np.dtype([("score", "f8"), ("frame", "i4"), ("state", "i4"), ("gate", "i4"), ("slot", "i4")])
ARC = np.dtype([("start", "i4"), ("end", "i4"), ("word", "i4"), ("acoustic", "f4"), ("language", "f4")])
MEMO = np.dtype([("state", "i4"), ("low", "i4"), ("high", "i4"), ("backed", "i4"), ("paid", "f4"), ("ahead", "f4")])
COUNTS = np.dtype(
    [
        ("frame", "i8"),
        ("tokens", "i8"),
        ("nodes", "i8"),
        ("fresh", "i8"),
        ("arcs", "i8"),
        ("offset", "f8"),
        ("beam", "f8"),
    ]
)
_DEAD = np.float32(NEVER)
_BINS = 256


class Settings(NamedTuple):
    """`prior` [S] and `transitions` [P, 3, 2] are already scaled."""

    scale: float
    penalty: float
    beam: float
    word_beam: float
    max_active: int
    prior: FloatArray
    transitions: FloatArray


class Search(NamedTuple):
    """Everything that changes. `slots` is an open hash table of tokens, and `node_slots` of this frame's nodes."""

    counts: Array
    tokens: Array
    slots: IntArray
    nodes: Array
    node_slots: IntArray
    arcs: Array
    memo: Array
    emissions: FloatArray
    wanted: BoolArray
    histogram: IntArray


@vectorised
def advance(search: Search, tree: Tree, arcs: Arcs, settings: Settings, block: FloatArray, selector: Selector) -> int:
    """Consume frames of `block` until it ends or the lattice arrays may overflow. Returns the number consumed.

    `block` holds scores, or hidden values when there is a `selector` to compute scores on demand.
    """
    counts, emissions = search.counts[0], search.emissions
    for t in range(len(block)):
        if max(counts.nodes - len(search.nodes), counts.arcs - len(search.arcs)) + len(search.tokens) > 0:
            return t
        scores = block[t]
        if len(selector.odds):
            _mark_wanted(search, tree)
            select(selector, block[t], search.wanted, emissions)
            scores = emissions
        for s in range(len(emissions)):
            emissions[s] = settings.scale * scores[s] + settings.prior[s]
        best = _enter_all(search, tree, arcs, _step(search, tree, settings))
        _prune(search, tree, settings, best)
        counts.frame += 1
        _end_words(search, tree, arcs, settings)
    return len(block)


@vectorised
def _mark_wanted(search: Search, tree: Tree) -> None:
    """The states that a live path is in, or can step into."""
    counts, wanted = search.counts[0], search.wanted
    wanted[:] = False
    for token in search.tokens[: counts.tokens]:
        for k in range(3):
            if max(token.score[k], token.score[max(k - 1, 0)]) > _DEAD / 2:
                wanted[tree.states[token.node, k]] = True
        if token.exit > _DEAD / 2:
            for child in tree.children[tree.child_offsets[token.node] : tree.child_offsets[token.node + 1]]:
                wanted[tree.states[child, 0]] = True
    for node in search.nodes[counts.fresh : counts.nodes]:
        for entry in tree.entries[tree.entry_offsets[node.gate] : tree.entry_offsets[node.gate + 1]]:
            wanted[tree.states[entry, 0]] = True


@vectorised
def _step(search: Search, tree: Tree, settings: Settings) -> np.float32:
    """Move the paths within each phone model. Returns the best score."""
    best, emissions, transitions = _DEAD, search.emissions, settings.transitions
    for token in search.tokens[: search.counts[0].tokens]:
        phone, score, entry = tree.phones[token.node], token.score, token.entry
        for k in (2, 1):
            stay, move = score[k] + transitions[phone, k, 0], score[k - 1] + transitions[phone, k - 1, 1]
            entry[k] = entry[k - 1] if move > stay else entry[k]
            score[k] = max(stay, move) + emissions[tree.states[token.node, k]]
        score[0] += transitions[phone, 0, 0] + emissions[tree.states[token.node, 0]]
        best = max(best, score[0], score[1], score[2])
    return best


@vectorised
def _enter_all(search: Search, tree: Tree, arcs: Arcs, best: np.float32) -> np.float32:
    """Pass the paths that left a phone, or ended a word, in the last frame into the phones that follow."""
    counts = search.counts[0]
    for token in search.tokens[: counts.tokens]:
        if token.exit > _DEAD / 2:
            children = tree.children[tree.child_offsets[token.node] : tree.child_offsets[token.node + 1]]
            best = _enter(search, tree, arcs, children, token.state, token.exit, token.ahead, token.exit_entry, best)
    for index in range(counts.fresh, counts.nodes):
        node = search.nodes[index]
        entries = tree.entries[tree.entry_offsets[node.gate] : tree.entry_offsets[node.gate + 1]]
        score = np.float32(node.score - counts.offset)
        best = _enter(search, tree, arcs, entries, node.state, score, np.float32(0), np.int32(index), best)
    return best


@vectorised
def _enter(
    search: Search,
    tree: Tree,
    arcs: Arcs,
    nodes: IntArray,
    state: int,
    score: np.float32,
    old_ahead: np.float32,
    entry: np.int32,
    best: np.float32,
) -> np.float32:
    counts, tokens, slots = search.counts[0], search.tokens, search.slots
    beam = np.float32(counts.beam)
    for node in nodes:
        total = score + search.emissions[tree.states[node, 0]]
        if total < best - beam:  # Look-ahead only lowers a score on the way down the tree.
            continue
        backed, paid, ahead = _look_ahead(search.memo, arcs, state, tree.low[node], tree.high[node])
        total += paid + ahead - old_ahead
        if total < best - beam or ahead < _DEAD / 2:
            continue
        slot = _hash(node, int(backed), len(slots))
        while slots[slot] >= 0 and (tokens[slots[slot]].node != node or tokens[slots[slot]].state != backed):
            slot = (slot + 1) & (len(slots) - 1)
        if slots[slot] < 0:
            if counts.tokens == len(tokens):
                continue
            slots[slot], token = counts.tokens, tokens[counts.tokens]
            token.node, token.state, token.ahead, token.slot = node, backed, ahead, slot
            for k in range(3):
                token.score[k], token.entry[k] = _DEAD, entry
            counts.tokens += 1
        token = tokens[slots[slot]]
        if total > token.score[0]:
            token.score[0], token.entry[0] = total, entry
            best = max(best, total)
    return best


@vectorised
def _hash(a: int, b: int, size: int) -> int:
    return ((a * 0x9E3779B1 + b * 0x85EBCA6B) * 0x2545F491 >> 29) & (size - 1)


@vectorised
def _first_arc(arcs: Arcs, start: int, stop: int, pronunciation: int) -> int:
    while start < stop:
        middle = (start + stop) >> 1
        start, stop = (middle + 1, stop) if arcs.pronunciations[middle] < pronunciation else (start, middle)
    return start


@vectorised
def _look_ahead(memo: Array, arcs: Arcs, state: int, low: int, high: int) -> tuple[np.int32, np.float32, np.float32]:
    """For a range of pronunciations: the first state on the way back that has an arc for any, the weight of backing
    off to it, and an upper bound on their weight from there. Silence has no range, and keeps its state.
    """
    if low < 0:
        return np.int32(state), np.float32(0), np.float32(0)
    known = memo[_hash(state, low + (high << 10), len(memo))]
    if known.state == state and known.low == low and known.high == high:
        return known.backed, known.paid, known.ahead
    known.state, known.low, known.high = state, low, high
    best, backoff = _DEAD, np.float32(0)
    while state >= 0:
        arc = _first_arc(arcs, arcs.offsets[state], arcs.offsets[state + 1], low)
        stop = _first_arc(arcs, arc, arcs.offsets[state + 1], high)
        if best == _DEAD:
            known.backed, known.paid = state, backoff
        while arc < stop:
            whole = arc % CHUNK == 0 and arc + CHUNK <= stop
            best = max(best, backoff + (arcs.peaks[arc // CHUNK] if whole else arcs.weights[arc]))
            arc += CHUNK if whole else 1
        state, backoff = arcs.backoff_states[state], backoff + arcs.backoff_weights[state]
    known.ahead = best - known.paid
    return known.backed, known.paid, known.ahead


@vectorised
def _prune(search: Search, tree: Tree, settings: Settings, best: np.float32) -> None:
    """Apply the beam and the limit on active models, shift the best score to 0, and note which paths can leave."""
    counts, tokens, slots, histogram = search.counts[0], search.tokens, search.slots, search.histogram
    beam = np.float32(settings.beam)
    if counts.tokens > settings.max_active:
        width = min(beam, np.float32(100)) / _BINS
        histogram[:] = 0
        for token in tokens[: counts.tokens]:
            histogram[int(min((best - max(token.score[0], token.score[1], token.score[2])) / width, _BINS))] += 1
        alive = 0
        for b in range(_BINS):
            alive += histogram[b]
            if alive > settings.max_active:
                beam = np.float32(max(b, 1) * width)
                break
    counts.beam = min(settings.beam, beam + 0.5)  # Entries far beyond this frame's cut would not survive the next.
    counts.offset += best if best > _DEAD / 2 else 0
    for token in tokens[: counts.tokens]:
        slots[token.slot] = -1
    kept = 0
    for token in tokens[: counts.tokens]:
        score = token.score
        if max(score[0], score[1], score[2]) < best - beam:
            continue
        for k in range(3):
            score[k] = score[k] - best if score[k] >= best - beam else _DEAD
        token.exit, token.exit_entry = score[2] + settings.transitions[tree.phones[token.node], 2, 1], token.entry[2]
        slot = _hash(token.node, token.state, len(slots))
        while slots[slot] >= 0:
            slot = (slot + 1) & (len(slots) - 1)
        token.slot, slots[slot] = slot, kept
        tokens[kept] = token
        kept += 1
    counts.tokens = kept


@vectorised
def _end_words(search: Search, tree: Tree, arcs: Arcs, settings: Settings) -> None:
    """Swap the look-ahead of each path that leaves a word for the word's true weight, and record it."""
    counts = search.counts[0]
    for node in search.nodes[counts.fresh : counts.nodes]:
        search.node_slots[node.slot] = -1
    counts.fresh = counts.nodes
    room = counts.arcs + len(search.tokens)
    for token in search.tokens[: counts.tokens]:
        gate = tree.gates[token.node]
        if gate < 0 or token.exit < -settings.word_beam:
            continue
        if tree.low[token.node] < 0 and counts.arcs < room:
            _record(search, token, gate, token.state, -1, np.float32(0), np.float32(0), 0.0)
        state, paid = search.nodes[token.exit_entry].state, np.float32(0)
        while state != token.state:
            state, paid = arcs.backoff_states[state], paid + arcs.backoff_weights[state]
        for pronunciation in range(tree.low[token.node], tree.high[token.node]):
            state, backoff, found = token.state, np.float32(0), False
            while state >= 0 and not found:
                stop = arcs.offsets[state + 1]
                arc = _first_arc(arcs, arcs.offsets[state], stop, pronunciation)
                while arc < stop and arcs.pronunciations[arc] == pronunciation and counts.arcs < room:
                    word, weight = tree.word_of[pronunciation], backoff + arcs.weights[arc]
                    _record(search, token, gate, arcs.targets[arc], word, paid, weight, settings.penalty)
                    arc, found = arc + 1, True
                state, backoff = arcs.backoff_states[state], backoff + arcs.backoff_weights[state]


@vectorised
def _record(
    search: Search, token: Array, gate: int, state: int, word: int, paid: np.float32, rest: np.float32, penalty: float
) -> None:
    """Of the word's weight in the grammar, the token's score already holds `paid`."""
    counts, nodes, slots = search.counts[0], search.nodes, search.node_slots
    reached, weight = counts.offset + token["exit"] - token["ahead"] - paid, paid + rest
    slot = _hash(gate, state, len(slots))
    while slots[slot] >= 0 and (nodes[slots[slot]].gate != gate or nodes[slots[slot]].state != state):
        slot = (slot + 1) & (len(slots) - 1)
    if slots[slot] < 0:
        slots[slot], node = counts.nodes, nodes[counts.nodes]
        node.score, node.frame, node.state, node.gate, node.slot = NEVER, counts.frame, state, gate, slot
        counts.nodes += 1
    nodes[slots[slot]].score = max(nodes[slots[slot]].score, reached + weight - penalty)
    arc = search.arcs[counts.arcs]
    arc.start, arc.end, arc.word = token["exit_entry"], slots[slot], word
    arc.acoustic, arc.language = reached - nodes[token["exit_entry"]].score, weight
    counts.arcs += 1
