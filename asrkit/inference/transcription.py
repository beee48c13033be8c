"""Raw features to transcripts."""

from collections.abc import Sequence
from typing import NamedTuple

from asrkit.decoding.decode import Recognition
from asrkit.features.extraction import RawFeatures, in_memory, normalised_frames
from asrkit.features.frames import blank, to_seconds
from asrkit.features.vad import signal_to_noise, split_at_blanks
from asrkit.inference.bundle import Bundle
from asrkit.inference.passes import recognise
from asrkit.inference.rejection import sentence_confidence
from asrkit.inference.sentences import split_into_sentences
from asrkit.inference.transcript import Sentence, Transcript
from asrkit.io.labels.placement import delayed
from asrkit.runtime.executor import Executor, one_blas_thread

_STRAY = 0.1  # A piece that is less sure than this holds other talk or noise.


class _Piece(NamedTuple):
    """The part of a recording that begins at `start` seconds."""

    start: float
    raw: RawFeatures


def transcribe(bundle: Bundle, batch: Sequence[RawFeatures], executor: Executor) -> list[Transcript]:
    """A transcript for each utterance. Those of one speaker are normalised and adapted together."""
    with one_blas_thread():
        pieces = [_pieces(raw, parts) for raw, parts in zip(batch, _parts(bundle, batch, executor))]
        # Normalisation would blow noise up to the size of speech, so utterances without any are left out.
        spoken = [piece.raw for own in pieces for piece in own if piece.raw.has_speech]
        results = recognise(bundle, in_memory(spoken, bundle.front_end), executor) if spoken else {}

    transcripts = []
    for raw, own in zip(batch, pieces):
        heard = [(piece, result) for piece in own if (result := results.get(piece.raw.entry.name)) and result.words]
        if bundle.has_fixed_sentences and not bundle.rejects and heard:
            # The forced choice is one sentence. Any further ones must be there.
            bar = min(_STRAY, max(result.confidence or 0.0 for _, result in heard))
            heard = [(piece, result) for piece, result in heard if (result.confidence or 0.0) >= bar]
        duration = to_seconds(len(raw.frames))
        parts = [as_transcript(bundle, result, piece.raw, piece.start, duration) for piece, result in heard]
        transcripts.append(Transcript.joined(parts or [nothing_heard(bundle, duration)]))
    return transcripts


def as_transcript(bundle: Bundle, result: Recognition, raw: RawFeatures, start: float, duration: float) -> Transcript:
    """One sentence, found in features that begin at `start`, as the user sees it: with its slots, or rejected."""
    confidence = result.confidence
    if bundle.has_fixed_sentences:
        assert raw.powers is not None
        snr = signal_to_noise(raw.powers[~blank(raw.frames)])
        confidence = sentence_confidence(result, bundle.lang, snr, bundle.has_verifier)
    if (confidence or 0.0) < bundle.threshold:
        return Transcript((), duration, confidence=confidence, rejected=True)
    words = tuple(bundle.lang.normaliser.rewrite(delayed(result.words, start)))
    text = " ".join(word.label for word in words)
    slots = bundle.lang.grammar.meaning(result.labels).slots
    sentences = (Sentence(text, words[0].start, words[-1].end, confidence, slots),) if words else ()
    return Transcript(words, duration, sentences=sentences, confidence=confidence)


def nothing_heard(bundle: Bundle, duration: float) -> Transcript:
    return Transcript((), duration, confidence=0.0, rejected=bundle.rejects)


def _parts(bundle: Bundle, batch: Sequence[RawFeatures], executor: Executor) -> list[list[slice]]:
    """The frames of each utterance that are decoded by themselves."""
    if not bundle.has_fixed_sentences:
        return [split_at_blanks(raw.frames) for raw in batch]
    return list(executor.map(split_into_sentences, bundle.passes[0], normalised_frames(batch, bundle.front_end)))


def _pieces(raw: RawFeatures, parts: Sequence[slice]) -> list[_Piece]:
    if len(parts) == 1:
        return [_Piece(0.0, raw)]
    pieces = []
    for part in parts:
        start = to_seconds(part.start)
        entry = raw.entry._replace(name=f"{raw.entry.name} at {start:.2f} s")
        powers = None if raw.powers is None else raw.powers[part]
        pieces.append(_Piece(start, raw._replace(entry=entry, frames=raw.frames[part], powers=powers)))
    return pieces
