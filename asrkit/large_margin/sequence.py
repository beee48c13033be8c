"""The phone sequence recogniser (Keshet, 2007, chapter 4).

Its kernel is the sum of an acoustic, a duration and a transition kernel. The last two have short explicit feature maps,
and the first is given one by a shared basis, so the model's size does not grow with the training set.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from asrkit.align.alignment import Segments
from asrkit.features.frames import blank
from asrkit.features.frontend import FrontEnd
from asrkit.features.splicing import Splicer
from asrkit.hmm.model import run_offsets
from asrkit.hmm.transition_model import SILENCE_ID
from asrkit.io.labels.intervals import Interval
from asrkit.large_margin.semi_markov import SegmentGraph, SegmentScores, only_at_start, viterbi
from asrkit.lexicon.lexicon import SILENCE
from asrkit.runtime.arrays import FloatArray, IntArray, blocks
from asrkit.runtime.stored import Stored
from asrkit.svm.kernels import Basis

_FRAMES_PER_SEARCH = 3000


@dataclass(frozen=True)
class PhoneRecogniser(Stored):
    """Scores are `weights` [P, r] on the basis, `durations` [P, L + 1], and `transitions` [next, previous]."""

    phones: tuple[str, ...]
    front_end: FrontEnd
    splicer: Splicer
    basis: Basis
    weights: FloatArray
    bias: FloatArray
    durations: FloatArray
    transitions: FloatArray

    def phones_in(self, features: FloatArray) -> list[Interval]:
        phones = []
        bounds = [np.zeros(1, int)]
        for start, stop in pairwise(run_offsets(features).tolist()):
            run = features[start:stop]
            for part in blocks(len(run), _FRAMES_PER_SEARCH):
                part_phones, part_bounds = self._recognise(run, part)
                phones.append(part_phones)
                bounds.append(start + part.start + part_bounds[1:])
        segments = merge_repeats(np.concatenate(phones), np.concatenate(bounds))
        # Silence is spelled as in transcripts, where it is a word like the other phones.
        return segments.phone_intervals([SILENCE.lower(), *self.phones[1:]])

    def _recognise(self, run: FloatArray, part: slice) -> tuple[IntArray, IntArray]:
        """The phones and boundaries in a part of a run. A blank run is silence."""
        if blank(run[part]).all():
            return np.array([SILENCE_ID]), np.array([0, part.stop - part.start])
        x = self.splicer(run, np.arange(part.start, part.stop), 0, len(run) - 1)
        frame_scores = self.basis.values(x) @ self.weights.T + self.bias
        return best_path(frame_scores, self.durations, self.transitions)


def best_path(frame_scores: FloatArray, durations: FloatArray, transitions: FloatArray) -> tuple[IntArray, IntArray]:
    """The phones [K] and boundaries [K + 1] that score best, given `frame_scores` [T, P]."""
    frames, phones = frame_scores.shape
    scores = SegmentScores(
        frame_scores=frame_scores,
        entry=np.zeros((phones, frames)),
        pooling=np.ones(durations.shape[1]),
        durations=durations,
        rates=np.zeros(phones),
        rate_weight=0.0,
        opening=only_at_start(frames),
    )
    trellis = viterbi(SegmentGraph.loop(transitions), scores)
    last_phone = int(trellis.ending[:, -1].argmax())
    return trellis.path(last_phone, frames)


def merge_repeats(phones: IntArray, bounds: IntArray) -> Segments:
    """A run of segments of one phone is one long phone."""
    starts = np.flatnonzero(np.append(True, np.diff(phones) != 0))
    return Segments(phones[starts], np.arange(len(starts)), np.append(bounds[starts], bounds[-1]))
