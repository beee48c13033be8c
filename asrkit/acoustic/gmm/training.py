"""Viterbi training of Gaussian mixtures, from a flat start, an alignment or an earlier model."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from asrkit.acoustic.alignments import Aligner, AlignmentSet, rows_by_label
from asrkit.acoustic.gmm.model import Gmm, moments
from asrkit.acoustic.options import GmmOptions
from asrkit.align.alignment import UNKNOWN, Alignment, Segments
from asrkit.features.frames import Frames, blank
from asrkit.features.store import FeatureSet
from asrkit.hmm.transition_model import SILENCE_ID, TransitionModel
from asrkit.io.kaldi.datadir import original
from asrkit.lexicon.lexicon import Lexicon
from asrkit.runtime.arrays import FloatArray, IntArray, blocks
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.executor import Executor
from asrkit.runtime.progress import Tally, log, track

_VARIANCE_FLOOR = 0.02  # of features that have variance 1
_PRIOR_FRAMES = 3.0
_SPLIT_DEVIATIONS = 0.2
_QUIET = 0.3
_PHONES_OF_UNKNOWN_WORD = 4
_MANY_RECORDINGS = 500


def train_gmm(
    features: FeatureSet,
    lexicon: Lexicon,
    start: AlignmentSet | Gmm | None,
    options: GmmOptions,
    executor: Executor,
    tally: Tally,
) -> tuple[Gmm, float]:
    """The model, and the mean log likelihood of a training frame.

    In the first third of training, a flat start is realigned at every step, and a given alignment is kept.
    From a model of most of the same speech, training goes on for a few further iterations.
    """
    if isinstance(start, AlignmentSet | None):
        trans_model = TransitionModel.monophones(start.phones if start else lexicon.phones, options.states_per_phone)
        model = Gmm.untrained(trans_model, features.front_end, features.front_end.dimensions)
        sizes = [_mixture_size(step, options) for step in range(options.iterations)]
        early_steps = math.ceil(options.iterations / 3)
    else:
        model = start
        model.front_end.require(features.front_end, features.source)
        sizes = [options.gaussians] * options.further_iterations
        early_steps = 0
    aligner = Aligner.of(features, features.transcripts(), lexicon, model.trans_model, options.optional_silence, tally)
    tally.close()
    rough = _one_copy_of_each(aligner)

    realigning = set(range(early_steps, len(sizes), options.realign_every))
    if isinstance(start, AlignmentSet):
        alignments = start
    elif not start:
        alignments = _flat_start(rough, lexicon, model.trans_model, options.optional_silence)
        realigning.update(range(1, early_steps))
    for step, size in track(enumerate(sizes), "Training mixtures", len(sizes)):
        if step in realigning:
            aligned, _ = (aligner if step == max(realigning) else rough).map(model.align, executor.local)
            alignments = AlignmentSet(model.trans_model.phones, aligned, {})
        if step in realigning or step == 0:
            labels = alignments.labels_for(features)
            rows = rows_by_label(model.trans_model.states_of(labels), model.trans_model.size)
            model = replace(model, trans_model=model.trans_model.counted(labels))
        model = _split(model, rows, size, options.frames_per_gaussian)
        model, likelihood = _reestimate(model, features.values, rows, executor.local)

    frames_by_phone = np.bincount(model.trans_model.phone_of, model.trans_model.counts)
    if unseen := [phone for phone, frames in zip(model.trans_model.phones, frames_by_phone) if not frames]:
        message = "no training frames for the phones %s; words that use them will be recognised poorly"
        log.warning(message, listing(unseen))
    return model, likelihood


def fit_mixtures(model: Gmm, x: FloatArray, states: IntArray, options: GmmOptions, executor: Executor) -> Gmm:
    """Grow the mixtures of `model` on vectors [N, D] whose states [N] are settled."""
    rows = rows_by_label(states, model.trans_model.size)
    for step in track(range(options.iterations), "Training mixtures", options.iterations):
        model = _split(model, rows, _mixture_size(step, options), options.frames_per_gaussian)
        model, _ = _reestimate(model, x, rows, executor)
    return model


def _one_copy_of_each(aligner: Aligner) -> Aligner:
    """In a large set, sped-up copies add little before the last alignment. The recordings take the speeds in turn."""
    copies: dict[str, list[int]] = {}
    for u in aligner.graphs:
        copies.setdefault(original(aligner.features.entries[u].name), []).append(u)
    if len(copies) < _MANY_RECORDINGS:
        return aligner
    kept = [own[turn % len(own)] for turn, own in enumerate(copies.values())]
    return replace(aligner, graphs={u: aligner.graphs[u] for u in kept})


def _mixture_size(step: int, options: GmmOptions) -> int:
    """Mixtures grow geometrically over the middle half of training."""
    if step == 0:
        return 1
    growth = np.clip(2 * (step + 1) / options.iterations - 0.5, 0, 1)
    return round(options.gaussians**growth)


def _flat_start(
    aligner: Aligner, lexicon: Lexicon, trans_model: TransitionModel, optional_silence: bool
) -> AlignmentSet:
    """Share each utterance's frames of speech evenly among its phones, with silence at either end."""
    features = aligner.features
    utterances = {}
    for u in aligner.graphs:
        name = features.entries[u].name
        speech = ~blank(features.frames(u))
        frames = features.frames(u)[speech]
        if not len(frames):
            continue
        phones = _first_pronunciations(aligner.transcripts[name], lexicon, trans_model)
        first, last = 0, len(frames)
        if optional_silence and features.front_end.extractor.has_energy:
            floor, peak = np.percentile(frames[:, 0], [5, 99])
            loud = np.flatnonzero(frames[:, 0] >= floor + _QUIET * (peak - floor))
            first, last = loud[0], loud[-1] + 1
        elif optional_silence:  # Each silence is as long as a phone.
            first = len(frames) // (len(phones) + 2)
            last -= first
        bounds = np.concatenate([[0], np.linspace(first, last, len(phones) + 1).round(), [len(frames)]]).astype(int)
        segments = Segments(np.pad(phones, 1), np.zeros(len(phones) + 2, int), bounds)
        labels = np.full(len(speech), UNKNOWN, np.int32)
        labels[speech] = Alignment.evenly(segments).labels
        utterances[name] = Alignment(labels, np.zeros_like(labels))
    if not any((alignment.labels >= 0).any() for alignment in utterances.values()):
        raise InputError(f"{lexicon.source}: has no word of the transcripts. Check that they belong together.")
    return AlignmentSet(trans_model.phones, utterances, {})


