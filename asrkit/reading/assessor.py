"""The assessor follows a reading, scores the phones of each attempt at a word, and says how likely that was wrong."""

from collections.abc import Sequence
from dataclasses import dataclass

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
from asrkit.reading.confidence import Hearing, PhoneScorer, PhoneScores, gop_scores
from asrkit.reading.grades import Grader
from asrkit.reading.miscues import MiscueSearch, Stretch
from asrkit.reading.pooled import PooledScorer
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
    """Without a `scorer` and a word model, verdicts rest on GOP alone and their probabilities are not calibrated.

    The `model` has no contexts.
    """

    model: AcousticModel
    scorer: PhoneScorer | PooledScorer | None = None
    word_model: WordModel | None = None
    grader: Grader | None = None

    def hear(
        self, features: FloatArray, words: Sequence[str], lexicon: Lexicon, distractors: Lexicon | None = None
    ) -> Hearing | None:
        """None if no word was attempted. `distractors` has known mispronunciations, which join the phone graph."""
        if np.count_nonzero(~blank(features)) > LONGEST_FRAMES:
            raise InputError("the recording has over five minutes of speech. Assess it a sentence or a page at a time.")
        scores = all_scores(self.model, features)
        search = MiscueSearch(words, lexicon, self.model)
        search.advance(scores)
        stretches = search.stretches()
        attempts = [stretch for stretch in stretches if stretch.advances]
        if not attempts:
            return None
        paths = [self._align(scores, attempts, words, lexicon)]
        if distractors:
            known = {word: lexicon.entries[word] + list(distractors.entries.get(word, [])) for word in words}
            paths.append(self._align(scores, attempts, words, Lexicon(known)))
        if self.scorer:
            phones = self.scorer.score(features, scores, paths)
        else:
            phones = gop_scores(self.model, scores, paths[0].segments())
        return Hearing(features, scores, stretches, attempts, phones)

    def _align(self, scores: FloatArray, attempts: list[Stretch], words: Sequence[str], lexicon: Lexicon) -> Alignment:
        """Each attempt's word is forced on its frames, and numbered as the attempt is. The rest counts as silence."""
        trans_model = self.model.trans_model
        labels = np.full(len(scores), POSITIONS * SILENCE_ID, np.int32)
        numbers = np.full(len(scores), NO_WORD, np.int32)
        for number, (word, frames, _, _) in enumerate(attempts):
            graph = transcript_graph([words[word]], lexicon, trans_model, optional_silence=False)
            own = scores[frames]
            labels[frames] = align_scores([own], len(own), graph, trans_model, self.model.natural_scale).labels
            numbers[frames] = number
        return Alignment(labels, numbers)

    def log_odds(self, phones: PhoneScores) -> FloatArray:
        """That each attempt was wrong [A, columns]: by each measure alone, and last by them all."""
        if self.word_model:
            return self.word_model.log_odds(phones)
        return _GOP_SLOPE * (_GOP_BOUNDARY - word_means(phones))

    def grades(self, hearing: Hearing, written: Sequence[str]) -> dict[str, float]:
        """The scores of a whole reading of the words `written`, if the assessor has learned any."""
        return self.grader.grade(hearing, self.log_odds(hearing.phones)[:, -1], written) if self.grader else {}

    def save(self, writer: Writer) -> None:
        if isinstance(self.scorer, PhoneScorer):
            save_model(self.scorer.model, writer.part("model"))
            self.scorer.segmental.save(writer.part("segmental"))
            self.scorer.grammar.save(writer.part("phone-lm"))
        elif self.scorer:
            self.scorer.save(writer.part("pooled"))
        for name, part in (("words", self.word_model), ("grades", self.grader)):
            if part:
                part.save(writer.part(name))


def load_assessor(folder: Folder, model: AcousticModel | None = None) -> Assessor:
    """`model` is the bundle's, without contexts. It serves unless the assessor has its own."""
    scorer: PhoneScorer | PooledScorer
    if folder.has("pooled"):
        scorer = PooledScorer.load(folder.part("pooled"), model=model)
    else:
        own = load_as(Hybrid, folder.part("model"))
        scorer = PhoneScorer(own, SegmentalSvm.load(folder.part("segmental")), Grammar.load(folder.part("phone-lm")))
    grader = Grader.load(folder.part("grades")) if folder.has("grades") else None
    return Assessor(scorer.model, scorer, WordModel.load(folder.part("words")), grader)
