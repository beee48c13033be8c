"""Dividing a recording and its transcript into the parts that can be aligned, and the parts that only one has."""

from collections.abc import Callable, Sequence
from itertools import groupby

import numpy as np

from asrkit.align.passages import STEP, Evidence, Passage, agreement, common_passages
from asrkit.align.viterbi import Graph
from asrkit.features.frames import to_frames, to_seconds
from asrkit.hmm.transition_model import SILENCE_ID

_OUTSIDE_COST = 0.2  # For a step of speech outside every hint, to decide between two sayings of the same words
_SLACK_SECONDS = 1.5
_HINTED_GAP_COST = 6.0
_NEARBY_GAP_COST = 2.0
_MARGIN = 2 * STEP  # Frames. A passage's edges are coarse, so the aligner gets room to move them.
_SLOWEST = 8  # Steps of speech for each phone
_LEAST_SPEECH = 15  # Steps. Less than this is a cough or a breath.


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
    return [Passage(*map(range, start, stop)) for start, stop in zip(starts, stops)]
