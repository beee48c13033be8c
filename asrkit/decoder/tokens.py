"""The beam search's inner loop: token passing over (tree node, grammar state), one frame at a time.

Scores include the language-model look-ahead, and are kept relative to each frame's best so that float32 suffices for
any length. Each word end becomes an arc of a lattice, whose nodes are (frame, grammar state, gate).

A path backs off as soon as its state has no arc for any word below its node. Paths with different histories then meet
in one token, and the best of them is the best for every such word, so the search stays exact with far fewer tokens.

`align.viterbi` needs its whole graph, and that of a lexicon and an n-gram is too large to build.
"""

from typing import NamedTuple

import numpy as np

from asrkit.decoder.lattice import SILENCE_WORD
from asrkit.decoder.network import DEAD, Arcs, Tree, backoff_weight, first_arc, look_ahead
from asrkit.decoder.state import EMPTY, Search, free_slot, hash_slot
from asrkit.runtime.arrays import Array, FloatArray, IntArray
from asrkit.runtime.jit import NEVER, inlined, unowned, vectorised

_HISTOGRAM_BINS = 256
_HISTOGRAM_RANGE = np.float32(100)
# With boundaries two frames apart a phone would last at least four, which is too slow. So it may skip its last state.
_SKIP_COST = np.float32(1.5)


class Settings(NamedTuple):
    """`prior` [S] and `transitions` [P, 3, 2], which are (stay, move), are already scaled."""

    scale: float
    penalty: float
    beam: float
    word_beam: float
    last_phone_beam: float
    max_active: int
    boundary_step: int
    prior: FloatArray
    transitions: FloatArray


class _Path(NamedTuple):
    """A path that leaves the tree node `parent`, or -1 between words, in a `state` of the grammar.

    Its `score` includes the look-ahead `ahead`, and it began its word at the lattice node `entry`.
    """

    parent: np.int32
    state: int
    score: np.float32
    ahead: np.float32
    entry: np.int32


@vectorised
def advance(search: Search, tree: Tree, arcs: Arcs, settings: Settings, scores: FloatArray) -> int:
    """Consume frames of `scores` [T, S] until they end or the search needs more room. Returns the number consumed.

    If `overflowed` is then set in the counts, paths were lost, and the caller must go back to a checkpoint.
    """
    counts = search.counts[0]
    for t in range(len(scores)):
        free = min(len(search.nodes) - counts.nodes, len(search.arcs) - counts.arcs)
        if counts.overflowed or free < len(search.tokens):
            return t
        _advance_frame(search, tree, arcs, settings, scores[t])
    return len(scores)


@inlined
def _unowned(search: Search, tree: Tree, arcs: Arcs) -> tuple[Search, Tree, Arcs]:
    """The same, with no references to count. A helper sees that only if it is inlined, as those of a frame are."""
    return (
        Search(
            unowned(search.counts),
            unowned(search.tokens),
            unowned(search.slots),
            unowned(search.nodes),
            unowned(search.node_slots),
            unowned(search.arcs),
            unowned(search.memo),
            unowned(search.emissions),
        ),
        Tree(
            unowned(tree.nodes),
            unowned(tree.children),
            unowned(tree.entry_offsets),
            unowned(tree.entries),
            unowned(tree.may_finish),
            unowned(tree.word_of),
        ),
        Arcs(
            unowned(arcs.offsets),
            unowned(arcs.pronunciations),
            unowned(arcs.weights),
            unowned(arcs.targets),
            unowned(arcs.peaks),
            unowned(arcs.backoff_states),
            unowned(arcs.backoff_weights),
            unowned(arcs.final_weights),
        ),
    )


@vectorised
def _advance_frame(search: Search, tree: Tree, arcs: Arcs, settings: Settings, scores: FloatArray) -> None:
    search, tree, arcs = _unowned(search, tree, arcs)
    emissions = search.emissions
    for s in range(len(emissions)):
        emissions[s] = settings.scale * scores[s] + settings.prior[s]
    best = _move_within_phones(search, tree, settings)
    counts = search.counts[0]
    if counts.at_boundary:
        best = _enter_phones(search, tree, arcs, settings, best)
    counts.frame += 1
    counts.at_boundary = counts.frame % settings.boundary_step == 0
    if counts.at_boundary:
        _prune(search, tree, settings, best)
        _end_words(search, tree, arcs, settings)


