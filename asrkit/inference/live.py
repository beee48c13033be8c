"""Recognising audio as it arrives. Quiet audio costs a look at its energy, and only a sound wakes the model."""

from collections.abc import Iterable, Iterator

import numpy as np

from asrkit.audio.stream import Chunk, ChunkReader
from asrkit.features.extraction import raw_features
from asrkit.features.frames import to_frames, to_seconds
from asrkit.features.live_audio import LiveAudio
from asrkit.features.store import Entry
from asrkit.features.vad import MARGIN
from asrkit.inference.endpointing import LiveUtterance, WakeSearch
from asrkit.inference.live_speaker import LiveSpeaker
from asrkit.inference.options import WAKE_FALSE_ALARMS, ListenOptions
from asrkit.inference.spotting import KeywordSearch
from asrkit.inference.transcript import Transcript
from asrkit.inference.transcription import Transcriber
from asrkit.large_margin.options import SpotOptions
from asrkit.runtime.errors import InputError, UsageError
from asrkit.runtime.executor import one_blas_thread
from asrkit.runtime.progress import log

# All lengths are in frames.
_LOOKS_APART = 30
_RECONSIDERED = 150  # A sound may stand out only once the quiet after it has been heard.
_AWAKE = 500


class LiveRecogniser:
    """Made by `Recogniser.listen`. Results do not depend on how the audio is cut into chunks.

    Partial results come from an incremental search. A final one is the whole utterance decoded as a file would be.
    """

    def __init__(self, transcriber: Transcriber, rate: int, options: ListenOptions) -> None:
        self._transcriber = transcriber
        bundle = transcriber.bundle
        self._options = options
        self._reader = ChunkReader(rate, bundle.front_end.rate)
        self._audio = LiveAudio(bundle.front_end.rate)
        self._wake_phrase = None
        if options.wake is not None:
            # A bundle without a spotter has only its fixed threshold, unless the user insists on a rate.
            default = WAKE_FALSE_ALARMS if bundle.spotter else None
            per_hour = default if options.false_alarms is None else options.false_alarms
            self._wake_phrase = KeywordSearch(bundle, [options.wake], SpotOptions(false_alarms=per_hour))
        self._speaker = LiveSpeaker(transcriber)
        self._sound: LiveUtterance | WakeSearch | None = None
        self._done = 0  # The audio before this frame has been dealt with.
        self._due = _LOOKS_APART
        self._awake_until = -1
        self._shown = ""
        self._has_answered = False
        self._finished = False

    @property
    def awake(self) -> bool:
        """Whether a command would be taken now: always, unless there is a wake phrase."""
        return not self._wake_phrase or self._done <= self._awake_until

    def feed(self, chunk: Chunk) -> list[Transcript]:
        """Take an array, or bytes of mono 16-bit little-endian samples. Returns the results that it completes."""
        if self._finished:
            raise UsageError("this stream has finished. Call `listen` again for another.")
        self._audio.append(self._reader.read(chunk))
        return self._catch_up()

    def finish(self) -> list[Transcript]:
        """End the stream. Returns the results for what was still being said."""
        if self._finished:
            return []
        self._finished = True
        self._audio.append(self._reader.rest())
        results = self._catch_up()
        end = self._audio.frames
        with one_blas_thread():
            self._sound = self._sound or self._new_sound(end)
            if isinstance(self._sound, WakeSearch):
                self._sound.search(end)
                self._end_wake_search(self._sound, self._sound.stop or end)
                results += self._catch_up()
                self._sound = self._sound or self._new_sound(end)
            if isinstance(self._sound, LiveUtterance):
                self._sound.look(end)
                if self._sound.has_speech:
                    return results + self._final(self._sound.start, end)
            if end <= _RECONSIDERED and not self._wake_phrase and not self._has_answered:
                return self._final(0, end)  # One word, perhaps cut so closely that it has no background.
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
            self._resume(max(self._done, now - _RECONSIDERED), now + _LOOKS_APART)
            return []
        sound.look(now)
        self._due = sound.due
        self._audio.forget_before(sound.start)
        if sound.stop is None:
            return self._partial(sound, now) if isinstance(sound, LiveUtterance) else []
        if isinstance(sound, WakeSearch):
            self._end_wake_search(sound, sound.stop)
            return []
        results = self._final(sound.start, sound.stop) if sound.has_speech else self._retraction(now)
        self._resume(sound.stop, now + _LOOKS_APART)
        return results

    def _new_sound(self, now: int) -> LiveUtterance | WakeSearch | None:
        onsets = np.flatnonzero(self._audio.sounds(self._done, now))
        if not len(onsets):
            return None
        start = self._done + max(int(onsets[0]) - MARGIN, 0)
        if self._wake_phrase and start > self._awake_until:
            return WakeSearch(self._audio, start, self._speaker.history, self._wake_phrase)
        searching = self._options.partials or self._transcriber.has_fixed_sentences
        pause = to_frames(self._options.pause)
        return LiveUtterance(self._audio, start, self._speaker.history, self._transcriber.decoders[0], pause, searching)

    def _resume(self, done: int, due: int) -> None:
        """Wait for the next sound after frame `done`."""
        self._sound = None
        self._done = done
        self._due = due
        self._audio.forget_before(done)

    def _end_wake_search(self, search: WakeSearch, stop: int) -> None:
        if search.found:
            log.info("awake")
            self._awake_until = stop + _AWAKE
        self._resume(stop, stop + _LOOKS_APART)

    def _partial(self, utterance: LiveUtterance, now: int) -> list[Transcript]:
        if not self._options.partials or not utterance.has_speech:
            return []
        words = self._transcriber.bundle.lang.normaliser.rewrite(utterance.words)
        partial = Transcript(tuple(words), to_seconds(now), final=False)
        if not partial.words or partial.text == self._shown:
            return []
        self._shown = partial.text
        return [partial]

    def _retraction(self, now: int) -> list[Transcript]:
        """Partial results are always followed by a final one, even if it is empty."""
        was_shown = bool(self._shown)
        self._shown = ""
        return [self._transcriber.nothing_heard(to_seconds(now))] if was_shown else []

    def _final(self, start: int, stop: int) -> list[Transcript]:
        samples = self._audio.samples(start, stop)
        raw = raw_features(Entry(str(start), "speaker", None), samples, self._transcriber.front_end.extractor)
        result = self._speaker.recognise(raw) if raw.has_speech else None
        if not result or not (result.words or self._transcriber.rejects):
            return self._retraction(stop)
        if result.words:
            transcript = self._transcriber.judge(result, raw, to_seconds(start), to_seconds(stop))
        else:
            transcript = self._transcriber.nothing_heard(to_seconds(stop))
        if not transcript.rejected:
            self._speaker.remember(raw, result.labels)
        self._shown = ""
        self._has_answered = True
        self._awake_until = -1
        return [transcript]
