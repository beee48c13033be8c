"""The lexicon as a prefix tree of phone models, with contexts across word boundaries, and the grammar laid over it.

Pronunciations are numbered in sorted order, so the words below any node are one range of numbers. Language-model
look-ahead is then a maximum over a range of a state's arcs.
"""

from collections.abc import Sequence
from functools import cache
from itertools import chain, groupby
from typing import NamedTuple

import numpy as np

from asrkit.decoder.state import hash_slot
from asrkit.hmm.transition_model import SILENCE_ID, TransitionModel
from asrkit.lexicon.lexicon import Lexicon
from asrkit.lm.grammar import Grammar
from asrkit.runtime.arrays import Array, BoolArray, FloatArray, IntArray, offsets_of, spans
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.jit import NEVER, inlined
from asrkit.runtime.staging import Writer

CHUNK = 32
DEAD = np.float32(NEVER)
_FEW_ARCS = 12
_ENDED = -1

# A phone model. The search meets these at random, so all that it needs of one lies in half a cache line.
TREE_NODE = np.dtype(
    [
        ("states", "i4", 3),
        ("low", "i4"),  # its range of pronunciations, or -1 for silence
        ("high", "i4"),
        ("gate", "i4"),  # -1 unless it ends a word
        ("first_child", "i4"),  # in `children`
        ("child_count", "u2"),
        ("phone", "u2"),
    ]
)


class Tree(NamedTuple):
    """An inner node is followed by its children. A node that ends a word is followed by a gate.

    A gate stands for the word's last phone and the phones that may come next, and lists the nodes that can start the
    next word: its entries. Gate 0 follows silence. `may_finish` marks the gates at which the utterance can end, and
    `word_of` has each pronunciation's word.
    """

    nodes: Array
    children: IntArray
    entry_offsets: IntArray
    entries: IntArray
    may_finish: BoolArray
    word_of: IntArray


class Arcs(NamedTuple):
    """The grammar by pronunciation. A state's arcs are sorted, and `peaks` has each CHUNK of arcs' best weight."""

    offsets: IntArray
    pronunciations: IntArray
    weights: FloatArray
    targets: IntArray
    peaks: FloatArray
    backoff_states: IntArray
    backoff_weights: FloatArray
    final_weights: FloatArray


class Network(NamedTuple):
    """All that the decoder searches. `start` is the grammar's first state."""

    words: list[str]
    tree: Tree
    arcs: Arcs
    start: int

    def accepts(self, words: Sequence[str]) -> bool:
        """Whether the words are a whole sentence of a grammar that has no back-off."""
        arcs = self.arcs
        states = np.array([self.start])
        for word in words:
            leaving = spans(arcs.offsets[states], arcs.offsets[states + 1])
            matches = self.tree.word_of[arcs.pronunciations[leaving]] == self.words.index(word)
            states = np.unique(arcs.targets[leaving[matches]])
        return bool((arcs.final_weights[states] > NEVER / 2).any())

    def save(self, writer: Writer) -> None:
        writer.meta["start"] = self.start
        writer.text("words.txt", "\n".join(self.words))
        for name, values in (self.tree._asdict() | self.arcs._asdict()).items():
            writer.array(name, values)

    @classmethod
    def load(cls, folder: Folder) -> "Network":
        words = (folder.path / "words.txt").read_text(encoding="utf-8").split("\n")
        # Unlike a mapped file, a copy gets large pages, in which a random access is cheaper.
        tree = Tree(*(folder.array(name).copy() for name in Tree._fields))
        arcs = Arcs(*(folder.array(name).copy() for name in Arcs._fields))
        return cls(words, tree, arcs, folder.meta["start"])


def build_network(
    lexicon: Lexicon, grammar: Grammar, trans_model: TransitionModel, optional_silence: bool = True
) -> Network:
    """The network of the words that the lexicon and the grammar share, in the lexicon's spelling."""
    trans_model.require(lexicon)
    spelled = [lexicon.find(word) for word in grammar.vocabulary]
    grammar = _pronounceable(grammar, spelled, lexicon)
    words = sorted({str(spelled[word]) for word in np.unique(grammar.words)})
    entries = []
    for index, word in enumerate(words):
        for phones in lexicon.entries[word]:
            entries.append((tuple(trans_model.ids[phone] for phone in phones), index))
    entries.sort()
    pronunciations = [phones for phones, _ in entries]
    word_of = np.array([word for _, word in entries], np.int32)
    tree = _TreeBuilder(pronunciations, trans_model, optional_silence).finish(word_of)

    index_of: dict[str | None, int] = {word: index for index, word in enumerate(words)}
    renumbered = np.array([index_of.get(word, -1) for word in spelled])
    arcs = _arcs_by_pronunciation(grammar, renumbered[grammar.words], word_of)
    return Network(words, tree, arcs, grammar.start)


