"""Training segmental SVMs on aligned phones."""

from pathlib import Path

import numpy as np

from asrkit.acoustic.alignments import AlignmentSet, rows_by_label
from asrkit.acoustic.dataset import speaker_folds
from asrkit.acoustic.hybrid.segmental import SegmentalSvm, composite_vectors, scaled
from asrkit.acoustic.options import SegmentOptions
from asrkit.features.frames import blank
from asrkit.features.store import FeatureSet
from asrkit.hmm.blocks import speech_before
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
    vectors = []
    phones = []
    folds = []
    for utterance, entry in enumerate(features.entries):
        if entry.name not in alignments.utterances:
            continue
        frames = features.frames(utterance)
        segments = alignments.utterances[entry.name].segments()
        bounds = speech_before(frames).take(segments.bounds, mode="clip")
        heard = np.diff(bounds) > 0
        if not heard.any():
            continue
        vectors.append(composite_vectors(frames[~blank(frames)], bounds[:-1][heard], bounds[1:][heard], options.ratio))
        phones.append(segments.phones[heard])
        folds.append(np.full(heard.sum(), utterance_folds[utterance]))
    return np.concatenate(vectors), np.concatenate(phones), np.concatenate(folds)
