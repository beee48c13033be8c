"""Dividing a recording and its transcript into the parts that can be aligned, and the parts that only one has."""

from collections.abc import Sequence
from enum import Enum
from itertools import pairwise
from typing import NamedTuple

from asrkit.align.passages import STEP, Evidence, Passage
from asrkit.features.frames import to_frames
from asrkit.io.labels.intervals import Interval
from asrkit.runtime.arrays import FloatArray

_MARGIN = 2 * STEP  # Frames. A passage's edges are coarse, so the aligner gets room to move them.
_SLOWEST = 8  # Steps of speech for each phone
_LEAST_SPEECH = 15  # Steps. Less than this is a cough or a breath.
_SHORTEST_JUDGED = 30  # Frames. A briefer word counts for less, since it is often slurred.


class Fit(Enum):
    GOOD = "good"
    DOUBTFUL = "doubtful"
    """The words do not sound like the speech, though they are about as long."""
    UNSPOKEN = "unspoken"
    UNTRANSCRIBED = "untranscribed"


class Part(NamedTuple):
    frames: range
    words: range
    fit: Fit


def divide(passages: Sequence[Passage], evidence: Evidence, frames: int, lengths: Sequence[int]) -> list[Part]:
    """`lengths` has each word's fewest phones. The parts are in order, and have every word that must be said."""
    if not passages:
        return [Part(range(frames), range(len(lengths)), Fit.DOUBTFUL)]

    parts: list[Part] = []
    edges = [Passage(range(0), range(0)), *passages, Passage(range(frames, frames), range(len(lengths), len(lengths)))]
    gaps = [_gap_between(before, after) for before, after in pairwise(edges)]
    fillings = [_parts_of_gap(gap, evidence, lengths) for gap in gaps]
    margins = [_margin(gap, filling, frames) for gap, filling in zip(gaps, fillings)]
    for index, passage in enumerate(passages):
        widened = range(passage.frames.start - margins[index], passage.frames.stop + margins[index + 1])
        parts += fillings[index]
        parts.append(Part(widened, passage.words, Fit.GOOD))
    return parts + fillings[-1]


def worst_word(words: Sequence[Interval], misfits: FloatArray, first_frame: int) -> list[Interval]:
    """The word, if any, whose frames have the highest mean of `misfits` [T], with that as its score."""
    scored = []
    for word in words:
        own = misfits[to_frames(word.start) - first_frame : to_frames(word.end) - first_frame]
        scored.append(word._replace(score=float(own.sum()) / max(len(own), _SHORTEST_JUDGED)))
    return sorted(scored, key=lambda word: word.score or 0.0)[-1:]


def _gap_between(before: Passage, after: Passage) -> Passage:
    return Passage(range(before.frames.stop, after.frames.start), range(before.words.stop, after.words.start))


def _parts_of_gap(gap: Passage, evidence: Evidence, lengths: Sequence[int]) -> list[Part]:
    """Words that the speech has about the right length for are kept, since the model may be at fault."""
    speech = int(evidence.speech[gap.frames.start // STEP : gap.frames.stop // STEP].sum())
    phones = sum(lengths[gap.words.start : gap.words.stop])
    if phones and phones <= speech <= _SLOWEST * phones + _LEAST_SPEECH:
        return [Part(gap.frames, gap.words, Fit.DOUBTFUL)]

    parts = []
    if phones:
        parts.append(Part(range(gap.frames.start, gap.frames.start), gap.words, Fit.UNSPOKEN))
    if speech >= _LEAST_SPEECH:
        parts.append(Part(gap.frames, range(0), Fit.UNTRANSCRIBED))
    return parts


def _margin(gap: Passage, parts: Sequence[Part], frames: int) -> int:
    """The frames of a gap that each passage beside it may take."""
    if any(part.fit is Fit.DOUBTFUL for part in parts):
        return 0
    at_an_end = gap.frames.start == 0 or gap.frames.stop == frames
    return min(_MARGIN, len(gap.frames) if at_an_end else len(gap.frames) // 2)
