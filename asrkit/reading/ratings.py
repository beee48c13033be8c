"""People's ratings of words, and measuring an assessor against them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from asrkit.features.store import FeatureSet
from asrkit.io.kaldi.tables import read_rows
from asrkit.io.text import number
from asrkit.lexicon.lexicon import Lexicon
from asrkit.reading.assessor import Assessor
from asrkit.reading.confidence import GOP_MEASURES, MEASURES
from asrkit.reading.verdicts import GRADES
from asrkit.runtime.arrays import BoolArray, FloatArray
from asrkit.runtime.errors import InputError
from asrkit.runtime.executor import Executor
from asrkit.runtime.progress import Tally
from asrkit.scoring.detection import area_under_curve, equal_error_rate, roc_points

_LOWER_THRESHOLDS = (0.3, 0.2, 0.1)
_CERTAIN = 12.0  # The log odds that a word which was not attempted is wrong


class RatedUtterance(NamedTuple):
    """An utterance of a feature set, the words to be read, and each one's rating."""

    utterance: int
    name: str
    words: Sequence[str]
    ratings: FloatArray


def read_ratings(path: Path, features: FeatureSet, lexicon: Lexicon) -> list[RatedUtterance]:
    """A table of utterances, each with a number for every word of its transcript."""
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
            rated.append(RatedUtterance(utterance, entry.name, words, ratings))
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


def read_readers(path: Path, features: FeatureSet) -> set[str]:
    """The speakers that start the lines of a file."""
    readers = set(read_rows(path))
    if readers.isdisjoint(features.speakers):
        raise InputError(f"{path}: names no speaker of {features.source}. Give one of its speakers on each line.")
    return readers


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
    names = (*(MEASURES if assessor.scorer else GOP_MEASURES), "combined") if assessor.word_model else ("gop",)

    def word_log_odds(_: None, one: RatedUtterance) -> FloatArray:
        log_odds = np.full((len(one.words), len(names)), _CERTAIN)
        frames = features.frames(one.utterance)
        if hearing := assessor.hear(frames, assessor.scores(frames), [lexicon.entries[word] for word in one.words]):
            for attempt, own in zip(hearing.attempts, assessor.log_odds(hearing.phones)):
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
