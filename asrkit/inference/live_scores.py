"""Scoring audio as it arrives."""

from collections.abc import Sequence
from typing import NamedTuple

from asrkit.features.extraction import RawFeatures, in_memory, raw_features
from asrkit.features.live_audio import LiveAudio
from asrkit.features.store import Entry
from asrkit.hmm.model import AcousticModel, all_scores
from asrkit.runtime.arrays import FloatArray

_UNSETTLED = 10  # The latest frames lack their right context, and are scored again next time.
_MODEL_CONTEXT = 12
_CMVN_CONTEXT = 500


class Scored(NamedTuple):
    """The features [T, D] and scores [T, S] of the latest frames. The first `settled` of them will not come again."""

    features: FloatArray
    scores: FloatArray
    settled: int


class LiveScores:
    """Scores the frames from `start` on. The front end sees only `context` earlier frames, so the cost stays flat.

    `history` is earlier speech, which helps to normalise the features.
    """

    def __init__(
        self,
        model: AcousticModel,
        step: int,
        audio: LiveAudio,
        start: int,
        context: int,
        history: Sequence[RawFeatures],
    ) -> None:
        normalises = model.front_end.cmvn != "none"
        self.start = start
        self.settled = start
        self._model = model
        self._step = step
        self._audio = audio
        self._context = _CMVN_CONTEXT if normalises else context
        self._history = history if normalises else ()

    def up_to(self, now: int) -> Scored:
        """The frames from `settled` to `now`."""
        front_end = self._model.front_end
        first = max(self.settled - self._context, self.start)
        window = raw_features(Entry("now", "speaker", None), self._audio.samples(first, now), front_end.extractor)
        normalised = in_memory([*self._history, window], front_end)
        features = normalised.frames(len(normalised) - 1)

        old = self.settled - first
        lead = min(old, _MODEL_CONTEXT)
        scores = all_scores(self._model, features[old - lead :], self._step)[lead:]
        settled = max(len(scores) - _UNSETTLED, 0)
        self.settled += settled
        return Scored(features[old:], scores, settled)
