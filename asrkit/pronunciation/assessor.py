"""Say which words of a reading were wrong, and which phones to blame."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from asrkit.acoustic.models import load_hybrid, save_model
from asrkit.acoustic.segmental import SegmentalSvm
from asrkit.features.frames import blank
from asrkit.hmm.model import AcousticModel
from asrkit.language.grammar import Grammar
from asrkit.lexicon.lexicon import SILENCE, Lexicon
from asrkit.pronunciation.confidence import MEASURES, PhoneScorer, PhoneScores, gop_scores
from asrkit.pronunciation.verdicts import PhoneVerdict, WordVerdict
from asrkit.pronunciation.words import WordModel, word_means
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.errors import InputError
from asrkit.runtime.staging import Writer
from asrkit.search.alignment import transcript_graph

LONGEST_FRAMES = 30_000
_CERTAIN = 12.0
_DOUBTFUL_PHONE = 0.25
_GOP_BOUNDARY = -0.7
_GOP_SLOPE = 5


@dataclass(frozen=True)
class Assessor:
    """Without a `scorer` and a word model, verdicts rest on GOP alone and their probabilities are not calibrated."""

    model: AcousticModel
    scorer: PhoneScorer | None = None
    word_model: WordModel | None = None

    def score(
        self, features: FloatArray, words: Sequence[str], lexicon: Lexicon, distractors: Lexicon | None = None
    ) -> tuple[PhoneScores | None, FloatArray]:
        """The phones' scores, and the log odds [W, 5] that each word is wrong. Too short a recording has no scores."""
        frames = np.count_nonzero(~blank(features))
        if frames > LONGEST_FRAMES:
            raise InputError("the recording has over five minutes of speech. Assess it a sentence or a page at a time.")
        columns = len(MEASURES) + 1
        if frames < transcript_graph(words, lexicon, self.model.inventory).shortest:
            return None, np.full((len(words), columns), _CERTAIN)
        if self.scorer and self.word_model:
            scores = self.scorer.score(features, words, lexicon, distractors)
            return scores, self.word_model.log_odds(scores)
        scores = gop_scores(self.model, features, words, lexicon)
        log_odds = _GOP_SLOPE * (_GOP_BOUNDARY - word_means(scores)[:, :1])
        return scores, np.tile(log_odds, columns)

    def assess(
        self,
        features: FloatArray,
        words: Sequence[str],
        lexicon: Lexicon,
        threshold: float,
        distractors: Lexicon | None = None,
    ) -> list[WordVerdict]:
        """A word is wrong if that is more probable than `threshold`."""
        scores, log_odds = self.score(features, words, lexicon, distractors)
        if scores is None:
            return [_unsaid(word, lexicon) for word in words]
        names = self.model.inventory.phones
        intervals = scores.segments.phone_intervals(names)
        confidences = np.exp(scores.measures).mean(axis=1).clip(0, 1)
        verdicts = []
        for index, (word, right) in enumerate(zip(words, scipy.special.expit(-log_odds[:, -1]))):
            wrong = bool(1 - right > threshold)
            own = np.flatnonzero(scores.segments.words == index)
            # A wrong word's worst phone is blamed, with any other that is doubtful.
            limit = max(confidences[own].min(), _DOUBTFUL_PHONE)
            phones = tuple(
                PhoneVerdict(
                    phone=intervals[segment].label,
                    start=intervals[segment].start,
                    end=intervals[segment].end,
                    score=round(float(confidences[segment]), 3),
                    heard=names[scores.likeliest[segment]],
                    blamed=wrong and bool(confidences[segment] <= limit),
                )
                for segment in own
            )
            verdicts.append(WordVerdict(word, phones[0].start, phones[-1].end, round(float(right), 3), wrong, phones))
        return verdicts


def _unsaid(word: str, lexicon: Lexicon) -> WordVerdict:
    phones = tuple(PhoneVerdict(phone, 0.0, 0.0, 0.0, SILENCE, True) for phone in lexicon.entries[word][0])
    return WordVerdict(word, 0.0, 0.0, 0.0, True, phones)


def save_assessor(scorer: PhoneScorer, word_model: WordModel, writer: Writer) -> None:
    save_model(scorer.model, writer.part("model"))
    scorer.segmental.save(writer.part("segmental"))
    scorer.grammar.save(writer.part("phone-lm"))
    word_model.save(writer.part("words"))


def load_assessor(folder: Folder) -> Assessor:
    model = load_hybrid(folder.part("model"))
    segmental = SegmentalSvm.load(folder.part("segmental"))
    grammar = Grammar.load(folder.part("phone-lm"))
    word_model = WordModel.load(folder.part("words"))
    return Assessor(model, PhoneScorer(model, segmental, grammar), word_model)
