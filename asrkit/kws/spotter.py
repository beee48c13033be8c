"""Keyword spotting: the large-margin spotter (Keshet, 2007, chapter 5), and the keyword-versus-garbage HMM.

Both score a keyword as a chain of its HMM states, against a loop of all phones that explains the rest of the audio.
The HMM uses that likelihood ratio as it is. The spotter weighs it with other base functions, for AUC.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from asrkit.align.viterbi import Graph, Viterbi
from asrkit.features.frames import blank, runs_of
from asrkit.hmm.model import AcousticModel, all_scores
from asrkit.hmm.transition_model import POSITIONS, SILENCE_ID, TransitionModel
from asrkit.large_margin.base_functions import DISTANCES, Durations, confidences, spectral_change
from asrkit.large_margin.semi_markov import SegmentScores, Trellis, viterbi
from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.jit import NEVER

METHODS = ("hmm", "large-margin")
# The weights' layout: four distances, the likelihood ratio, the states' mean confidence, duration, rate and log length.
RATIO, MEAN, DURATION, RATE, LENGTH = range(DISTANCES, DISTANCES + 5)
WEIGHTS = LENGTH + 1
# With the other sign, a base function would reward the search for finding absurd segments.
SIGNS = np.where(np.arange(WEIGHTS) == RATE, -1.0, 1.0)
_LONGEST_STATE = 24
_WINDOW = 4000
_CALLED_PHONE_FRAMES = (6.7, 8.6)  # From the pace of read speech to that of a call.
_PAUSE_FRAMES = 15
_LEAST_REAL_SCORE = NEVER / 1e6


class Scoring(NamedTuple):
    """Every `frame_step`th frame is scored. A `relative` confidence is measured from the frame's best label.

    Spotters of format 1 were trained on plain log posteriors, which also fall wherever the model is merely unsure.
    """

    frame_step: int = 1
    relative: bool = True


class SpottingCues(NamedTuple):
    """Each label's confidence [T, 3P], the spectral change [T, 4], and the garbage loop's scores [T + 1].

    before[t] + after[t] is how much the best garbage path loses by having a phone boundary at t. `transitions` [3P, 2]
    has each label's scores for staying and for leaving. Keywords are sought only in the runs of `speech`.
    """

    labels: FloatArray
    change: FloatArray
    before: FloatArray
    after: FloatArray
    transitions: FloatArray
    speech: list[slice]

    @classmethod
    def of(
        cls, model: AcousticModel, features: FloatArray, scoring: Scoring, state_scores: FloatArray | None = None
    ) -> "SpottingCues":
        if state_scores is None:
            state_scores = all_scores(model, features, scoring.frame_step)
        phones = len(model.trans_model.phones)
        scores = confidences(model, state_scores)
        if scoring.relative:
            scores -= scores.max(axis=(1, 2), keepdims=True)
        transitions = model.natural_scale * model.trans_model.log_transitions
        forward = _phone_loop(scores, transitions)
        backward = _phone_loop(scores[::-1, :, ::-1], transitions[:, ::-1])[::-1]
        return cls(
            labels=scores.reshape(len(features), POSITIONS * phones),
            change=spectral_change(features, model.front_end.extractor.static),
            before=forward,
            after=backward - forward[-1],
            transitions=transitions.reshape(-1, 2),
            speech=runs_of(~blank(features)),
        )


def _phone_loop(scores: FloatArray, transitions: FloatArray) -> FloatArray:
    """The best score [T + 1] of any whole phones over the first t frames of `scores` [T, P, 3]."""
    count = len(transitions)
    phones = np.arange(count)
    end = count + 1
    arcs = [(0, 1 + phones, -np.log(count)), (1 + phones, end, 0.0), (end, 1 + phones, -np.log(count))]
    loop = Graph.of_phones(phones, np.arange(POSITIONS * count).reshape(count, POSITIONS), arcs)
    return np.append(0.0, Viterbi(loop, transitions).advance(scores.reshape(len(scores), POSITIONS * count)))


def keyword_labels(phones: Sequence[str], trans_model: TransitionModel) -> IntArray:
    """The labels [3K] of a pronunciation's positions, in order."""
    ids = np.array([trans_model.ids[phone] for phone in phones])
    return (POSITIONS * ids[:, None] + np.arange(POSITIONS)).ravel()


