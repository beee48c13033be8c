"""The assessor follows a reading, scores the phones of each attempt at a word, and says how likely that was wrong."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from asrkit.acoustic.hybrid.model import Hybrid
from asrkit.acoustic.hybrid.segmental import SegmentalSvm
from asrkit.acoustic.models import load_as, save_model
from asrkit.align.alignment import Alignment, align_scores, transcript_graph
from asrkit.align.viterbi import NO_WORD
from asrkit.features.frames import blank
from asrkit.hmm.model import AcousticModel, all_scores
from asrkit.hmm.transition_model import POSITIONS, SILENCE_ID
from asrkit.lexicon.lexicon import Lexicon
from asrkit.lm.grammar import Grammar
from asrkit.reading.adaptation import AdaptedModel
from asrkit.reading.confidence import Hearing, PhoneScorer, PhoneScores, gop_scores
from asrkit.reading.grades import Grader
from asrkit.reading.miscues import MiscueSearch, Stretch, Variants
from asrkit.reading.rivals import Rivals
from asrkit.reading.words import WordModel, word_means
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.errors import InputError
from asrkit.runtime.staging import Writer

LONGEST_FRAMES = 30_000
_GOP_BOUNDARY = -0.7
_GOP_SLOPE = 5


@dataclass(frozen=True)
class Assessor:
    """The `model` has no contexts. A `scorer` gives the thesis's measures in place of those of `gop_scores`.

    Without a word model, verdicts rest on GOP alone and their probabilities are not calibrated.
    """

    model: AcousticModel
    rivals: Rivals
    scorer: PhoneScorer | None = None
    word_model: WordModel | None = None
    grader: Grader | None = None

    def scores(self, features: FloatArray) -> FloatArray:
        if np.count_nonzero(~blank(features)) > LONGEST_FRAMES:
            raise InputError("the recording has over five minutes of speech. Assess it a sentence or a page at a time.")
        return all_scores(self.model, features)

    def hear(
        self, features: FloatArray, scores: FloatArray, words: Variants, distractors: Variants = ()
    ) -> Hearing | None:
        """None if no word was attempted. `distractors` has each word's known mistakes, which join the phone graph."""
        search = MiscueSearch(words, self.model)
        search.advance(scores)
        stretches = search.stretches()
        attempts = [stretch for stretch in stretches if stretch.advances]
        if not attempts:
            return None
        rivals = [self.rivals.best(self.model.natural_scale * scores[one.frames], words[one.word]) for one in attempts]
        paths = [self._align(scores, attempts, words)]
        if any(distractors):
            paths.append(self._align(scores, attempts, [right + wrong for right, wrong in zip(words, distractors)]))
        if self.scorer:
            phones = self.scorer.score(features, scores, paths)
        else:
            phones = gop_scores(self.model, scores, paths[0].segments(), rivals)
        pooled = np.array([features[attempt.frames].sum(axis=0) for attempt in attempts])
        return Hearing(scores, stretches, attempts, rivals, pooled, phones)

    def _align(self, scores: FloatArray, attempts: list[Stretch], words: Variants) -> Alignment:
        """Each attempt's word is forced on its frames, and numbered as the attempt is. The rest counts as silence."""
        trans_model = self.model.trans_model
        labels = np.full(len(scores), POSITIONS * SILENCE_ID, np.int32)
        numbers = np.full(len(scores), NO_WORD, np.int32)
        for number, (word, frames, _, _) in enumerate(attempts):
            graph = transcript_graph([""], Lexicon({"": words[word]}), trans_model, optional_silence=False)
            slowing = math.ceil(graph.shortest / (frames.stop - frames.start))  # A short word may stand for a long one.
            own = np.repeat(scores[frames], slowing, axis=0)
            aligned = align_scores([own], len(own), graph, trans_model, self.model.natural_scale)
            labels[frames] = aligned.labels[::slowing]
            numbers[frames] = number
        return Alignment(labels, numbers)

    def log_odds(self, phones: PhoneScores) -> FloatArray:
        """That each attempt was wrong [A, columns]: by each measure alone, and last by them all."""
        if self.word_model:
            return self.word_model.log_odds(phones)
        return _GOP_SLOPE * (_GOP_BOUNDARY - word_means(phones)[:, :1])

    def grades(self, hearing: Hearing, written: Sequence[str]) -> dict[str, Any]:
        """The scores of a whole reading of the words `written`, if the assessor has learned any."""
        return self.grader.grade(hearing, self.log_odds(hearing.phones)[:, -1], written) if self.grader else {}

    def save(self, writer: Writer) -> None:
        if self.scorer:
            save_model(self.scorer.model, writer.part("model"))
            self.scorer.segmental.save(writer.part("segmental"))
            self.scorer.grammar.save(writer.part("phone-lm"))
        elif isinstance(self.model, AdaptedModel):
            self.model.save(writer.part("adaptation"))
        for name, part in (("words", self.word_model), ("grades", self.grader)):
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
    grader = Grader.load(folder.part("grades")) if folder.has("grades") else None
    return Assessor(model, rivals, scorer, WordModel.load(folder.part("words")), grader)
