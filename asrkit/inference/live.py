"""Recognising audio as it arrives. Quiet audio costs a look at its energy, and only a sound wakes the model.

A stream remembers its speaker's last minute of speech, which normalises and adapts the next utterance.

An utterance is aligned once, and leaves its adaptation statistics. So a pause costs the same however much came before.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from asrkit.acoustic.transform.adaptation import Adapter, Statistics
from asrkit.audio.stream import Chunk, ChunkReader
from asrkit.decoding.adapting import doubtful_repeats
from asrkit.features.cmvn import CmvnStats
from asrkit.features.extraction import RawFeatures, in_memory, normalisers
from asrkit.features.frames import samples_per_frame, to_frames, to_seconds
from asrkit.features.store import FeatureSet
from asrkit.features.vad import MARGIN, LiveAudio
from asrkit.inference.endpointing import EnrolledWakeSearch, LiveUtterance, WakeSearch, features_of
from asrkit.inference.enrolled import EnrolledTranscriber
from asrkit.inference.options import WAKE_FALSE_ALARMS, ListenOptions
from asrkit.inference.spotting import KeywordSearch
from asrkit.inference.transcript import Transcript
from asrkit.inference.transcription import AnyTranscriber, Transcriber
from asrkit.io.labels.intervals import Interval
from asrkit.large_margin.options import SpotOptions
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.errors import InputError, UsageError
from asrkit.runtime.executor import one_blas_thread
from asrkit.runtime.progress import log

# All lengths are in frames.
_LOOKS_APART = 30
_RECONSIDERED = 150  # A sound may stand out only once the quiet after it has been heard.
_AWAKE = 500

_REMEMBERED_FRAMES = 6000


class LiveRecogniser:
    """Made by `Recogniser.listen`. Results do not depend on how the audio is cut into chunks.

    Partial results come from an incremental search. A final one is the whole utterance decoded as a file would be.
    `woken` has the time at which each wake phrase ended. Unless it `takes_commands`, it listens for nothing else.
    """

    def __init__(
        self, transcriber: AnyTranscriber, rate: int, options: ListenOptions, takes_commands: bool = True
    ) -> None:
        self.woken: list[float] = []
        self._transcriber = transcriber
        self._options = options
        self._takes_commands = takes_commands
        self._reader = ChunkReader(rate, transcriber.front_end.rate)
        self._audio = LiveAudio(transcriber.front_end.rate)
        self._speaker = LiveSpeaker(transcriber) if isinstance(transcriber, Transcriber) else transcriber
        self._wake_phrase = None if options.wake is None else self._search_for(options.wake, options.false_alarms)
        self._sound: LiveUtterance | WakeSearch | None = None
        self._done = 0  # The audio before this frame has been dealt with.
        self._due = _LOOKS_APART
        self._awake_until = -1
        self._shown = ""
        self._has_answered = False
        self._end: int | None = None  # The length of the stream, once it has finished

    def _search_for(self, phrase: str, per_hour: float | None) -> KeywordSearch | str:
        if isinstance(self._transcriber, EnrolledTranscriber):
            if per_hour is not None:
                raise UsageError("--false-alarms needs a spotter, which enrolled commands lack. Use --threshold.")
            return self._transcriber.command(phrase)
        bundle = self._transcriber.bundle
        if per_hour is None and bundle.spotter:  # Without one, there is only a fixed threshold.
            per_hour = WAKE_FALSE_ALARMS
        return KeywordSearch(bundle, [phrase], SpotOptions(false_alarms=per_hour))

    @property
    def awake(self) -> bool:
        """Whether a command would be taken now: always, unless there is a wake phrase."""
        return not self._wake_phrase or self._done <= self._awake_until

    def feed(self, chunk: Chunk) -> list[Transcript]:
        """Take an array, or bytes of mono 16-bit little-endian samples. Returns the results that it completes."""
        if self._end is not None:
            raise UsageError("this stream has finished. Call `listen` again for another.")
        self._audio.append(self._reader.read(chunk))
        return self._catch_up()

    def finish(self) -> list[Transcript]:
        """End the stream. Returns the results for what was still being said."""
        if self._end is not None:
            return []
        self._audio.append(self._reader.rest())
        self._end = end = self._audio.frames
        silence = np.zeros(_LOOKS_APART * samples_per_frame(self._transcriber.front_end.rate), np.float32)
        results = []
        while self._sound or self._done < end:
            self._audio.append(silence)
            results += self._catch_up()
        if end <= _RECONSIDERED and not self._wake_phrase and not self._has_answered:
            with one_blas_thread():
                results += self._final(0, end)  # One word, perhaps cut so closely that it has no background.
        return results

    def results(self, chunks: Iterable[Chunk]) -> Iterator[Transcript]:
        """`feed` all the chunks and `finish`, giving each result as it comes."""
        try:
            for chunk in chunks:
                yield from self.feed(chunk)
        except InputError:
            yield from self.finish()  # What was said before the audio failed is not lost.
            raise
        yield from self.finish()

    def _catch_up(self) -> list[Transcript]:
        results: list[Transcript] = []
        while self._due <= self._audio.frames:
            with one_blas_thread():
                results += self._look(self._due)
        return results

    def _look(self, now: int) -> list[Transcript]:
        self._sound = sound = self._sound or self._new_sound(now)
        if not sound:
            self._resume(max(self._done, now - _RECONSIDERED), now)
            return []
        sound.look(now)
        self._due = sound.due
        self._audio.forget_before(sound.start)
        if sound.stop is None:
            return self._partial(sound.words, now)
        if sound.is_wake_phrase:
            log.info("awake")
            self.woken.append(to_seconds(sound.stop))
            self._awake_until = sound.stop + _AWAKE if self._takes_commands else -1
        is_search = isinstance(sound, WakeSearch | EnrolledWakeSearch)
        results = self._final(sound.start, sound.stop) if sound.has_speech and not is_search else self._retraction(now)
        self._resume(sound.stop, sound.stop if is_search else now)
        return results

    def _new_sound(self, now: int) -> LiveUtterance | WakeSearch | None:
        onsets = np.flatnonzero(self._audio.sounds(self._done, now))
        if not len(onsets):
            return None
        start = self._done + max(int(onsets[0]) - MARGIN, 0)
        pause = to_frames(self._options.pause)
        history = self._speaker.history
        if isinstance(self._wake_phrase, KeywordSearch) and start > self._awake_until:
            return WakeSearch(self._audio, start, history, self._wake_phrase)
        if isinstance(self._transcriber, EnrolledTranscriber):
            if isinstance(self._wake_phrase, str) and start > self._awake_until:
                return EnrolledWakeSearch(self._audio, start, pause, self._transcriber, self._wake_phrase)
            return LiveUtterance(self._audio, start, pause)
        searching = self._options.partials or self._transcriber.has_fixed_sentences
        return LiveUtterance(self._audio, start, pause, history, self._transcriber.decoders[0], searching)

    def _resume(self, done: int, looked: int) -> None:
        """Wait for the next sound after frame `done`."""
        self._sound = None
        self._done = done
        self._due = looked + _LOOKS_APART
        self._audio.forget_before(done)

    def _partial(self, words: Sequence[Interval], now: int) -> list[Transcript]:
        if not self._options.partials or not isinstance(self._transcriber, Transcriber) or now > (self._end or now):
            return []
        written = self._transcriber.bundle.lang.normaliser.rewrite(words)
        partial = Transcript(tuple(written), to_seconds(now), final=False)
        if not partial.words or partial.text == self._shown:
            return []
        self._shown = partial.text
        return [partial]

    def _retraction(self, now: int) -> list[Transcript]:
        """Partial results are always followed by a final one, even if it is empty."""
        shown, self._shown = self._shown, ""
        return [self._transcriber.nothing_heard(to_seconds(min(now, self._end or now)))] if shown else []

    def _final(self, start: int, stop: int) -> list[Transcript]:
        stop = min(stop, self._end or stop)
        raw = features_of(self._audio, start, stop, self._transcriber.front_end)
        transcript = self._speaker.transcript(raw, to_seconds(start)) if raw.has_speech else None
        if not transcript:
            return self._retraction(stop)
        self._shown = ""
        self._has_answered = True
        self._awake_until = -1
        return [transcript]


class _Contribution(NamedTuple):
    """An utterance as one adapter saw it. The statistics are those from before the speaker's normalisation."""

    words: Sequence[str]
    fit: float
    statistics: Statistics