@inlined
def _move_within_phones(search: Search, tree: Tree, settings: Settings) -> np.float32:
    """One Viterbi step in each live phone model. Returns the best score."""
    emissions = search.emissions
    transitions = settings.transitions
    best = DEAD
    for token in search.tokens[: search.counts[0].tokens]:
        model = tree.nodes[token.node]
        phone = model.phone
        score = token.score
        entry = token.entry
        for k in (2, 1):
            stay = score[k] + transitions[phone, k, 0]
            move = score[k - 1] + transitions[phone, k - 1, 1]
            entry[k] = entry[k - 1] if move > stay else entry[k]
            score[k] = max(stay, move) + emissions[model.states[k]]
        score[0] += transitions[phone, 0, 0] + emissions[model.states[0]]
        best = max(best, score[0], score[1], score[2])
    return best


@inlined
def _enter_phones(search: Search, tree: Tree, arcs: Arcs, settings: Settings, best: np.float32) -> np.float32:
    """Pass the paths that left a phone, or ended a word, in the last frame into the phones that follow."""
    counts = search.counts[0]
    beam = np.float32(counts.beam)
    last_phone_beam = np.float32(min(counts.beam, settings.last_phone_beam))
    for token in search.tokens[: counts.tokens]:
        if token.exit > DEAD / 2:
            model = tree.nodes[token.node]
            children = tree.children[model.first_child : model.first_child + model.child_count]
            path = _Path(token.node, token.state, token.exit, token.ahead, token.exit_entry)
            best = _enter(search, tree, arcs, children, path, last_phone_beam, best)
    for index in range(counts.fresh, counts.nodes):
        node = search.nodes[index]
        entries = tree.entries[tree.entry_offsets[node.gate] : tree.entry_offsets[node.gate + 1]]
        path = _Path(np.int32(-1), node.state, np.float32(node.score - counts.offset), np.float32(0), np.int32(index))
        best = _enter(search, tree, arcs, entries, path, beam, best)
    return best


@inlined
def _enter(
    search: Search, tree: Tree, arcs: Arcs, nodes: IntArray, path: _Path, last_phone_beam: np.float32, best: np.float32
) -> np.float32:
    """Offer one path to the first position of each of the tree's `nodes`. Returns the frame's best score so far."""
    counts = search.counts[0]
    tokens = search.tokens
    slots = search.slots
    inner_beam = np.float32(counts.beam)
    # A look-ahead serves every node with the same range: a parent's only child, or a last phone in its many contexts.
    low = tree.nodes[path.parent].low if path.parent >= 0 else -1
    high = tree.nodes[path.parent].high if path.parent >= 0 else -1
    backed = np.int32(path.state)
    paid = np.float32(0)
    ahead = path.ahead
    for node in nodes:
        model = tree.nodes[node]
        beam = last_phone_beam if model.gate >= 0 else inner_beam
        total = path.score + search.emissions[model.states[0]]
        if total < best - beam:  # Look-ahead only lowers a score on the way down the tree.
            continue
        if model.low != low or model.high != high:
            low = model.low
            high = model.high
            backed, paid, ahead = look_ahead(search.memo, arcs, path.state, low, high)
        total += paid + ahead - path.ahead
        if total < best - beam or ahead < DEAD / 2:
            continue
        slot = _token_slot(tokens, slots, node, backed)
        if slots[slot] == EMPTY:
            if counts.tokens == len(tokens):
                counts.overflowed = True
                continue
            slots[slot] = counts.tokens
            counts.tokens += 1
            token = tokens[slots[slot]]
            token.node = node
            token.state = backed
            token.ahead = ahead
            token.slot = slot
            token.exit = DEAD
            token.exit_entry = path.entry
            for k in range(3):
                token.score[k] = DEAD
                token.entry[k] = path.entry
        token = tokens[slots[slot]]
        if total > token.score[0]:
            token.score[0] = total
            token.entry[0] = path.entry
            best = max(best, total)
    return best


@inlined
def _token_slot(tokens: Array, slots: IntArray, node: int, state: np.int32) -> int:
    """The slot that holds the token of a tree node and a grammar state, or the empty one where it belongs."""
    slot = hash_slot(node, int(state), len(slots))
    while slots[slot] != EMPTY and (tokens[slots[slot]].node != node or tokens[slots[slot]].state != state):
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@inlined
def _prune(search: Search, tree: Tree, settings: Settings, best: np.float32) -> None:
    """Apply the beam and the limit on active models, shift the best score to 0, and note which paths can leave."""
    counts = search.counts[0]
    tokens = search.tokens
    slots = search.slots
    beam = _histogram_beam(search, settings, best)
    counts.beam = min(settings.beam, beam + 0.5)  # Entries far beyond this frame's cut would not survive the next.
    if best > DEAD / 2:
        counts.offset += best

    for token in tokens[: counts.tokens]:
        slots[token.slot] = EMPTY
    kept = 0
    for token in tokens[: counts.tokens]:
        score = token.score
        if max(score[0], score[1], score[2]) < best - beam:
            continue
        for k in range(3):
            score[k] = score[k] - best if score[k] >= best - beam else DEAD
        model = tree.nodes[token.node]
        token.exit = score[2] + settings.transitions[model.phone, 2, 1]
        token.exit_entry = token.entry[2]
        if settings.boundary_step > 1 and model.low >= 0 and score[1] - _SKIP_COST > token.exit:
            token.exit = score[1] - _SKIP_COST
            token.exit_entry = token.entry[1]
        token.slot = free_slot(slots, token.node, token.state)
        slots[token.slot] = kept
        tokens[kept] = token
        kept += 1
    counts.tokens = kept


