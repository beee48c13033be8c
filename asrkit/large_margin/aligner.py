"""The large-margin aligner (Keshet, 2007, chapter 3), and its training on true phone times.

It moves the boundaries of a Viterbi alignment, which has already chosen pronunciations and silences, within a band.
Besides the thesis's seven base functions there are two that read the scorer's first and last states at a boundary.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from asrkit.align.alignment import UNKNOWN, align_scores, transcript_graph
from asrkit.features.frames import to_frames
from asrkit.features.store import FeatureSet
from asrkit.hmm.model import AcousticModel, all_scores
from asrkit.hmm.transition_model import SILENCE_ID
from asrkit.io.labels.intervals import Interval
from asrkit.large_margin.base_functions import DISTANCES, Durations, confidences, spectral_change
from asrkit.large_margin.options import AlignerOptions, LearningOptions
from asrkit.large_margin.passive_aggressive import learn
from asrkit.large_margin.semi_markov import SegmentScores, only_at_start, viterbi
from asrkit.lexicon.lexicon import Lexicon
from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.jit import NEVER
from asrkit.runtime.progress import Tally, track
from asrkit.runtime.staging import Writer

# The weights' layout: four distances, the two edge functions, then frame confidence, duration and rate.
_AT_BOUNDARY = DISTANCES + 2
_CONFIDENCE, _DURATION, _RATE = range(_AT_BOUNDARY, _AT_BOUNDARY + 3)
_WEIGHTS = _RATE + 1
_EDGE_FRAMES = 2
_REACH = 50
_MOST_BOUNDARIES = 150
_WORST_MISS = 4  # frames


class AlignmentCues(NamedTuple):
    """Each phone's confidence [T, P + 1], that of its starting and ending just at t, and the spectral change [T, 4].

    The last column, which phone id -1 selects, is zero: an unknown word favours no time.
    """

    phones: FloatArray
    onsets: FloatArray
    offsets: FloatArray
    change: FloatArray

    @classmethod
    def of(cls, model: AcousticModel, features: FloatArray, scores: FloatArray) -> "AlignmentCues":
        """`scores` [T, S] are the model's for those features."""
        frames = len(features)
        positions = confidences(model, scores)
        phones = np.log(np.exp(positions).sum(axis=2))
        padded = np.pad(positions, ((_EDGE_FRAMES, _EDGE_FRAMES), (0, 0), (0, 0)), "edge")
        onsets = sum(padded[_EDGE_FRAMES + k :][:frames, :, 0] for k in range(_EDGE_FRAMES))
        offsets = sum(padded[k:][:frames, :, -1] for k in range(_EDGE_FRAMES))
        phones, onsets, offsets = np.pad([phones, onsets, offsets], ((0, 0), (0, 0), (0, 1)))
        return cls(phones, onsets, offsets, spectral_change(features, model.front_end.extractor.static))

    def at_boundaries(self, before: IntArray, after: IntArray, times: IntArray) -> FloatArray:
        """The boundary functions [..., 6] between two phones at a time. The arguments broadcast."""
        edges = np.stack([self.onsets[times, after], self.offsets[times, before]], axis=-1)
        change = np.broadcast_to(self.change[times], (*edges.shape[:-1], DISTANCES))
        return np.concatenate([change, edges], axis=-1)


