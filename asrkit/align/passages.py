"""The passages that a recording and its transcript have in common, when either may lack parts of the other.

This is sequence alignment with a fixed cost for each gap. A gap skips any number of words and any length
of audio. Any word may be tried at any time, so the search is coarse: one state a phone, in steps of three frames.
"""

from typing import Literal, NamedTuple

import numpy as np

from asrkit.align.viterbi import GAP, JUNCTION, NO_WORD, Graph, Viterbi
from asrkit.features.frames import runs_of
from asrkit.hmm.transition_model import POSITIONS, SILENCE_ID, TransitionModel
from asrkit.runtime.arrays import BoolArray, FloatArray, blocks

STEP = POSITIONS  # So that a passage has a frame for each of its states.
_SAMPLE_STEPS = 2000
_LEAST_SHORTFALL = 1e-3
# These are in units of what wrong text loses in a step of speech.
_FILLER_COST = 0.55
_MOST_COST = 3.0
_END_GAP_COST = 10.0
_INNER_GAP_COST = 20.0  # Were it no dearer, a word that matched by chance could be split off at an end for free.
_BLOCK_STEPS = 500
_NEARBY_WORDS = 250  # On each side. That is far more than can be said in a block.


class Passage(NamedTuple):
    """Its `fit` is "doubtful" if the words do not sound like the speech, though they are about as long."""

    frames: range
    words: range
    fit: Literal["good", "doubtful", "unspoken", "untranscribed"] = "good"


class Evidence(NamedTuple):
    """How much better each phone fits each step than a filler does [steps, P + 1], and where there is speech [steps].

    The last column, which phone id -1 selects, is zero: an unknown word fits as the filler does.
    """

    phones: FloatArray
    speech: BoolArray

    @classmethod
    def of(cls, scores: FloatArray, trans_model: TransitionModel, unit: float | None = None) -> "Evidence":
        """From the scores [T, S] of a model without contexts.

        The filler is silence, or else a little better than wrong text would be. How badly wrong text fits differs
        from model to model and from voice to voice, so it is measured here, and is the unit of the result, unless
        that is given as a `unit` of score in a frame.
        """
        steps = len(scores) // STEP
        by_step = scores[: steps * STEP].reshape(steps, STEP, scores.shape[1])
        phones = np.column_stack([by_step[:, :, own].max(axis=2).sum(axis=1) for own in trans_model.table[:, 0, 0]])
        phones -= phones.max(axis=1, keepdims=True)
        speech = phones[:, SILENCE_ID] < 0
        phones /= STEP * unit if unit else _shortfall_of_wrong_text(phones[speech][:_SAMPLE_STEPS])
        filler = np.maximum(phones[:, SILENCE_ID], -_FILLER_COST)
        advantage = np.maximum(phones - filler[:, None], -_MOST_COST)
        return cls(np.pad(advantage, ((0, 0), (0, 1))), speech)


def _shortfall_of_wrong_text(phones: FloatArray) -> float:
    """What a chain of the sample's own best phones, shuffled, loses in a step against the best [steps, P]."""
    if not len(phones):
        return 1.0
    chain = np.random.default_rng(0).permutation(phones.argmax(axis=1))
    nodes = np.arange(len(chain) + 1)
    search = Viterbi(Graph.of_phones(chain, chain[:, None], [(nodes, nodes + 1, 0.0)]))
    search.advance(phones)
    return max(-search.scores.max() / len(phones), _LEAST_SHORTFALL)


