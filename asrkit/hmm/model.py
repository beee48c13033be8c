"""The protocol that every acoustic model meets, scoring an utterance through it, and how well each phone fits.

A run is a stretch of frames that are all blank, or all not. A model sees each run of speech as an utterance of its own,
so that its context never reaches into the rows of zeros that speech detection leaves.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np

from asrkit.features.frames import Frames, blank, run_offsets, view
from asrkit.features.frontend import FrontEnd
from asrkit.hmm.transition_model import POSITIONS, SILENCE_ID, TransitionModel
from asrkit.runtime.arrays import FloatArray, IntArray, blocks, offsets_of

_BLOCK = 384  # Scored frames: enough for BLAS, and few enough for the cache.
SPEECHLIKE = 1.5  # From this `FrameFit.speechlike` on, a frame counts as speech.
_FLOOR = -12.0
_SPEECH_IN_BLANK = -10.0  # The scaled log likelihood of a speech state in a blank frame.


class AcousticModel(Protocol):
    """Features to log scores. The aligner, decoder, spotter and assessor know nothing else of a model."""

    @property
    def trans_model(self) -> TransitionModel: ...

    @property
    def front_end(self) -> FrontEnd: ...

    @property
    def natural_scale(self) -> float:
        """Roughly the acoustic scale at which the scores are on a par with a language model's."""

    def scores(self, features: FloatArray, part: slice) -> FloatArray:
        """Log likelihoods [frames, states], up to a constant per frame, for a part of an utterance [T, D]."""


class Block(NamedTuple):
    """The frames at `rows` of an utterance, which are those at `part` of their `run` [frames, D]."""

    rows: slice
    run: FloatArray
    part: slice
    blank: bool

    @property
    def frames(self) -> int:
        return self.rows.stop - self.rows.start


def speech_before(features: Frames) -> IntArray:
    """[T + 1]: how many frames that are not blank come before each boundary between frames."""
    return offsets_of(~blank(features))


def utterance_blocks(features: Frames, step: int = 1) -> Iterator[Block]:
    """Blocks that cover features [T, D] in order. Each `part` takes every `step`th frame of its block."""
    for start, stop in pairwise(run_offsets(features).tolist()):
        run: Any = view(features, slice(start, stop))  # Models only index it, so it need not be an array.
        is_blank = not run[:1].any()
        count = max(1, round(len(run) / (step * _BLOCK)))
        for part in blocks(len(run), math.ceil(len(run) / count)):
            rows = slice(start + part.start, start + part.stop)
            yield Block(rows, run, slice(part.start, part.stop, step), is_blank)


def speech_blocks(features: Frames, step: int = 1) -> Iterator[Block]:
    """The blocks that are not blank."""
    return (block for block in utterance_blocks(features, step) if not block.blank)


def silence_scores(model: AcousticModel, frames: int) -> FloatArray:
    """The scores [frames, S] that stand in for the model's in blank frames."""
    silent = model.trans_model.phone_of == SILENCE_ID
    row = np.where(silent, 0, _SPEECH_IN_BLANK / model.natural_scale).astype(np.float32)
    return np.tile(row, (frames, 1))


def score_blocks(model: AcousticModel, features: Frames, step: int = 1) -> Iterator[FloatArray]:
    """An utterance's scores [frames, S], in blocks. With a `step`, a scored frame also stands for the next ones."""
    for block in utterance_blocks(features, step):
        if block.blank:
            yield silence_scores(model, block.frames)
            continue
        scores = model.scores(block.run, block.part)
        if step > 1:
            scores = np.repeat(scores, step, axis=0)[: block.frames]
        yield scores


def all_scores(model: AcousticModel, features: Frames, step: int = 1) -> FloatArray:
    no_frames = np.zeros((0, model.trans_model.size), np.float32)
    return np.vstack([no_frames, *score_blocks(model, features, step)])


class FrameFit(NamedTuple):
    """`best` [T] is each frame's best score. `gaps` [T, 3P] is how far below it each label's best state lies.

    Gaps are at the model's natural scale, so that all kinds of model give alike ranges, and have a floor.
    """

    best: FloatArray
    gaps: FloatArray

    @classmethod
    def of(cls, model: AcousticModel, scores: FloatArray) -> "FrameFit":
        """From scores [T, S]."""
        first_states, columns = np.unique(model.trans_model.first_states, return_inverse=True)
        by_label = np.maximum.reduceat(scores, first_states, axis=1)[:, columns]
        best = by_label.max(axis=1)
        gaps = np.maximum(model.natural_scale * (by_label - best[:, None]), _FLOOR)
        return cls(best, gaps.astype(np.float16))

    @property
    def speechlike(self) -> FloatArray:
        """[T]: how far silence lies below the best label. It is 0 where the model hears no speech."""
        silence = self.gaps[:, POSITIONS * SILENCE_ID : POSITIONS * (SILENCE_ID + 1)]
        return -silence.max(axis=1).astype(np.float32)


def with_filler(scores: FloatArray, model: AcousticModel, cost: float) -> FloatArray:
    """Scores [T, S] in which silence is never more than `cost`, at the natural scale, below a frame's best state.

    Silence then takes in any sound that fits no word of the grammar better, as an online garbage model does
    (Boite et al., 1993).
    """
    silent = np.flatnonzero(model.trans_model.phone_of == SILENCE_ID)
    floor = scores.max(axis=1, keepdims=True) - np.float32(cost / model.natural_scale)
    raised = scores.copy()
    raised[:, silent] = np.maximum(scores[:, silent], floor)
    return raised
