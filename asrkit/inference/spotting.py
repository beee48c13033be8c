"""Looking for typed keywords with a bundle."""

import math
import re
from collections.abc import Collection, Sequence

from asrkit.features.frames import to_seconds
from asrkit.hmm.transition_model import TransitionModel
from asrkit.inference.bundle import Bundle
from asrkit.io.labels.intervals import Interval
from asrkit.kws.false_alarms import TrainedSpotter
from asrkit.kws.spotter import Scoring, Spotter, SpottingCues, keyword_labels
from asrkit.large_margin.options import SpotOptions
from asrkit.lexicon.arpabet import pronunciations_of
from asrkit.lexicon.lexicon import Lexicon, Pronunciation
from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.errors import InputError, UsageError, suggestion
from asrkit.runtime.progress import log

_PHONES = re.compile("/(.+)/")
_MOST_VARIANTS = 16
_FALSE_ALARMS = 10.0
_RATES_TO_SUGGEST = (1, 2, 5, 10, 20, 50, 100)
_HMM_THRESHOLD = 0.5


class KeywordSearch:
    """Keywords with their thresholds. A bundle without a spotter has the HMM, and one fixed threshold."""

    def __init__(self, bundle: Bundle, keywords: Sequence[str], options: SpotOptions) -> None:
        trained = bundle.spotter
        method = options.method or (trained.method if trained else "hmm")
        if not trained and (method != "hmm" or options.false_alarms is not None):
            raise UsageError(
                f"{bundle.artifact.path}: has no spotter, which this needs. Add one with `asrkit train-spotter`."
            )
        self.model = bundle.scorer("spotter")
        trans_model = self.model.trans_model
        self.scoring = trained.scoring if trained else Scoring()
        self._spotter = trained.spotter.methods(trans_model)[method] if trained else Spotter.hmm(trans_model)
        self._keywords: dict[str, tuple[list[IntArray], float]] = {}
        lexicon = bundle.proposing_lexicon_for([one.split() for one in keywords if not _PHONES.fullmatch(one)])
        for keyword in keywords:
            variants = [keyword_labels(one, trans_model) for one in _pronunciations(keyword, lexicon, trans_model)]
            if options.threshold is not None:
                threshold = options.threshold
            elif not trained:
                threshold = _HMM_THRESHOLD
            elif options.false_alarms is None:
                threshold = trained.threshold(method, variants, _FALSE_ALARMS, at_most=False)
            else:
                _check_findable(keyword, variants, trained, trans_model, options.false_alarms)
                threshold = trained.threshold(method, variants, options.false_alarms)
            self._keywords[keyword] = variants, threshold

    def hits(self, features: FloatArray, scores: FloatArray | None = None) -> list[Interval]:
        """Every hit of every keyword in features [T, D], in order of time. The caller may have their scores [T, S]."""
        if not len(features):
            return []
        cues = SpottingCues.of(self.model, features, self.scoring, scores)
        found = []
        for keyword, (variants, threshold) in self._keywords.items():
            for match in self._spotter.matches(cues, variants, threshold):
                start, end = match.bounds[[0, -1]].tolist()
                found.append(Interval(keyword, to_seconds(start), to_seconds(end), round(match.score, 3)))
        return sorted(found, key=lambda hit: hit.start)


def _check_findable(
    keyword: str, variants: list[IntArray], trained: TrainedSpotter, trans_model: TransitionModel, per_hour: float
) -> None:
    """Refuse a keyword that other talk matches as well as it does itself, more often than `per_hour`.

    The HMM judges this for both methods, as its score has a ceiling: a perfect match saves the phone loop's choice
    of each phone. A call also gains up to the bonus, and most calls gain half of it.
    """
    perfect = math.log(len(trans_model.phones))
    called = perfect + trained.spotter.call_bonus / 2

    def advice(reachable: float) -> str:
        rates = [rate for rate in _RATES_TO_SUGGEST if trained.threshold("hmm", variants, rate) < reachable]
        allow = f", or give --false-alarms {rates[0]}" if rates else ""
        return f"Use a longer phrase, of six phones or more{allow}."

    threshold = trained.threshold("hmm", variants, per_hour)
    problem = f'"{keyword}" is too like other talk for {per_hour:g} false alarms an hour'
    if threshold > called:
        raise InputError(f"{problem}. {advice(called)}")
    if threshold > perfect:
        log.warning("%s, so it counts only if said slowly after a pause. %s", problem, advice(perfect))


def _pronunciations(keyword: str, lexicon: Lexicon, trans_model: TransitionModel) -> list[Pronunciation]:
    if written := _PHONES.fullmatch(keyword):
        return [tuple(_phone(phone, keyword, trans_model.ids) for phone in written[1].split() or [""])]
    words = lexicon.spell(keyword.split())
    if not words or any(word not in lexicon.entries for word in words):
        advice = "Give its phones between slashes, or add it with --lexicon."
        raise InputError(f'{lexicon.source}: lacks "{keyword}". {advice}')
    return pronunciations_of(words, lexicon, _MOST_VARIANTS)


def _phone(written: str, keyword: str, phones: Collection[str]) -> str:
    for form in (written, written.upper(), written.lower()):
        if form in phones:
            return form
    raise InputError(f'"{written}" in {keyword} is not a phone of this model. {suggestion(written, phones)}')
