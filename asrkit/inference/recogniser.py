"""The Python interface to a bundle: load it once, and call it on arrays or paths."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path

from asrkit.audio import read_array, read_audio
from asrkit.audio.stream import Chunk
from asrkit.corpora.transcripts import text_turns
from asrkit.features.extraction import RawFeatures, normalised_frames, raw_features
from asrkit.features.store import Entry
from asrkit.inference.alignment import Aligner
from asrkit.inference.assessment import LiveReading, Tutor
from asrkit.inference.bundle import Bundle
from asrkit.inference.english import find_bundle
from asrkit.inference.live import LiveRecogniser
from asrkit.inference.options import STREAMING, ListenOptions, RejectOptions
from asrkit.inference.spotting import KeywordSearch
from asrkit.inference.transcript import Transcript
from asrkit.inference.transcription import AnyTranscriber, transcriber_of
from asrkit.io.labels.intervals import Interval
from asrkit.io.options import AudioOptions
from asrkit.large_margin.options import SpotOptions
from asrkit.reading.record import RunningRecord, WordVerdict
from asrkit.runtime.arrays import Array, FloatArray
from asrkit.runtime.errors import InputError
from asrkit.runtime.executor import Executor, one_blas_thread

File = str | PathLike[str]
Audio = File | Array
_READING = AudioOptions()


def load(
    path: File,
    *,
    lm: File | None = None,
    phrases: File | Iterable[str] | None = None,
    lexicon: File | None = None,
    reject: bool | None = None,
    threshold: float | None = None,
    jobs: int = 1,
) -> "Recogniser":
    """Open a bundle, such as `english` or a recipe's `final`.

    `lm` and `phrases` are those of `Recogniser.with_language`. `lexicon` adds words for them, and for aligning,
    spotting and assessing. With `reject` or a `threshold`, results that are not sure enough are empty. That is the
    default under a grammar, a list of phrases or whole words, where `reject=False` forces a choice.
    """
    bundle = Bundle.for_audio(find_bundle(Path(path)), _path(lexicon))
    return Recogniser(bundle, RejectOptions(reject, threshold), Executor(jobs)).with_language(lm=lm, phrases=phrases)


def _path(file: File | None) -> Path | None:
    return Path(file) if file else None


class Recogniser:
    """Made by `asrkit.load`. Audio is a path, or an array [N] or [N, channels] with its `rate`.

    Arrays hold floats in [-1, 1], or integers that span their type's range.
    """

    def __init__(self, bundle: Bundle, rejection: RejectOptions, executor: Executor) -> None:
        self._bundle = bundle
        self._front_end = bundle.front_end
        self._rejection = rejection
        self._executor = executor

    @cached_property
    def _transcriber(self) -> AnyTranscriber:
        return transcriber_of(self._bundle, self._rejection, self._executor)

    @property
    def rate(self) -> int:
        """The sample rate to which audio is converted."""
        return self._front_end.extractor.rate

    def with_language(
        self, *, lm: File | None = None, phrases: File | Iterable[str] | None = None, lexicon: File | None = None
    ) -> "Recogniser":
        """Another recogniser on the same models, for an n-gram or grammar `lm`, or for a file or list of `phrases`.

        `lexicon` gives pronunciations. Alone, it adds its words to those that are recognised.
        """
        listed: Path | list[str] | None = None
        if isinstance(phrases, str | PathLike):
            listed = Path(phrases)
        elif phrases is not None:
            listed = list(phrases)
        bundle = self._bundle.with_language(_path(lm), listed, _path(lexicon))
        return Recogniser(bundle, self._rejection, self._executor)

    def transcribe(self, audio: Audio, rate: int | None = None) -> Transcript:
        return self.transcribe_speaker([audio], rate)[0]

    def transcribe_speaker(self, recordings: Iterable[Audio], rate: int | None = None) -> list[Transcript]:
        """Transcribe recordings of one speaker together. The more speech there is, the better adaptation works."""
        extractor = self._transcriber.front_end.extractor
        named = ((Entry(f"recording {number}", "speaker", []), audio) for number, audio in enumerate(recordings, 1))
        with one_blas_thread():
            batch = [raw_features(entry, self._samples(audio, rate), extractor) for entry, audio in named]
        return self._transcriber.transcribe(batch)

    def listen(
        self,
        rate: int,
        *,
        wake: str | None = None,
        false_alarms: float | None = None,
        pause: float = ListenOptions.pause,
        partials: bool = True,
    ) -> LiveRecogniser:
        """An object to feed live audio at `rate`. The options are those of `asrkit listen`."""
        return LiveRecogniser(self._transcriber, rate, ListenOptions(wake, false_alarms, pause, partials))

    def stream(self, chunks: Iterable[Chunk], rate: int) -> Iterator[Transcript]:
        """Transcribe one speaker's audio as it arrives, a transcript after each pause. Times run from the start."""
        return LiveRecogniser(self._transcriber, rate, STREAMING).results(chunks)

    def align(self, audio: Audio, text: str, rate: int | None = None) -> Transcript:
        """Find when each word and phone of `text` was said."""
        turns = text_turns(text.splitlines())
        aligner = Aligner(self._bundle, [turns], self._bundle.more_words)
        with one_blas_thread():
            return aligner.align(*self._read(audio, rate), turns)

    def spot(
        self,
        audio: Audio,
        keywords: Sequence[str],
        rate: int | None = None,
        *,
        false_alarms: float | None = None,
        threshold: float | None = None,
    ) -> list[Interval]:
        """Every hit, in order of time. A keyword is words of the lexicon, or phones between slashes: "/S IH K S/"."""
        if isinstance(keywords, str):
            keywords = [keywords]
        search = KeywordSearch(self._bundle, keywords, SpotOptions(false_alarms=false_alarms, threshold=threshold))
        with one_blas_thread():
            _, features = self._read(audio, rate)
            return search.hits(features)

    def assess(self, audio: Audio, text: str, rate: int | None = None, *, threshold: float = 0.5) -> list[WordVerdict]:
        """The words of the `running_record`."""
        return self.running_record(audio, text, rate, threshold=threshold).words

    def running_record(
        self, audio: Audio, text: str, rate: int | None = None, *, threshold: float = 0.5
    ) -> RunningRecord:
        """Judge a reading of `text`. A word is wrong when that is more probable than `threshold`."""
        tutor = Tutor(self._bundle, [text.split()], threshold)
        passage = tutor.passage(text.split())
        with one_blas_thread():
            return tutor.record(passage, self._read(audio, rate)[1])

    def follow(self, text: str, rate: int, *, threshold: float = 0.5) -> LiveReading:
        """An object to feed a live reading of `text` at `rate`."""
        tutor = Tutor(self._bundle, [text.split()], threshold)
        return LiveReading(tutor, tutor.passage(text.split()), rate)

    def _samples(self, audio: Audio, rate: int | None) -> FloatArray:
        if isinstance(audio, str | PathLike):
            return read_audio(Path(audio), self.rate, _READING).samples
        if rate is None:
            raise InputError("an array of samples does not say how fast to play it. Give its rate, such as rate=16000.")
        return read_array(audio, rate, self.rate)

    def _read(self, audio: Audio, rate: int | None) -> tuple[RawFeatures, FloatArray]:
        """One recording's features, before and after normalisation."""
        raw = raw_features(Entry("the recording", "speaker", []), self._samples(audio, rate), self._front_end.extractor)
        return raw, normalised_frames([raw], self._front_end)[0][:]
