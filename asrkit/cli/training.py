"""Training."""

from pathlib import Path
from typing import Annotated

from asrkit.acoustic.options import (
    AlignOptions,
    ContextOptions,
    DatasetOptions,
    GmmOptions,
    HybridOptions,
    RefineOptions,
    SegmentOptions,
)
from asrkit.cli.commands import command
from asrkit.cli.common import Lm, Out, Tuning, WordMap
from asrkit.cli.decoding import tuned_search
from asrkit.decoder.options import SearchOptions
from asrkit.decoding.options import GridOptions, TieOptions
from asrkit.io.options import SkipOptions
from asrkit.lm.options import LmOptions
from asrkit.runtime.errors import InputError, UsageError
from asrkit.runtime.executor import Executor
from asrkit.runtime.options import StorageOptions
from asrkit.runtime.progress import Tally
from asrkit.svm.options import BasisOptions, CompressOptions, SvmOptions, TyingGuards


@command("lexicon.txt feats/train gmm", makes="model")
def train_gmm(
    lexicon: Path,
    features: Path,
    out: Out,
    options: GmmOptions,
    skip: SkipOptions,
    executor: Executor,
    *,
    alignment: Annotated[Path | None, "Start from this alignment instead of a flat start."] = None,
    like: Annotated[Path | None, "Go on from this GMM, which was trained on most of the same speech."] = None,
) -> str:
    """Train Gaussian monophones from audio and transcripts alone."""
    from asrkit.acoustic.alignments import AlignmentSet
    from asrkit.acoustic.gmm import train_gmm
    from asrkit.acoustic.models import open_gmm, save_model
    from asrkit.features.store import FeatureSet
    from asrkit.lexicon.lexicon import read_lexicon

    tally = Tally(features, skip.strict)
    start = open_gmm(like) if like else AlignmentSet.open(alignment) if alignment else None
    model, likelihood = train_gmm(FeatureSet.open(features), read_lexicon(lexicon), start, options, executor, tally)
    save_model(model, out)
    size = f"{model.trans_model.size} states, {(model.weights > 0).sum()} Gaussians"
    return f"{tally.close()}; {size}, log likelihood {likelihood:.2f} a frame"


@command("gmm lexicon.txt feats/train ali --textgrid", makes="alignment", cluster=True)
def align(
    model: Path,
    lexicon: Path,
    features: Path,
    out: Out,
    options: AlignOptions,
    skip: SkipOptions,
    executor: Executor,
    *,
    textgrid: Annotated[bool, "Also write a TextGrid for each utterance and recording."] = False,
) -> str:
    """Force-align transcripts with any acoustic model, giving state labels and CTM."""
    from asrkit.acoustic.alignments import Aligner
    from asrkit.acoustic.models import open_model
    from asrkit.features.store import FeatureSet
    from asrkit.lexicon.lexicon import read_lexicon

    acoustic = open_model(model)
    frames = FeatureSet.open(features)
    dictionary = read_lexicon(lexicon)
    tally = Tally(features, skip.strict)
    transcripts = frames.transcripts()
    aligner = Aligner.of(frames, transcripts, dictionary, acoustic.trans_model, options.optional_silence, tally)
    alignments = aligner.run(acoustic, executor, tally, "Aligning")
    summary = tally.close()
    matches = dictionary.match_all(transcripts.values())
    spellings = {name: [token for _, token in own] for name, own in zip(transcripts, matches)}
    alignments.save(out, textgrid, frames.places, spellings)
    return summary


@command("feats/train ali frames --cap 2500", makes="dataset")
def dataset(
    features: Path,
    alignment: Path,
    out: Out,
    options: DatasetOptions,
    storage: StorageOptions,
    executor: Executor,
    *,
    hard_for: Annotated[Path | None, "Prefer the frames that this model finds hard."] = None,
    like: Annotated[Path | None, "Use this SVM's context and LDA, for `train-svm --like`."] = None,
) -> str:
    """Sample each state's frames, splice them, and assign folds by speaker."""
    from asrkit.acoustic.alignments import AlignmentSet
    from asrkit.acoustic.dataset import make_dataset
    from asrkit.acoustic.models import open_hybrid, open_model
    from asrkit.features.store import FeatureSet

    judge = open_model(hard_for) if hard_for else None
    feature_set = FeatureSet.open(features)
    splicer = None
    if like:
        earlier = open_hybrid(like)
        earlier.front_end.require(feature_set.front_end, features)
        splicer = earlier.splicer
    frames = make_dataset(feature_set, AlignmentSet.open(alignment), options, judge, executor, splicer)
    frames.save(out, storage.refer)
    return frames.describe()


@command("frames basis --size 3000", makes="basis")
def basis(dataset: Path, out: Out, options: BasisOptions, executor: Executor) -> str:
    """Choose one set of centroids for all the machines of a compact model."""
    from asrkit.acoustic.dataset import Dataset
    from asrkit.svm.basis import select_basis

    chosen = select_basis(Dataset.open(dataset).samples, options, executor)
    chosen.save(out)
    return f"{len(chosen.centroids)} centroids, gamma {chosen.kernel.gamma:g}"