@inlined
def _histogram_beam(search: Search, settings: Settings, best: np.float32) -> np.float32:
    """The beam, narrowed if need be so that about `max_active` tokens lie within it."""
    counts = search.counts[0]
    beam = np.float32(settings.beam)
    if counts.tokens <= settings.max_active:
        return beam
    width = min(beam, _HISTOGRAM_RANGE) / _HISTOGRAM_BINS
    histogram = np.zeros(_HISTOGRAM_BINS + 1, np.int64)
    for token in search.tokens[: counts.tokens]:
        behind = best - max(token.score[0], token.score[1], token.score[2])
        histogram[int(min(behind / width, _HISTOGRAM_BINS))] += 1
    alive = 0
    for index in range(_HISTOGRAM_BINS):
        alive += histogram[index]
        if alive > settings.max_active:
            return np.float32(max(index, 1) * width)
    return beam


@inlined
def _end_words(search: Search, tree: Tree, arcs: Arcs, settings: Settings) -> None:
    """Swap the look-ahead of each path that leaves a word for the word's true weight, and record it."""
    counts = search.counts[0]
    for node in search.nodes[counts.fresh : counts.nodes]:
        search.node_slots[node.slot] = EMPTY
    counts.fresh = counts.nodes
    room = counts.arcs + len(search.tokens)
    for token in search.tokens[: counts.tokens]:
        model = tree.nodes[token.node]
        gate = model.gate
        if gate < 0 or token.exit < -settings.word_beam:
            continue
        is_silence = model.low < 0
        if is_silence and counts.arcs < room:
            _record(search, token, gate, token.state, SILENCE_WORD, np.float32(0), np.float32(0), 0.0)
        paid = backoff_weight(arcs, search.nodes[token.exit_entry].state, token.state)
        for pronunciation in range(model.low, model.high):
            word = tree.word_of[pronunciation]
            state = token.state
            backoff = np.float32(0)
            found = False
            while state >= 0 and not found:
                stop = arcs.offsets[state + 1]
                arc = first_arc(arcs, arcs.offsets[state], stop, pronunciation)
                while arc < stop and arcs.pronunciations[arc] == pronunciation and counts.arcs < room:
                    weight = backoff + arcs.weights[arc]
                    _record(search, token, gate, arcs.targets[arc], word, paid, weight, settings.penalty)
                    found = True
                    arc += 1
                backoff += arcs.backoff_weights[state]
                state = arcs.backoff_states[state]
    if counts.arcs == room:
        counts.overflowed = True


@inlined
def _record(
    search: Search, token: Array, gate: int, state: int, word: int, paid: np.float32, rest: np.float32, penalty: float
) -> None:
    """Add an arc to this frame's node for a gate and a state.

    The word's weight in the grammar is `paid`, which the token's score already holds, plus `rest`.
    """
    counts = search.counts[0]
    nodes = search.nodes
    slots = search.node_slots
    reached = counts.offset + token["exit"] - token["ahead"] - paid
    weight = paid + rest

    slot = hash_slot(gate, state, len(slots))
    while slots[slot] != EMPTY and (nodes[slots[slot]].gate != gate or nodes[slots[slot]].state != state):
        slot = (slot + 1) & (len(slots) - 1)
    if slots[slot] == EMPTY:
        slots[slot] = counts.nodes
        counts.nodes += 1
        node = nodes[slots[slot]]
        node.score = NEVER
        node.frame = counts.frame
        node.state = state
        node.gate = gate
        node.slot = slot
    node = nodes[slots[slot]]
    node.score = max(node.score, reached + weight - penalty)

    arc = search.arcs[counts.arcs]
    arc.start = token["exit_entry"]
    arc.end = slots[slot]
    arc.word = word
    arc.acoustic = reached - nodes[token["exit_entry"]].score
    arc.language = weight
    counts.arcs += 1
