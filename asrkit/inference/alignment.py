"""When each word and phone of a known text was said."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from asrkit.acoustic.base import Model
from asrkit.align.alignment import Graph, Segments, align_scores, transcript_graph
from asrkit.align.boundaries import boundary_prior, expected_bounds
from asrkit.align.mismatches import Fit, Part, divide
from asrkit.align.passages import Evidence, common_passages
from asrkit.features.extraction import RawFeatures
from asrkit.features.frames import to_seconds
from asrkit.hmm.model import all_scores
from asrkit.inference.bundle import Bundle
from asrkit.inference.transcript import Transcript
from asrkit.io.labels.intervals import Interval
from asrkit.io.labels.placement import delayed
from asrkit.large_margin.aligner import AlignmentCues, MarginAligner
from asrkit.lexicon.lexicon import SILENCE, Lexicon
from asrkit.lexicon.phrases import unlink_intervals, unlinked
from asrkit.runtime.arrays import FloatArray, blocks
from asrkit.runtime.errors import InputError

_FRAMES_PER_BLOCK = 1000
_UNSPOKEN_SECONDS = 0.1  # Unspoken words take no time, but a label needs some to be seen.


def phone_lexicon(bundle: Bundle) -> Lexicon:
    """Each phone as a word, for aligning a string of phones."""
    return Lexicon.of(((phone, [phone]) for phone in bundle.model.trans_model.phones), "the model's phone set")


def align_words(bundle: Bundle, raw: RawFeatures, features: FloatArray, lexicon: Lexicon) -> Transcript:
    """Align each part of the entry's words that was said, and list the mismatches. Words keep their spelling."""
    if not len(features):
        raise InputError("the audio has no speech to align. Check the recording.")
    matches = lexicon.match(raw.entry.words or ())
    model = bundle.scorer("aligner")
    entries = [match.word for match in matches]
    reading = _Reading(model, lexicon, entries, features, all_scores(model, features), raw.powers)
    duration = to_seconds(len(features))

    words: list[Interval] = []
    phones: list[Interval] = []
    mismatches = []
    parts = reading.parts()
    for part in parts:
        spellings = [matches[index].spelling for index in part.words]
        if part.fit is not Fit.GOOD:
            mismatches.append(_mismatch(part, spellings, duration))
        if part.fit in (Fit.UNSPOKEN, Fit.UNTRANSCRIBED):
            continue
        try:
            segments = reading.align(part, bundle.aligner)
        except InputError:
            if part.fit is Fit.DOUBTFUL and len(parts) > 1:
                continue  # The search can lose its way in a long stretch of wrong text. The other parts still stand.
            raise
        start = to_seconds(part.frames.start)
        words += delayed(segments.word_intervals(spellings), start)
        phones += delayed(segments.phone_intervals(model.trans_model.phones), start)
    return Transcript(tuple(unlink_intervals(words)), duration, tuple(phones), tuple(mismatches))


@dataclass(frozen=True)
class _Reading:
    """Words, with the features [T, D], scores [T, S] and band powers [T, bands] of a recording of them."""

    model: Model
    lexicon: Lexicon
    words: list[str]
    features: FloatArray
    scores: FloatArray
    powers: FloatArray | None

    @cached_property
    def _lists_silences(self) -> bool:
        """A string of phones that lists silences lists them all."""
        return any(self.lexicon.entries.get(word) == [(SILENCE,)] for word in self.words)

    def _graph(self, words: Sequence[str]) -> Graph:
        return transcript_graph(words, self.lexicon, self.model.trans_model, not self._lists_silences)

    def parts(self) -> list[Part]:
        if not self.words or self._lists_silences:
            return [Part(range(len(self.scores)), range(len(self.words)), Fit.GOOD)]
        evidence = Evidence.of(self.scores, self.model.trans_model)
        passages = common_passages(evidence, self._graph(self.words))
        lengths = [min(map(len, self.lexicon.entries.get(word, [])), default=1) for word in self.words]
        return divide(passages, evidence, len(self.scores), lengths)

    def align(self, part: Part, corrector: MarginAligner | None) -> Segments:
        """Viterbi alignment, timed from the start of the part, which a large-margin aligner then corrects.

        Without one, the boundaries of a front end with coarse frames move to their expected times.
        """
        frames = slice(part.frames.start, part.frames.stop)
        scores = self.scores[frames]
        pieces = (scores[block] for block in blocks(len(scores), _FRAMES_PER_BLOCK))
        graph = self._graph(self.words[part.words.start : part.words.stop])
        segments = align_scores(pieces, len(scores), graph, self.model.trans_model, self.model.natural_scale).segments()
        if corrector:
            return corrector.refine(AlignmentCues.of(self.model, self.features[frames], scores), segments)
        grid = self.model.front_end.extractor.grid
        if grid and self.powers is not None:
            scale = self.model.natural_scale / grid.step  # Interpolated frames repeat one another's evidence.
            prior = boundary_prior(self.powers[frames])
            return segments._replace(bounds=expected_bounds(segments, scores, prior, self.model.trans_model, scale))
        return segments


def _mismatch(part: Part, spellings: Sequence[str], duration: float) -> Interval:
    words = " ".join(word for spelling in spellings for word in unlinked(spelling))
    label = f"{part.fit.value}: {words}" if words else part.fit.value
    if part.frames:
        return Interval(label, to_seconds(part.frames.start), to_seconds(part.frames.stop))
    end = min(max(to_seconds(part.frames.start), _UNSPOKEN_SECONDS), duration)
    return Interval(label, round(max(end - _UNSPOKEN_SECONDS, 0.0), 6), end)
