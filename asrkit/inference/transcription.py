"""Raw features to transcripts: cut into pieces, through a bundle's passes and rescorer, and then accepted or not."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import call
from typing import NamedTuple

import numpy as np

from asrkit.acoustic.hybrid.segmental import SegmentalSvm
from asrkit.acoustic.models import load_gmm
from asrkit.acoustic.options import AdaptOptions
from asrkit.acoustic.transform.adaptation import Adapter
from asrkit.confidence.verifier import Verification, Verifier
from asrkit.decoder.decoder import Decoder
from asrkit.decoder.network import Network
from asrkit.decoder.options import FILLER, OutputOptions, SearchOptions, Weights
from asrkit.decoding.adapting import adapt_to_first_pass
from asrkit.decoding.decode import Recognition, decode_all, recognise, warn_of_unfinished
from asrkit.decoding.lang import Lang
from asrkit.decoding.rescoring import Rescorer
from asrkit.features.extraction import RawFeatures, in_memory, normalised_frames
from asrkit.features.frames import Frames, blank, to_seconds, view
from asrkit.features.store import FeatureSet
from asrkit.features.vad import signal_to_noise, split_at_blanks
from asrkit.hmm.model import all_scores
from asrkit.inference.bundle import Bundle
from asrkit.inference.enrolled import EnrolledTranscriber
from asrkit.inference.options import DEFAULT_THRESHOLD, RejectOptions
from asrkit.inference.rejection import (
    LONGEST_LEAD,
    FreeSpeech,
    frames_without_strays,
    searched_lang,
    sentence_confidence,
)
from asrkit.inference.sentences import SentenceCutter
from asrkit.inference.transcript import Sentence, Transcript
from asrkit.io.labels.placement import delayed
from asrkit.lexicon.pieces import unlink_intervals
from asrkit.lm.automaton import WILDCARD
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.executor import Executor, one_blas_thread
from asrkit.runtime.progress import log
from asrkit.text.tags import is_tag

_KEPT_BYTES = 1 << 26  # Of scores, for one batch of recordings. An hour's would take gigabytes.
_STRAY = 0.1  # A piece that is less sure than this holds other talk or noise.


class _Piece(NamedTuple):
    """A part of a recording as an utterance of its own, the second at which it starts, and its scores if known."""

    start: float
    raw: RawFeatures
    scores: FloatArray | None


class Transcriber:
    """A bundle's passes, set up for its language. It keeps nothing of the audio, so threads can share one.

    Verifying is a good part of the time. So without `confidences`, it is left out unless it can change the words.
    """

    def __init__(self, bundle: Bundle, rejection: RejectOptions, executor: Executor, confidences: bool = True) -> None:
        self.bundle = bundle
        self.front_end = bundle.front_end
        interpreter = bundle.lang.grammar.interpreter
        self.language = interpreter.language if interpreter else None
        has_wildcards = interpreter and WILDCARD in bundle.lang.grammar.vocabulary
        self._lang = lang = searched_lang(bundle)
        self._executor = replace(executor, shows_progress=False)
        self.has_fixed_sentences = not lang.grammar.allows_any_order
        # In free speech a doubtful phrase is more often hard speech than noise, so there the user must ask.
        by_default = rejection.threshold is not None or self.has_fixed_sentences or bundle.has_whole_words
        self.rejects = by_default if rejection.reject is None else rejection.reject
        self._threshold = DEFAULT_THRESHOLD if rejection.threshold is None else rejection.threshold
        self._must_verify = self.rejects or self.has_fixed_sentences
        self._verifier = Verifier.within(bundle.passes[-1])
        if self.rejects and not self._verifier:
            message = "%s has no verifier, so rejection rests on a guess. Run `tune` and `bundle` again to get one."
            log.warning(message, bundle.artifact.path)

        self._tags = set(filter(is_tag, lang.grammar.vocabulary))
        self.decoders = [self._decoder(step, lang) for step in bundle.passes]
        self.adapters = [
            Adapter(load_gmm(part), lang.lexicon, AdaptOptions(**part.meta["options"]))
            for part in (step.part("adapter") for step in bundle.passes[1:])
        ]
        first = self.decoders[0]
        last_model = self.decoders[-1].model
        self._cutter = SentenceCutter(first, lang)
        self._verification = None
        if confidences or self._must_verify:
            self._verification = Verification(last_model, lang.lexicon, self._verifier)
        self._free_speech = None
        if has_wildcards:
            step = bundle.passes[0]
            free = bundle.free_lang
            verification = Verification(first.model, free.lexicon, Verifier.within(step))
            self._free_speech = FreeSpeech(self._decoder(step, free), verification)
        self._rescorer = None
        self._outputs = OutputOptions()
        if part := bundle.add_on("rescorer"):
            self._rescorer = Rescorer(last_model, SegmentalSvm.load(part), lang, first.options, part.meta)
            self._outputs = OutputOptions(nbest=part.meta["nbest"])

    def _decoder(self, step: Folder, lang: Lang) -> Decoder:
        """For the transcriber's own language, or for that of its wildcards."""
        search = SearchOptions(**step.meta["search"])
        weights = Weights(**step.meta["weights"])
        model = self.bundle.model_of(step).with_selection(search.selection)
        is_as_stored = lang is self.bundle.stored_lang
        is_compiled = is_as_stored and step.has("network")
        network = Network.load(step.part("network")) if is_compiled else lang.network(model, search)
        if self.rejects and lang is self._lang:
            search = replace(search, filler=search.filler or FILLER)
        if lang.grammar.allows_any_order:
            return Decoder(model, network, weights, search)
        search = search if is_as_stored else search.for_fixed_sentences()
        return Decoder(model, network, weights, search, LONGEST_LEAD, keeps_rivals=True)

    def transcribe(self, batch: Sequence[RawFeatures]) -> list[Transcript]:
        """A transcript for each recording. Those of one speaker are normalised and adapted together."""
        with one_blas_thread():
            recordings = self._cut(batch)
            pieces = [piece for own in recordings for piece in own]
            raws = [piece.raw for piece in pieces]
            if self.adapters and pieces:
                results = self.recognise(in_memory(raws, self.front_end), self.adapters)
            else:
                names = [raw.entry.name for raw in raws]
                frames = normalised_frames(raws, self.front_end)
                results = self._last_pass(names, lambda u: self._best_words(frames[u], pieces[u].scores))

        transcripts = []
        for raw, own in zip(batch, recordings):
            heard = [(piece, result) for piece in own if (result := results[piece.raw.entry.name]).words]
            if self.has_fixed_sentences and not self.rejects and heard:
                # The forced choice is one sentence. Any further ones must be there.
                bar = min(_STRAY, max(result.confidence or 0.0 for _, result in heard))
                heard = [(piece, result) for piece, result in heard if (result.confidence or 0.0) >= bar]
            duration = to_seconds(len(raw.frames))
            judged = [self.judge(result, piece.raw, piece.start, duration) for piece, result in heard]
            transcripts.append(Transcript.joined(judged or [self.nothing_heard(duration)]))
        return transcripts

    def _cut(self, batch: Sequence[RawFeatures]) -> list[list[_Piece]]:
        """Each recording's pieces. Finding a grammar's sentences takes scores, which are kept if they serve again."""
        if not self.has_fixed_sentences:
            return [_pieces(raw, split_at_blanks(raw.frames), None) for raw in batch]
        first = self.decoders[0]
        size = 4 * first.model.trans_model.size * sum(len(raw.frames) for raw in batch)
        keeps = size <= _KEPT_BYTES and not self.adapters and self.front_end.cmvn != "utterance"

        def cut(_: None, recording: tuple[RawFeatures, Frames]) -> list[_Piece]:
            raw, features = recording
            scores = all_scores(first.model, features, first.options.frame_step) if keeps else None
            return _pieces(raw, self._cutter.cut(features, scores), scores) if raw.has_speech else []

        return list(self._executor.map(cut, None, list(zip(batch, normalised_frames(batch, self.front_end)))))

    def recognise(self, features: FeatureSet, adapters: Sequence[Adapter]) -> dict[str, Recognition]:
        """Each utterance's words, before any mapping. There is one of `adapters` for each pass after the first."""
        adapted = features
        for decoder, adapter in zip(self.decoders, adapters):
            words = {name: one.labels for name, one in decode_all(decoder, adapted, self._executor)}
            search = self.decoders[0].options
            adapted, _ = adapt_to_first_pass(adapter, self._lang, search, features, words, self._executor)
        names = [entry.name for entry in features.entries]
        return self._last_pass(names, lambda u: self._best_words(adapted.frames(u), None))

    def _last_pass(self, names: list[str], words_of: Callable[[int], Recognition]) -> dict[str, Recognition]:
        results = dict(zip(names, self._executor.map(call, words_of, range(len(names)))))
        if not self.rejects:
            warn_of_unfinished(results)
        return results

    def _best_words(self, features: Frames, scores: FloatArray | None) -> Recognition:
        decoder = self.decoders[-1]
        result = recognise(decoder, features, self._outputs, self._verification, scores)
        if self._verifier and self._must_verify and (kept := frames_without_strays(result.words)):
            trimmed = np.zeros(features.shape, np.float32)  # With the strays' frames blank, the grammar still holds.
            trimmed[kept] = features[kept]
            again = recognise(decoder, trimmed, self._outputs, self._verification)
            result = max(result, again, key=lambda one: one.confidence or 0.0)
        return self._rescorer.revise(features[:], result) if self._rescorer else result

    def judge(self, result: Recognition, raw: RawFeatures, start: float, duration: float) -> Transcript:
        """One sentence, found in features that begin at `start`, as the user sees it: with its slots, or rejected."""
        confidence = result.confidence
        if self.has_fixed_sentences:
            assert raw.powers is not None
            snr = signal_to_noise(raw.powers[~blank(raw.frames)])
            confidence = sentence_confidence(result, self._lang, snr, self._verifier)
        if self.rejects and (confidence or 0.0) < self._threshold:
            return Transcript((), duration, confidence=confidence, rejected=True)
        said = [(word, False) for word in result.words]
        if self._free_speech and WILDCARD in result.labels:
            said = self._free_speech.fill(result.words, normalised_frames([raw], self.front_end)[0][:])
        grammar = self._lang.grammar
        understood = (
            grammar.understand([(word.label, free) for word, free in said]) if grammar.interpreter else ({}, None)
        )
        if not said or (self.rejects and understood is None):
            return self.nothing_heard(duration)
        words = tuple(unlink_intervals(word for word, _ in said if word.label not in self._tags))
        if self._lang.normaliser.mapping:
            words = tuple(self._lang.normaliser.rewrite([word for word, _ in said]))
        words = delayed(words, start) if start else words
        text = " ".join(word.label for word in words)
        slots, intent = understood or ({}, None)
        sentences = (Sentence(text, words[0].start, words[-1].end, confidence, slots, intent),) if words else ()
        return Transcript(words, duration, sentences=sentences, confidence=confidence)

    def nothing_heard(self, duration: float) -> Transcript:
        return Transcript((), duration, confidence=0.0, rejected=self.rejects)


AnyTranscriber = Transcriber | EnrolledTranscriber


def transcriber_of(
    bundle: Bundle, rejection: RejectOptions, executor: Executor, confidences: bool = True
) -> AnyTranscriber:
    if bundle.enrolled:
        return EnrolledTranscriber(bundle.enrolled, rejection)
    return Transcriber(bundle, rejection, executor, confidences)


def _pieces(raw: RawFeatures, parts: Sequence[slice], scores: FloatArray | None) -> list[_Piece]:
    if len(parts) == 1 or not raw.has_speech:
        return [_Piece(0.0, raw, scores)] if raw.has_speech else []
    assert raw.powers is not None
    pieces = []
    for part in parts:
        start = to_seconds(part.start)
        entry = raw.entry._replace(name=f"{raw.entry.name} at {start:.2f} s")
        own = raw._replace(entry=entry, frames=view(raw.frames, part), powers=raw.powers[part])
        pieces.append(_Piece(start, own, None if scores is None else scores[part]))
    return pieces
