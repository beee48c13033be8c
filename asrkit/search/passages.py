"""The passages that a recording and its transcript have in common, when either may lack parts of the other.

This is sequence alignment with a fixed cost for each gap. A gap skips any number of words and any length
of audio. Any word may be tried at any time, so the search is coarse: one state a phone, in steps of three frames.
"""

from typing import NamedTuple

import numpy as np

from asrkit.hmm.inventory import POSITIONS, SILENCE_ID, Inventory
from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray
from asrkit.runtime.jit import NEVER, jit
from asrkit.search.alignment import Graph
from asrkit.search.gapped import END_GAP_COST, INNER_GAP_COST, Exit, search_with_gaps

STEP = POSITIONS  # So that a passage has a frame for each of its states.
_SAMPLE_STEPS = 2000
_LEAST_SHORTFALL = 1e-3
# These are in units of what wrong text loses in a step of speech.
_FILLER_COST = 0.55
_MOST_COST = 3.0


class Passage(NamedTuple):
    frames: range
    words: range


class Evidence(NamedTuple):
    """How much better each phone fits each step than a filler does [steps, P + 1], and where there is speech [steps].

    The last column, which phone id -1 selects, is zero: an unknown word fits as the filler does.
    """

    phones: FloatArray
    speech: BoolArray

    @classmethod
    def of(cls, scores: FloatArray, inventory: Inventory) -> "Evidence":
        """From the scores [T, S] of a model without contexts.

        The filler is silence, or else a little better than wrong text would be. How badly wrong text fits differs
        from model to model and from voice to voice, so it is measured here, and is the unit of the result.
        """
        steps = len(scores) // STEP
        by_frame = scores[: steps * STEP, inventory.table[:, 0, 0]].max(axis=2)
        phones = by_frame.reshape(steps, STEP, len(inventory.phones)).sum(axis=1)
        phones -= phones.max(axis=1, keepdims=True)
        speech = phones[:, SILENCE_ID] < 0
        phones /= _shortfall_of_wrong_text(phones[speech][:_SAMPLE_STEPS])
        filler = np.maximum(phones[:, SILENCE_ID], -_FILLER_COST)
        advantage = np.maximum(phones - filler[:, None], -_MOST_COST)
        return cls(np.pad(advantage, ((0, 0), (0, 1))), speech)


def _shortfall_of_wrong_text(phones: FloatArray) -> float:
    """What a chain of the sample's own best phones, shuffled, loses in a step against the best [steps, P]."""
    if not len(phones):
        return 1.0
    chain = np.random.default_rng(0).permutation(phones.argmax(axis=1))
    return max(-_best_prefix(phones, chain) / len(phones), _LEAST_SHORTFALL)


@jit
def _best_prefix(phones: FloatArray, chain: IntArray) -> float:
    """The score of the best path that starts at the chain's first phone and ends anywhere."""
    path = np.full(len(chain), NEVER)
    path[0] = phones[0, chain[0]]
    for step in range(1, len(phones)):
        for link in range(step, 0, -1):
            path[link] = max(path[link], path[link - 1]) + phones[step, chain[link]]
        path[0] += phones[step, chain[0]]
    return path.max()


def common_passages(evidence: Evidence, graph: Graph) -> list[Passage]:
    """In order. A passage that meets an end of both the audio and the text includes the silence there."""
    word_count = int(graph.words.max()) + 1
    steps = len(evidence.phones)
    tokens = search_with_gaps(graph, evidence.phones)
    exits = np.vstack(tokens.exits)

    ends = graph.sources[graph.source_offsets[-2] :]
    end = ends[tokens.path[ends].argmax()]
    start, first_word = divmod(int(tokens.origins[end]), word_count + 1)
    last = Exit(start, steps, first_word, word_count, tokens.path[end])
    before_gap = _best_exit(exits, steps, word_count)
    if before_gap and before_gap.score - END_GAP_COST > last.score:
        last = before_gap._replace(score=before_gap.score - END_GAP_COST)

    # Text is taken to be whole unless it fits badly, but is cut up only if the pieces pay for the gaps.
    is_whole = (last.start, last.stop, last.first_word, last.stop_word) == (0, steps, 0, word_count)
    if last.score < (-END_GAP_COST if is_whole else 0.0):
        return []
    return _trace_back(last, exits)


def _trace_back(last: Exit, exits: FloatArray) -> list[Passage]:
    chain = [last]
    while earlier := _best_exit(exits, chain[-1].start, chain[-1].first_word):
        if earlier.score - INNER_GAP_COST <= -END_GAP_COST:
            break
        chain.append(earlier)
    return [
        Passage(range(STEP * one.start, STEP * one.stop), range(one.first_word, one.stop_word)) for one in chain[::-1]
    ]


def _best_exit(exits: FloatArray, step: int, word: int) -> Exit | None:
    """The best of those from which a gap leads to `word` at `step`. Time in a gap is free, so only the score counts."""
    _, stops, _, stop_words, scores = exits.T
    earlier = np.flatnonzero((stops <= step) & (stop_words <= word))
    if not len(earlier):
        return None
    *bounds, score = exits[earlier[scores[earlier].argmax()]]
    start, stop, first_word, stop_word = map(int, bounds)
    return Exit(start, stop, first_word, stop_word, score)