@command("frames pairs --c 1,2,4", makes="model", cluster=True)
def train_svm(
    dataset: Path,
    out: Out,
    svm: SvmOptions,
    options: HybridOptions,
    guards: TyingGuards,
    executor: Executor,
    *,
    basis: Annotated[Path | None, "Train a compact model on this basis, with its kernel."] = None,
    like: Annotated[Path | None, "Fit this SVM's machines again, to more of the same speech."] = None,
) -> str:
    """Train a calibrated SVM for each pair of states.

    With --like, that model's kernel, basis, costs, sigmoids, ties, refinement and compression are kept, and nothing is
    cross-validated.
    """
    from asrkit.acoustic.dataset import Dataset
    from asrkit.acoustic.hybrid.training import retrain_hybrid, train_hybrid
    from asrkit.acoustic.models import open_hybrid, save_model
    from asrkit.runtime.artifacts import open_artifact
    from asrkit.svm.kernels import Basis

    if like:
        model = retrain_hybrid(open_hybrid(like), Dataset.open(dataset), svm, executor, out.scratch)
        if tying := open_artifact(like).meta.get("tying"):
            out.meta["tying"] = tying
    else:
        centroids = Basis.load(open_artifact(basis, "basis")) if basis else None
        model = train_hybrid(Dataset.open(dataset), centroids, svm, options, guards, executor, out.scratch)
    save_model(model, out)
    mean = model.machines.accuracy.mean()
    worst = model.machines.accuracy.min()
    return f"{len(model.machines)} machines; cross-validated accuracy {mean:.2%} on average, {worst:.2%} at worst"


@command("pairs tied --dev feats/dev --lexicon lexicon.txt", makes="model", defaults=tuned_search)
def tie(
    model: Path,
    out: Out,
    options: TieOptions,
    guards: TyingGuards,
    search: SearchOptions,
    grid: GridOptions,
    executor: Executor,
    *,
    dev: Annotated[Path | None, "Choose the threshold by decoding these features."] = None,
    lexicon: Annotated[Path | None, "The lexicon for --dev."] = None,
    lm: Lm = None,
    map_: WordMap = None,
    tuning: Tuning = None,
    like: Annotated[Path | None, "Use the threshold that was chosen for this tied model."] = None,
) -> str:
    """Tie states by dropping the machines that cannot tell them apart.

    With --dev and no --tuning, it tunes the untied model first.
    OUTPUT/pairs.tsv lists every pair's cross-validated accuracy.
    """
    from asrkit.acoustic.models import open_hybrid, save_model
    from asrkit.decoding.decode import read_weights
    from asrkit.decoding.dev_set import DevSet
    from asrkit.decoding.lang import Lang
    from asrkit.decoding.tying import choose_threshold, format_pairs
    from asrkit.features.store import FeatureSet
    from asrkit.runtime.artifacts import open_artifact

    untied = open_hybrid(model)
    if dev and lexicon:
        held_out = DevSet.of(untied, Lang.read(lexicon, lm, map_), FeatureSet.open(dev), search, executor)
        weights = read_weights(tuning) if tuning else grid
        threshold, curve = choose_threshold(untied, held_out, weights, options.threshold, guards)
    elif like:
        if not (record := open_artifact(like, "model").meta.get("tying")):
            raise InputError(f"{like}: was not tied. Give the output of `asrkit tie` as --like.")
        threshold, curve = record["threshold"], record["curve"]
    elif len(options.threshold) == 1 and not dev:
        threshold = options.threshold[0]
        curve = []
    else:
        raise UsageError("the threshold is not settled. Give --dev with --lexicon, or --like, or one --threshold.")
    tied = untied.tied(threshold, guards)
    save_model(tied, out)
    out.meta["tying"] = {"threshold": threshold, "curve": curve}
    out.text("pairs.tsv", format_pairs(untied, untied.kept_at(threshold, guards)))
    return f"threshold {threshold:g}: {len(untied.machines) - len(tied.machines)} of {len(untied.machines)} pairs tied"


