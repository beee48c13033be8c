"""Adapting a bundle to a little transcribed speech: its last model's refinement, and its decoder's weights."""

import shutil
import tempfile
from dataclasses import asdict, astuple, replace
from pathlib import Path

from asrkit.acoustic.alignments import Aligner
from asrkit.acoustic.base import Model
from asrkit.acoustic.hybrid.refinement_training import refine
from asrkit.acoustic.models import load_gmm, save_model
from asrkit.acoustic.options import AdaptOptions, RefineOptions
from asrkit.acoustic.transform.adaptation import Adapter
from asrkit.audio import AudioSet
from asrkit.decoder.decoder import resolved
from asrkit.decoder.options import SearchOptions, Weights
from asrkit.decoding.decode import Recognition, record_dev_errors
from asrkit.decoding.dev_set import DevSet
from asrkit.decoding.lang import Lang
from asrkit.decoding.options import GridOptions
from asrkit.decoding.tuning import tune
from asrkit.features.extraction import extract, in_memory, write_normalised
from asrkit.features.options import FeatureOptions
from asrkit.features.store import FeatureSet
from asrkit.inference.bundle import Bundle
from asrkit.inference.options import RejectOptions
from asrkit.inference.packing import write_language
from asrkit.inference.transcription import Transcriber
from asrkit.io.kaldi.datadir import read_data
from asrkit.io.options import AudioOptions
from asrkit.lexicon.lexicon import Lexicon
from asrkit.runtime.errors import InputError
from asrkit.runtime.executor import Executor
from asrkit.runtime.progress import Tally
from asrkit.runtime.staging import Writer, run_stage
from asrkit.scoring.errors import WordErrors

_LARGE_VOCABULARY = 20_000
_WORD_BEAM_SHARE = 0.7
# How far tuning may move the weights. Dev is small, and the n-gram may know its text, which would then be overtrusted.
_MOST_SCALE_FACTOR = 1.7
_MOST_PENALTY_CHANGE = 1.5


def features_for(bundle: Bundle, data: Path, audio: AudioOptions, executor: Executor, scratch: Path) -> FeatureSet:
    """Of a data directory, made and normalised as `transcribe` would."""
    if bundle.enrolled:
        raise InputError(f"{bundle.artifact.path}: has enrolled commands, and no acoustic model. Use `asrkit enrol`.")
    front_end = bundle.front_end
    tally = Tally(data, strict=False)
    raw = extract(AudioSet(read_data(data), audio, executor, tally), front_end.extractor, FeatureOptions())
    if front_end.cmvn == "speaker":  # A speaker with little speech leans on the bundle's typical one.
        return replace(in_memory(list(tally.checked(raw)), front_end), source=str(data))
    folder = Writer(Path(tempfile.mkdtemp(dir=scratch)), scratch)
    return write_normalised(tally.checked(raw), data, front_end.extractor, front_end.cmvn, folder)


def recognise(bundle: Bundle, features: FeatureSet, executor: Executor) -> dict[str, Recognition]:
    """Through all the bundle's passes, rejecting nothing."""
    transcriber = Transcriber(bundle, RejectOptions(reject=False), executor)
    return transcriber.recognise(features, transcriber.adapters)


