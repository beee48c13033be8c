"""The beam search's memory: its tokens and its lattice so far, as records that compiled code can change in place."""

from typing import NamedTuple

import numpy as np

from asrkit.runtime.arrays import Array, BoolArray, FloatArray, IntArray
from asrkit.runtime.jit import NEVER, inlined, jit

# A phone model that is alive in one state of the grammar.
TOKEN = np.dtype(
    [
        ("node", "i4"),  # in the tree
        ("state", "i4"),  # in the grammar
        ("ahead", "f4"),  # the look-ahead that its scores include
        ("slot", "i4"),  # its place in the hash table
        ("score", "f4", 3),  # of the best path in each position
        ("entry", "i4", 3),  # the lattice node at which each of those paths began its word
        ("exit", "f4"),  # the score of the path that leaves the phone
        ("exit_entry", "i4"),
    ]
)
NODE = np.dtype([("score", "f8"), ("frame", "i4"), ("state", "i4"), ("gate", "i4"), ("slot", "i4")])
ARC = np.dtype([("start", "i4"), ("end", "i4"), ("word", "i4"), ("acoustic", "f4"), ("language", "f4")])
# A look-ahead that has been computed: a state, a range of pronunciations, and its best arc for them.
MEMO = np.dtype([("state", "i4"), ("low", "i4"), ("high", "i4"), ("best", "f4")])
COUNTS = np.dtype(
    [
        ("frame", "i8"),
        ("tokens", "i8"),
        ("nodes", "i8"),
        ("fresh", "i8"),  # the first of the nodes that the latest frame made
        ("arcs", "i8"),
        ("offset", "f8"),  # what has been taken off the tokens' scores
        ("beam", "f8"),  # the beam for entering a phone
        ("at_boundary", "?"),  # the latest frame let paths leave their phones
        ("overflowed", "?"),  # a frame had more tokens or word ends than there is room for
    ]
)
EMPTY = -1
_ROUNDING = 0.01


class Search(NamedTuple):
    """Everything that changes. `slots` is an open hash table of tokens, and `node_slots` of this frame's nodes.

    `emissions` [S] has this frame's scaled scores.
    """

    counts: Array
    tokens: Array
    slots: IntArray
    nodes: Array
    node_slots: IntArray
    arcs: Array
    memo: Array
    emissions: FloatArray


@inlined
def hash_slot(a: int, b: int, size: int) -> int:
    """Where to start looking for a pair in a table whose size is a power of two."""
    return ((a * 0x9E3779B1 + b * 0x85EBCA6B) * 0x2545F491 >> 29) & (size - 1)


@inlined
def free_slot(slots: IntArray, a: int, b: int) -> int:
    """The slot for a pair that the table does not hold."""
    slot = hash_slot(a, b, len(slots))
    while slots[slot] != EMPTY:
        slot = (slot + 1) & (len(slots) - 1)
    return slot


def copied(search: Search) -> Search:
    """A search that can go on without disturbing this one. The two share only their memo."""
    changing = ("counts", "tokens", "slots", "nodes", "node_slots", "arcs")
    return search._replace(**{name: getattr(search, name).copy() for name in changing})


@jit
def rehash(search: Search) -> None:
    """Enter the tokens in an empty hash table."""
    for index in range(search.counts[0].tokens):
        token = search.tokens[index]
        token.slot = free_slot(search.slots, token.node, token.state)
        search.slots[token.slot] = index


def drop_dead_ends(search: Search, penalty: float, beam: float) -> None:
    """Remove the arcs that lead to no live path within `beam`, so that a long recording's lattice stays small."""
    counts = search.counts[0]
    live_nodes, live_arcs = _still_useful(search, penalty, beam)
    counts["fresh"] = live_nodes[: counts["fresh"]].sum()
    for name, records, is_live in (("nodes", search.nodes, live_nodes), ("arcs", search.arcs, live_arcs)):
        counts[name] = is_live.sum()
        records[: counts[name]] = records[np.flatnonzero(is_live)]

    renumbered = np.cumsum(live_nodes) - 1
    arcs = search.arcs[: counts["arcs"]]
    tokens = search.tokens[: counts["tokens"]]
    for nodes in (arcs["start"], arcs["end"], tokens["entry"], tokens["exit_entry"]):
        nodes[:] = renumbered[nodes]


@jit
def _still_useful(search: Search, penalty: float, beam: float) -> tuple[BoolArray, BoolArray]:
    """The nodes and the arcs through which a path gives up at most `beam` to reach a live one."""
    counts = search.counts[0]
    nodes = search.nodes
    loss = np.full(counts.nodes, -NEVER)
    loss[0] = 0.0
    loss[counts.fresh :] = 0.0
    for token in search.tokens[: counts.tokens]:
        for k in range(3):
            loss[token.entry[k]] = 0.0

    keep = np.zeros(counts.arcs, np.bool_)
    for index in range(counts.arcs - 1, -1, -1):
        arc = search.arcs[index]
        arrival = nodes[arc.start].score + arc.acoustic + arc.language - penalty * (arc.word >= 0)
        excess = nodes[arc.end].score - arrival
        if excess <= _ROUNDING:  # Rounding must not cut off a node's best arc.
            excess = 0.0
        through = loss[arc.end] + excess
        if through <= beam:
            keep[index] = True
            loss[arc.start] = min(loss[arc.start], through)
    return loss <= beam, keep
