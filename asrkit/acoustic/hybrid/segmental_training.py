"""Training segmental SVMs on aligned phones."""

from pathlib import Path

import numpy as np

from asrkit.acoustic.alignments import AlignmentSet, rows_by_label
from asrkit.acoustic.dataset import speaker_folds
from asrkit.acoustic.hybrid.segmental import SegmentalSvm, heard_vectors, scaled
from asrkit.acoustic.options import SegmentOptions
from asrkit.features.store import FeatureSet
from asrkit.runtime.arrays import FloatArray, IntArray, sample
from asrkit.runtime.executor import Executor
from asrkit.svm.code_matrix import one_versus_rest
from asrkit.svm.options import SvmOptions
from asrkit.svm.problems import Samples
from asrkit.svm.training import train_machines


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
    x, phones, folds = _segments(features, alignments, options, svm.seed)
    rng = np.random.default_rng(svm.seed)
    by_phone = rows_by_label(phones, len(alignments.phones))
    rows = np.concatenate([own[sample(len(own), options.cap, rng)] for own in by_phone])
    limits = np.stack([x[rows].min(axis=0), x[rows].max(axis=0)])
    samples = Samples.of(scaled(x[rows], limits), phones[rows], len(alignments.phones), folds[rows])
    machines = train_machines(samples, one_versus_rest(samples.counts > 0), svm, executor, None, scratch)
    return SegmentalSvm(alignments.phones, features.front_end, options.ratio, limits, machines, samples.counts)


def _segments(
    features: FeatureSet, alignments: AlignmentSet, options: SegmentOptions, seed: int
) -> tuple[FloatArray, IntArray, IntArray]:
    """Every aligned segment's composite vector [N, D], phone [N] and fold [N], without the blank frames."""
    utterance_folds = speaker_folds(features, options.folds, seed)
    found = []
    for utterance, entry in enumerate(features.entries):
        if entry.name in alignments.utterances:
            phones, _, bounds = alignments.utterances[entry.name].segments()
            heard, vectors = heard_vectors(features.frames(utterance), bounds[:-1], bounds[1:], options.ratio)
            found.append((vectors, phones[heard], np.full(len(vectors), utterance_folds[utterance])))
    vectors, phones, folds = map(np.concatenate, zip(*found))
    return vectors, phones, folds
