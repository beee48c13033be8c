"""Training SVMs on a dataset of frames, from nothing or like an earlier model, and on whole phones."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from asrkit.acoustic.alignments import AlignmentSet, rows_by_label
from asrkit.acoustic.dataset import Dataset, speaker_folds
from asrkit.acoustic.hybrid.model import Hybrid
from asrkit.acoustic.hybrid.segmental import SegmentalSvm, heard_vectors, scaled
from asrkit.acoustic.options import HybridOptions, SegmentOptions
from asrkit.features.store import FeatureSet
from asrkit.runtime.arrays import sample
from asrkit.runtime.errors import InputError, UsageError
from asrkit.runtime.executor import Executor
from asrkit.runtime.progress import log
from asrkit.svm.coupling import tied_pairs
from asrkit.svm.kernels import Basis
from asrkit.svm.machines import Compact
from asrkit.svm.options import CompressOptions, SvmOptions, TyingGuards
from asrkit.svm.problems import Samples, one_versus_one, one_versus_rest
from asrkit.svm.training import train_machines

_FEWEST_TRIAL_FRAMES = 20


def train_hybrid(
    dataset: Dataset,
    basis: Basis | None,
    svm: SvmOptions,
    options: HybridOptions,
    guards: TyingGuards,
    executor: Executor,
    scratch: Path | None = None,
) -> Hybrid:
    """Train a machine for each pair of states, or for each state. With a `basis`, the model is compact."""
    samples = dataset.samples
    counts = samples.counts
    pairwise = options.scheme == "ovo"
    codes = one_versus_one(counts > 0) if pairwise else one_versus_rest(counts > 0)
    if options.tie_below:
        if not pairwise:
            raise UsageError("tie-below needs pairwise machines. Use --scheme ovo.")
        rng = np.random.default_rng(svm.seed)
        shares = [max(_FEWEST_TRIAL_FRAMES, int(options.tie_sample * count)) for count in counts]
        rows = [start + sample(count, share, rng) for start, count, share in zip(samples.offsets, counts, shares)]
        trial = train_machines(samples.take(np.concatenate(rows)), codes, svm, executor, basis)
        tied = tied_pairs(codes, trial.accuracy, counts, options.tie_below, guards)
        log.info("%d of %d pairs are tied and will not be trained", tied.sum(), len(codes))
        codes = codes.take(np.flatnonzero(~tied))
    machines = train_machines(samples, codes, svm, executor, basis, scratch)
    rule = options.coupling if pairwise else "ovr"
    return Hybrid(dataset.trans_model, dataset.front_end, dataset.splicer, machines, counts, rule)


def retrain_hybrid(
    like: Hybrid, dataset: Dataset, svm: SvmOptions, executor: Executor, scratch: Path | None = None
) -> Hybrid:
    """The machines of `like`, fitted to a dataset that has more speakers. All else is kept, the compression too.

    Pairs that were tied stay so. Only states that had no frames get new machines, which are cross-validated.
    """
    require_fit(like, dataset)
    counts = dataset.samples.counts
    present = counts > 0
    if like.pairwise:
        codes = one_versus_one(present)
        first, second = codes.pairs
        had_machine = like.machines.codes.table[first, second] != 0
        codes = codes.take(np.flatnonzero(had_machine | ~like.present[first] | ~like.present[second]))
    else:
        codes = one_versus_rest(present)
    machines = train_machines(dataset.samples, codes, svm, executor, like.machines.basis, scratch, like.machines)
    earlier = like.machines.expansion
    if isinstance(earlier, Compact):
        rank = None if earlier.projection is None else len(earlier.projection)
        machines = machines.compressed(CompressOptions(rank, earlier.float16))
    return replace(like, trans_model=dataset.trans_model, machines=machines, trained_on=counts)


def require_fit(like: Hybrid, dataset: Dataset) -> None:
    """Refuse a dataset whose vectors or states are not the model's."""
    like.front_end.require(dataset.front_end, "the dataset")
    if like.trans_model.state_names != dataset.trans_model.state_names or not like.splicer.equals(dataset.splicer):
        raise InputError("the dataset has other states or vectors than the model. Make it with `dataset --like`.")


def train_segmental(
    features: FeatureSet,
    alignments: AlignmentSet,
    options: SegmentOptions,
    svm: SvmOptions,
    executor: Executor,
    scratch: Path | None = None,
) -> SegmentalSvm:
    """Train on a sample of each phone's aligned segments."""
    alignments.labels_for(features)  # Refuses the alignments of other features.
    found = []
    for utterance, fold in enumerate(speaker_folds(features, options.folds, svm.seed)):
        if alignment := alignments.utterances.get(features.entries[utterance].name):
            phones, _, bounds = alignment.segments()
            heard, vectors = heard_vectors(features.frames(utterance), bounds[:-1], bounds[1:], options.ratio)
            found.append((vectors, phones[heard], np.full(len(vectors), fold)))
    x, phones, folds = map(np.concatenate, zip(*found))
    rng = np.random.default_rng(svm.seed)
    by_phone = rows_by_label(phones, len(alignments.phones))
    rows = np.concatenate([own[sample(len(own), options.cap, rng)] for own in by_phone])
    limits = np.stack([x[rows].min(axis=0), x[rows].max(axis=0)])
    samples = Samples.of(scaled(x[rows], limits), phones[rows], len(alignments.phones), folds[rows])
    machines = train_machines(samples, one_versus_rest(samples.counts > 0), svm, executor, None, scratch)
    return SegmentalSvm(alignments.phones, features.front_end, options.ratio, limits, machines, samples.counts)
