"""Raw features to transcripts, for whole recordings and for audio that is still arriving."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import soxr

from asrkit.features.extraction import raw_features
from asrkit.features.frames import to_seconds
from asrkit.features.normalised import RawFeatures, in_memory
from asrkit.features.pauses import split_at_blanks, split_at_pauses
from asrkit.features.store import Entry
from asrkit.formats.audio import as_samples
from asrkit.formats.intervals import Interval
from asrkit.formats.placement import delayed
from asrkit.inference.bundle import Bundle
from asrkit.inference.passes import Transcripts, recognise
from asrkit.inference.transcript import Transcript
from asrkit.runtime.arrays import Array, FloatArray
from asrkit.runtime.executor import Executor, one_blas_thread

_REMEMBERED_FRAMES = 6000


def transcribe(bundle: Bundle, batch: Sequence[RawFeatures], executor: Executor) -> list[Transcript]:
    """A transcript for each utterance. Those of one speaker are normalised and adapted together."""
    pieces = [_pieces(raw) for raw in batch]
    words = _words(bundle, [piece for own in pieces for _, piece in own], {}, executor)
    transcripts = []
    for raw, own in zip(batch, pieces):
        recognised = [delayed(words.get(piece.entry.name, []), start) for start, piece in own]
        if len(own) > 1 and 2 * recognised.count(()) > len(own):  # One sentence of the grammar may span the pauses.
            whole = _words(bundle, [raw], {}, executor).get(raw.entry.name, [])
            if len(whole) > sum(map(len, recognised)):
                recognised = [tuple(whole)]
        duration = to_seconds(len(raw.frames))
        transcripts.append(Transcript.joined(_transcript(bundle, sentence, duration) for sentence in recognised))
    return transcripts


def _transcript(bundle: Bundle, sentence: Sequence[Interval], duration: float) -> Transcript:
    slots = bundle.lang.grammar.slots([word.label for word in sentence])
    return Transcript(tuple(bundle.lang.normaliser.rewrite(sentence)), duration, slots=slots)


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


def transcribe_stream(bundle: Bundle, chunks: Iterable[Array], rate: int, executor: Executor) -> Iterator[Transcript]:
    """A transcript after each pause. The last minute of speech helps to normalise and adapt the next piece."""
    extractor = bundle.front_end.extractor
    history: list[RawFeatures] = []
    for start, samples in split_at_pauses(_resampled(chunks, rate, extractor.rate), extractor.rate):
        piece = raw_features(Entry(str(start), "speaker", None), samples, extractor)
        known = {old.entry.name: old.entry.words or () for old in history}
        words = _words(bundle, [*history, piece], known, executor).get(piece.entry.name)
        if not words:
            continue
        entry = piece.entry._replace(words=[word.label for word in words])
        history.append(piece._replace(entry=entry))
        while sum(len(old.frames) for old in history[1:]) > _REMEMBERED_FRAMES:
            del history[0]
        offset = start / extractor.rate
        yield _transcript(bundle, delayed(words, offset), offset + len(samples) / extractor.rate)


def _resampled(chunks: Iterable[Array], rate: int, wanted: int) -> Iterator[FloatArray]:
    resampler = soxr.ResampleStream(rate, wanted, 1)
    for chunk in chunks:
        yield resampler.resample_chunk(as_samples(chunk, rate))
    yield resampler.resample_chunk(np.zeros(0, np.float32), last=True)


def _words(
    bundle: Bundle, batch: Sequence[RawFeatures], known: Transcripts, executor: Executor
) -> dict[str, list[Interval]]:
    """Utterances without speech are left out: normalisation would blow their noise up to the size of speech."""
    spoken = [raw for raw in batch if raw.has_speech]
    if len(spoken) <= len(known):
        return {}
    with one_blas_thread():
        features = in_memory(spoken, bundle.front_end)
        return recognise(bundle, features, known, executor)
