"""Say which words of a reading were wrong, and which phones to blame."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from asrkit.acoustic.hybrid.model import Hybrid
from asrkit.acoustic.hybrid.segmental import SegmentalSvm
from asrkit.acoustic.models import load_as, save_model
from asrkit.align.alignment import transcript_graph
from asrkit.align.passages import with_gaps
from asrkit.align.viterbi import JUNCTION, NO_WORD, Viterbi
from asrkit.features.frames import blank
from asrkit.hmm.model import AcousticModel, score_blocks
from asrkit.lexicon.lexicon import SILENCE, Lexicon
from asrkit.lm.grammar import Grammar
from asrkit.reading.confidence import MEASURES, PhoneScorer, PhoneScores, gop_scores
from asrkit.reading.verdicts import PhoneVerdict, WordVerdict
from asrkit.reading.words import WordModel, word_means
from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.errors import InputError
from asrkit.runtime.staging import Writer

LONGEST_FRAMES = 30_000
_CERTAIN = 12.0
_DOUBTFUL_PHONE = 0.25
_GOP_BOUNDARY = -0.7
_GOP_SLOPE = 5
# The cost of leaving out a run of words, at the model's natural scale. Readers stop early more often than they skip.
_SKIP_COST = 12.0
_STOP_COST = 6.0


@dataclass(frozen=True)
class Assessor:
    """Without a `scorer` and a word model, verdicts rest on GOP alone and their probabilities are not calibrated."""

    model: AcousticModel
    scorer: PhoneScorer | None = None
    word_model: WordModel | None = None

    def score(
        self, features: FloatArray, words: Sequence[str], lexicon: Lexicon, distractors: Lexicon | None = None
    ) -> tuple[PhoneScores | None, FloatArray]:
        """The phones' scores, if any word was read, and the log odds [W, 5] that each word is wrong."""
        if np.count_nonzero(~blank(features)) > LONGEST_FRAMES:
            raise InputError("the recording has over five minutes of speech. Assess it a sentence or a page at a time.")
        log_odds = np.full((len(words), len(MEASURES) + 1), _CERTAIN)
        read = self._words_read(features, words, lexicon)
        if not len(read):
            return None, log_odds
        said = [words[index] for index in read]
        if self.scorer and self.word_model:
            scores = self.scorer.score(features, said, lexicon, distractors)
            log_odds[read] = self.word_model.log_odds(scores)
        else:
            scores = gop_scores(self.model, features, said, lexicon)
            log_odds[read] = _GOP_SLOPE * (_GOP_BOUNDARY - word_means(scores)[:, :1])
        in_text = np.append(read, NO_WORD)[scores.segments.words]
        return scores._replace(segments=scores.segments._replace(words=in_text)), log_odds

    def _words_read(self, features: FloatArray, words: Sequence[str], lexicon: Lexicon) -> IntArray:
        """The indices of those that the reader attempted. Forced on the audio, the others would take their frames."""
        model = self.model
        skip = _SKIP_COST / model.natural_scale
        text = transcript_graph(words, lexicon, model.trans_model)
        graph = with_gaps(text, JUNCTION, at_start=skip, inner=skip, at_end=_STOP_COST / model.natural_scale)
        search = Viterbi(graph, model.trans_model.log_transitions)
        for block in score_blocks(model, features):
            search.advance(block)
        nodes = search.path().nodes
        return np.setdiff1d(graph.words[nodes[graph.phones[nodes] > JUNCTION]], [NO_WORD])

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
            return [_unsaid(word, lexicon, 0.0) for word in words]
        names = self.model.trans_model.phones
        intervals = scores.segments.phone_intervals(names)
        confidences = np.exp(scores.measures).mean(axis=1).clip(0, 1)
        verdicts: list[WordVerdict] = []
        for index, (word, right) in enumerate(zip(words, scipy.special.expit(-log_odds[:, -1]))):
            wrong = bool(1 - right > threshold)
            own = np.flatnonzero(scores.segments.words == index)
            if not len(own):
                verdicts.append(_unsaid(word, lexicon, verdicts[-1].end if verdicts else 0.0))
                continue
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


def _unsaid(word: str, lexicon: Lexicon, time: float) -> WordVerdict:
    """A word that was not read takes no time, at the end of the last one that was."""
    phones = tuple(PhoneVerdict(phone, time, time, 0.0, SILENCE, True) for phone in lexicon.entries[word][0])
    return WordVerdict(word, time, time, 0.0, True, phones)


def save_assessor(scorer: PhoneScorer, word_model: WordModel, writer: Writer) -> None:
    save_model(scorer.model, writer.part("model"))
    scorer.segmental.save(writer.part("segmental"))
    scorer.grammar.save(writer.part("phone-lm"))
    word_model.save(writer.part("words"))


def load_assessor(folder: Folder) -> Assessor:
    model = load_as(Hybrid, folder.part("model"))
    segmental = SegmentalSvm.load(folder.part("segmental"))
    grammar = Grammar.load(folder.part("phone-lm"))
    word_model = WordModel.load(folder.part("words"))
    return Assessor(model, PhoneScorer(model, segmental, grammar), word_model)
