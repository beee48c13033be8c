"""Commands that decode feature sets, and that pack a recogniser."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from asrkit.acoustic.options import AdaptOptions, RefineOptions
from asrkit.cli.commands import command
from asrkit.cli.common import BundlePath, Lm, MoreWords, NewLm, Out, Tuning, WordMap, find_bundle
from asrkit.decoder.options import OutputOptions, SearchOptions, Weights
from asrkit.decoding.options import PickOptions, RescoreOptions, TuneOptions
from asrkit.io.options import AudioOptions
from asrkit.runtime.errors import UsageError
from asrkit.runtime.executor import Executor
from asrkit.runtime.options import StorageOptions

_ADAPTATION = {"vectors": True, "margin": 0.0, "epochs": 6, "step_size": 0.01}
WordFrequencies = Annotated[Path | None, "Rescale the n-gram to the word frequencies of this text or data directory."]


def tuned_search(given: Mapping[str, Any]) -> dict[str, Any]:
    """The search options of a command's --tuning. They are its defaults, as the weights were chosen under them."""
    from asrkit.runtime.artifacts import open_artifact

    if not given["tuning"]:
        return {}
    return open_artifact(given["tuning"], "tuning").meta.get("search", {})


@command("svm lexicon.txt feats/dev tuning --lm lm", makes="tuning")
def tune(
    model: Path,
    lexicon: Path,
    features: Path,
    out: Out,
    options: TuneOptions,
    search: SearchOptions,
    executor: Executor,
    *,
    lm: Lm = None,
    map_: WordMap = None,
) -> str:
    """Choose the decoder's scales and penalty on held-out speakers, and calibrate its confidences."""
    from asrkit.acoustic.models import open_model
    from asrkit.decoding.dev_set import DevSet
    from asrkit.decoding.lang import Lang
    from asrkit.decoding.tuning import write_tuning
    from asrkit.features.store import FeatureSet

    acoustic = open_model(model, search.coupling)
    lang = Lang.read(lexicon, lm, map_)
    dev = DevSet.of(acoustic, lang, FeatureSet.open(features), search, executor)
    return write_tuning(dev, options, search, out)


@command(
    "svm lexicon.txt feats/test decode --lm lm --tuning tuning", makes="decode", cluster=True, defaults=tuned_search
)
def decode(
    model: Path,
    lexicon: Path,
    features: Path,
    out: Out,
    weights: Weights,
    search: SearchOptions,
    outputs: OutputOptions,
    executor: Executor,
    *,
    lm: Lm = None,
    word_frequencies: WordFrequencies = None,
    map_: WordMap = None,
    tuning: Tuning = None,
) -> str:
    """Recognise words by beam search, giving text, CTM with confidences, N-best lists and lattices."""
    from asrkit.acoustic.models import open_model
    from asrkit.decoder.decoder import Decoder, resolved
    from asrkit.decoding.decode import read_weights, write_decode
    from asrkit.decoding.lang import Lang
    from asrkit.features.store import FeatureSet

    acoustic = open_model(model, search.coupling).with_selection(search.selection)
    lang = Lang.read(lexicon, lm, map_, word_frequencies)
    weights = resolved(acoustic, read_weights(tuning), weights)
    decoder = Decoder(acoustic, lang.network(acoustic, search), weights, search, outputs.lattice_beam)
    return write_decode(decoder, lang, tuning, FeatureSet.open(features), outputs, executor, out)


