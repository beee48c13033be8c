"""Diagonal Gaussian mixtures and their Viterbi training: the baseline, the first aligner, and adaptation's target."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from asrkit.acoustic.alignments import Aligner, AlignmentSet, rows_by_label
from asrkit.acoustic.base import Model
from asrkit.acoustic.hybrid.refinement import Refinement
from asrkit.acoustic.options import GmmOptions
from asrkit.align.alignment import UNKNOWN, Alignment, Graph, Segments, align, align_scores
from asrkit.features.frames import Frames, blank
from asrkit.features.frontend import FrontEnd
from asrkit.features.store import FeatureSet
from asrkit.hmm.model import Block, silence_scores, utterance_blocks
from asrkit.hmm.transition_model import SILENCE_ID, TransitionModel
from asrkit.io.kaldi.datadir import original
from asrkit.lexicon.lexicon import Lexicon
from asrkit.runtime.arrays import FloatArray, IntArray, blocks, grouped
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.executor import Executor
from asrkit.runtime.jit import fast_exp, vectorised
from asrkit.runtime.progress import Tally, log, track
from asrkit.runtime.staging import Writer

_UNUSED_LOG_WEIGHT = -1e10
_VARIANCE_FLOOR = 0.02  # of features that have variance 1
_PRIOR_FRAMES = 3.0
_SPLIT_DEVIATIONS = 0.2
_QUIET = 0.3
_PHONES_OF_UNKNOWN_WORD = 4
_MANY_RECORDINGS = 500


@dataclass(frozen=True)
class Gmm(Model):
    """`weights` is [S, G], with zeros where a state has fewer Gaussians. `means` and `variances` are [S, G, D]."""

    weights: FloatArray
    means: FloatArray
    variances: FloatArray
    refinement: Refinement = field(default_factory=Refinement)

    description = "a GMM"
    natural_scale = 0.12

    @classmethod
    def untrained(cls, trans_model: TransitionModel, front_end: FrontEnd, dimensions: int) -> "Gmm":
        """With one standard Gaussian in each state."""
        shape = (trans_model.size, 1, dimensions)
        return cls(trans_model, front_end, np.ones(shape[:2]), np.zeros(shape), np.ones(shape))

    @cached_property
    def _coefficients(self) -> FloatArray:
        """[2D + 1, G, S]: each weighted log density as a linear function of (x, x^2, 1)."""
        precisions = 1 / self.variances
        constants = -0.5 * (np.log(2 * np.pi * self.variances) + self.means**2 * precisions).sum(axis=2)
        log_weights = np.log(np.maximum(self.weights, 1e-30))
        constants += np.where(self.weights > 0, log_weights, _UNUSED_LOG_WEIGHT)
        coefficients = np.concatenate([self.means * precisions, -0.5 * precisions, constants[..., None]], axis=2)
        return np.ascontiguousarray(coefficients.T, np.float32)

    def scores(self, features: FloatArray, part: slice) -> FloatArray:
        wide, inner = self.refinement.surround(part, len(features))
        scores = _log_likelihoods(self._coefficients, features[wide])
        if self.refinement.offsets:
            scores += self.refinement.shifts(scores, wide.step, features[wide])
        return scores[inner]

    def save(self, writer: Writer) -> None:
        weights, means, variances = (array.astype(np.float32) for array in (self.weights, self.means, self.variances))
        Model.save(replace(self, weights=weights, means=means, variances=variances), writer)

    def with_refinement(self, layer: Refinement) -> "Gmm":
        return replace(self, refinement=layer)

    def align(self, graph: Graph, features: FloatArray) -> Alignment:
        """As `align.alignment.align`, but only the graph's own states are scored."""
        if self.refinement.offsets or (graph.phones == UNKNOWN).any():  # These need the scores of all the states.
            return align(self, graph, features)
        used, renumbered = np.unique(graph.states, return_inverse=True)
        coefficients = self._coefficients.take(used, axis=2)

        def scores(block: Block) -> FloatArray:
            if block.blank:
                return silence_scores(self, block.frames).take(used, axis=1)
            return _log_likelihoods(coefficients, block.run[block.part])

        narrowed = graph._replace(states=renumbered.reshape(graph.states.shape).astype(np.int32))
        blocks = map(scores, utterance_blocks(features))
        return align_scores(blocks, len(features), narrowed, self.trans_model, self.natural_scale)

    def responsibilities(self, state: int, powers: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The posteriors [N, G] of a state's Gaussians for frames' `moments`, and the frames' log likelihoods [N]."""
        log_densities = powers @ np.ascontiguousarray(self._coefficients[:, :, state])
        peaks = log_densities.max(axis=1, keepdims=True)
        densities = np.exp(np.maximum(log_densities - peaks, -60))
        totals = densities.sum(axis=1, keepdims=True)
        log_likelihoods = peaks + np.log(totals)
        return densities / totals, log_likelihoods[:, 0]


def moments(frames: FloatArray) -> FloatArray:
    """(x, x^2, 1) [N, 2D + 1]."""
    return np.hstack([frames, frames * frames, np.ones((len(frames), 1), np.float32)])


def _log_likelihoods(coefficients: FloatArray, frames: FloatArray) -> FloatArray:
    """[T, S] for the mixtures' coefficients [2D + 1, G, S]. The sums run along time, whose rows are long."""
    terms, gaussians, states = coefficients.shape
    log_densities = coefficients.reshape(terms, -1).T @ moments(frames).T
    log_densities = log_densities.reshape(gaussians, states * len(frames))
    peaks = log_densities.max(axis=0)
    sums = np.zeros_like(peaks)
    _add_densities(log_densities, peaks, sums)
    return np.ascontiguousarray((peaks + np.log(sums)).reshape(states, len(frames)).T)


@vectorised
def _add_densities(log_densities: FloatArray, peaks: FloatArray, sums: FloatArray) -> None:
    """Add exp(log_densities - peaks) [G, N] over G to `sums` [N]."""
    for g in range(len(log_densities)):
        row = log_densities[g]
        for n in range(len(row)):
            sums[n] += fast_exp(row[n] - peaks[n])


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
    copies = grouped((original(aligner.features.entries[u].name), u) for u in aligner.graphs)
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
