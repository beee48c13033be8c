"""People's ratings of readings: training an assessor on them, and measuring one against them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rapidfuzz import fuzz, process

from asrkit.acoustic.alignments import Aligner, AlignmentSet
from asrkit.acoustic.dataset import make_dataset, speaker_folds
from asrkit.acoustic.hybrid.training import train_hybrid, train_segmental
from asrkit.acoustic.options import DatasetOptions, HybridOptions, SegmentOptions
from asrkit.align.alignment import UNKNOWN, Alignment
from asrkit.features.store import FeatureSet
from asrkit.hmm.model import AcousticModel
from asrkit.hmm.transition_model import POSITIONS, SILENCE_ID
from asrkit.io.kaldi.datadir import original
from asrkit.io.kaldi.tables import read_rows
from asrkit.io.text import number
from asrkit.lexicon.lexicon import Lexicon
from asrkit.lm.grammar import from_arpa
from asrkit.lm.ngram import estimate
from asrkit.lm.options import LmOptions
from asrkit.reading.assessor import AdaptedModel, Assessor, Hearing
from asrkit.reading.confidence import GOP_MEASURES, MEASURES, PhoneScorer
from asrkit.reading.miscues import Rivals
from asrkit.reading.options import AssessorOptions
from asrkit.reading.words import GRADES, READERS_WEIGHT, Grader, WordExample, WordModel, sentence_vector
from asrkit.runtime.arrays import BoolArray, FloatArray
from asrkit.runtime.errors import InputError
from asrkit.runtime.executor import Executor
from asrkit.runtime.progress import Tally, log
from asrkit.scoring.detection import area_under_curve, equal_error_rate, roc_points
from asrkit.svm.basis import select_basis
from asrkit.svm.options import BasisOptions, CompressOptions, SvmOptions, TyingGuards

_LOWER_THRESHOLDS = (0.3, 0.2, 0.1)
_CERTAIN = 12.0  # The log odds that a word which was not attempted is wrong
_SEGMENTS_PER_PHONE = 500
_COMPRESSION = CompressOptions(rank=512, float16=True)
_UNSAID_RATING = -np.inf
_DECOY_SHARES = (0.3, 0.4, 0.3)
_ALIKE_WORDS = 3
_DRAWS = 8
_SILENCE_STEP = 4
_REALIGNMENTS = 2


class RatedUtterance(NamedTuple):
    """An utterance of a feature set, the words to be read, each one's rating, and if its speaker is a reader."""

    utterance: int
    name: str
    words: Sequence[str]
    ratings: FloatArray
    is_reader: bool


_Heard = tuple[RatedUtterance, Hearing, BoolArray]  # With which of the attempts were wrong


def read_ratings(
    path: Path, features: FeatureSet, lexicon: Lexicon, readers: Path | None = None
) -> list[RatedUtterance]:
    """A table of utterances, each with a number for every word of its transcript. `readers` lists speakers."""
    speakers = set(read_rows(readers)) if readers else set(map(original, features.speakers))
    if speakers.isdisjoint(map(original, features.speakers)):
        raise InputError(f"{readers}: names no speaker of {features.source}. Give one of its speakers on each line.")
    rows = read_rows(path)
    transcripts = lexicon.spell_all(features.transcripts())
    tally = Tally(path)
    rated = []
    for utterance, entry in enumerate(features.entries):
        row = rows.get(entry.name)
        words = transcripts.get(entry.name)
        if not row or not words:
            continue
        ratings = np.array([number(field, row.where, "a rating") for field in row.value.split()])
        if len(ratings) == len(words) and all(word in lexicon.entries for word in words):
            rated.append(RatedUtterance(utterance, entry.name, words, ratings, original(entry.speaker) in speakers))
        else:
            tally.skip(entry.name, f"{row.where}: needs one rating for each of {len(words)} words, all in the lexicon.")
    tally.done = len(rated)
    tally.close()
    return rated


def read_grades(path: Path, rated: Sequence[RatedUtterance]) -> dict[str, FloatArray]:
    """A table of utterances, each with a number for each of GRADES."""
    grades = {}
    for name, row in read_rows(path).items():
        grades[name] = np.array([number(field, row.where, "a rating") for field in row.value.split()])
        if len(grades[name]) != len(GRADES):
            raise InputError(f"{row.where}: needs {len(GRADES)} ratings after the utterance: {', '.join(GRADES)}.")
    if not any(one.name in grades for one in rated):
        raise InputError(f"{path}: has none of the utterances whose words are rated. Check the first column.")
    return grades


