"""The passages that a recording and its transcript have in common, when either may lack parts of the other.

This is sequence alignment with a fixed cost for each gap. A gap skips any number of words and any length
of audio. Any word may be tried at any time, so the search is coarse: one state a phone, in steps of three frames.
"""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Literal, NamedTuple

import numpy as np

from asrkit.align.viterbi import GAP, JUNCTION, NO_WORD, Graph, Viterbi
from asrkit.features.frames import runs_of, to_frames, to_seconds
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
_OUTSIDE_COST = 0.2  # For a step of speech outside every hint, to decide between two sayings of the same words
_SLACK_SECONDS = 1.5
_HINTED_GAP_COST = 6.0
_NEARBY_GAP_COST = 2.0
_MARGIN = 2 * STEP  # Frames. A passage's edges are coarse, so the aligner gets room to move them.
_SLOWEST = 8  # Steps of speech for each phone
_LEAST_SPEECH = 15  # Steps. Less than this is a cough or a breath.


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


def hinted_passages(
    evidence: Evidence, graph_of: Callable[[range], Graph], hints: Sequence[tuple[float, float]]
) -> list[Passage]:
    """`hints` has the seconds between which each word is said to lie, and `graph_of` makes the graph of some words.

    The whole text is searched for first, so hints may be off by any amount. A cue that is too short to be found amid
    other sounds is then looked for near its own times, where less evidence is enough.
    """
    frames = STEP * len(evidence.phones)

    def steps(start: float, end: float, within: range) -> slice:
        first, last = (to_frames(min(time, to_seconds(frames))) for time in (start, end))
        return slice(max(first, within.start) // STEP, max(min(last, within.stop), 0) // STEP)

    costs = np.full(len(evidence.phones), _OUTSIDE_COST, np.float32)
    for hint in set(hints):
        costs[steps(*hint, range(frames))] = 0
    text = graph_of(range(len(hints)))
    passages = common_passages(evidence, text)
    if passages and (costs * evidence.speech).any():
        is_speech = np.arange(evidence.phones.shape[1]) != SILENCE_ID
        weighted = evidence._replace(phones=evidence.phones - np.outer(costs, is_speech))
        hinted = common_passages(weighted, text, _HINTED_GAP_COST)
        passages = max(hinted, passages, key=lambda own: sum(len(passage.words) for passage in own))
    # A few words are cheaper to squeeze in than to skip. Those of cues after the audio's end must earn their place.
    within = sum(start < to_seconds(frames) for start, _ in hints)
    if passages and within in (last := passages[-1]).words[1:]:
        ending = Evidence(*(values[last.frames.start // STEP :] for values in evidence))
        shorter = range(last.words.start, within)
        passages[-1] = last._replace(words=max(shorter, last.words, key=lambda own: agreement(ending, graph_of(own))))

    found = list(passages)
    for free, unfound, _ in _gaps(passages, frames, len(hints)):
        for (start, end), group in groupby(unfound, hints.__getitem__):
            first, *rest = group
            window = steps(start - _SLACK_SECONDS, end + _SLACK_SECONDS, free)
            if end == np.inf or window.stop <= window.start:
                continue
            words = range(first, first + 1 + len(rest))
            nearby = Evidence(evidence.phones[window], evidence.speech[window])
            for passage in common_passages(nearby, graph_of(words), _NEARBY_GAP_COST):
                own = range(STEP * window.start, frames)[passage.frames.start : passage.frames.stop]
                found.append(Passage(own, words[passage.words.start : passage.words.stop]))
                free = range(own.stop, free.stop)
    return sorted(found, key=lambda passage: passage.words.start)


def divide(passages: Sequence[Passage], evidence: Evidence, frames: int, lengths: Sequence[int]) -> list[Passage]:
    """The common `passages` and what lies between them, in order. `lengths` has each word's fewest phones."""
    if not passages:
        return [Passage(range(frames), range(len(lengths)), "doubtful")]
    parts = []
    margins = []  # The frames of each gap that a passage beside it may take
    for span, words, _ in _gaps(passages, frames, len(lengths)):
        speech = int(evidence.speech[span.start // STEP : span.stop // STEP].sum())
        phones = sum(lengths[words.start : words.stop])
        # Words that the speech has about the right length for are kept, since the model may be at fault.
        if phones and phones <= speech <= _SLOWEST * phones + _LEAST_SPEECH:
            parts.append([Passage(span, words, "doubtful")])
            margins.append(0)
        else:
            unspoken = [Passage(span[:0], words, "unspoken")] if phones else []
            parts.append(unspoken + ([Passage(span, range(0), "untranscribed")] if speech >= _LEAST_SPEECH else []))
            margins.append(min(_MARGIN, len(span) if span.start == 0 or span.stop == frames else len(span) // 2))
    for before, (span, words, _), early, late in zip(parts, passages, margins, margins[1:]):
        before.append(Passage(range(span.start - early, span.stop + late), words))
    return [part for own in parts for part in own]


def _gaps(passages: Sequence[Passage], frames: int, words: int) -> list[Passage]:
    """What comes before each passage, and after the last."""
    starts = [(0, 0), *((passage.frames.stop, passage.words.stop) for passage in passages)]
    stops = [*((passage.frames.start, passage.words.start) for passage in passages), (frames, words)]
    return [Passage(range(start[0], stop[0]), range(start[1], stop[1])) for start, stop in zip(starts, stops)]