@command("svm frames triphones", makes="model", cluster=True)
def train_triphones(
    model: Path,
    dataset: Path,
    out: Out,
    options: ContextOptions,
    svm: SvmOptions,
    executor: Executor,
    *,
    questions: Annotated[Path | None, "Phonetic classes, in place of the English ones in conf/questions.yaml."] = None,
    like: Annotated[Path | None, "Keep the trees and sigmoids of these triphones, of most of the same speech."] = None,
    trees: Annotated[Path | None, "For a GMM: take these triphones' trees, and give each leaf Gaussians."] = None,
) -> str:
    """Cluster each state's contexts by separability, and train machines between the clusters.

    The kernel, and any basis, are those of MODEL. With too little speech to split any state, the result is MODEL.
    """
    from asrkit.acoustic.dataset import Dataset
    from asrkit.acoustic.models import open_as, open_gmm, open_hybrid, save_model
    from asrkit.acoustic.tree.clustering import read_questions
    from asrkit.acoustic.tree.model import Triphones
    from asrkit.acoustic.tree.training import TriphoneTrainer, clustering_figures, gaussian_triphones
    from asrkit.runtime.artifacts import open_artifact
    from asrkit.runtime.resources import resource

    if trees and open_artifact(trees).meta.get("clustering") == {}:
        save_model(open_gmm(model), out)
        return "no clusters"
    if trees:
        gmm = gaussian_triphones(open_gmm(model), Dataset.open(dataset), open_as(Triphones, trees), options, executor)
        save_model(gmm, out)
        return f"{len(gmm.owners)} leaves, {(gmm.mixtures.weights > 0).sum()} Gaussians"
    base = open_hybrid(model)
    trainer = TriphoneTrainer(base, Dataset.open(dataset), options, svm, executor, out.scratch)
    triphones = None
    if not like:
        triphones = trainer.grow(read_questions(questions or resource("conf/questions.yaml"), base.trans_model.phones))
    elif open_artifact(like).meta.get("clustering") != {}:
        triphones = trainer.refit(open_as(Triphones, like))
    save_model(triphones or base, out)
    figures = out.meta["clustering"] = clustering_figures(triphones) if triphones else {}
    return ", ".join(f"{name.replace('_', ' ')} {value:g}" for name, value in figures.items()) or "no clusters"


@command("tied svm", makes="model")
def compress(model: Path, out: Out, options: CompressOptions) -> str:
    """Factor a compact model's weights; or drop the support vectors that tying left unused.

    An exact model's scores do not change.
    """
    from asrkit.acoustic.models import load_model, save_model
    from asrkit.runtime.artifacts import Folder, open_artifact

    artifact = open_artifact(model, "model")
    original = load_model(artifact)
    smaller = original.compressed(options)
    if smaller is None:
        raise InputError(f"{model}: is {original.description}, which has no support vectors. Give an SVM.")
    out.meta.update(artifact.meta)  # Keeps the record of how the model was tied or clustered.
    save_model(smaller, out)
    sizes = f"on disk: {artifact.size / 1e6:.1f} MB before, {Folder(out.path, out.meta).size / 1e6:.1f} MB after"
    return "\n".join([sizes, *smaller.describe_storage()])


@command("svm feats/train ali refined", makes="model")
def refine(model: Path, features: Path, alignment: Path, out: Out, options: RefineOptions, executor: Executor) -> str:
    """Add a layer that corrects an SVM's or a GMM's scores from their neighbours, trained on whole sequences.

    Tie and compress MODEL first, so that the layer learns from its final scores. Later stages keep the layer.
    """
    from asrkit.acoustic.alignments import AlignmentSet
    from asrkit.acoustic.hybrid.refinement_training import refine
    from asrkit.acoustic.models import open_model, save_model
    from asrkit.features.store import FeatureSet

    refined = refine(open_model(model), FeatureSet.open(features), AlignmentSet.open(alignment), options, executor)
    save_model(refined, out)
    if not options.epochs:
        return "no refinement"
    return f"{refined.layer.weights.size} weights over {len(options.offsets)} frames"


@command("feats/train ali segmental --ratio 3,4,3", makes="segmental model", cluster=True)
def train_segmental(
    features: Path, alignment: Path, out: Out, options: SegmentOptions, svm: SvmOptions, executor: Executor
) -> str:
    """Train one-versus-rest SVMs on whole phones, for `rescore`."""
    from asrkit.acoustic.alignments import AlignmentSet
    from asrkit.acoustic.hybrid.training import train_segmental
    from asrkit.features.store import FeatureSet

    frames = FeatureSet.open(features)
    alignments = AlignmentSet.open(alignment)
    model = train_segmental(frames, alignments, options, svm, executor, out.scratch)
    model.save(out)
    vectors = model.machines.expansion.kernel_evaluations
    return f"{len(model.machines)} machines on {model.trained_on.sum()} segments, {vectors} support vectors"


@command("data/train lm --order 3 --test data/dev", makes="language model")
def train_lm(
    text: Path,
    out: Out,
    options: LmOptions,
    *,
    lexicon: Annotated[Path | None, "Spell the text as this lexicon does, and include all its words."] = None,
    test: Annotated[Path | None, "Also report the perplexity of this text."] = None,
) -> str:
    """Estimate a smoothed n-gram, as OUTPUT/lm.arpa.

    TEXT has a sentence on each line, or is a data directory.
    """
    from asrkit.lexicon.lexicon import read_lexicon
    from asrkit.lm.ngram import estimate, perplexity, read_sentences

    words = read_lexicon(lexicon) if lexicon else None
    texts = {path: read_sentences(path, options.ids, words) for path in (text, test) if path}
    model = estimate(texts[text], words.entries if words else (), options)
    out.text("lm.arpa", "".join(model.lines()))
    lines = [" + ".join(f"{len(ngrams.words)} {order}-grams" for order, ngrams in enumerate(model.orders, 1))]
    for path, sentences in texts.items():
        value, unknown = perplexity(model, sentences)
        lines.append(f"{path}: perplexity {value:.2f}, {unknown} unknown words")
    return "\n".join(lines)
