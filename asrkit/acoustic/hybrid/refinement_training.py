"""Training a refinement on whole sequences, with a soft margin (Sha and Saul, 2007; Povey et al., 2008).

    maximise  score(truth) - log sum over paths of exp(score(path) + margin * its frames in a wrong phone)

This is boosted MMI, and the paths are those of a phone bigram. The machines learn one frame and one pair at a time, so
this is the only step that sees their errors as the decoder does.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from asrkit.acoustic.alignments import AlignmentSet, phone_bigram
from asrkit.acoustic.base import Model
from asrkit.acoustic.hybrid.model import Hybrid
from asrkit.acoustic.hybrid.refinement import Refinement
from asrkit.acoustic.options import RefineOptions
from asrkit.align.forward_backward import forward_backward
from asrkit.features.store import FeatureSet
from asrkit.hmm.transition_model import POSITIONS, TransitionModel
from asrkit.runtime.arrays import FloatArray, IntArray, blocks, sample
from asrkit.runtime.errors import InputError
from asrkit.runtime.executor import Executor, batches
from asrkit.runtime.progress import track

_FRAME_STEP = 2
_FRAMES_PER_CHUNK = 800
_FRAMES_PER_MINIBATCH = 6000
_TASKS_PER_MINIBATCH = 4  # Fixed, so that the order of the sums does not depend on the number of workers.
_ACOUSTIC_SCALE = 0.3
_PRIOR_EXPONENT = 0.35
_LOG_LIKELIHOOD_FLOOR = -15.0


class _Chunk(NamedTuple):
    """A piece of an utterance: the scores [T / 2, S] and vectors of every second frame, and the labels [T] of all."""

    scores: FloatArray
    vectors: FloatArray
    labels: IntArray


def _errors(
    scores: FloatArray, labels: IntArray, hmm: TransitionModel, bigram: FloatArray, margin: float
) -> FloatArray:
    """The truth's occupancy of each state, less the rivals' [T / 2, S]. Frames with no label give nothing."""
    states = hmm.table[:, 0, 0]
    labelled = np.flatnonzero(labels >= 0)

    scaled = _ACOUSTIC_SCALE * (scores + _PRIOR_EXPONENT * hmm.log_prior)
    scaled = np.maximum(scaled - scaled.max(axis=1, keepdims=True), _LOG_LIKELIHOOD_FLOOR)
    likelihoods = np.repeat(np.exp(scaled)[:, states], _FRAME_STEP, axis=0)  # [T, P, 3]
    likelihoods[labelled, labels[labelled] // POSITIONS] *= np.exp(-margin)
    stay = np.sqrt(hmm.stay) / (np.sqrt(hmm.stay) + np.sqrt(1 - hmm.stay))  # Flattened, as the scores are.
    rivals = forward_backward(likelihoods, stay, bigram).reshape(len(likelihoods), states.size)

    errors = np.zeros(rivals.shape, np.float32)
    errors[labelled] = -rivals[labelled]
    errors[labelled, labels[labelled]] += 1
    return errors.reshape(len(scores), _FRAME_STEP, hmm.size, -1).sum(axis=(1, 3))  # A state may serve a whole phone.


def _adam(gradient: Callable, minibatches: Sequence, start: FloatArray, step_size: float) -> FloatArray:
    """Ascend gradient(weights, minibatch) (Kingma and Ba, 2015). Returns a running mean of the weights."""
    weights = start.copy()
    average, first_moment, second_moment = np.zeros((3, *start.shape), np.float32)
    for step, minibatch in enumerate(track(minibatches, "Refining", len(minibatches)), 1):
        slope = gradient(weights, minibatch)
        first_moment += 0.1 * (slope - first_moment)
        second_moment += 0.01 * (slope * slope - second_moment)
        ascent = step_size * first_moment / (1 - 0.9**step)
        magnitude = np.sqrt(second_moment / (1 - 0.99**step))
        weights += ascent / (magnitude + 0.03)
        average += max(0.01, 1 / step) * (weights - average)
    return average.copy()


def refine(
    model: Model,
    features: FeatureSet,
    alignments: AlignmentSet,
    options: RefineOptions,
    executor: Executor,
    earlier: Refinement | None = None,
) -> Model:
    """The model with a new refinement, in place of any that it had. Training goes on from an `earlier` one."""
    model.front_end.require(features.front_end, features.source)
    if alignments.phones != model.trans_model.phones:
        raise InputError(f"{alignments.source}: has other phones than the model. Give the one that it was trained on.")
    unrefined = model.with_refinement(Refinement())
    if not options.epochs:
        return unrefined
    monophones = unrefined.context_independent()
    states = monophones.trans_model.size
    if not earlier or not earlier.offsets:
        scale = options.scale or round(model.natural_scale / Hybrid.natural_scale, 4)
        earlier = Refinement(options.offsets, np.zeros((1, states), np.float32), scale)
    rng = np.random.default_rng(options.seed)
    chunks = _scored_chunks(monophones, features, alignments.labels_for(features), options, rng, executor)
    shuffled = [chunks[index] for _ in range(options.epochs) for index in rng.permutation(len(chunks))]
    mean_length = np.mean([len(chunk.labels) for chunk in chunks])
    minibatches = batches(shuffled, max(1, round(_FRAMES_PER_MINIBATCH / mean_length)))
    sequences = [alignment.segments().phones for alignment in alignments.utterances.values()]
    bigram = phone_bigram(sequences, len(alignments.phones), 0.1)
    width = len(earlier.offsets) * states + 1 + chunks[0].vectors.shape[1]
    layer = replace(earlier, weights=np.pad(earlier.weights, ((0, width), (0, 0)))[:width])

    def task_gradient(weights: FloatArray, task: Sequence[_Chunk]) -> FloatArray:
        """Without the constant factor of the acoustic scale."""
        inputs = [layer.inputs(chunk.scores, _FRAME_STEP, chunk.vectors) for chunk in task]
        errors = []
        for chunk, x in zip(task, inputs):
            scores = layer.scale * chunk.scores + x @ weights
            errors.append(_errors(scores, chunk.labels, monophones.trans_model, bigram, options.margin))
        return np.vstack(inputs).T @ np.vstack(errors)

    def gradient(weights: FloatArray, minibatch: Sequence[_Chunk]) -> FloatArray:
        tasks = batches(minibatch, math.ceil(len(minibatch) / _TASKS_PER_MINIBATCH))
        return sum(executor.local.map(task_gradient, weights, tasks), np.zeros_like(weights))

    return model.with_refinement(replace(layer, weights=_adam(gradient, minibatches, layer.weights, options.step_size)))


def _scored_chunks(
    model: Model,
    features: FeatureSet,
    labels: IntArray,
    options: RefineOptions,
    rng: np.random.Generator,
    executor: Executor,
) -> list[_Chunk]:
    """Cut the labelled runs of speech into pieces, and score a sample of about `options.max_frames` frames of them."""
    pieces = []
    for start, stop in pairwise(features.run_offsets.tolist()):
        for part in blocks(stop - start, _FRAMES_PER_CHUNK):
            part_labels = labels[start:stop][part]
            if (part_labels >= 0).any():
                pieces.append((slice(start, stop), part, part_labels))
    wanted = max(1, len(pieces) * options.max_frames // sum(len(own) for *_, own in pieces))
    chosen = [pieces[index] for index in sample(len(pieces), wanted, rng)]

    def score(_: None, piece: tuple[slice, slice, IntArray]) -> _Chunk:
        run, part, part_labels = piece
        frames = features.values[run]
        scored = slice(part.start, part.stop, _FRAME_STEP)
        scores = model.scores(frames, scored)
        return _Chunk(scores, model.vectors_of(frames, scored) if options.vectors else scores[:, :0], part_labels)

    return list(executor.local.map(score, None, chosen, "Scoring"))
