"""The large-margin aligner (Keshet, 2007, chapter 3).

It moves the boundaries of a Viterbi alignment, which has already chosen pronunciations and silences, within a band.
Besides the thesis's seven base functions there are two that read the scorer's first and last states at a boundary.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from asrkit.align.alignment import Segments
from asrkit.hmm.model import AcousticModel
from asrkit.large_margin.base_functions import DISTANCES, Durations, confidences, spectral_change
from asrkit.large_margin.semi_markov import SegmentGraph, SegmentScores, only_at_start, viterbi
from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.jit import NEVER
from asrkit.runtime.staging import Writer

# The weights' layout: four distances, the two edge functions, then frame confidence, duration and rate.
_AT_BOUNDARY = DISTANCES + 2
_CONFIDENCE, _DURATION, _RATE = range(_AT_BOUNDARY, _AT_BOUNDARY + 3)
WEIGHTS = _RATE + 1
_EDGE_FRAMES = 2
_REACH = 50
_MOST_BOUNDARIES = 150


class AlignmentCues(NamedTuple):
    """Each phone's confidence [T, P + 1], that of its starting and ending just at t, and the spectral change [T, 4].

    The last column, which phone id -1 selects, is zero: an unknown word favours no time.
    """

    phones: FloatArray
    onsets: FloatArray
    offsets: FloatArray
    change: FloatArray

    @classmethod
    def of(cls, model: AcousticModel, features: FloatArray, scores: FloatArray) -> "AlignmentCues":
        """`scores` [T, S] are the model's for those features."""
        frames = len(features)
        positions = confidences(model, scores)
        phones = np.log(np.exp(positions).sum(axis=2))
        padded = np.pad(positions, ((_EDGE_FRAMES, _EDGE_FRAMES), (0, 0), (0, 0)), "edge")
        onsets = sum(padded[_EDGE_FRAMES + k :][:frames, :, 0] for k in range(_EDGE_FRAMES))
        offsets = sum(padded[k:][:frames, :, -1] for k in range(_EDGE_FRAMES))
        phones, onsets, offsets = np.pad([phones, onsets, offsets], ((0, 0), (0, 0), (0, 1)))
        return cls(phones, onsets, offsets, spectral_change(features, model.front_end.static))

    def at_boundaries(self, before: IntArray, after: IntArray, times: IntArray) -> FloatArray:
        """The boundary functions [..., 6] between two phones at a time. The arguments broadcast."""
        edges = np.stack([self.onsets[times, after], self.offsets[times, before]], axis=-1)
        change = np.broadcast_to(self.change[times], (*edges.shape[:-1], DISTANCES))
        return np.concatenate([change, edges], axis=-1)


@dataclass(frozen=True)
class MarginAligner:
    weights: FloatArray
    durations: Durations
    band: int

    def refine(self, cues: AlignmentCues, segments: Segments) -> Segments:
        return segments._replace(bounds=self.boundaries(cues, segments.phones, segments.bounds))

    def boundaries(
        self, cues: AlignmentCues, phones: IntArray, start: IntArray, truth: IntArray | None = None, tolerance: int = 0
    ) -> IntArray:
        """The best boundaries near `start`. Given the `truth`, each miss of it earns 1 more (equation 3.7)."""
        bounds = start.copy()
        for first, last in _chunks(start):
            moving = slice(first, last + 1)
            own = phones[first - 1 : last + 1]
            window = bounds[first - 1 : last + 2].copy()
            window[0] = max(window[0], window[1] - _REACH)
            window[-1] = min(window[-1], window[-2] + _REACH)
            shifts = np.arange(-self.band, self.band + 1)
            candidates = np.clip(window[1:-1, None] + shifts, window[0] + 1, window[-1] - 1)
            scores = cues.at_boundaries(own[:-1, None], own[1:, None], candidates) @ self.weights[:_AT_BOUNDARY]
            if truth is not None:
                scores += np.abs(candidates - truth[moving, None]) > tolerance
            bounds[moving] = self._choose(cues, own, window, candidates, scores)
        return bounds

    def _choose(
        self, cues: AlignmentCues, phones: IntArray, window: IntArray, candidates: IntArray, scores: FloatArray
    ) -> IntArray:
        """The best inner boundaries of `window` [N + 1], among `candidates` [N - 1, C] that have the given `scores`."""
        times = np.arange(window[0], window[-1])
        entry = np.full((len(phones), len(times)), NEVER)
        entry[0, 0] = 0.0
        entry[np.arange(1, len(phones))[:, None], candidates - times[0]] = scores
        lengths = np.arange(np.diff(window).max() + 2 * self.band + 1)
        segment_scores = SegmentScores(
            frame_scores=cues.phones[times][:, phones],
            entry=entry,
            pooling=np.full(len(lengths), self.weights[_CONFIDENCE]),
            durations=self.weights[_DURATION] * self.durations.log_density(phones[:, None], lengths),
            rates=self.durations.rates(phones),
            rate_weight=self.weights[_RATE],
            opening=only_at_start(len(times)),
        )
        trellis = viterbi(SegmentGraph.chain(len(phones)), segment_scores)
        _, bounds = trellis.path(len(phones) - 1, len(times))
        return times[0] + bounds[1:-1]

    def functions(self, cues: AlignmentCues, phones: IntArray, bounds: IntArray) -> FloatArray:
        """The nine base functions of an alignment."""
        lengths = np.diff(bounds)
        at_boundaries = cues.at_boundaries(phones[:-1], phones[1:], bounds[1:-1]).sum(axis=0)
        confidence = cues.phones[np.arange(bounds[0], bounds[-1]), np.repeat(phones, lengths)].sum(dtype=np.float64)
        duration = self.durations.log_density(phones, lengths).sum()
        rate = self.durations.rate_change(phones, lengths)
        return np.append(at_boundaries, [confidence, duration, rate])

    def save(self, writer: Writer) -> None:
        writer.meta.update(weights=self.weights.tolist(), band=self.band)
        self.durations.save(writer)

    @classmethod
    def load(cls, folder: Folder) -> "MarginAligner":
        return cls(np.array(folder.meta["weights"]), Durations.load(folder), folder.meta["band"])


def _chunks(bounds: IntArray) -> Iterator[tuple[int, int]]:
    """Runs of inner boundaries, first to last, that are searched together. Long pauses and long runs end one."""
    first = 1
    for last in range(1, len(bounds) - 1):
        at_end = last == len(bounds) - 2
        before_pause = bounds[last + 1] - bounds[last] > 2 * _REACH
        if at_end or before_pause or last - first == _MOST_BOUNDARIES:
            yield first, last
            first = last + 1
