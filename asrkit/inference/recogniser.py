"""The Python interface to a bundle: load it once, and call it on arrays or paths."""

from collections.abc import Iterable, Iterator, Sequence
from os import PathLike
from pathlib import Path

from asrkit.audio import read_array, read_audio
from asrkit.audio.stream import Chunk
from asrkit.features.extraction import RawFeatures, normalised_frames, raw_features
from asrkit.features.store import Entry
from asrkit.inference.alignment import align_words
from asrkit.inference.assessment import assess_words
from asrkit.inference.bundle import Bundle
from asrkit.inference.english import find_bundle
from asrkit.inference.live import LiveRecogniser
from asrkit.inference.options import ListenOptions, RejectOptions
from asrkit.inference.spotting import KeywordSearch
from asrkit.inference.transcript import Transcript
from asrkit.inference.transcription import transcribe
from asrkit.io.labels.intervals import Interval
from asrkit.io.options import AudioOptions
from asrkit.large_margin.options import SpotOptions
from asrkit.reading.verdicts import WordVerdict
from asrkit.runtime.arrays import Array, FloatArray
from asrkit.runtime.errors import InputError
from asrkit.runtime.executor import Executor, one_blas_thread

File = str | PathLike[str]
Audio = File | Array
_STREAM_PAUSE = 0.5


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
    recogniser = Recogniser(bundle.with_rejection(RejectOptions(reject, threshold)), Executor(jobs))
    return recogniser.with_language(lm=lm, phrases=phrases)


def _path(file: File | None) -> Path | None:
    return Path(file) if file else None


class Recogniser:
    """Made by `asrkit.load`. Audio is a path, or an array [N] or [N, channels] with its `rate`.

    Arrays hold floats in [-1, 1], or integers that span their type's range.
    """

    def __init__(self, bundle: Bundle, executor: Executor) -> None:
        self._bundle = bundle
        self._executor = executor

    @property
    def rate(self) -> int:
        """The sample rate to which audio is converted."""
        return self._bundle.front_end.rate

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
        return Recogniser(self._bundle.with_language(_path(lm), listed, _path(lexicon)), self._executor)

    def transcribe(self, audio: Audio, rate: int | None = None) -> Transcript:
        return self.transcribe_speaker([audio], rate)[0]

    def transcribe_speaker(self, recordings: Iterable[Audio], rate: int | None = None) -> list[Transcript]:
        """Transcribe recordings of one speaker together. The more speech there is, the better adaptation works."""
        batch = [self._raw(audio, rate, number) for number, audio in enumerate(recordings, 1)]
        return transcribe(self._bundle, batch, self._executor)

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
        return LiveRecogniser(self._bundle, rate, ListenOptions(wake, false_alarms, pause, partials), self._executor)

    def stream(self, chunks: Iterable[Chunk], rate: int) -> Iterator[Transcript]:
        """Transcribe one speaker's audio as it arrives, a transcript after each pause. Times run from the start."""
        return self.listen(rate, pause=_STREAM_PAUSE, partials=False).results(chunks)

    def align(self, audio: Audio, text: str, rate: int | None = None) -> Transcript:
        """Find when each word and phone of `text` was said."""
        lexicon = self._bundle.proposing_lexicon_for([text.split()])
        lexicon.spell_all({"": text.split()})  # Reports the unknown words.
        with one_blas_thread():
            raw = self._raw(audio, rate, words=text.split())
            return align_words(self._bundle, raw, self._normalised(raw), lexicon)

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
        options = SpotOptions(false_alarms=false_alarms, threshold=threshold)
        search = KeywordSearch.of(self._bundle, keywords, options)
        with one_blas_thread():
            return search.hits(self._features(audio, rate))

    def assess(self, audio: Audio, text: str, rate: int | None = None, *, threshold: float = 0.5) -> list[WordVerdict]:
        """Judge a reading of `text`. A word is wrong when that is more probable than `threshold`."""
        lexicon = self._bundle.proposing_lexicon_for([text.split()])
        with one_blas_thread():
            return assess_words(self._bundle, self._features(audio, rate), text.split(), lexicon, threshold)

    def _samples(self, audio: Audio, rate: int | None) -> FloatArray:
        if isinstance(audio, str | PathLike):
            return read_audio(Path(audio), self.rate, AudioOptions())[0]
        if rate is None:
            raise InputError("an array of samples does not say how fast to play it. Give its rate, such as rate=16000.")
        return read_array(audio, rate, self.rate)

    def _raw(self, audio: Audio, rate: int | None, number: int = 1, words: list[str] | None = None) -> RawFeatures:
        entry = Entry(f"recording {number}", "speaker", words)
        return raw_features(entry, self._samples(audio, rate), self._bundle.front_end.extractor)

    def _normalised(self, raw: RawFeatures) -> FloatArray:
        return normalised_frames([raw], self._bundle.front_end)[0]

    def _features(self, audio: Audio, rate: int | None) -> FloatArray:
        return self._normalised(self._raw(audio, rate))