def _first_pronunciations(words: Sequence[str], lexicon: Lexicon, trans_model: TransitionModel) -> list[int]:
    phones = []
    for word in words:
        if word in lexicon.entries:
            phones += [trans_model.ids[phone] for phone in lexicon.entries[word][0]]
        else:
            phones += [UNKNOWN] * _PHONES_OF_UNKNOWN_WORD
    return phones or [SILENCE_ID]


def _reestimate(model: Gmm, frames: Frames, rows_by_state: list[IntArray], executor: Executor) -> tuple[Gmm, float]:
    """One EM step in each state. A few imagined frames of the old Gaussian keep a starved one from collapsing."""
    dimensions = frames.shape[1]

    def accumulate(_: None, state: int) -> tuple[FloatArray, float]:
        rows = rows_by_state[state]
        sums = np.zeros((model.weights.shape[1], 2 * dimensions + 1))
        total = 0.0
        for part in blocks(len(rows), 4096):
            powers = moments(frames[rows[part]])
            shares, likelihoods = model.responsibilities(state, powers)
            sums += shares.T @ powers
            total += float(likelihoods.sum())
        return sums, total

    per_state, totals = zip(*executor.map(accumulate, None, range(model.trans_model.size)))
    first, second, counts = np.split(np.array(per_state), [dimensions, 2 * dimensions], axis=2)
    means = (first + _PRIOR_FRAMES * model.means) / (counts + _PRIOR_FRAMES)
    squares = (second + _PRIOR_FRAMES * (model.variances + model.means**2)) / (counts + _PRIOR_FRAMES)
    variances = np.maximum(squares - means**2, _VARIANCE_FLOOR)
    weights = (counts[..., 0] + 0.1) * (model.weights > 0)
    weights /= weights.sum(axis=1, keepdims=True)
    updated = Gmm(model.trans_model, model.front_end, weights, means, variances)
    return updated, sum(totals) / counts.sum()


def _split(model: Gmm, rows_by_state: list[IntArray], wanted: int, frames_per_gaussian: int) -> Gmm:
    """Halve each state's heaviest Gaussian until it has `wanted`, or as many as its frames allow."""
    room = ((0, 0), (0, max(0, wanted - model.weights.shape[1])), (0, 0))
    weights = np.pad(model.weights, room[:2])
    means = np.pad(model.means, room)
    variances = np.pad(model.variances, room, constant_values=1)
    for state, rows in enumerate(rows_by_state):
        for new in range(np.count_nonzero(weights[state]), min(wanted, len(rows) // frames_per_gaussian)):
            old = weights[state].argmax()
            shift = _SPLIT_DEVIATIONS * np.sqrt(variances[state, old])
            weights[state, [old, new]] = weights[state, old] / 2
            means[state, [old, new]] = means[state, old] + [shift, -shift]
            variances[state, new] = variances[state, old]
    return replace(model, weights=weights, means=means, variances=variances)
