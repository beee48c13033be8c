"""Following one sound in live audio to its end: an utterance with its words so far, or a possible wake phrase."""

from collections.abc import Sequence

import numpy as np

from asrkit.decoder.decoder import Decoder, Partial
from asrkit.decoder.state import copied
from asrkit.features.extraction import RawFeatures, in_memory, raw_features
from asrkit.features.frames import lasting, to_frames, to_seconds
from asrkit.features.frontend import FrontEnd
from asrkit.features.store import Entry
from asrkit.features.vad import MARGIN, LiveAudio
from asrkit.hmm.model import SPEECHLIKE, AcousticModel, FrameFit, all_scores
from asrkit.inference.enrolled import EnrolledTranscriber
from asrkit.inference.spotting import KeywordSearch
from asrkit.io.labels.intervals import Interval
from asrkit.io.labels.placement import delayed
from asrkit.lexicon.pieces import join_intervals
from asrkit.runtime.arrays import BoolArray, FloatArray, percentile

# All lengths are in frames.
_UNSETTLED = 10  # The latest frames lack their right context, and are scored again next time.
_MODEL_CONTEXT = 12
_CMVN_CONTEXT = 500

_UTTERANCE_CONTEXT = 100
_LOOKS_APART = (5, 35)
_SHORTEST_SOUND = 5
_SHORTEST_SPEECH = 10
_HESITATION = 150  # The pause that ends a sentence which the grammar holds to be incomplete.
_LONGEST_WAIT = 200
_LONGEST_UTTERANCE = 2000
_GRACE = 20
_RISE_DB = 8

_WAKE_CONTEXT = 24
_WAKE_LOOKS_APART = 15
_LULL = 25
_LULL_DB = 14
_SHORTEST_BATCH = 60
_LONGEST_BATCH = 300
_LONGEST_PHRASE = 200
_TAIL = 5  # Frames that must follow a hit, or else the phrase may not be over.
_WAKE_LENGTHS = (0.75, 1.5)  # Of the usual length of an enrolled wake phrase


def features_of(audio: LiveAudio, start: int, stop: int, front_end: FrontEnd) -> RawFeatures:
    return raw_features(Entry(f"{start}-{stop}", "speaker", None), audio.samples(start, stop), front_end.extractor)


class _Sound:
    """The audio from frame `start` on. `due` is the frame at which to look next. Once `stop` is set, it is over.

    `history` is earlier speech, which helps to normalise the features.
    """

    def __init__(self, audio: LiveAudio, start: int, history: Sequence[RawFeatures]) -> None:
        self.start = start
        self.stop: int | None = None
        self.due = start
        self.has_speech = False
        self.is_wake_phrase = False
        self.words: Sequence[Interval] = ()
        self._audio = audio
        self._history = history
        self._onset = start
        self._settled = start  # Earlier frames will not be scored again.

    def _score(self, model: AcousticModel, step: int, context: int, now: int) -> tuple[FloatArray, FloatArray]:
        """The features [T, D] and scores [T, S] of the frames that were not settled.

        The front end sees only `context` earlier frames, so the cost stays flat.
        """
        normalises = model.front_end.cmvn != "none"
        first = max(self._settled - (_CMVN_CONTEXT if normalises else context), self._onset)
        window = features_of(self._audio, first, now, model.front_end)
        normalised = in_memory([*self._history, window] if normalises else [window], model.front_end)
        features = normalised.frames(len(normalised) - 1)

        old = self._settled - first
        lead = min(old, _MODEL_CONTEXT)
        scores = all_scores(model, features[old - lead :], step)[lead:]
        self._settled += max(len(scores) - _UNSETTLED, 0)
        return features[old:], scores