def measure_assessor(
    assessor: Assessor,
    features: FeatureSet,
    rated: list[RatedUtterance],
    lexicon: Lexicon,
    wrong_up_to: float,
    executor: Executor,
) -> dict[str, Any]:
    """For each measure and their combination: equal error, AUC, and correlation with the ratings.

    Detection error, precision and recall are those of the default threshold. For the verdicts' own measure,
    `thresholds` has them at lower ones too.
    """
    assessor.model.front_end.require(features.front_end, features.source)
    measures = MEASURES if assessor.scorer else GOP_MEASURES
    names = (*measures, "score", "combined") if assessor.word_model else ("gop", "gop")

    def word_log_odds(_: None, one: RatedUtterance) -> FloatArray:
        log_odds = np.full((len(one.words), len(names)), _CERTAIN)
        frames = features.frames(one.utterance)
        if hearing := assessor.hear(frames, assessor.scores(frames), [lexicon.entries[word] for word in one.words]):
            for attempt, own in zip(hearing.attempts, assessor.log_odds(hearing)):
                log_odds[attempt.word] = own
        return log_odds

    log_odds = np.vstack(list(executor.map(word_log_odds, None, rated, "Assessing")))
    ratings = np.concatenate([one.ratings for one in rated])
    wrong = ratings <= wrong_up_to
    results: dict[str, Any] = {"words": len(wrong), "accept_all": {"der": round(100 * float(wrong.mean()), 2)}}
    for name, column in zip(names, log_odds.T):
        results[name] = _figures(column, wrong, ratings)
    results["thresholds"] = {
        str(threshold): _flagging(log_odds[:, -1] > np.log(threshold / (1 - threshold)), wrong)
        for threshold in _LOWER_THRESHOLDS
    }
    return results


def _flagging(flagged: BoolArray, wrong: BoolArray) -> dict[str, float]:
    """In percent: the wrong verdicts, the flagged words that are wrong, and the wrong words that are flagged."""
    caught = int((flagged & wrong).sum())
    return {
        "der": round(100 * float(np.mean(flagged != wrong)), 2),
        "precision": round(100 * caught / max(int(flagged.sum()), 1), 1),
        "recall": round(100 * caught / max(int(wrong.sum()), 1), 1),
    }


def _figures(log_odds: FloatArray, wrong: BoolArray, ratings: FloatArray) -> dict[str, Any]:
    false_alarm_rates = np.geomspace(2e-3, 0.9, 60)
    miss_rates = 1 - np.interp(false_alarm_rates, *roc_points(log_odds, wrong))
    correlation = np.corrcoef(np.tanh(-log_odds / 2), ratings)[0, 1]
    return _flagging(log_odds > 0, wrong) | {
        "eer": round(100 * equal_error_rate(log_odds, wrong), 2),
        "auc": round(area_under_curve(log_odds, wrong), 4),
        "pearson": round(float(correlation), 4),
        "curve": {"false_alarm_rate": false_alarm_rates.round(5).tolist(), "miss_rate": miss_rates.round(5).tolist()},
    }


