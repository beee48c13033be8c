"""When each word and phone of a known text was said."""

from collections.abc import Sequence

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
from asrkit.large_margin.aligner import AlignmentCues
from asrkit.lexicon.lexicon import SILENCE, Lexicon
from asrkit.lexicon.pieces import unlink_intervals, unlinked
from asrkit.runtime.arrays import FloatArray, blocks
from asrkit.runtime.errors import InputError

_FRAMES_PER_BLOCK = 1000
_UNSPOKEN_SECONDS = 0.1  # Unspoken words take no time, but a label needs some to be seen.


def phone_lexicon(bundle: Bundle) -> Lexicon:
    """Each phone as a word, for aligning a string of phones."""
    return Lexicon.of(((phone, [phone]) for phone in bundle.model.trans_model.phones), "the model's phone set")


def align_words(bundle: Bundle, lexicon: Lexicon, raw: RawFeatures, features: FloatArray) -> Transcript:
    """Align each part of the entry's words that was said, and list the mismatches. Words keep their spelling."""
    if not len(features):
        raise InputError("the audio has no speech to align. Check the recording.")
    model = bundle.scorer("aligner")
    trans_model = model.trans_model
    scores = all_scores(model, features)
    duration = to_seconds(len(features))
    matches = lexicon.match(raw.entry.words or ())
    entries = [match.word for match in matches]
    # A string of phones that lists silences lists them all.
    lists_silences = any(lexicon.entries.get(word) == [(SILENCE,)] for word in entries)
    parts = [Part(range(len(scores)), range(len(entries)), Fit.GOOD)]
    if entries and not lists_silences:
        evidence = Evidence.of(scores, trans_model)
        passages = common_passages(evidence, transcript_graph(entries, lexicon, trans_model))
        lengths = [min(map(len, lexicon.entries.get(word, [])), default=1) for word in entries]
        parts = divide(passages, evidence, len(scores), lengths)

    words: list[Interval] = []
    phones: list[Interval] = []
    mismatches = []
    for part in parts:
        spellings = [matches[index].spelling for index in part.words]
        if part.fit is not Fit.GOOD:
            mismatches.append(_mismatch(part, spellings, duration))
        if part.fit in (Fit.UNSPOKEN, Fit.UNTRANSCRIBED):
            continue
        frames = slice(part.frames.start, part.frames.stop)
        graph = transcript_graph([entries[index] for index in part.words], lexicon, trans_model, not lists_silences)
        assert raw.powers is not None
        try:
            segments = _segments(bundle, graph, features[frames], scores[frames], raw.powers[frames])
        except InputError:
            if part.fit is Fit.DOUBTFUL and len(parts) > 1:
                continue  # The search can lose its way in a long stretch of wrong text. The other parts still stand.
            raise
        words += delayed(segments.word_intervals(spellings), to_seconds(frames.start))
        phones += delayed(segments.phone_intervals(trans_model.phones), to_seconds(frames.start))
    return Transcript(tuple(unlink_intervals(words)), duration, tuple(phones), tuple(mismatches))


def _segments(bundle: Bundle, graph: Graph, features: FloatArray, scores: FloatArray, powers: FloatArray) -> Segments:
    """Viterbi alignment of features [T, D], scores [T, S] and band powers, which a large-margin aligner then corrects.

    Without one, the boundaries of a front end with coarse frames move to their expected times.
    """
    model = bundle.scorer("aligner")
    pieces = (scores[block] for block in blocks(len(scores), _FRAMES_PER_BLOCK))
    segments = align_scores(pieces, len(scores), graph, model.trans_model, model.natural_scale).segments()
    if bundle.aligner:
        return bundle.aligner.refine(AlignmentCues.of(model, features, scores), segments)
    if grid := model.front_end.extractor.grid:
        scale = model.natural_scale / grid.step  # Interpolated frames repeat one another's evidence.
        bounds = expected_bounds(segments, scores, boundary_prior(powers), model.trans_model, scale)
        return segments._replace(bounds=bounds)
    return segments


def _mismatch(part: Part, spellings: Sequence[str], duration: float) -> Interval:
    words = " ".join(word for spelling in spellings for word in unlinked(spelling))
    label = f"{part.fit.value}: {words}" if words else part.fit.value
    if part.frames:
        return Interval(label, to_seconds(part.frames.start), to_seconds(part.frames.stop))
    end = min(max(to_seconds(part.frames.start), _UNSPOKEN_SECONDS), duration)
    return Interval(label, round(max(end - _UNSPOKEN_SECONDS, 0.0), 6), end)