class LiveUtterance(_Sound):
    """A frame is speech if it stands out from the background and the model hears a phone in it. So noise is a pause.

    Without `searching`, there are no words, and every sentence counts as complete. Without a `decoder`, there is no
    model either, and every sound is speech.
    """

    def __init__(
        self,
        audio: LiveAudio,
        start: int,
        pause: int,
        history: Sequence[RawFeatures] = (),
        decoder: Decoder | None = None,
        searching: bool = False,
    ) -> None:
        super().__init__(audio, start, history)
        self._decoder = decoder
        self._pause = pause
        self._search = decoder.start() if decoder and searching else None
        self._partial = Partial([], complete=True)
        self._speechlike = np.zeros(0, bool)

    def look(self, now: int) -> None:
        """Take in the audio up to frame `now`."""
        sounds = self._audio.sounds(self.start, now)
        speech = lasting(sounds & self._decode(self._decoder, now) if self._decoder else sounds, _SHORTEST_SOUND)
        self.has_speech = bool(speech.sum() >= _SHORTEST_SPEECH)
        self.due = now + _LOOKS_APART[1]
        if self.has_speech:
            self.words = delayed(join_intervals(self._partial.words), to_seconds(self.start))
            self._await_pause(self.start + int(np.flatnonzero(speech)[-1]) + 1, now)
        elif not sounds[-MARGIN:].any() or now - self.start >= _LONGEST_WAIT:
            self.stop = max(now - MARGIN - _SHORTEST_SPEECH, self.start + 1)  # Speech may have just begun.

    def _decode(self, decoder: Decoder, now: int) -> BoolArray:
        """Search the new frames. Returns those of the whole utterance in which the model hears a phone."""
        known = self._settled - self.start
        _, scores = self._score(decoder.model, decoder.options.frame_step, _UTTERANCE_CONTEXT, now)
        if self._search:
            self._search = decoder.extend(self._search, scores[:-_UNSETTLED])
            self._partial = decoder.partial(decoder.extend(copied(self._search), scores[-_UNSETTLED:]))
        speechlike = FrameFit.of(decoder.model, scores).speechlike > SPEECHLIKE
        self._speechlike = np.append(self._speechlike[:known], speechlike)
        return self._speechlike

    def _await_pause(self, speech_end: int, now: int) -> None:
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
            self.stop = self._audio.quietest(now - _LONGEST_UTTERANCE // 2, now)
        # The next look is when the pause could first be long enough, since the sentence may turn out complete.
        remaining = self._pause - paused if paused < self._pause else self._pause // 2
        self.due = now + int(np.clip(remaining, *_LOOKS_APART))

    def _may_be_resuming(self, speech_end: int, now: int) -> bool:
        """Whether the pause ends in a rise that is too recent for the model to have judged."""
        power = self._audio.power(speech_end, now)
        return bool(power[-_SHORTEST_SOUND:].max() > np.median(power) * 10 ** (_RISE_DB / 10))


class EnrolledWakeSearch(LiveUtterance):
    """An utterance that may start with an enrolled wake phrase. If it does, `stop` is where that ended."""

    def __init__(self, audio: LiveAudio, start: int, pause: int, transcriber: EnrolledTranscriber, phrase: str) -> None:
        super().__init__(audio, start, pause)
        self._transcriber = transcriber
        self._phrase = phrase

    def look(self, now: int) -> None:
        super().look(now)
        if self.stop is None or not self.has_speech:
            return
        onset = self.start + int(self._audio.sounds(self.start, self.stop).argmax())
        usual = self._transcriber.enrolled.usual_frames(self._phrase)
        earliest, latest = (onset + round(share * usual) for share in _WAKE_LENGTHS)
        ends = [self.stop] if self.stop < latest + usual else []
        if self.stop > latest:  # A command may follow with no pause.
            ends.append(self._audio.quietest(earliest, latest))
        for end in ends:
            raw = features_of(self._audio, self.start, end, self._transcriber.front_end)
            for one in self._transcriber.transcript(raw, to_seconds(self.start)).sentences:
                if one.text == self._phrase and (one.confidence or 0.0) >= self._transcriber.threshold:
                    self.is_wake_phrase = True
                    self.stop = to_frames(one.end)
                    return


class WakeSearch(_Sound):
    """If the phrase is found, `stop` is where it ended. `start` moves on to the earliest frame that a hit can cover.

    Each batch of audio costs its context again, so batches are long, and end early only where the speaker may have.
    """

    def __init__(self, audio: LiveAudio, start: int, history: Sequence[RawFeatures], phrase: KeywordSearch) -> None:
        super().__init__(audio, start, history)
        self._phrase = phrase
        self._kept_features = np.zeros((0, phrase.model.front_end.dimensions), np.float32)
        self._kept_scores = np.zeros((0, phrase.model.trans_model.size), np.float32)

    def look(self, now: int) -> None:
        self.due = now + _WAKE_LOOKS_APART
        batch = now - self._settled
        if batch < _LONGEST_BATCH and (batch < _SHORTEST_BATCH or not self._is_lull(now)):
            return
        features, scores = self._score(self._phrase.model, self._phrase.scoring.frame_step, _WAKE_CONTEXT, now)
        features = np.vstack([self._kept_features, features])
        scores = np.vstack([self._kept_scores, scores])
        ends = [self.start + to_frames(hit.end) for hit in self._phrase.hits(features, scores)]
        if ends and ends[0] <= now - _TAIL:
            self.is_wake_phrase = True
            self.stop = ends[0]
        elif not self._audio.sounds(now - _LULL, now).any():
            self.stop = now - _LULL // 2
        settled = self._settled - self.start
        self._kept_features = features[:settled][-_LONGEST_PHRASE:]
        self._kept_scores = scores[:settled][-_LONGEST_PHRASE:]
        self.start = self._settled - len(self._kept_scores)

    def _is_lull(self, now: int) -> bool:
        """Whether the latest frames are far quieter than the batch's loudest, or the batch has no sound at all."""
        power = self._audio.power(self._settled, now)
        if power[-_LULL:].mean() <= percentile(power, 90) * 10 ** (-_LULL_DB / 10):
            return True
        return len(power) > 2 * MARGIN and not self._audio.sounds(now - MARGIN, now).any()