def phone_count(variants: Sequence[IntArray]) -> int:
    """The length of a keyword: that of its shortest pronunciation."""
    return min(map(len, variants)) // POSITIONS


class Match(NamedTuple):
    """A pronunciation's labels [N], and their boundaries [N + 1] in an utterance."""

    score: float
    labels: IntArray
    bounds: IntArray


@dataclass(frozen=True)
class Spotter:
    """Scores are per phone of the keyword, so that one threshold serves keywords of every length.

    A match gains up to `call_bonus` if it sounds like a call: said slowly, after a pause.
    """

    weights: FloatArray
    durations: Durations
    call_bonus: float = 0.0

    @classmethod
    def hmm(cls, trans_model: TransitionModel, call_bonus: float = 0.0) -> "Spotter":
        """The spotter that weighs the likelihood ratio alone. Its durations are those that the self-loops imply."""
        stay = trans_model.stay.ravel()
        means = np.where(np.arange(len(stay)) // POSITIONS == SILENCE_ID, 0, 1 / (1 - stay))
        return cls(np.eye(WEIGHTS)[RATIO], Durations(means, np.maximum(np.sqrt(stay) / (1 - stay), 1)), call_bonus)

    def methods(self, trans_model: TransitionModel) -> dict[str, "Spotter"]:
        """This spotter and the HMM with the same bonus, under their names in `METHODS`."""
        return dict(zip(METHODS, (Spotter.hmm(trans_model, self.call_bonus), self)))

    def best_score(self, cues: SpottingCues, variants: Sequence[IntArray]) -> float:
        """NEVER if the keyword does not fit in the utterance."""
        return max((match.score for match in self.matches(cues, variants, NEVER, 1)), default=NEVER)

    def matches(
        self, cues: SpottingCues, variants: Sequence[IntArray], threshold: float, most: int | None = None
    ) -> list[Match]:
        """The best matches that do not overlap, best first."""
        least = max(threshold, _LEAST_REAL_SCORE)
        found: list[Match] = []
        for labels, run in product(variants, cues.speech):
            found += self._peaks(cues, run, labels, least, most)
        taken = np.zeros(len(cues.labels), bool)
        kept = []
        for match in sorted(found, key=lambda match: -match.score):
            span = slice(match.bounds[0], match.bounds[-1])
            if not taken[span].any():
                taken[span] = True
                kept.append(match)
        return kept[:most]

    def _peaks(
        self, cues: SpottingCues, run: slice, labels: IntArray, threshold: float, most: int | None
    ) -> Iterator[Match]:
        """The matches that end at a local maximum of the score. A long run is searched in overlapping windows."""
        for window in range(run.start, run.stop, _WINDOW):
            start = max(run.start, window - _LONGEST_STATE * len(labels))
            stop = min(run.stop, window + _WINDOW)
            bonuses = self.call_bonus * _after_a_pause(cues.labels, start, stop)
            if threshold > _LEAST_REAL_SCORE and self.weights[RATE] < 0:
                # The rate's function only ever lowers a score, and is nearly all the cost of the search.
                unhurried = replace(self, weights=np.where(np.arange(WEIGHTS) == RATE, 0.0, self.weights))
                if unhurried._search(cues, labels, start, stop, bonuses)[0].max() < threshold:
                    continue
            scores, trellis = self._search(cues, labels, start, stop, 0 * bonuses)
            is_peak = (scores > np.append(NEVER, scores[:-1])) & (scores >= np.append(scores[1:], NEVER))
            ends = np.flatnonzero(is_peak & (scores >= threshold - self.call_bonus))
            ends = ends[start + ends > window]  # The others belong to the window before.
            for end in ends[np.argsort(-scores[ends], kind="stable")][:most]:
                _, bounds = trellis.path(len(labels) - 1, end)
                slowness = np.interp(np.log(np.diff(bounds[::POSITIONS])).mean(), np.log(_CALLED_PHONE_FRAMES), (0, 1))
                score = float(scores[end] + slowness * bonuses[bounds[0]])
                if score >= threshold:
                    yield Match(score, labels, start + bounds)

    def _search(
        self, cues: SpottingCues, labels: IntArray, start: int, stop: int, bonuses: FloatArray
    ) -> tuple[FloatArray, Trellis]:
        """The score [T + 1] of the keyword's ending at each time in a window, with the `bonuses` [T] for starting."""
        weights = self.weights
        nodes = np.arange(len(labels))
        between_phones = (nodes % POSITIONS == 0) & (nodes > 0)
        lengths = np.arange(_LONGEST_STATE + 1)
        stay, leave = cues.transitions[labels].T[:, :, None]
        durations = (
            weights[RATIO] * ((lengths - 1) * stay + leave)
            + weights[DURATION] * self.durations.log_density(labels[:, None], lengths)
            + weights[LENGTH] * np.log(np.maximum(lengths, 1))
        )
        scores = SegmentScores(
            frame_scores=cues.labels[start:stop, labels],
            entry=np.outer(between_phones, cues.change[start:stop] @ weights[:DISTANCES]),
            pooling=weights[RATIO] + weights[MEAN] / np.maximum(lengths, 1),
            durations=durations,
            rates=self.durations.rates(labels),
            rate_weight=weights[RATE],
            opening=_weighted(cues.before[start:stop], weights[RATIO]) + bonuses * len(labels) / POSITIONS,
        )
        trellis = viterbi(scores)
        totals = trellis.ending[-1] + _weighted(cues.after[start : stop + 1], weights[RATIO])
        return totals * POSITIONS / len(labels), trellis

    def functions(self, cues: SpottingCues, labels: IntArray, bounds: IntArray) -> FloatArray:
        """The base functions of a match, whose product with the weights is its score."""
        lengths = np.diff(bounds)
        frame_scores = cues.labels[np.arange(bounds[0], bounds[-1]), np.repeat(labels, lengths)].astype(np.float64)
        sums = np.add.reduceat(frame_scores, bounds[:-1] - bounds[0])
        stay, leave = cues.transitions[labels].T
        keyword_score = (sums + (lengths - 1) * stay + leave).sum()

        functions = np.empty(WEIGHTS)
        functions[:DISTANCES] = cues.change[bounds[POSITIONS:-1:POSITIONS]].sum(axis=0)
        functions[RATIO] = cues.before[bounds[0]] + keyword_score + cues.after[bounds[-1]]
        functions[MEAN] = (sums / lengths).sum()
        functions[DURATION] = self.durations.log_density(labels, lengths).sum()
        functions[RATE] = self.durations.rate_change(labels, lengths)
        functions[LENGTH] = np.log(lengths).sum()
        return functions * POSITIONS / len(labels)


def _after_a_pause(confidences: FloatArray, start: int, stop: int) -> FloatArray:
    """[stop - start], from 0 to 1: how well silence fits the frames just before each of these."""
    first = max(start - _PAUSE_FRAMES, 0)
    gaps = confidences[first:stop, :POSITIONS].max(axis=1) - confidences[first:stop].max(axis=1)
    sums = np.append(0, np.cumsum(gaps, dtype=np.float64))
    ends = np.arange(start, stop) - first
    counts = np.minimum(ends, _PAUSE_FRAMES)
    return np.maximum(1 + (sums[ends] - sums[ends - counts]) / np.maximum(counts, 1), 0)


def _weighted(scores: FloatArray, weight: float) -> FloatArray:
    """What is impossible stays so, even under a weight of 0."""
    return np.where(scores > NEVER / 2, weight * scores, NEVER)