@command("gmm lexicon.txt feats/test feats/test-adapted --first-pass decode", makes="features", cluster=True)
def adapt(
    gmm: Path,
    lexicon: Path,
    features: Path,
    out: Out,
    options: AdaptOptions,
    storage: StorageOptions,
    executor: Executor,
    *,
    first_pass: Annotated[Path | None, "Adapt to what this decode heard, instead of to the transcripts."] = None,
    lm: Annotated[Path | None, "The language model for --rounds."] = None,
    like: Annotated[Path | None, "Reuse these adapted features' transforms, for speakers with the same speech."] = None,
) -> str:
    """Map each speaker's features towards a GMM, by fMLLR or VTLN."""
    from asrkit.acoustic.models import open_gmm
    from asrkit.acoustic.transform.adaptation import Adapter
    from asrkit.decoding.adapting import adapt_to_first_pass, save_adapted, transforms_like
    from asrkit.decoding.lang import Lang
    from asrkit.features.store import FeatureSet
    from asrkit.lexicon.lexicon import read_lexicon
    from asrkit.runtime.artifacts import open_artifact

    if like and first_pass:
        raise UsageError("--like is for adapting to transcripts. Leave out either it or --first-pass.")
    plain = FeatureSet.open(features)
    adapter = Adapter(open_gmm(gmm), read_lexicon(lexicon), options)
    if first_pass:
        decoded = open_artifact(first_pass, "decode")
        search = SearchOptions.among(decoded.manifest["options"])  # Further rounds search as that decode did.
        lang = Lang.read(lexicon, lm, None)
        adapted, transforms = adapt_to_first_pass(adapter, lang, search, plain, decoded.meta["hypotheses"], executor)
    else:
        known = transforms_like(like, adapter, plain) if like else None
        adapted, transforms = adapter.adapt(plain, plain.transcripts(), executor, known)
    return save_adapted(adapter, adapted, transforms, storage.refer, out)


@command("svm segmental lexicon.txt feats/dev decode-dev rescored-dev", makes="decode")
def rescore(
    model: Path,
    segmental: Path,
    lexicon: Path,
    features: Path,
    decode: Path,
    out: Out,
    options: RescoreOptions,
    executor: Executor,
    *,
    map_: WordMap = None,
    like: Annotated[Path | None, "Use the weight that was chosen in this rescoring of the dev set."] = None,
) -> str:
    """Rescore a decode's N-best lists with segmental SVMs.

    Run it on the dev set to choose the weight, and on the test set with --like.
    """
    from asrkit.acoustic.hybrid.segmental import SegmentalSvm
    from asrkit.acoustic.models import open_model
    from asrkit.decoding.lang import Lang
    from asrkit.decoding.rescoring import rescoring_of, write_rescored
    from asrkit.features.store import FeatureSet
    from asrkit.runtime.artifacts import open_artifact

    if like:
        options = RescoreOptions.among(rescoring_of(like))
    acoustic = open_model(model)
    machines = SegmentalSvm.load(open_artifact(segmental, "segmental model"))
    lang = Lang.read(lexicon, None, map_)
    return write_rescored(acoustic, machines, lang, FeatureSet.open(features), decode, options, executor, out)


@command("sequence feats/test decode", makes="decode")
def decode_sequence(model: Path, features: Path, out: Out, executor: Executor, *, map_: WordMap = None) -> str:
    """Recognise phones with the large-margin sequence model."""
    from asrkit.decoding.decode import Recognition, save_recognitions
    from asrkit.features.store import FeatureSet
    from asrkit.io.kaldi.tables import read_table
    from asrkit.large_margin.sequence import PhoneRecogniser
    from asrkit.runtime.artifacts import open_artifact
    from asrkit.scoring.normaliser import Normaliser

    recogniser = PhoneRecogniser.load(open_artifact(model, "sequence model"))
    feature_set = FeatureSet.open(features)
    recogniser.front_end.require(feature_set.front_end, features)
    utterances = [feature_set.frames(u) for u in range(len(feature_set))]
    phones = executor.map(PhoneRecogniser.phones_in, recogniser, utterances, "Decoding")
    recognitions = {entry.name: Recognition(own) for entry, own in zip(feature_set.entries, phones)}
    return save_recognitions(recognitions, Normaliser(read_table(map_) if map_ else {}), feature_set, out)


