"""The assessor follows a reading, scores the phones of each attempt at a word, and says how likely that was wrong."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy

from asrkit.acoustic.base import Model
from asrkit.acoustic.hybrid.model import Hybrid
from asrkit.acoustic.hybrid.segmental import SegmentalSvm
from asrkit.acoustic.models import load_as, save_model
from asrkit.align.alignment import Alignment, align_scores, transcript_graph
from asrkit.align.viterbi import NO_WORD
from asrkit.features.frames import blank
from asrkit.features.splicing import Splicer
from asrkit.features.store import FeatureSet
from asrkit.hmm.model import AcousticModel, all_scores, silence_scores
from asrkit.lexicon.lexicon import Lexicon
from asrkit.lm.grammar import Grammar
from asrkit.reading.confidence import PhoneScorer, PhoneScores, gop_scores
from asrkit.reading.miscues import MiscueSearch, Rival, Rivals, Stretch, Variants
from asrkit.reading.words import Grader, WordModel
from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.errors import InputError
from asrkit.runtime.staging import Writer

LONGEST_FRAMES = 30_000
_FILLER_COST = 0.7
_ADAPTED_FILLER_COST = 0.5  # Learners' well-read words fit an adapted model closely, so they beat a cheaper filler.
_GOP_BOUNDARY = -0.7
_GOP_SLOPE = 5
_TYPICAL_LEAD = 3.0
_LONGEST_SLIP = 25  # Frames. Other speech that is no longer is mostly part of a badly read word.
_WORDS_ALIGNED = 100  # At once, so that the search is exact

_OWN_WEIGHT = 0.65
_BASE_WEIGHT = 0.25
_SPLICER = Splicer((-8, 0, 8))
_STEP_SIZES = (0.25, 1.0, 0.25)  # For each of those frames
_SHRINKAGE = 0.05  # Of the covariance that whitens the frames
_COVARIANCE_FRAMES = 15_000
_STEPS = 1500
_BATCH = 500
_DECAY = 0.0015


@dataclass(frozen=True)
class AdaptedModel(Model):
    """The scores of any `base` model without contexts, interpolated with a linear model of spliced frames.

    That has `weights` [3 D, S] and `biases` [S].
    """

    base: AcousticModel | None
    weights: FloatArray
    biases: FloatArray

    stored_apart = (*Model.stored_apart, "base")
    description = "an adapted model"
    natural_scale = 0.4

    @classmethod
    def train(cls, base: AcousticModel, features: FeatureSet, rows: IntArray, states: IntArray) -> Self:
        """A softmax regression from the frames at `rows` [N] to their `states` [N], whose priors are then left out.

        Stochastic gradient descent takes its steps as if each frame were whitened.
        """
        rng = np.random.default_rng(0)
        some = features.values[rng.choice(rows, _COVARIANCE_FRAMES)]
        mean = np.tile(some.mean(axis=0), len(_STEP_SIZES))
        covariance = np.cov(some.T)
        covariance += _SHRINKAGE * covariance.diagonal().mean() * np.eye(len(covariance))
        precisions = np.multiply.outer(_STEP_SIZES, np.linalg.inv(covariance)).astype(np.float32)
        log_priors = np.log(np.bincount(states, minlength=base.trans_model.size) + 1, dtype=np.float32)
        weights = np.zeros((len(mean), len(log_priors)), np.float32)
        biases = np.zeros_like(log_priors)
        for step_size in np.linspace(1, 0, _STEPS).tolist():
            batch = rng.integers(len(rows), size=_BATCH)
            x = _SPLICER.across(features.values, features.run_offsets, rows[batch]) - mean
            errors = scipy.special.softmax(x @ weights + biases + log_priors, axis=1)
            errors[np.arange(_BATCH), states[batch]] -= 1
            gradients = (x.T @ errors / _BATCH).reshape(len(precisions), len(covariance), -1)
            weights -= step_size * (np.vstack(precisions @ gradients) + _DECAY * weights)
            biases -= step_size * errors.mean(axis=0)
        return cls(base.trans_model, base.front_end, base, weights, biases - mean @ weights)

    def scores(self, features: FloatArray, part: slice) -> FloatArray:
        base = self.base.scores(features, part) * self.base.natural_scale / self.natural_scale if self.base else 0
        vectors = _SPLICER(features, part)
        return _BASE_WEIGHT * base + _OWN_WEIGHT * (vectors @ self.weights + self.biases)


class Hearing(NamedTuple):
    """A reading's stretches of speech, those of them that are attempts at words, and each attempt's best rival."""

    stretches: list[Stretch]
    attempts: list[Stretch]
    rivals: list[Rival]
    phones: PhoneScores

    @property
    def with_rivals(self) -> PhoneScores:
        """Each phone's measures, and then those of its word's rival."""
        of_words = np.array([(-np.arcsinh(rival.lead / _TYPICAL_LEAD), rival.fit) for rival in self.rivals])
        return self.phones._replace(measures=np.hstack([self.phones.measures, of_words[self.phones.words]]))


@dataclass(frozen=True)
class Assessor:
    """The `model` has no contexts. A `scorer` gives the thesis's measures in place of those of `gop_scores`.

    The `word_model` has learned from raters, and the `miscue_model` from made-up miscues too. Only that one sees the
    rivals. Without them, verdicts rest on GOP alone and their probabilities are not calibrated.
    """

    model: AcousticModel
    rivals: Rivals
    scorer: PhoneScorer | None = None
    word_model: WordModel | None = None
    miscue_model: WordModel | None = None
    grader: Grader | None = None

    def scores(self, features: FloatArray) -> FloatArray:
        if np.count_nonzero(~blank(features)) > LONGEST_FRAMES:
            raise InputError("the recording has over five minutes of speech. Assess it a sentence or a page at a time.")
        return all_scores(self.model, features)

    def search(self, words: Variants) -> MiscueSearch:
        filler_cost = _ADAPTED_FILLER_COST if isinstance(self.model, AdaptedModel) else _FILLER_COST
        return MiscueSearch(words, self.model, filler_cost)

    def hear(
        self, features: FloatArray, scores: FloatArray, words: Variants, distractors: Variants = ()
    ) -> Hearing | None:
        """None if no word was attempted. `distractors` has each word's known mistakes, which join the phone graph."""
        search = self.search(words)
        search.advance(scores)
        stretches = search.stretches()
        attempts = [stretch for stretch in stretches if stretch.advances]
        if not attempts:
            return None
        spoken = scores.copy()
        silence = silence_scores(self.model, 1)
        for stretch in stretches:
            if not stretch.advances and stretch.length > _LONGEST_SLIP:
                spoken[stretch.frames] = silence
            elif stretch.advances and not stretch.matches:  # Another word, which must not pass for a pause.
                spoken[stretch.frames] += silence.min() - silence
        paths = [self._align(spoken, attempts, words)]
        if any(distractors):
            paths.append(self._align(spoken, attempts, [right + wrong for right, wrong in zip(words, distractors)]))
        rivals = [self.rivals.best(self.model.natural_scale * scores[one.frames], words[one.word]) for one in attempts]
        if self.scorer:
            return Hearing(stretches, attempts, rivals, self.scorer.score(features, scores, paths))
        return Hearing(stretches, attempts, rivals, gop_scores(scores, paths[0].segments(), self.model))

    def _align(self, scores: FloatArray, attempts: list[Stretch], words: Variants) -> Alignment:
        """Forced alignment, which numbers the words as the attempts are.

        The search of miscues gives the worst sounds of a word to its filler, where they would go unjudged. An attempt
        that is other speech is aligned alone, or its neighbours would take its frames.
        """
        lexicon = Lexicon({str(attempt.word): words[attempt.word] for attempt in attempts})
        trans_model = self.model.trans_model
        others = np.flatnonzero([not attempt.matches for attempt in attempts])
        cuts = sorted({*range(0, len(attempts), _WORDS_ALIGNED), *others, *others + 1, len(attempts)})
        pieces = np.split(scores, [attempts[number].frames.start for number in cuts[1:-1]])
        paths = []
        for first, stop, own in zip(cuts, cuts[1:], pieces):
            graph = transcript_graph([str(attempt.word) for attempt in attempts[first:stop]], lexicon, trans_model)
            slowing = math.ceil(graph.shortest / len(own))  # A short word may stand for a long one.
            slow = np.repeat(own, slowing, axis=0)
            labels, numbers, _ = align_scores([slow], len(slow), graph, trans_model, self.model.natural_scale)
            paths.append((labels[::slowing], np.where(numbers == NO_WORD, NO_WORD, first + numbers)[::slowing]))
        labels, numbers = map(np.concatenate, zip(*paths))
        return Alignment(labels, numbers)

    def log_odds(self, hearing: Hearing) -> FloatArray:
        """That each attempt was wrong [W, columns]: by any measures alone, for its score, and last for its verdict."""
        if not self.word_model:
            return _GOP_SLOPE * (_GOP_BOUNDARY - hearing.phones.word_means(hearing.phones.measures)[:, [0, 0]])
        scores = self.word_model.log_odds(hearing.phones)
        verdicts = self.miscue_model.log_odds(hearing.with_rivals) if self.miscue_model else scores
        return np.column_stack([scores, verdicts[:, -1]])

    def save(self, writer: Writer) -> None:
        if self.scorer:
            save_model(self.scorer.model, writer.part("model"))
            self.scorer.segmental.save(writer.part("segmental"))
            self.scorer.grammar.save(writer.part("phone-lm"))
        elif isinstance(self.model, AdaptedModel):
            self.model.save(writer.part("adaptation"))
        for name, part in (("words", self.word_model), ("miscues", self.miscue_model), ("grades", self.grader)):
            if part:
                part.save(writer.part(name))


def load_assessor(folder: Folder | None, model: AcousticModel, lexicon: Lexicon, grammar: Grammar) -> Assessor:
    """The others are the bundle's. Its model, without contexts, serves unless the assessor has its own."""
    rivals = Rivals(lexicon, grammar, model.trans_model)
    if not folder:
        return Assessor(model, rivals)
    scorer = None
    if folder.has("adaptation"):
        given = {"trans_model": model.trans_model, "front_end": model.front_end, "base": model}
        model = AdaptedModel.load(folder.part("adaptation"), **given)
    else:
        model = own = load_as(Hybrid, folder.part("model"))
        scorer = PhoneScorer(own, SegmentalSvm.load(folder.part("segmental")), Grammar.load(folder.part("phone-lm")))
    miscue_model = WordModel.load(folder.part("miscues")) if folder.has("miscues") else None
    grader = Grader.load(folder.part("grades")) if folder.has("grades") else None
    return Assessor(model, rivals, scorer, WordModel.load(folder.part("words")), miscue_model, grader)
