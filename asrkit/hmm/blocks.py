"""Cutting an utterance into the blocks that a model scores.

A run is a stretch of frames that are all blank, or all not. A model sees each run of speech as an utterance of its own,
so that its context never reaches into the rows of zeros that speech detection leaves.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from asrkit.features.frames import Frames, blank
from asrkit.runtime.arrays import FloatArray, IntArray, blocks, offsets_of

_BLOCK = 384


class Block(NamedTuple):
    """The frames at `rows` of an utterance, which are those at `part` of their `run` [frames, D]."""

    rows: slice
    run: FloatArray
    part: slice
    blank: bool

    @property
    def frames(self) -> int:
        return self.rows.stop - self.rows.start


def frame_blocks(frames: int, step: int = 1) -> Iterator[slice]:
    """Equal blocks, large enough for BLAS and small enough for the cache, when every `step`th frame is scored."""
    count = max(1, round(frames / (step * _BLOCK)))
    size = max(1, math.ceil(frames / count))
    return blocks(frames, size)


def run_offsets(features: Frames) -> IntArray:
    """The boundaries of the runs in features [T, D], from 0 to T."""
    changes = np.flatnonzero(np.diff(blank(features))) + 1
    return np.union1d([0, len(features)], changes)


def speech_before(features: Frames) -> IntArray:
    """[T + 1]: how many frames that are not blank come before each boundary between frames."""
    return offsets_of(~blank(features))


def utterance_blocks(features: FloatArray, step: int = 1) -> Iterator[Block]:
    """Blocks that cover features [T, D] in order. Each `part` takes every `step`th frame of its block."""
    for start, stop in pairwise(run_offsets(features).tolist()):
        run = features[start:stop]
        is_blank = not run[0].any()
        for part in frame_blocks(len(run), step):
            rows = slice(start + part.start, start + part.stop)
            yield Block(rows, run, slice(part.start, part.stop, step), is_blank)


def speech_blocks(features: FloatArray, step: int = 1) -> Iterator[Block]:
    """The blocks that are not blank."""
    return (block for block in utterance_blocks(features, step) if not block.blank)