def _pronounceable(grammar: Grammar, spelled: list[str | None], lexicon: Lexicon) -> Grammar:
    """The sentences whose words are all in the lexicon. `spelled` has its spelling of each, or None."""
    known = np.array([word is not None for word in spelled])
    if not known.any():
        raise InputError(f"{grammar.source}: shares no word with {lexicon.source}. Check that they belong together.")
    restricted = grammar.restricted_to(known)
    if len(restricted.words):
        return restricted
    if known.all():
        raise InputError(f"{grammar.source}: accepts no sequence of words. Check its public rules.")
    missing = listing(word[:40] for word, found in zip(grammar.vocabulary, known) if not found)
    raise InputError(f"{grammar.source}: every sentence needs a word that {lexicon.source} lacks. Add: {missing}.")


def _arcs_by_pronunciation(grammar: Grammar, arc_words: IntArray, word_of: IntArray) -> Arcs:
    """Copy each arc of the grammar for each pronunciation of its word."""
    by_word = np.argsort(word_of, kind="stable")
    starts = np.searchsorted(word_of[by_word], arc_words, "left")
    stops = np.searchsorted(word_of[by_word], arc_words, "right")
    originals = np.repeat(np.arange(len(arc_words)), stops - starts)
    pronunciations = by_word[spans(starts, stops)]

    order = np.lexsort((pronunciations, grammar.sources[originals]))
    originals = originals[order]
    weights = grammar.weights[originals].astype(np.float32)
    arcs_per_state = np.bincount(grammar.sources[originals], minlength=len(grammar.final_weights))
    return Arcs(
        offsets=offsets_of(arcs_per_state),
        pronunciations=pronunciations[order].astype(np.int32),
        weights=weights,
        targets=grammar.targets[originals].astype(np.int32),
        peaks=np.maximum.reduceat(weights, np.arange(0, len(weights), CHUNK)),
        backoff_states=grammar.backoff_states.astype(np.int32),
        backoff_weights=grammar.backoff_weights.astype(np.float32),
        final_weights=grammar.final_weights.astype(np.float32),
    )


def _flattened(lists: list) -> tuple[IntArray, IntArray]:
    """Lists of numbers as their boundaries [N + 1] and one array."""
    offsets = offsets_of([len(one) for one in lists])
    return offsets, np.fromiter(chain.from_iterable(lists), np.int32)


class _Node(NamedTuple):
    phone: int
    states: tuple[int, ...]
    low: int
    high: int
    gate: int = -1
    children: tuple[int, ...] = ()


class _TreeBuilder:
    """Contexts that give a phone the same states share a node, so a monophone model gets the plain prefix tree."""

    def __init__(
        self, pronunciations: list[tuple[int, ...]], trans_model: TransitionModel, optional_silence: bool
    ) -> None:
        self.pronunciations = pronunciations
        self.trans_model = trans_model
        self.states = cache(trans_model.states)
        self.branches = cache(self._branches)
        self.endings = cache(self._endings)
        self.subtrees = cache(self._subtrees)

        self.first_phones = self.branches(0, len(pronunciations), 0)
        self.contexts = sorted({self._context(phone) for phone, _, _ in self.first_phones} | {SILENCE_ID})
        self.nodes: dict[_Node, int] = {}
        # A gate is (the context on its left, the contexts allowed on its right).
        self.gates = {(SILENCE_ID, tuple(self.contexts)): 0}
        self.silence = []
        if optional_silence:
            states = self.states(SILENCE_ID, SILENCE_ID, SILENCE_ID)
            self.silence.append(self._number(_Node(SILENCE_ID, states, low=-1, high=-1, gate=0)))

    def _context(self, phone: int) -> int:
        return phone if self.trans_model.contextual else SILENCE_ID

    def _number(self, node: _Node) -> int:
        return self.nodes.setdefault(node, len(self.nodes))

    def _branches(self, low: int, high: int, depth: int) -> list[tuple[int, int, int]]:
        """Split a range of pronunciations by their phone at `depth`, into (phone or _ENDED, low, high)."""
        phones = [one[depth] if depth < len(one) else _ENDED for one in self.pronunciations[low:high]]
        branches = []
        for phone, group in groupby(phones):
            stop = low + len(list(group))
            branches.append((phone, low, stop))
            low = stop
        return branches

    def _endings(self, phone: int, left: int) -> list[tuple[tuple[int, ...], int]]:
        """The states and the gate of each variant of a word's last phone."""
        variants: dict[tuple[int, ...], list[int]] = {}
        for right in self.contexts:
            variants.setdefault(self.states(phone, left, self.trans_model.across_words(right)), []).append(right)
        endings = []
        for states, rights in variants.items():
            gate = (self._context(phone), tuple(rights))
            endings.append((states, self.gates.setdefault(gate, len(self.gates))))
        return endings

    def _subtrees(self, low: int, high: int, depth: int, left: int) -> list[int]:
        """The nodes for the phone at `depth` of a range of pronunciations that agree up to and including it."""
        phone = self.pronunciations[low][depth]
        nodes = []
        variants: dict[tuple[int, ...], list[tuple[int, int]]] = {}
        for right, start, stop in self.branches(low, high, depth + 1):
            if right == _ENDED:
                for states, gate in self.endings(phone, left):
                    nodes.append(self._number(_Node(phone, states, start, stop, gate)))
            else:
                variants.setdefault(self.states(phone, left, right), []).append((start, stop))
        for states, ranges in variants.items():
            children = []
            for start, stop in ranges:
                children += self.subtrees(start, stop, depth + 1, self._context(phone))
            inner = _Node(phone, states, low=ranges[0][0], high=ranges[-1][1], children=tuple(children))
            nodes.append(self._number(inner))
        return nodes

    def _entries(self, left: int, rights: tuple[int, ...]) -> list[int]:
        """The nodes that can follow a gate."""
        entries = list(self.silence) if SILENCE_ID in rights else []
        for phone, low, high in self.first_phones:
            if self._context(phone) in rights:
                entries += self.subtrees(low, high, 0, self.trans_model.across_words(left))
        return entries

    def finish(self, word_of: IntArray) -> Tree:
        entries_of: list[list[int]] = []
        while len(entries_of) < len(self.gates):  # Building a gate's entries can find more gates.
            new_gates = list(self.gates)[len(entries_of) :]
            entries_of += [self._entries(left, rights) for left, rights in new_gates]
        child_offsets, children = _flattened([node.children for node in self.nodes])
        entry_offsets, entries = _flattened(entries_of)
        nodes = np.zeros(len(self.nodes), TREE_NODE)
        for field in ("states", "low", "high", "gate", "phone"):
            nodes[field] = [getattr(node, field) for node in self.nodes]
        nodes["first_child"] = child_offsets[:-1]
        nodes["child_count"] = np.diff(child_offsets)
        return Tree(
            nodes=nodes,
            children=children,
            entry_offsets=entry_offsets,
            entries=entries,
            may_finish=np.array([SILENCE_ID in rights for _, rights in self.gates]),
            word_of=word_of,
        )


