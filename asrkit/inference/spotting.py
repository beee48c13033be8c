"""Looking for typed keywords with a bundle."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, islice, product

from asrkit.hmm.model import AcousticModel
from asrkit.hmm.transition_model import TransitionModel
from asrkit.inference.bundle import Bundle
from asrkit.io.labels.intervals import Interval
from asrkit.kws.spotter import Scoring, Spotter, SpottingCues, keyword_labels
from asrkit.kws.spotting import TrainedSpotter
from asrkit.large_margin.options import SpotOptions
from asrkit.lexicon.lexicon import Lexicon
from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.errors import InputError, UsageError, suggestion
from asrkit.runtime.progress import log

_MOST_VARIANTS = 16
_FALSE_ALARMS = 10.0
_RATES_TO_SUGGEST = (1, 2, 5, 10, 20, 50, 100)
_HMM_THRESHOLD = 0.5


@dataclass(frozen=True)
class KeywordSearch:
    """`variants` has the state labels of each keyword's pronunciations."""

    model: AcousticModel
    spotter: Spotter
    variants: dict[str, list[IntArray]]
    thresholds: dict[str, float]
    scoring: Scoring

    @classmethod
    def of(cls, bundle: Bundle, keywords: Sequence[str], options: SpotOptions) -> "KeywordSearch":
        trained = bundle.spotter
        model = bundle.scorer("spotter")
        default_method = trained.method if trained else "hmm"
        method = options.method or default_method
        if not trained and (method != "hmm" or options.false_alarms is not None):
            raise UsageError(
                f"{bundle.artifact.path}: has no spotter, which this needs. Add one with `asrkit train-spotter`."
            )
        spotter = trained.spotter if trained else Spotter.hmm(model.trans_model)
        if method == "hmm":
            spotter = Spotter.hmm(model.trans_model, spotter.call_bonus)
        lexicon = bundle.proposing_lexicon_for([keyword.split() for keyword in keywords if not _is_phones(keyword)])
        variants = {}
        for keyword in keywords:
            pronunciations = _pronunciations(keyword, lexicon, model.trans_model)
            variants[keyword] = [keyword_labels(phones, model.trans_model) for phones in pronunciations]
            if trained and options.false_alarms is not None and options.threshold is None:
                _check_findable(keyword, variants[keyword], trained, model.trans_model, options.false_alarms)
        thresholds = {keyword: _threshold(labels, trained, method, options) for keyword, labels in variants.items()}
        return cls(model, spotter, variants, thresholds, trained.scoring if trained else Scoring())

    def hits(self, features: FloatArray) -> list[Interval]:
        """Every hit of every keyword, in order of time."""
        if not len(features):
            return []
        return self.hits_in(SpottingCues.of(self.model, features, self.scoring))

    def hits_in(self, cues: SpottingCues) -> list[Interval]:
        found = []
        for keyword, variants in self.variants.items():
            found += self.spotter.hits(cues, keyword, variants, self.thresholds[keyword])
        return sorted(found, key=lambda hit: hit.start)


def _threshold(variants: list[IntArray], trained: TrainedSpotter | None, method: str, options: SpotOptions) -> float:
    if options.threshold is not None:
        return options.threshold
    if not trained:
        return _HMM_THRESHOLD
    if options.false_alarms is None:
        return trained.threshold(method, variants, _FALSE_ALARMS, at_most=False)
    return trained.threshold(method, variants, options.false_alarms)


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


def _is_phones(keyword: str) -> bool:
    return len(keyword) > 2 and keyword[0] == keyword[-1] == "/"


def _pronunciations(keyword: str, lexicon: Lexicon, trans_model: TransitionModel) -> list[list[str]]:
    if _is_phones(keyword):
        written = keyword[1:-1].split() or [""]
        return [[_phone(phone, keyword, trans_model) for phone in written]]
    words = lexicon.spell(keyword.split())
    if not words or any(word not in lexicon.entries for word in words):
        raise InputError(
            f'{lexicon.source}: lacks "{keyword}". Give its phones between slashes, or add it with --lexicon.'
        )
    choices = product(*(lexicon.entries[word] for word in words))
    return [list(chain(*choice)) for choice in islice(choices, _MOST_VARIANTS)]


def _phone(written: str, keyword: str, trans_model: TransitionModel) -> str:
    for form in (written, written.upper(), written.lower()):
        if form in trans_model.ids:
            return form
    raise InputError(f'"{written}" in {keyword} is not a phone of this model. {suggestion(written, trans_model.ids)}')
