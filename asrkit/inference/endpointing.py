"""Following one utterance of live audio: its words so far, and where it ends."""

from collections.abc import Sequence

import numpy as np

from asrkit.decoder.decoder import Decoder
from asrkit.decoder.fit import SPEECHLIKE, FrameFit
from asrkit.decoder.partial import Partial, partial_result
from asrkit.decoder.state import copied
from asrkit.features.extraction import RawFeatures
from asrkit.features.frames import lasting, to_frames, to_seconds
from asrkit.features.live_audio import LiveAudio
from asrkit.features.vad import MARGIN
from asrkit.inference.live_scores import LiveScores
from asrkit.io.labels.intervals import Interval
from asrkit.io.labels.placement import delayed
from asrkit.lexicon.pieces import join_intervals

# All lengths are in frames.
_CONTEXT = 100
_LOOKS_APART = (5, 35)
_SHORTEST_SOUND = 5
_SHORTEST_SPEECH = 10
_HESITATION = 150  # The pause that ends a sentence which the grammar holds to be incomplete.
_LONGEST_WAIT = 200
_LONGEST_UTTERANCE = 2000
_QUIET_STRETCH = 10
_GRACE = 20
_RISE_DB = 8


class LiveUtterance:
    """A frame is speech if it stands out from the background and the model hears a phone in it. So noise is a pause.

    `due` is the frame at which to `look` next. Once `stop` is set the utterance is over, and it was noise unless
    `has_speech`. Without `searching`, there are no words, and every sentence counts as complete.
    """

    def __init__(
        self,
        decoder: Decoder,
        audio: LiveAudio,
        start: int,
        pause: int,
        history: Sequence[RawFeatures],
        searching: bool,
    ) -> None:
        self.start = start
        self.stop: int | None = None
        self.due = start
        self._decoder = decoder
        self._audio = audio
        self._pause = pause
        self._scores = LiveScores(decoder.model, decoder.options.frame_step, audio, start, _CONTEXT, history)
        self._search = decoder.start() if searching else None
        self._partial = Partial([], complete=True)
        self._speechlike = np.zeros(0, bool)
        self._speech = np.zeros(0, np.int64)

    @property
    def has_speech(self) -> bool:
        return len(self._speech) >= _SHORTEST_SPEECH

    @property
    def words(self) -> tuple[Interval, ...]:
        return delayed(join_intervals(self._partial.words), to_seconds(self.start))

    def look(self, now: int) -> None:
        """Take in the audio up to frame `now`."""
        known = self._scores.settled - self.start
        _, scores, settled = self._scores.up_to(now)
        if self._search:
            self._search = self._decoder.extend(self._search, scores[:settled])
            ahead = self._decoder.extend(copied(self._search), scores[settled:])
            self._partial = partial_result(self._decoder, ahead)

        speechlike = FrameFit.of(self._decoder.model, scores).speechlike > SPEECHLIKE
        self._speechlike = np.append(self._speechlike[:known], speechlike)
        sounds = self._audio.sounds(self.start, now)
        speech = lasting(self._speechlike & sounds, _SHORTEST_SOUND)
        self._speech = self.start + np.flatnonzero(speech)
        if self.has_speech:
            self._await_pause(now)
        else:
            self._await_speech(now, bool(sounds[-MARGIN:].any()))

    def _await_speech(self, now: int, is_sounding: bool) -> None:
        if not is_sounding or now - self.start >= _LONGEST_WAIT:
            self.stop = max(now - MARGIN - _SHORTEST_SPEECH, self.start + 1)  # Speech may have just begun.
        self.due = now + _LOOKS_APART[1]

    def _await_pause(self, now: int) -> None:
        speech_end = int(self._speech[-1]) + 1
        if self._partial.complete and self._partial.words:  # A word may end too faintly to count as speech.
            speech_end = max(speech_end, self.start + to_frames(self._partial.words[-1].end))
        paused = now - speech_end
        needed = self._pause if self._partial.complete else max(self._pause, _HESITATION)
        if needed <= paused < needed + _GRACE and self._may_be_resuming(speech_end, now):
            self.due = now + _LOOKS_APART[0]
            return
        if paused >= needed:
            self.stop = min(now, speech_end + MARGIN)
        elif now - self.start >= _LONGEST_UTTERANCE:
            self.stop = self._quietest(now - _LONGEST_UTTERANCE // 2, now)
        # The next look is when the pause could first be long enough, since the sentence may turn out complete.
        remaining = self._pause - paused if paused < self._pause else self._pause // 2
        self.due = now + int(np.clip(remaining, *_LOOKS_APART))

    def _may_be_resuming(self, speech_end: int, now: int) -> bool:
        """Whether the pause ends in a rise that is too recent for the model to have judged."""
        power = self._audio.power(speech_end, now)
        return bool(power[-_SHORTEST_SOUND:].max() > np.median(power) * 10 ** (_RISE_DB / 10))

    def _quietest(self, start: int, stop: int) -> int:
        totals = np.convolve(self._audio.power(start, stop), np.ones(_QUIET_STRETCH), "valid")
        return start + int(totals.argmin()) + _QUIET_STRETCH // 2
