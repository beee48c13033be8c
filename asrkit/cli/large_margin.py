"""Large-margin models."""

from pathlib import Path
from typing import Annotated

from asrkit.cli.commands import command
from asrkit.cli.common import BundlePath, MoreWords, Out
from asrkit.large_margin.options import (
    AlignerOptions,
    HierarchyOptions,
    LearningOptions,
    SequenceOptions,
    SpotterOptions,
)
from asrkit.runtime.executor import Executor
from asrkit.svm.options import KernelOptions

Scorer = Annotated[Path | None, "Take frame scores from this model or hierarchy, not from the bundle's first pass."]
StandIn = Annotated[Path | None, "A model like the scorer that has not heard FEATURES, to score them in its place."]


@command("frames hierarchy", makes="hierarchy")
def train_hierarchy(
    dataset: Path,
    out: Out,
    options: HierarchyOptions,
    kernels: KernelOptions,
    *,
    tree: Annotated[Path | None, "A phonetic tree, in place of the English one in conf/phone-tree.yaml."] = None,
) -> str:
    """Train the hierarchical phone classifier, or its flat or greedy baseline."""
    from asrkit.acoustic.dataset import Dataset
    from asrkit.acoustic.models import save_model
    from asrkit.large_margin.hierarchy import read_tree, train_hierarchy
    from asrkit.runtime.resources import resource

    frames = Dataset.open(dataset)
    parents = read_tree(tree or resource("conf/phone-tree.yaml"), frames.trans_model.phones)
    model = train_hierarchy(frames, parents, options, kernels)
    save_model(model, out)
    return f"{len(model.parents)} vertices, {len(model.vectors)} support vectors"


@command("feats/train ali frames basis sequence", makes="sequence model")
def train_sequence(
    features: Path,
    alignment: Path,
    dataset: Path,
    basis: Path,
    out: Out,
    options: SequenceOptions,
    learning: LearningOptions,
) -> str:
    """Train the phone sequence recogniser, on BASIS and with the splicing of DATASET."""
    from asrkit.acoustic.alignments import AlignmentSet
    from asrkit.acoustic.dataset import Dataset
    from asrkit.features.store import FeatureSet
    from asrkit.large_margin.sequence import train_sequence
    from asrkit.runtime.artifacts import open_artifact
    from asrkit.svm.kernels import Basis

    frames = FeatureSet.open(features)
    like = Dataset.open(dataset)
    centroids = Basis.load(open_artifact(basis, "basis"))
    like.front_end.require(frames.front_end, features)
    centroids.require(like.samples.x)
    model = train_sequence(frames, AlignmentSet.open(alignment), like.splicer, centroids, options, learning)
    model.save(out)
    return f"{len(model.phones)} phones on {len(centroids.centroids)} centroids"


@command("final feats/dev phones.ctm final-aligner --stand-in trial/model", makes="bundle")
def train_aligner(
    bundle: BundlePath,
    features: Path,
    ctm: Path,
    out: Out,
    options: AlignerOptions,
    learning: LearningOptions,
    *,
    scorer: Scorer = None,
    stand_in: StandIn = None,
) -> str:
    """Copy a bundle, adding a large-margin aligner learned from the true phone times in CTM.

    The frame scores should come from a model that was trained on other utterances than FEATURES.
    """
    from asrkit.features.store import FeatureSet
    from asrkit.inference.packing import start_add_on
    from asrkit.io.labels.intervals import read_ctm
    from asrkit.large_margin.aligner import examples_from, train_aligner

    _, model, part = start_add_on(bundle, "aligner", scorer, stand_in, out)
    examples = examples_from(model, FeatureSet.open(features), read_ctm(ctm), ctm)
    train_aligner(examples, options, learning).save(part)
    return f"learned from {len(examples)} utterances"


@command("final feats/dev final-spotter --stand-in trial/model", makes="bundle")
def train_spotter(
    bundle: BundlePath,
    features: Path,
    out: Out,
    options: SpotterOptions,
    learning: LearningOptions,
    executor: Executor,
    *,
    scorer: Scorer = None,
    stand_in: StandIn = None,
    lexicon: MoreWords = None,
    held_out: Annotated[Path | None, "Features of other speakers, on which to set the thresholds."] = None,
) -> str:
    """Copy a bundle, adding a keyword spotter trained for AUC, and thresholds for --false-alarms."""
    from asrkit.features.store import FeatureSet
    from asrkit.inference.packing import start_add_on
    from asrkit.kws.training import train_spotter

    source, model, part = start_add_on(bundle, "spotter", scorer, stand_in, out, lexicon)
    frames = FeatureSet.open(features)
    others = FeatureSet.open(held_out) if held_out else None
    words = source.lexicon_for([*frames.transcripts().values(), *(others or frames).transcripts().values()])
    trained = train_spotter(model, words, frames, others, options, learning, executor)
    trained.save(part)
    return f"trained on {len(trained.keywords)} keywords; {trained.method} is the default"
