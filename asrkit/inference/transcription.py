"""Raw features to transcripts."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from asrkit.decoding.decode import Recognition
from asrkit.features.extraction import RawFeatures, in_memory
from asrkit.features.frames import to_seconds
from asrkit.features.vad import split_at_blanks
from asrkit.formats.placement import delayed
from asrkit.inference.bundle import Bundle
from asrkit.inference.passes import recognise
from asrkit.inference.transcript import Transcript
from asrkit.runtime.executor import Executor, one_blas_thread

if TYPE_CHECKING:
    from asrkit.inference.outputs import Output
    from asrkit.inference.sources import Sources


def transcribe_all(bundle: Bundle, sources: "Sources", output: "Output") -> None:
    output.expect(sources.utterances)
    if not output.shows_confidences:
        bundle = bundle.without_confidences()
    for batch in sources.batches(bundle.front_end):
        transcripts = transcribe(bundle, batch, sources.executor)
        for raw, transcript in zip(batch, transcripts):
            output.write_transcript(raw.entry.name, transcript)
    output.finish()


def transcribe(bundle: Bundle, batch: Sequence[RawFeatures], executor: Executor) -> list[Transcript]:
    """A transcript for each utterance. Those of one speaker are normalised and adapted together."""
    pieces = [_pieces(raw) for raw in batch]
    results = recognise_speech(bundle, [piece for own in pieces for _, piece in own], executor)
    transcripts = []
    for raw, own in zip(batch, pieces):
        sentences = []
        for start, piece in own:
            result = results.get(piece.entry.name)
            if result and result.words:
                sentences.append(result._replace(words=list(delayed(result.words, start))))
        if len(own) > max(1, 2 * len(sentences)):  # One sentence of the grammar may span the pauses.
            whole = recognise_speech(bundle, [raw], executor).get(raw.entry.name)
            if whole and len(whole.words) > sum(len(sentence.words) for sentence in sentences):
                sentences = [whole]
        duration = to_seconds(len(raw.frames))
        parts = [as_transcript(bundle, sentence, duration) for sentence in sentences]
        transcripts.append(Transcript.joined(parts or [as_transcript(bundle, None, duration)]))
    return transcripts


def as_transcript(bundle: Bundle, result: Recognition | None, duration: float) -> Transcript:
    """One sentence as the user sees it: with its slots and mapped words, or rejected."""
    if not result or not result.words:
        return Transcript((), duration, confidence=0.0, rejected=bundle.rejects)
    if (result.confidence or 0.0) < (bundle.threshold or 0.0):
        return Transcript((), duration, confidence=result.confidence, rejected=True)
    words = tuple(bundle.lang.normaliser.rewrite(result.words))
    return Transcript(words, duration, slots=bundle.lang.grammar.slots(result.labels), confidence=result.confidence)


def _pieces(raw: RawFeatures) -> list[tuple[float, RawFeatures]]:
    """A long recording cut at its pauses, with the time at which each piece starts."""
    parts = split_at_blanks(raw.frames)
    if len(parts) == 1:
        return [(0.0, raw)]
    pieces = []
    for part in parts:
        start = to_seconds(part.start)
        entry = raw.entry._replace(name=f"{raw.entry.name} at {start:.2f} s")
        pieces.append((start, RawFeatures(entry, raw.frames[part], raw.has_speech)))
    return pieces


def recognise_speech(bundle: Bundle, batch: Sequence[RawFeatures], executor: Executor) -> dict[str, Recognition]:
    """Utterances without speech are left out: normalisation would blow their noise up to the size of speech."""
    spoken = [raw for raw in batch if raw.has_speech]
    if not spoken:
        return {}
    with one_blas_thread():
        features = in_memory(spoken, bundle.front_end)
        return recognise(bundle, features, executor)
