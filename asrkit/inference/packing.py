"""Writing bundles: packing a model, and copying a bundle to give it an add-on."""

import json
import shutil
from dataclasses import asdict, replace
from pathlib import Path

from asrkit.acoustic.base import Model
from asrkit.acoustic.models import load_model, open_scorer
from asrkit.decoder.options import SearchOptions
from asrkit.decoding.lang import Lang
from asrkit.inference.bundle import Bundle
from asrkit.inference.rejection import with_phone_loop
from asrkit.runtime.artifacts import Artifact, Folder, open_artifact
from asrkit.runtime.errors import InputError, UsageError
from asrkit.runtime.staging import Writer

WORD_COUNTS = "word_counts.json"
_WORDS_WORTH_STORING = 1000


def write_bundle(
    model: Path,
    lang: Lang,
    tuning: Path | None,
    search: SearchOptions,
    first_pass: Path | None,
    adapted_like: Path | None,
    out: Writer,
) -> str:
    """`model` becomes the last pass, after those of the bundle `first_pass`."""
    stored = open_artifact(model, "model")
    acoustic = load_model(stored)
    if not acoustic.front_end.adapted == bool(first_pass) == bool(adapted_like):
        raise UsageError(
            "a model of adapted features needs both --first-pass and --adapted-like, and any other model neither."
        )

    earlier = []
    if first_pass:
        bundle = Bundle(first_pass)
        replace(acoustic.front_end, adapted=False).require(bundle.front_end, first_pass)
        earlier = bundle.passes
    for number, folder in enumerate(earlier, 1):
        out.part(f"pass{number}").include(folder)

    passes = len(earlier) + 1
    last = out.part(f"pass{passes}")
    last.part("model").include(stored)
    if adapted_like:
        features = open_artifact(adapted_like, "features")
        if not features.has("adapter"):
            raise InputError(f"{adapted_like}: is not adapted. Give an output of `asrkit adapt`.")
        last.part("adapter").include(features.part("adapter"))
    tuned = {}
    if tuning:
        settings = open_artifact(tuning, "tuning")
        tuned = settings.meta
        if settings.has("verifier"):
            last.part("verifier").include(settings.part("verifier"))
        if settings.has("dev_errors"):
            out.array("dev_errors", settings.array("dev_errors"))
            out.meta["dev_set"] = tuned["dev_set"]
    last.meta["weights"] = tuned.get("weights", {})
    last.meta["search"] = asdict(search)

    score = tuned.get("score", {})
    out.meta.update(passes=passes, map=lang.normaliser.mapping, dev_wer=score.get("wer"), dev_cer=score.get("cer"))
    write_language(lang, out)
    plural = "es" if passes > 1 else ""
    entries = "word pieces" if lang.lexicon.has_pieces else "words"
    return f"{passes} pass{plural}, {len(lang.lexicon.entries)} {entries}"


def write_language(lang: Lang, out: Writer) -> None:
    """Add the lexicon and grammar to a bundle that has its passes, and each pass's network if that is slow to build."""
    lang.lexicon.save(out)
    lang.grammar.save(out.part("grammar"))
    if lang.word_counts:  # With these, the grammar can be made again from its n-gram.
        out.text(WORD_COUNTS, json.dumps(lang.word_counts, sort_keys=True))
    out.meta["pieces"] = lang.lexicon.has_pieces
    for number in range(1, out.meta["passes"] + 1):
        step = Writer(out.path / f"pass{number}", out.scratch, out.meta[f"pass{number}"])
        if step.meta.pop("network", None):  # That of the bundle which this pass came from.
            shutil.rmtree(step.path / "network")
        model = load_model(Folder(step.path, step.meta).part("model"))
        search = SearchOptions(**step.meta["search"])
        network = with_phone_loop(lang, model.trans_model).network(model, search)  # It checks that the parts fit.
        if len(network.words) >= _WORDS_WORTH_STORING:
            network.save(step.part("network"))


def take_spotter(bundle: Bundle, model: Path, out: Writer) -> None:
    """Thresholds need speech that the model has not heard, so a model that heard it all takes its trial's spotter."""
    acoustic = load_model(open_artifact(model, "model"))
    acoustic.front_end.require(bundle.front_end, bundle.artifact.path)
    if not bundle.artifact.has("spotter") or bundle.model.trans_model.phones != acoustic.trans_model.phones:
        raise InputError(f"{bundle.artifact.path}: has no spotter for this model's phones. Run `train-spotter` first.")
    out.part("spotter").include(bundle.artifact.part("spotter"))


def with_add_on(bundle: Artifact, name: str, out: Writer) -> Writer:
    """Copy a bundle to `out`, and return the part in which to store an add-on, in place of any of that name."""
    out.include(bundle)
    if out.meta.pop(name, None) is not None:
        shutil.rmtree(out.path / name)
    return out.part(name)


def start_add_on(
    bundle: Path, name: str, scorer: Path | None, stand_in: Path | None, out: Writer, more_words: Path | None = None
) -> tuple[Bundle, Model, Writer]:
    """Copy a bundle to `out`. Returns it, the model that scores the add-on's training data, and the add-on's part."""
    source = Bundle(bundle, more_words)
    model = source.model
    for path in filter(None, (scorer, stand_in)):
        model = open_scorer(path)
        source.front_end.require(model.front_end, path)
        if model.trans_model.phones != source.model.trans_model.phones:
            raise InputError(f"{path}: has other phones than {bundle}. Train both with one lexicon.")
    part = with_add_on(source.artifact, name, out)
    if scorer:
        part.part("scorer").include(open_artifact(scorer))
    return source, model.context_independent(), part