@dataclass(frozen=True)
class AssessorTrainer:
    model: AcousticModel
    features: FeatureSet
    lexicon: Lexicon
    rivals: Rivals
    options: AssessorOptions
    dataset: DatasetOptions
    basis: BasisOptions
    executor: Executor

    def train(self, rated: list[RatedUtterance], grades: dict[str, FloatArray]) -> Assessor:
        """Scorers learn from well-rated words, and the rest from speakers whom the scorers have not heard.

        `grades` has the ratings of whole utterances, if there are any.
        """
        transcripts = {one.name: one.words for one in rated}
        aligner = Aligner.of(self.features, transcripts, self.lexicon, self.model.trans_model, optional_silence=True)
        alignments = aligner.run(self.model, self.executor, label="Aligning")
        rated = [one for one in rated if one.name in alignments.utterances]
        # The bundle's own model misplaces many of a learner's phones.
        for _ in range(_REALIGNMENTS if self.options.measures == "adapted" else 0):
            adapted = replace(self._adapt(rated, alignments), base=None)
            alignments = aligner.run(adapted, self.executor, label="Aligning again")

        folds = speaker_folds(self.features, self.options.speaker_folds, self.dataset.seed)
        vocabulary = [word for one in rated for word in one.words]  # Common words are drawn more often.
        heard: list[_Heard] = []
        for fold in np.unique(folds[[one.utterance for one in rated]]).tolist():
            log.info("scoring fold %d of %d", fold + 1, self.options.speaker_folds)
            assessor = self._train_scorer([one for one in rated if folds[one.utterance] != fold], alignments)
            held_out = [one for one in rated if folds[one.utterance] == fold]
            heard += chain.from_iterable(self.executor.map(self._hear, (assessor, vocabulary), held_out, "Scoring"))

        real = [(one, hearing.phones, wrong) for one, hearing, wrong in heard if _UNSAID_RATING not in one.ratings]
        examples = [WordExample(phones, wrong, one.is_reader) for one, phones, wrong in real]
        word_model = WordModel.train(examples, alignments.phones, self.options)
        examples = [WordExample(hearing.with_rivals, wrong, one.is_reader) for one, hearing, wrong in heard]
        miscue_model = WordModel.train(examples, alignments.phones, self.options)
        sentences = []
        for one, phones, wrong in real:
            if one.name in grades:
                log_odds = word_model.log_odds(phones)[:, -1]
                x = sentence_vector(phones, log_odds, self.features.frames(one.utterance), slice(0, len(wrong)))
                sentences.append((x, grades[one.name], READERS_WEIGHT if one.is_reader else 1.0))
        grader = Grader.train(*map(np.array, zip(*sentences))) if sentences else None
        assessor = self._train_scorer(rated, alignments)
        return replace(assessor, word_model=word_model, miscue_model=miscue_model, grader=grader)

    def _hear(self, shared: tuple[Assessor, list[str]], one: RatedUtterance) -> list[_Heard]:
        """A recording against its text, and perhaps against a decoy made with the words of a vocabulary."""
        assessor, vocabulary = shared
        rng = np.random.default_rng([self.dataset.seed, one.utterance])
        decoy = self._decoy(one, vocabulary, rng) if rng.random() < self.options.decoys else None
        frames = self.features.frames(one.utterance)
        scores = assessor.scores(frames)
        heard = []
        for text in filter(None, (one, decoy)):
            if hearing := assessor.hear(frames, scores, [self.lexicon.entries[word] for word in text.words]):
                ratings = text.ratings[[attempt.word for attempt in hearing.attempts]]
                heard.append((text, hearing, ratings <= self.options.wrong_up_to))
        return heard

    def _decoy(self, one: RatedUtterance, vocabulary: list[str], rng: np.random.Generator) -> RatedUtterance | None:
        """Raters never met an omission or a substitution, so one is made up by changing the text."""
        place = int(rng.integers(len(one.words)))
        kind = rng.choice(["omitted", "alike", "other"], p=_DECOY_SHARES)
        said = self.lexicon.entries[one.words[place]]
        if kind == "alike":
            alike = process.extract(one.words[place], sorted(set(vocabulary)), scorer=fuzz.ratio, limit=_ALIKE_WORDS)
            vocabulary = [word for word, _, _ in alike]
        drawn = [vocabulary[index] for index in rng.integers(len(vocabulary), size=_DRAWS)]
        unsaid = [word for word in drawn if set(said).isdisjoint(self.lexicon.entries[word])]
        if not unsaid:
            return None
        rest = place if kind == "omitted" else place + 1
        words = [*one.words[:place], unsaid[0], *one.words[rest:]]
        return one._replace(words=words, ratings=np.hstack([one.ratings[:place], _UNSAID_RATING, one.ratings[rest:]]))

    def _train_scorer(self, rated: list[RatedUtterance], alignments: AlignmentSet) -> Assessor:
        """An assessor that has no word model yet."""
        if self.options.measures == "adapted":
            return Assessor(self._adapt(rated, alignments), self.rivals)
        well_read = self._well_read(rated, alignments)
        svm = SvmOptions(seed=self.dataset.seed)
        dataset = make_dataset(self.features, well_read, self.dataset, None, self.executor)
        basis = select_basis(dataset.samples, self.basis, self.executor)
        hybrid = train_hybrid(dataset, basis, svm, HybridOptions(), TyingGuards(), self.executor)
        segment_options = SegmentOptions(cap=_SEGMENTS_PER_PHONE)
        segmental = train_segmental(self.features, well_read, segment_options, svm, self.executor)
        spoken = [alignments.utterances[one.name].segments().phones for one in rated]
        sentences = [[alignments.phones[phone] for phone in phones if phone > SILENCE_ID] for phones in spoken]
        bigram = from_arpa(estimate(sentences, alignments.phones[1:], LmOptions(order=2)))
        scorer = PhoneScorer(hybrid.compressed(_COMPRESSION), segmental, bigram)
        return Assessor(scorer.model, self.rivals, scorer)

    def _adapt(self, rated: list[RatedUtterance], alignments: AlignmentSet) -> AdaptedModel:
        """The readers' frames count twice."""
        labels = self._well_read(rated, alignments).labels_for(self.features)
        is_kept = (labels // POSITIONS != SILENCE_ID) | (np.arange(len(labels)) % _SILENCE_STEP == 0)
        rows = np.flatnonzero(is_kept & (labels != UNKNOWN))
        utterances = np.searchsorted(self.features.offsets, rows, side="right") - 1
        rows = np.append(rows, rows[np.isin(utterances, [one.utterance for one in rated if one.is_reader])])
        return AdaptedModel.train(self.model, self.features, rows, self.model.trans_model.states_of(labels[rows]))

    def _well_read(self, rated: list[RatedUtterance], alignments: AlignmentSet) -> AlignmentSet:
        """The alignments of `rated`, with no labels in the words that are wrong, or rated below most others."""
        median = np.median(np.concatenate([one.ratings for one in rated]))
        utterances = {}
        for one in rated:
            labels, words, _ = alignments.utterances[one.name]
            is_poor = np.append((one.ratings < median) | (one.ratings <= self.options.wrong_up_to), False)
            utterances[one.name] = Alignment(np.where(is_poor[words], UNKNOWN, labels), words)  # Silence is word -1.
        return replace(alignments, utterances=utterances)
