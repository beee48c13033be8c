"""Training the large-margin aligner on true phone times."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from asrkit.align.alignment import UNKNOWN, align_scores, transcript_graph
from asrkit.features.frames import to_frames
from asrkit.features.store import FeatureSet
from asrkit.hmm.model import AcousticModel, all_scores
from asrkit.hmm.transition_model import SILENCE_ID
from asrkit.io.labels.intervals import Interval
from asrkit.large_margin.aligner import WEIGHTS, AlignmentCues, MarginAligner
from asrkit.large_margin.base_functions import Durations
from asrkit.large_margin.options import AlignerOptions, LearningOptions
from asrkit.large_margin.passive_aggressive import learn
from asrkit.lexicon.lexicon import Lexicon
from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.progress import Tally, track

_WORST_MISS = 4  # frames


class Example(NamedTuple):
    """An utterance's phones [N] with their true boundaries [N + 1], and those of the Viterbi alignment."""

    cues: AlignmentCues
    phones: IntArray
    truth: IntArray
    first_pass: IntArray


def examples_from(
    model: AcousticModel, features: FeatureSet, truth: Mapping[str, Sequence[Interval]], source: object
) -> list[Example]:
    """The utterances that have true phone times, each with the model's Viterbi alignment of the same phones."""
    model.front_end.require(features.front_end, features.source)
    lexicon = Lexicon.of((phone, [phone]) for phone in model.trans_model.phones)
    tally = Tally(source)
    examples = []
    for utterance, entry in track(enumerate(features.entries), "Scoring", len(features)):
        timed_phones = truth.get(entry.name, ())
        frames = features.frames(utterance)
        try:
            phones = _known_phones(timed_phones, lexicon, source)
            graph = transcript_graph(phones, lexicon, model.trans_model, optional_silence=False)
            scores = all_scores(model, frames)
            first_pass = align_scores([scores], len(scores), graph, model.trans_model, model.natural_scale).segments()
        except InputError as error:
            tally.skip(entry.name, error)
            continue
        bounds = _true_bounds(timed_phones, len(frames))
        cues = AlignmentCues.of(model, frames, scores)
        examples.append(Example(cues, first_pass.phones, bounds, first_pass.bounds))
    tally.done = len(examples)
    tally.close()
    return examples


def _known_phones(timed_phones: Sequence[Interval], lexicon: Lexicon, source: object) -> list[str]:
    if len(timed_phones) < 2:
        raise InputError(f"{source} has no phones for it.")
    phones = [lexicon.find(item.label) or item.label for item in timed_phones]
    unknown = set(phones) - set(lexicon.entries)
    if unknown:
        raise InputError(f"{source} has unknown phones: {listing(unknown)}.")
    return phones


def _true_bounds(timed_phones: Sequence[Interval], frames: int) -> IntArray:
    """The boundaries [N + 1] in frames, moved where need be so that each phone keeps at least one."""
    starts = [to_frames(item.start) for item in timed_phones[1:]]
    least = np.arange(len(timed_phones) + 1)
    slack = np.array([0, *starts, frames]) - least
    return least + np.minimum(np.maximum.accumulate(slack), frames - len(timed_phones))


def train_aligner(examples: Sequence[Example], options: AlignerOptions, learning: LearningOptions) -> MarginAligner:
    untrained = MarginAligner(np.zeros(WEIGHTS), _durations(examples), options.band)

    def difference(example: Example, bounds: IntArray) -> FloatArray:
        of_truth = untrained.functions(example.cues, example.phones, example.truth)
        return of_truth - untrained.functions(example.cues, example.phones, bounds)

    # The update is not invariant to scale, so each function is measured against its spread over first-pass errors.
    squares = [difference(example, example.first_pass) ** 2 for example in examples]
    spread = np.sqrt(np.mean(squares, axis=0)) + 1e-6

    def with_weights(weights: FloatArray) -> MarginAligner:
        return replace(untrained, weights=weights / spread)

    def rival(example: Example, weights: FloatArray) -> tuple[FloatArray, float]:
        aligner = with_weights(weights)
        bounds = aligner.boundaries(example.cues, example.phones, example.first_pass, example.truth, options.tolerance)
        misses = np.abs(bounds - example.truth) > options.tolerance
        return difference(example, bounds) / spread, float(misses.sum())

    def risk(held_out: Sequence[Example], weights: FloatArray) -> float:
        aligner = with_weights(weights)
        total = 0.0
        for example in held_out:
            bounds = aligner.boundaries(example.cues, example.phones, example.first_pass)
            total += np.minimum(np.abs(bounds - example.truth), _WORST_MISS).sum()
        return total

    return with_weights(learn(examples, untrained.weights, rival, risk, learning))


def _durations(examples: Sequence[Example]) -> Durations:
    phones = np.concatenate([example.phones for example in examples])
    lengths = np.concatenate([np.diff(example.truth) for example in examples])
    free = np.zeros(examples[0].cues.phones.shape[1], bool)
    free[[SILENCE_ID, UNKNOWN]] = True
    return Durations.of(phones, lengths, free)