# Looking up the grammar's arcs, from the search's inner loop


@inlined
def first_arc(arcs: Arcs, start: int, stop: int, pronunciation: int) -> int:
    """The first arc in range(start, stop) for this pronunciation or a later one, by bisection."""
    while start < stop:
        middle = (start + stop) >> 1
        if arcs.pronunciations[middle] < pronunciation:
            start = middle + 1
        else:
            stop = middle
    return start


@inlined
def look_ahead(memo: Array, arcs: Arcs, state: int, low: int, high: int) -> tuple[np.int32, np.float32, np.float32]:
    """For a range of pronunciations: the first state on the way back that has an arc for any, the weight of backing
    off to it, and an upper bound on their weight from there. Silence has no range, and keeps its state.
    """
    if low < 0:
        return np.int32(state), np.float32(0), np.float32(0)
    best = DEAD
    backoff = np.float32(0)
    backed = state
    paid = backoff
    while state >= 0:
        if best < DEAD / 2:
            backed = state
            paid = backoff
        best = max(best, backoff + _best_arc(memo, arcs, state, low, high))
        backoff += arcs.backoff_weights[state]
        state = arcs.backoff_states[state]
    return np.int32(backed), paid, best - paid


@inlined
def _best_arc(memo: Array, arcs: Arcs, state: int, low: int, high: int) -> np.float32:
    """The best weight of a state's own arcs for a range of pronunciations.

    Only states with many arcs are remembered. They are few, and the paths of many histories back off to them.
    """
    start = arcs.offsets[state]
    stop = arcs.offsets[state + 1]
    best = DEAD
    if stop - start <= _FEW_ARCS:
        for arc in range(start, stop):
            if low <= arcs.pronunciations[arc] < high:
                best = max(best, arcs.weights[arc])
        return best
    known = memo[hash_slot(state, low + (high << 10), len(memo))]
    if known.state == state and known.low == low and known.high == high:
        return known.best
    arc = first_arc(arcs, start, stop, low)
    while arc < stop and arcs.pronunciations[arc] < high:
        if arc % CHUNK == 0 and arc + CHUNK <= stop and arcs.pronunciations[arc + CHUNK - 1] < high:
            best = max(best, arcs.peaks[arc // CHUNK])
            arc += CHUNK
        else:
            best = max(best, arcs.weights[arc])
            arc += 1
    known.state = state
    known.low = low
    known.high = high
    known.best = best
    return best


@inlined
def backoff_weight(arcs: Arcs, state: int, goal: int) -> np.float32:
    """The weight of backing off from `state` until `goal`."""
    total = np.float32(0)
    while state != goal:
        total += arcs.backoff_weights[state]
        state = arcs.backoff_states[state]
    return total