@dataclass(frozen=True)
class MarginAligner:
    weights: FloatArray
    durations: Durations
    band: int

    def boundaries(
        self, cues: AlignmentCues, phones: IntArray, start: IntArray, truth: IntArray | None = None, tolerance: int = 0
    ) -> IntArray:
        """The best boundaries near `start`. Given the `truth`, each miss of it earns 1 more (equation 3.7)."""
        bounds = start.copy()
        for first, last in _chunks(start):
            moving = slice(first, last + 1)
            own = phones[first - 1 : last + 1]
            window = bounds[first - 1 : last + 2].copy()
            window[0] = max(window[0], window[1] - _REACH)
            window[-1] = min(window[-1], window[-2] + _REACH)
            times = np.arange(window[0], window[-1])
            candidates = np.clip(window[1:-1, None] + np.arange(-self.band, self.band + 1), times[1], times[-1])
            scores = cues.at_boundaries(own[:-1, None], own[1:, None], candidates) @ self.weights[:_AT_BOUNDARY]
            if truth is not None:
                scores += np.abs(candidates - truth[moving, None]) > tolerance
            entry = np.full((len(own), len(times)), NEVER)
            entry[0, 0] = 0.0
            entry[np.arange(1, len(own))[:, None], candidates - times[0]] = scores
            lengths = np.arange(np.diff(window).max() + 2 * self.band + 1)
            segment_scores = SegmentScores(
                frame_scores=cues.phones[times][:, own],
                entry=entry,
                pooling=np.full(len(lengths), self.weights[_CONFIDENCE]),
                durations=self.weights[_DURATION] * self.durations.log_density(own[:, None], lengths),
                rates=self.durations.rates(own),
                rate_weight=self.weights[_RATE],
                opening=only_at_start(len(times)),
            )
            _, chosen = viterbi(segment_scores).path(len(own) - 1, len(times))
            bounds[moving] = times[0] + chosen[1:-1]
        return bounds

    def functions(self, cues: AlignmentCues, phones: IntArray, bounds: IntArray) -> FloatArray:
        """The nine base functions of an alignment."""
        lengths = np.diff(bounds)
        at_boundaries = cues.at_boundaries(phones[:-1], phones[1:], bounds[1:-1]).sum(axis=0)
        confidence = cues.phones[np.arange(bounds[0], bounds[-1]), np.repeat(phones, lengths)].sum(dtype=np.float64)
        duration = self.durations.log_density(phones, lengths).sum()
        rate = self.durations.rate_change(phones, lengths)
        return np.append(at_boundaries, [confidence, duration, rate])

    def save(self, writer: Writer) -> None:
        writer.meta.update(weights=self.weights.tolist(), band=self.band)
        self.durations.save(writer)

    @classmethod
    def load(cls, folder: Folder) -> "MarginAligner":
        return cls(np.array(folder.meta["weights"]), Durations.load(folder), folder.meta["band"])


def _chunks(bounds: IntArray) -> Iterator[tuple[int, int]]:
    """Runs of inner boundaries, first to last, that are searched together. Long pauses and long runs end one."""
    first = 1
    for last in range(1, len(bounds) - 1):
        at_end = last == len(bounds) - 2
        before_pause = bounds[last + 1] - bounds[last] > 2 * _REACH
        if at_end or before_pause or last - first == _MOST_BOUNDARIES:
            yield first, last
            first = last + 1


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
    if unknown := set(phones) - set(lexicon.entries):
        raise InputError(f"{source} has unknown phones: {listing(unknown)}.")
    return phones


def _true_bounds(timed_phones: Sequence[Interval], frames: int) -> IntArray:
    """The boundaries [N + 1] in frames, moved where need be so that each phone keeps at least one."""
    starts = [to_frames(item.start) for item in timed_phones[1:]]
    least = np.arange(len(timed_phones) + 1)
    slack = np.array([0, *starts, frames]) - least
    return least + np.minimum(np.maximum.accumulate(slack), frames - len(timed_phones))


def train_aligner(examples: Sequence[Example], options: AlignerOptions, learning: LearningOptions) -> MarginAligner:
    untrained = MarginAligner(np.zeros(_WEIGHTS), _durations(examples), options.band)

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
        misses = (aligner.boundaries(one.cues, one.phones, one.first_pass) - one.truth for one in held_out)
        return sum(np.minimum(np.abs(own), _WORST_MISS).sum() for own in misses)

    return with_weights(learn(examples, untrained.weights, rival, risk, learning))


def _durations(examples: Sequence[Example]) -> Durations:
    phones = np.concatenate([example.phones for example in examples])
    lengths = np.concatenate([np.diff(example.truth) for example in examples])
    free = np.zeros(examples[0].cues.phones.shape[1], bool)
    free[[SILENCE_ID, UNKNOWN]] = True
    return Durations.of(phones, lengths, free)
