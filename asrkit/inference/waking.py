"""Waiting for a wake phrase in live audio, at little cost."""

from collections.abc import Sequence

import numpy as np

from asrkit.features.extraction import RawFeatures
from asrkit.features.frames import to_frames
from asrkit.features.live_audio import LiveAudio
from asrkit.features.vad import MARGIN
from asrkit.inference.live_scores import LiveScores
from asrkit.inference.spotting import KeywordSearch
from asrkit.kws.spotter import SpottingCues
from asrkit.runtime.arrays import percentile

# All lengths are in frames.
_CONTEXT = 24
_LOOKS_APART = 15
_LULL = 25
_LULL_DB = 14
_SHORTEST_BATCH = 60
_LONGEST_BATCH = 300
_LONGEST_PHRASE = 200
_TAIL = 5  # Frames that must follow a hit, or else the phrase may not be over.


class WakeSearch:
    """Follows one stretch of sound, as `LiveUtterance` does. If the phrase was `found`, `stop` is where it ended.

    Each batch of audio costs its context again, so batches are long, and end early only where the speaker may have.
    """

    def __init__(self, keywords: KeywordSearch, audio: LiveAudio, start: int, history: Sequence[RawFeatures]) -> None:
        model = keywords.model
        self.stop: int | None = None
        self.due = start
        self.found = False
        self._keywords = keywords
        self._audio = audio
        self._scores = LiveScores(model, keywords.scoring.frame_step, audio, start, _CONTEXT, history)
        self._kept_features = np.zeros((0, model.front_end.dimensions), np.float32)
        self._kept_scores = np.zeros((0, model.trans_model.size), np.float32)

    @property
    def start(self) -> int:
        """The earliest frame that a later hit can cover."""
        return self._scores.settled - len(self._kept_scores)

    def look(self, now: int) -> None:
        self.due = now + _LOOKS_APART
        batch = now - self._scores.settled
        if batch >= _LONGEST_BATCH or (batch >= _SHORTEST_BATCH and self._is_lull(now)):
            self.search(now)
            if not self.found and not self._audio.sounds(now - _LULL, now).any():
                self.stop = now - _LULL // 2

    def search(self, now: int) -> None:
        """Look for the phrase in the audio up to frame `now`."""
        first = self.start
        new = self._scores.up_to(now)
        features = np.vstack([self._kept_features, new.features])
        scores = np.vstack([self._kept_scores, new.scores])
        keywords = self._keywords
        hits = keywords.hits_in(SpottingCues.of_scores(keywords.model, features, scores, keywords.scoring))
        ends = [first + to_frames(hit.end) for hit in hits]
        if ends and ends[0] <= now - _TAIL:
            self.found = True
            self.stop = ends[0]
        settled = len(self._kept_scores) + new.settled
        self._kept_features = features[:settled][-_LONGEST_PHRASE:]
        self._kept_scores = scores[:settled][-_LONGEST_PHRASE:]

    def _is_lull(self, now: int) -> bool:
        """Whether the latest frames are far quieter than the batch's loudest, or the batch has no sound at all."""
        power = self._audio.power(self._scores.settled, now)
        if power[-_LULL:].mean() <= percentile(power, 90) * 10 ** (-_LULL_DB / 10):
            return True
        return len(power) > 2 * MARGIN and not self._audio.sounds(now - MARGIN, now).any()