def adapt_bundle(
    bundle: Bundle, train: FeatureSet, dev: FeatureSet, options: RefineOptions, executor: Executor, out: Writer
) -> str:
    """Write the adapted bundle or, if that makes more errors on `dev`, the bundle as it is."""

    def errors_of(candidate: Bundle) -> WordErrors:
        hypotheses = {name: one.labels for name, one in recognise(candidate, dev, executor).items()}
        return WordErrors.of(dev.transcripts(), hypotheses, bundle.lang.normaliser)

    before = errors_of(bundle)
    transcripts = train.transcripts()
    lexicon = bundle.proposing_lexicon_for(list(transcripts.values()))
    last = bundle.passes[-1]
    if last.has("adapter"):
        part = last.part("adapter")
        adapter = Adapter(load_gmm(part), lexicon, AdaptOptions(**part.meta["options"]))
        train, _ = adapter.adapt(train, transcripts, executor)

    model = bundle.model_of(last)
    tally = Tally(train.source, strict=False)
    monophones = model.context_independent()
    aligner = Aligner.of(train, transcripts, lexicon, monophones.trans_model, optional_silence=True, tally=tally)
    alignments = aligner.run(monophones, executor, tally, "Aligning")
    tally.close()
    first_try = refine(model, train, alignments, options, executor, model.layer)
    alignments = aligner.run(first_try.context_independent(), executor, label="Aligning again")
    refined = refine(model, train, alignments, options, executor, model.layer)

    lang = bundle.lang
    new_words = {word: phones for word, phones in lexicon.entries.items() if word not in bundle.lexicon.entries}
    if new_words and lang.grammar.allows_any_order and not lang.lexicon.has_pieces:
        lang = lang.with_words(Lexicon(new_words))
    can_tune = len(bundle.passes) == 1 and lang.grammar.allows_any_order  # Rejection under a grammar rests on them.
    settings = _tuned(refined, lang, last.meta, dev, executor) if can_tune else {}
    trial = out.scratch / "adapted"
    run_stage(trial, "adapt-bundle", "bundle", {}, {}, lambda writer: _write(bundle, lang, refined, settings, writer))
    adapted = Bundle(trial)
    after = errors_of(adapted)

    is_worse = after.wer > before.wer
    if is_worse:
        _write(bundle, bundle.lang, None, {}, out)
    else:
        out.include(adapted.artifact)
    errors = before if is_worse else after
    out.meta.update(dev_wer=errors.summary()["wer"], dev_cer=errors.summary()["cer"])
    record_dev_errors(errors, out)
    summary = f"dev WER {before.wer:.2f}% before and {after.wer:.2f}% after adaptation"
    return summary + (", so the model is left as it was" if is_worse else "")


def _tuned(model: Model, lang: Lang, stored: dict, dev: FeatureSet, executor: Executor) -> dict:
    """A pass's "search" and "weights" for the new voices. Only a large vocabulary keeps the search's savings."""
    search = SearchOptions(**stored["search"])
    if len(lang.grammar.vocabulary) < _LARGE_VOCABULARY:
        word_beam = max(search.word_beam, _WORD_BEAM_SHARE * search.beam)
        search = replace(search, word_beam=word_beam, last_phone_beam=None, boundary_step=1)
    scale, penalty, exponent, transitions = astuple(resolved(model, Weights(**stored["weights"])))
    dev_set = DevSet.of(model, lang, dev, search, executor)
    grid = GridOptions("cer" if lang.lexicon.has_pieces else "wer", (exponent,), (transitions,))
    new = asdict(tune(dev_set, dev_set.scores(), grid).weights)
    new["acoustic_scale"] = min(max(new["acoustic_scale"], scale / _MOST_SCALE_FACTOR), scale * _MOST_SCALE_FACTOR)
    new["word_penalty"] = min(max(new["word_penalty"], penalty - _MOST_PENALTY_CHANGE), penalty + _MOST_PENALTY_CHANGE)
    return {"search": asdict(search), "weights": new}


def _write(bundle: Bundle, lang: Lang, model: Model | None, settings: dict, out: Writer) -> str:
    """A copy that listens for `lang`, and can still say all its words, with `model` and `settings` in its last pass."""
    out.include(bundle.artifact)
    out.meta.pop("system", None)
    out.meta.pop("choice", None)
    (out.path / "dev_errors.npy").unlink(missing_ok=True)
    if model:
        name = bundle.passes[-1].path.name
        out.meta[name].update(settings)
        shutil.rmtree(out.path / name / "model")
        save_model(model, Writer(out.path / name, out.scratch, out.meta[name]).part("model"))
    if lang is not bundle.stored_lang:
        shutil.rmtree(out.path / "grammar")
        del out.meta["grammar"]
        write_language(replace(lang, lexicon=bundle.lexicon.updated(lang.lexicon)), out)
    return ""
