"""Raw features to transcripts: cut into pieces, through a bundle's passes and rescorer, and then accepted or not."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from asrkit.acoustic.hybrid.segmental import SegmentalSvm
from asrkit.acoustic.models import load_gmm
from asrkit.acoustic.options import AdaptOptions
from asrkit.acoustic.transform.adaptation import Adapter
from asrkit.confidence.measures import Measurer
from asrkit.confidence.verifier import Verification, Verifier
from asrkit.decoder.decoder import Decoder
from asrkit.decoder.network import Network
from asrkit.decoder.options import FILLER, OutputOptions, SearchOptions, Weights
from asrkit.decoding.adapting import adapt_to_first_pass
from asrkit.decoding.decode import Recognition, decode_all, warn_of_unfinished
from asrkit.decoding.rescoring import Rescorer
from asrkit.features.extraction import RawFeatures, in_memory, normalised_frames
from asrkit.features.frames import blank, to_seconds
from asrkit.features.store import FeatureSet
from asrkit.features.vad import signal_to_noise, split_at_blanks
from asrkit.inference.bundle import Bundle
from asrkit.inference.enrolled import EnrolledTranscriber
from asrkit.inference.options import DEFAULT_THRESHOLD, RejectOptions
from asrkit.inference.rejection import LONGEST_LEAD, frames_without_strays, sentence_confidence
from asrkit.inference.sentences import SentenceCutter
from asrkit.inference.transcript import Sentence, Transcript
from asrkit.inference.wildcards import FreeSpeech, fixed_words_confidence, with_phone_loop
from asrkit.io.labels.placement import delayed
from asrkit.lm.automaton import WILDCARD
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.executor import Executor, batches, one_blas_thread
from asrkit.runtime.progress import log

_PIECES_PER_GROUP = 64
_STRAY = 0.1  # A piece that is less sure than this holds other talk or noise.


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
        self._lang = lang = with_phone_loop(bundle.lang, bundle.model.trans_model) if has_wildcards else bundle.lang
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

        self.decoders = [self._decoder(step) for step in bundle.passes]
        self.adapters = [self._adapter(step.part("adapter")) for step in bundle.passes[1:]]
        first = self.decoders[0]
        last_model = self.decoders[-1].model
        self._cutter = SentenceCutter(first, lang)
        self._verification = None
        if confidences or self._must_verify:
            self._verification = Verification(Measurer(last_model, lang.lexicon), self._verifier)
        self._free_speech = self._free_speech_of(bundle.passes[0]) if has_wildcards else None
        self._rescorer = None
        self._outputs = OutputOptions()
        if part := bundle.add_on("rescorer"):
            self._rescorer = Rescorer(last_model, SegmentalSvm.load(part), lang, first.options, part.meta)
            self._outputs = OutputOptions(nbest=part.meta["nbest"])

    def _decoder(self, step: Folder) -> Decoder:
        model = self.bundle.model_of(step)
        search = SearchOptions(**step.meta["search"])
        is_as_stored = self._lang is self.bundle.stored_lang
        if self.has_fixed_sentences and not is_as_stored:
            search = search.for_fixed_sentences()
        if self._must_verify:  # The filler and the confidences need every state's score, so there is no selection.
            search = replace(search, filler=search.filler or (FILLER if self.rejects else None), selection=None)
        is_compiled = is_as_stored and step.has("network")
        network = Network.load(step.part("network")) if is_compiled else self._lang.network(model, search)
        weights = Weights(**step.meta["weights"])
        if self.has_fixed_sentences:
            return Decoder(model, network, weights, search, LONGEST_LEAD, keeps_rivals=True)
        return Decoder(model, network, weights, search)

    def _free_speech_of(self, step: Folder) -> FreeSpeech:
        """With the bundle's own n-gram, or else a loop of all that it can say."""
        model = self.bundle.model
        search = replace(SearchOptions(**step.meta["search"]), selection=None)
        lang = self.bundle.free_lang
        is_compiled = lang is self.bundle.stored_lang and step.has("network")
        network = Network.load(step.part("network")) if is_compiled else lang.network(model, search)
        verification = Verification(Measurer(model, lang.lexicon), Verifier.within(step))
        return FreeSpeech(Decoder(model, network, Weights(**step.meta["weights"]), search), verification)

    def _adapter(self, part: Folder) -> Adapter:
        return Adapter(load_gmm(part), self._lang.lexicon, AdaptOptions(**part.meta["options"]))

    def transcribe(self, batch: Sequence[RawFeatures]) -> list[Transcript]:
        """A transcript for each utterance. Those of one speaker are normalised and adapted together."""
        with one_blas_thread():
            first = self.decoders[0]
            if self.has_fixed_sentences:
                parts, first = self._cutter.cut(normalised_frames(batch, self.front_end), self._executor)
            else:
                parts = [split_at_blanks(raw.frames) for raw in batch]
            # Normalisation would blow noise up to the size of speech, so utterances without any are left out.
            pieces = [_pieces(raw, own) if raw.has_speech else {} for raw, own in zip(batch, parts)]
            spoken = [piece for own in pieces for piece in own.values()]
            # Each group's frames are copied, so an hour goes in parts unless its speaker must be heard whole.
            is_by_speaker = self.adapters or self.front_end.cmvn == "speaker"
            results: dict[str, Recognition] = {}
            for group in batches(spoken, max(len(spoken), 1) if is_by_speaker else _PIECES_PER_GROUP):
                results |= self.recognise(in_memory(group, self.front_end), first, self.adapters)

        transcripts = []
        for raw, own in zip(batch, pieces):
            heard = {start: result for start, piece in own.items() if (result := results[piece.entry.name]).words}
            if self.has_fixed_sentences and not self.rejects and heard:
                # The forced choice is one sentence. Any further ones must be there.
                bar = min(_STRAY, max(result.confidence or 0.0 for result in heard.values()))
                heard = {start: result for start, result in heard.items() if (result.confidence or 0.0) >= bar}
            duration = to_seconds(len(raw.frames))
            judged = [self.judge(result, own[start], start, duration) for start, result in heard.items()]
            transcripts.append(Transcript.joined(judged or [self.nothing_heard(duration)]))
        return transcripts

    def recognise(self, features: FeatureSet, first: Decoder, adapters: Sequence[Adapter]) -> dict[str, Recognition]:
        """Each utterance's words, before any mapping. `first` decodes the first pass, and `adapters` serve the rest."""
        decoder = first
        decoded = features
        for adapter, next_decoder in zip(adapters, self.decoders[1:]):
            words = {name: one.labels for name, one in decode_all(decoder, decoded, self._executor)}
            decoded, _ = adapt_to_first_pass(adapter, self._lang, first.options, features, words, self._executor)
            decoder = next_decoder
        results = dict(decode_all(decoder, decoded, self._executor, self._outputs, self._verification))
        if self._verifier and self._must_verify:
            results |= self._without_strays(decoded, results)
        if not self.rejects:
            warn_of_unfinished(results)
        if self._rescorer:
            return {name: self._rescorer.revise(decoded.frames(u), results[name]) for u, name in enumerate(results)}
        return results

    def _without_strays(self, features: FeatureSet, results: dict[str, Recognition]) -> dict[str, Recognition]:
        """Decode again with the strays' frames blank, so that the grammar still holds. Only surer results are kept."""
        kept = {u: frames for u, one in enumerate(results.values()) if (frames := frames_without_strays(one.words))}
        if not kept:
            return {}
        trimmed = features.subset(list(kept))
        for index, frames in enumerate(kept.values()):
            outside = np.ones(len(trimmed.frames(index)), bool)
            outside[frames] = False
            trimmed.frames(index)[outside] = 0
        again = decode_all(self.decoders[-1], trimmed, self._executor, self._outputs, self._verification)
        return {name: one for name, one in again if (one.confidence or 0) > (results[name].confidence or 0)}

    def judge(self, result: Recognition, raw: RawFeatures, start: float, duration: float) -> Transcript:
        """One sentence, found in features that begin at `start`, as the user sees it: with its slots, or rejected."""
        confidence = result.confidence
        if self.has_fixed_sentences:
            assert raw.powers is not None
            snr = signal_to_noise(raw.powers[~blank(raw.frames)])
            confidence = sentence_confidence(result, self._lang, snr, self._verifier)
            if WILDCARD in result.labels:
                confidence = min(confidence, fixed_words_confidence(result.words, self._lang.grammar))
        if self.rejects and (confidence or 0.0) < self._threshold:
            return Transcript((), duration, confidence=confidence, rejected=True)
        said = [(word, False) for word in result.words]
        if self._free_speech and WILDCARD in result.labels:
            said = self._free_speech.fill(result.words, normalised_frames([raw], self.front_end)[0])
        understood = self._lang.grammar.understand([(word.label, is_free) for word, is_free in said])
        if not said or (self.rejects and understood is None):
            return self.nothing_heard(duration)
        words = tuple(self._lang.normaliser.rewrite(delayed([word for word, _ in said], start)))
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


def _pieces(raw: RawFeatures, parts: Sequence[slice]) -> dict[float, RawFeatures]:
    """The parts of a recording as utterances of their own, by the second at which each begins."""
    if len(parts) == 1:
        return {0.0: raw}
    assert raw.powers is not None
    pieces = {}
    for part in parts:
        start = to_seconds(part.start)
        entry = raw.entry._replace(name=f"{raw.entry.name} at {start:.2f} s")
        pieces[start] = raw._replace(entry=entry, frames=raw.frames[part], powers=raw.powers[part])
    return pieces
