"""Token passing through a transcript, where a gap may skip any number of words and any length of audio.

Trying every word at every step takes the square of the length. So while the speech follows the text, only the words
near the best passage are tried. When that passage stops, the last two blocks of steps are searched again with them all.
"""

from typing import NamedTuple

import numpy as np

from asrkit.runtime.arrays import FloatArray, IntArray, blocks
from asrkit.runtime.jit import NEVER, jit
from asrkit.search.alignment import Graph

# These are in units of what wrong text loses in a step of speech.
END_GAP_COST = 10.0
INNER_GAP_COST = 20.0  # Were it no dearer, a word that matched by chance could be split off at an end for free.
_BLOCK_STEPS = 500
_NEARBY_WORDS = 250  # On each side. That is far more than can be said in a block.


class Exit(NamedTuple):
    """A way to reach a gap: the passage before it, in steps, and the score before the gap is paid for."""

    start: int
    stop: int
    first_word: int
    stop_word: int
    score: float


class Tokens(NamedTuple):
    """The search after some steps.

    Each node has a score in `path`, and the origin of its passage: step * (words + 1) + word. exited[w] is the best
    score with which a passage has ended before word w. `exits` has arrays [N, 5] of each `Exit` that was a new best.
    """

    path: FloatArray
    origins: IntArray
    exited: FloatArray
    exits: tuple[FloatArray, ...]


class _Text(NamedTuple):
    """For each node, the word that it starts or -1, and the latest word so far; and the nodes that end a word."""

    graph: Graph
    enters: IntArray
    latest: IntArray
    leaves: IntArray

    @classmethod
    def of(cls, graph: Graph) -> "_Text":
        targets = np.repeat(np.arange(len(graph.words)), np.diff(graph.source_offsets))
        crossing = graph.words[graph.sources] != graph.words[targets]
        enters = np.full(len(graph.words), -1, np.int32)
        enters[targets[crossing]] = graph.words[targets[crossing]]
        before = np.unique(graph.sources[crossing])
        return cls(graph, enters, np.maximum.accumulate(graph.words).clip(0), before[graph.words[before] >= 0])


def search_with_gaps(graph: Graph, evidence: FloatArray) -> Tokens:
    """`evidence` is each phone's score in each step [steps, phones]."""
    text = _Text.of(graph)
    all_words = range(int(graph.words.max()) + 1)
    path = np.full(len(graph.phones), NEVER)
    path[0] = 0.0
    no_exits = np.empty((0, len(Exit._fields)))
    tokens = Tokens(path, np.zeros(len(path), np.int64), np.zeros(len(all_words) + 1), (no_exits,))

    # A reader may leave the text too late in one block for that to show before the next, so a block stays in doubt.
    trusted = tokens
    trusted_steps = 0
    for block in blocks(len(evidence), _BLOCK_STEPS):
        steps = range(block.start, block.stop)
        is_last = block.stop == len(evidence)
        followed = None if is_last else _followed(text, evidence, tokens, steps)
        if followed is None:
            tokens = _advanced(text, evidence, trusted, range(trusted_steps, block.stop), all_words)
            trusted = tokens
            trusted_steps = block.stop
        else:
            trusted = tokens
            trusted_steps = block.start
            tokens = followed
    return tokens


def _followed(text: _Text, evidence: FloatArray, tokens: Tokens, steps: range) -> Tokens | None:
    """The search of the nearby words alone, if the best passage goes on in them and gains what a gap would cost."""
    word_count = len(tokens.exited) - 1
    if word_count <= 2 * _NEARBY_WORDS:
        return None
    reached = int(tokens.exited.argmax())
    nearby = range(max(reached - _NEARBY_WORDS, 0), min(reached + _NEARBY_WORDS, word_count))
    after = _advanced(text, evidence, tokens, steps, nearby)
    if after.exited[-1] < tokens.exited[-1] + INNER_GAP_COST:
        return None
    exits = after.exits[-1]
    best = Exit(*exits[exits[:, -1].argmax()])
    return after if best.start < steps.start else None


def _advanced(text: _Text, evidence: FloatArray, tokens: Tokens, steps: range, words: range) -> Tokens:
    """The search after further steps, in which only these words are tried."""
    low, high = np.searchsorted(text.latest, [words.start, words.stop]).tolist()
    path = np.full_like(tokens.path, NEVER)
    path[low:high] = tokens.path[low:high]
    origins = tokens.origins.copy()
    exited = tokens.exited.copy()
    leaves = text.leaves[(text.leaves >= low) & (text.leaves < high)]
    nodes = (max(low, 1), min(high, len(path) - 1))
    rows = evidence[steps.start : steps.stop]
    found = _pass_tokens(text.graph, text.enters, leaves, nodes, rows, steps.start, path, origins, exited)
    exits = np.array(found[1:]).reshape(-1, len(Exit._fields))
    return Tokens(path, origins, np.maximum.accumulate(exited), (*tokens.exits, exits))


@jit
def _pass_tokens(
    graph: Graph,
    enters: IntArray,
    leaves: IntArray,
    nodes: tuple[int, int],
    evidence: FloatArray,
    first_step: int,
    path: FloatArray,
    origins: IntArray,
    exited: FloatArray,
) -> list[tuple[float, float, float, float, float]]:
    """Update the arrays of `Tokens` over a range of `nodes`. Gives a placeholder, and then each new best `Exit`."""
    offsets = graph.source_offsets
    sources = graph.sources
    phones = graph.phones
    low, high = nodes
    exits = [(0.0, 0.0, 0.0, 0.0, 0.0)]
    for step in range(first_step, first_step + len(evidence)):
        row = evidence[step - first_step]
        for node in range(high - 1, low - 1, -1):  # Backwards, so that sources still hold the previous step.
            best = node
            for arc in range(offsets[node], offsets[node + 1]):
                if path[sources[arc]] > path[best]:
                    best = sources[arc]
            score = path[best]
            origin = origins[best]
            word = enters[node]
            if word >= 0:
                after_gap = max(exited[word] - INNER_GAP_COST, -END_GAP_COST)
                if after_gap > score:
                    score = after_gap
                    origin = step * len(exited) + word
            path[node] = score + row[phones[node]]
            origins[node] = origin
        path[0] = NEVER

        for node in leaves:
            word = graph.words[node] + 1
            score = path[node]
            if score > exited[word]:
                start, first_word = divmod(origins[node], len(exited))
                exits.append((float(start), step + 1.0, float(first_word), float(word), score))
                exited[word] = score
        for word in range(graph.words[leaves[0]], graph.words[leaves[-1]] + 1):
            exited[word + 1] = max(exited[word + 1], exited[word])
    return exits