class LiveSpeaker:
    def __init__(self, transcriber: Transcriber) -> None:
        self.history: list[RawFeatures] = []
        self._contributions: list[list[_Contribution]] = []  # For each of `history`, one for each adapter.
        self._transcriber = transcriber
        self._front_end = transcriber.front_end

    def transcript(self, raw: RawFeatures, start: float) -> Transcript | None:
        """Of features that begin at `start`. None if free speech turns out to have no words."""
        transcriber = self._transcriber
        duration = round(start + to_seconds(len(raw.frames)), 2)
        (result,) = transcriber.recognise(self._normalised(raw), self.adapters(raw)).values()
        if not result.words:
            return transcriber.nothing_heard(duration) if transcriber.rejects else None
        transcript = transcriber.judge(result, raw, start, duration)
        if not transcript.rejected:
            self.remember(raw, result.labels)
        return transcript

    def remember(self, raw: RawFeatures, words: Sequence[str]) -> None:
        if not self._transcriber.adapters and self._front_end.cmvn != "speaker":
            return
        contributions = []
        for adapter in self.adapters(raw):
            frames = self._normalised(raw).frames(0)
            statistics = adapter.statistics(frames, words).before(self._normalisation(raw))
            contributions.append(_Contribution(words, adapter.fit(frames, words), statistics))
        self._contributions.append(contributions)
        self.history.append(raw)
        while sum(len(old.frames) for old in self.history[1:]) > _REMEMBERED_FRAMES:
            del self.history[0], self._contributions[0]

    def adapters(self, raw: RawFeatures) -> list[Adapter]:
        """Each later pass's adapter for the next utterance, with what the earlier ones taught it."""
        if not self.history:
            return self._transcriber.adapters
        return [
            adapter.after(_pooled(own, adapter.options.repeat_share).after(self._normalisation(raw)))
            for adapter, own in zip(self._transcriber.adapters, zip(*self._contributions))
        ]

    def _normalised(self, raw: RawFeatures) -> FeatureSet:
        return in_memory([*self.history, raw], self._front_end).subset([len(self.history)])

    def _normalisation(self, raw: RawFeatures) -> FloatArray:
        """The map [D, D + 1] that now normalises all the speaker's frames. It moves with each utterance."""
        if self._front_end.cmvn != "speaker":
            return CmvnStats.unit(self._front_end.dimensions).transform
        return normalisers([*self.history, raw], self._front_end)[-1].transform


def _pooled(contributions: Sequence[_Contribution], repeat_share: float) -> Statistics:
    sentences = {number: one.words for number, one in enumerate(contributions)}
    doubtful = doubtful_repeats(sentences, lambda number: contributions[number].fit, repeat_share)
    return reduce(Statistics.plus, [contributions[number].statistics for number in sentences if number not in doubtful])