def _with_gaps(text: Graph, at_ends: float) -> Graph:
    """A transcript's graph, with one state a phone, in which any run of words and any audio may be skipped.

    Before each word, and after the last, comes a GAP, which leads to that word and to the next GAP. The text's own
    nodes keep their numbers. `at_ends` is the cost of a gap at the start or the end.
    """
    inner = at_ends * _INNER_GAP_COST / _END_GAP_COST
    count = text.word_count
    text_end = len(text.phones) - 1
    gaps = text_end + 1 + np.arange(count + 1)
    end = gaps[-1] + 1
    targets = text.targets
    words = np.append(text.words[:-1], count)  # The end counts as one more word.
    enters_word = (words[targets] != words[text.sources]) & (words[targets] != NO_WORD)
    before = np.unique(np.column_stack([text.sources, words[targets]])[enters_word], axis=0)
    firsts = np.unique(targets[enters_word & (targets != text_end)])
    arcs = [
        (text.sources, targets, text.weights),
        (before[:, 0], gaps[before[:, 1]], np.where(before[:, 1] == 0, -at_ends, -inner)),
        (gaps[:-1], gaps[1:], 0.0),
        (gaps[words[firsts]], firsts, 0.0),
        (text_end, end, 0.0),
        (gaps[-1], end, inner - at_ends),
    ]
    phones = np.concatenate([text.phones, np.full(count + 1, GAP), [JUNCTION]])
    states = np.pad(text.phones, (0, count + 2))[:, None]
    return Graph.of(phones, np.concatenate([text.words, np.arange(count + 1), [NO_WORD]]), states, arcs)


def common_passages(evidence: Evidence, text: Graph, gap_cost: float = _END_GAP_COST) -> list[Passage]:
    """In order. A passage that meets an end of both the audio and the text includes the silence there."""
    search = _searched(text, evidence.phones, gap_cost)
    if passages := _passages(search, -1):
        return passages
    # Text is cut up only if the pieces pay for the gaps, but is taken to be whole unless it fits badly.
    text_end = len(text.phones) - 1
    whole = [Passage(range(STEP * search.frame), range(text.word_count))]
    fits = search.scores[text_end, 0] >= -gap_cost and _passages(search, text_end) == whole
    return whole if fits else []


def agreement(evidence: Evidence, text: Graph) -> float:
    """What the common passages gain over the filler, less a small cost for each gap."""
    return float(_searched(text, evidence.phones, _END_GAP_COST / 5).scores[-1, -1])


def _searched(text: Graph, evidence: FloatArray, gap_cost: float) -> Viterbi:
    """Trying every word at every step takes the square of the length.

    So while the speech follows the text, only the words near the best passage are tried. When that passage stops, the
    last two blocks are searched again with them all: a reader may leave the text too late in one block for that to
    show before the next.
    """
    search = trusted = Viterbi(_with_gaps(text, gap_cost))
    if text.word_count > 2 * _NEARBY_WORDS:
        for block in list(blocks(len(evidence), _BLOCK_STEPS))[:-1]:
            if followed := _followed(search, evidence[block]):
                trusted, search = search, followed
            else:
                trusted.advance(evidence[trusted.frame : block.stop])
                search = trusted
    trusted.advance(evidence[trusted.frame :])
    return trusted


def _followed(before: Viterbi, evidence: FloatArray) -> Viterbi | None:
    """The search of the nearby words alone, if the best passage goes on in them and gains what a gap would cost."""
    gaps = np.flatnonzero(before.graph.phones == GAP)
    reached = int(before.scores[gaps].argmax())
    after = before.fork()
    after.advance(evidence, range(reached - _NEARBY_WORDS, reached + _NEARBY_WORDS))
    if after.scores[gaps].max() < before.scores[gaps].max() + _INNER_GAP_COST:
        return None
    latest = _passages(after, gaps[after.scores[gaps].argmax()])[-1]
    return after if latest.frames.start < STEP * before.frame else None


def _passages(search: Viterbi, node: int) -> list[Passage]:
    """The runs of words between the gaps of the best path to a node."""
    nodes, _, bounds = search.path(node)
    passages = []
    for run in runs_of(search.graph.phones[nodes] > JUNCTION):
        words = search.graph.words[nodes[run]]
        words = words[words != NO_WORD]
        if len(words):
            frames = range(STEP * bounds[run.start], STEP * bounds[run.stop])
            passages.append(Passage(frames, range(words[0], words[-1] + 1)))
    return passages