@command("svm lexicon.txt final --lm lm --tuning tuning", makes="bundle", defaults=tuned_search)
def bundle(
    model: Path,
    lexicon: Path,
    out: Out,
    search: SearchOptions,
    *,
    lm: Lm = None,
    word_frequencies: WordFrequencies = None,
    map_: WordMap = None,
    tuning: Tuning = None,
    first_pass: Annotated[
        Path | None, "For an adapted model: the bundle whose words guide adaptation.", find_bundle
    ] = None,
    adapted_like: Annotated[Path | None, "For an adapted model: an output of `adapt` to imitate."] = None,
    spotter: Annotated[Path | None, "Take the spotter of this bundle, whose model MODEL was fitted --like."] = None,
) -> str:
    """Pack a model, lexicon, language model and settings into one movable folder."""
    from asrkit.decoding.lang import Lang
    from asrkit.inference.bundle import Bundle
    from asrkit.inference.packing import take_spotter, write_bundle

    lang = Lang.read(lexicon, lm, map_, word_frequencies)
    summary = write_bundle(model, lang, tuning, search, first_pass, adapted_like, out)
    if spotter:
        take_spotter(Bundle(spotter), model, out)
    return summary


@command("english data/train data/dev adapted", makes="bundle", defaults=lambda _: _ADAPTATION)
def adapt_bundle(
    bundle: BundlePath,
    train: Path,
    dev: Path,
    out: Out,
    options: RefineOptions,
    audio: AudioOptions,
    executor: Executor,
    *,
    lm: NewLm = None,
    lexicon: MoreWords = None,
) -> str:
    """Adapt a bundle to the transcribed speech of TRAIN, unless that makes it worse on DEV.

    Both are data directories. The bundle keeps its words, and an n-gram gains those of TRAIN.
    """
    from asrkit.inference.adaptation import adapt_bundle, features_for
    from asrkit.inference.bundle import Bundle

    start = Bundle.for_audio(bundle).with_language(lm, None, lexicon)
    training, held_out = (features_for(start, data, audio, executor, out.scratch) for data in (train, dev))
    return adapt_bundle(start, training, held_out, options, executor, out)


@command("adapted data/test decode-test", makes="decode")
def decode_bundle(bundle: BundlePath, data: Path, out: Out, audio: AudioOptions, executor: Executor) -> str:
    """As `decode`, with a bundle and a data directory."""
    from asrkit.decoding.decode import save_recognitions
    from asrkit.inference.adaptation import features_for, recognise
    from asrkit.inference.bundle import Bundle

    opened = Bundle.for_audio(bundle)
    features = features_for(opened, data, audio, executor, out.scratch)
    return save_recognitions(recognise(opened, features, executor), opened.lang.normaliser, features, out)


@command("final segmental rescored-dev final-rescored", makes="bundle")
def add_rescorer(bundle: BundlePath, segmental: Path, rescored: Path, out: Out) -> str:
    """Copy a bundle, adding segmental rescoring with the weight chosen in RESCORED."""
    from asrkit.decoding.rescoring import write_rescorer
    from asrkit.inference.packing import with_add_on
    from asrkit.runtime.artifacts import open_artifact

    part = with_add_on(open_artifact(bundle, "bundle"), "rescorer", out)
    return write_rescorer(segmental, rescored, part, out)


@command("gmm/bundle svm/bundle final --significance 0.05", makes="bundle")
def pick(
    bundles: Annotated[list[Path], find_bundle],
    out: Out,
    options: PickOptions,
    *,
    fold: Annotated[list[Path], "A decode of other held-out speakers, as FOLD/SYSTEM/DECODE. Repeat it for each."],
) -> str:
    """Copy the bundle that did best on the dev set.

    List them in order of preference: the first wins a draw and, with --significance, any close result.
    The errors of any --fold count with those of SYSTEM/bundle.
    """
    from asrkit.inference.choice import pick

    return pick(bundles, fold, options, out)
