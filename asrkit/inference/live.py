"""Recognising audio as it arrives. Quiet audio costs a look at its energy, and only a sound wakes the model."""

from collections.abc import Iterable, Iterator

import numpy as np

from asrkit.audio.stream import Chunk, ChunkReader
from asrkit.features.extraction import RawFeatures, raw_features
from asrkit.features.frames import to_frames, to_seconds
from asrkit.features.live_audio import LiveAudio
from asrkit.features.store import Entry
from asrkit.features.vad import MARGIN
from asrkit.inference.endpointing import LiveUtterance, WakeSearch
from asrkit.inference.enrolled import EnrolledTranscriber
from asrkit.inference.live_speaker import LiveSpeaker
from asrkit.inference.options import WAKE_FALSE_ALARMS, ListenOptions
from asrkit.inference.spotting import KeywordSearch
from asrkit.inference.transcript import Transcript
from asrkit.inference.transcription import AnyTranscriber, Transcriber
from asrkit.large_margin.options import SpotOptions
from asrkit.runtime.errors import InputError, UsageError
from asrkit.runtime.executor import one_blas_thread
from asrkit.runtime.progress import log

# All lengths are in frames.
_LOOKS_APART = 30
_RECONSIDERED = 150  # A sound may stand out only once the quiet after it has been heard.
_AWAKE = 500
_WAKE_LENGTHS = (0.75, 1.5)  # Of the usual length of an enrolled wake phrase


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
        self._wake_phrase: KeywordSearch | str | None = None
        if isinstance(transcriber, Transcriber):
            self._speaker = LiveSpeaker(transcriber)
        if options.wake is not None and isinstance(transcriber, EnrolledTranscriber):
            if options.false_alarms is not None:
                raise UsageError("--false-alarms needs a spotter, which enrolled commands lack. Use --threshold.")
            self._wake_phrase = transcriber.command(options.wake)
        elif options.wake is not None and isinstance(transcriber, Transcriber):
            bundle = transcriber.bundle
            # A bundle without a spotter has only its fixed threshold, unless the user insists on a rate.
            default = WAKE_FALSE_ALARMS if bundle.spotter else None
            per_hour = default if options.false_alarms is None else options.false_alarms
            self._wake_phrase = KeywordSearch(bundle, [options.wake], SpotOptions(false_alarms=per_hour))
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
            elif self._sound and self._is_asleep(self._sound.start) and self._wakes(self._sound.start, end):
                results += self._catch_up()
                self._sound = self._sound or self._new_sound(end)
            if isinstance(self._sound, LiveUtterance) and not self._is_asleep(self._sound.start):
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
        if not self._is_asleep(sound.start):
            results = self._final(sound.start, sound.stop) if sound.has_speech else self._retraction(now)
        elif sound.has_speech and self._wakes(sound.start, sound.stop):
            return []
        else:
            results = []
        self._resume(sound.stop, now + _LOOKS_APART)
        return results

    def _new_sound(self, now: int) -> LiveUtterance | WakeSearch | None:
        onsets = np.flatnonzero(self._audio.sounds(self._done, now))
        if not len(onsets):
            return None
        start = self._done + max(int(onsets[0]) - MARGIN, 0)
        pause = to_frames(self._options.pause)
        if isinstance(self._transcriber, EnrolledTranscriber):
            return LiveUtterance(self._audio, start, [], None, pause, searching=False)
        if isinstance(self._wake_phrase, KeywordSearch) and self._is_asleep(start):
            return WakeSearch(self._audio, start, self._speaker.history, self._wake_phrase)
        searching = self._options.partials or self._transcriber.has_fixed_sentences
        return LiveUtterance(self._audio, start, self._speaker.history, self._transcriber.decoders[0], pause, searching)

    def _resume(self, done: int, due: int) -> None:
        """Wait for the next sound after frame `done`."""
        self._sound = None
        self._done = done
        self._due = due
        self._audio.forget_before(done)

    def _end_wake_search(self, search: WakeSearch, stop: int) -> None:
        if search.found:
            self._wake(stop)
        self._resume(stop, stop + _LOOKS_APART)

    def _is_asleep(self, frame: int) -> bool:
        return bool(self._wake_phrase) and frame > self._awake_until

    def _wake(self, frame: int) -> None:
        log.info("awake")
        self.woken.append(to_seconds(frame))
        if self._takes_commands:
            self._awake_until = frame + _AWAKE

    def _wakes(self, start: int, stop: int) -> bool:
        """Resume after an enrolled wake phrase, if these frames start with it. A command may follow with no pause."""
        transcriber = self._transcriber
        assert isinstance(transcriber, EnrolledTranscriber) and isinstance(self._wake_phrase, str)
        onset = start + int(self._audio.sounds(start, stop).argmax())
        usual = transcriber.enrolled.usual_frames(self._wake_phrase)
        earliest, latest = (onset + round(share * usual) for share in _WAKE_LENGTHS)
        ends = [stop] if stop < latest + usual else []
        if stop > latest:
            ends.append(self._audio.quietest(earliest, latest))
        for end in ends:
            heard = transcriber.transcript(self._features(start, end), to_seconds(start))
            for one in heard.sentences:
                if one.text == self._wake_phrase and (one.confidence or 0.0) >= transcriber.threshold:
                    self._wake(to_frames(one.end))
                    self._resume(to_frames(one.end), to_frames(one.end) + _LOOKS_APART)
                    return True
        return False

    def _features(self, start: int, stop: int) -> RawFeatures:
        samples = self._audio.samples(start, stop)
        return raw_features(Entry(str(start), "speaker", None), samples, self._transcriber.front_end.extractor)

    def _partial(self, utterance: LiveUtterance, now: int) -> list[Transcript]:
        if not self._options.partials or not utterance.has_speech or not isinstance(self._transcriber, Transcriber):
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
        raw = self._features(start, stop)
        if isinstance(self._transcriber, EnrolledTranscriber):
            return self._answer(self._transcriber.transcript(raw, to_seconds(start))) if raw.has_speech else []
        result = self._speaker.recognise(raw) if raw.has_speech else None
        if not result or not (result.words or self._transcriber.rejects):
            return self._retraction(stop)
        if result.words:
            transcript = self._transcriber.judge(result, raw, to_seconds(start), to_seconds(stop))
        else:
            transcript = self._transcriber.nothing_heard(to_seconds(stop))
        if not transcript.rejected:
            self._speaker.remember(raw, result.labels)
        return self._answer(transcript)

    def _answer(self, transcript: Transcript) -> list[Transcript]:
        self._shown = ""
        self._has_answered = True
        self._awake_until = -1
        return [transcript]
