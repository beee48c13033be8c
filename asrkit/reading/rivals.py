"""Naming the word that was said in place of the right one: a search of the common words that sound most like it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein

from asrkit.align.viterbi import Graph, Viterbi
from asrkit.hmm.model import AcousticModel
from asrkit.hmm.transition_model import SILENCE_ID
from asrkit.lexicon.lexicon import Lexicon, Pronunciation
from asrkit.lm.grammar import Grammar
from asrkit.runtime.arrays import FloatArray

_COMMON_WORDS = 12_000
_SHORTLIST = 100
_SHORTEST_SOUND = 3  # Frames
# Log likelihoods at the model's natural scale.
_MARGIN = 5.0
_WORST_FIT = 0.6  # For each frame, against the best state
_PRIOR_WEIGHT = 1.0


def phones_heard(scores: FloatArray, model: AcousticModel) -> list[str]:
    """The phones that lead for a while in scores [T, S]."""
    trans_model = model.trans_model
    runs = groupby(trans_model.phone_of[scores.argmax(axis=1)].tolist())
    lasting = [phone for phone, run in runs if len(list(run)) >= _SHORTEST_SOUND and phone != SILENCE_ID]
    return [trans_model.phones[phone] for phone, _ in groupby(lasting)]


@dataclass(frozen=True)
class Rivals:
    """The `grammar`'s unigrams say which words of the `lexicon` are common. The `model` has no contexts."""

    lexicon: Lexicon
    grammar: Grammar
    model: AcousticModel

    @cached_property
    def _common(self) -> list[tuple[str, Pronunciation, float]]:
        """Each pronunciation, with its word and that word's log prior."""
        grammar = self.grammar
        log_priors = np.zeros(len(grammar.vocabulary))
        if grammar.allows_any_order:
            log_priors[grammar.words[grammar.sources == 0]] = grammar.weights[grammar.sources == 0]
        common = [] if self.lexicon.has_pieces else np.argsort(-log_priors, kind="stable")[:_COMMON_WORDS].tolist()
        words = [(self.lexicon.find(grammar.vocabulary[index]), log_priors[index]) for index in common]
        return [(word, phones, prior) for word, prior in words if word for phones in self.lexicon.entries[word]]

    def heard(self, scores: FloatArray, expected: list[Pronunciation]) -> str | None:
        """The word in scores [T, S], if it fits them well, and clearly better than the `expected` sounds do."""
        sounds = [phones for _, phones, _ in self._common]
        nearest = process.extract(
            phones_heard(scores, self.model), sounds, scorer=Levenshtein.distance, limit=_SHORTLIST
        )
        rivals = [self._common[index] for phones, _, index in nearest if phones not in expected]
        if not rivals:
            return None
        words, variants, log_priors = zip(*rivals)
        fits = self._fits(scores, variants)
        best = int(np.argmax(fits + _PRIOR_WEIGHT * np.array(log_priors)))
        least = max(self._fits(scores, expected).max() + _MARGIN, -_WORST_FIT * len(scores))
        return words[best] if fits[best] > least else None

    def _fits(self, scores: FloatArray, variants: Iterable[Pronunciation]) -> FloatArray:
        """How far each pronunciation falls short of the best state of each frame. They are searched side by side."""
        trans_model = self.model.trans_model
        chains = [[trans_model.ids[phone] for phone in phones] for phones in variants]
        phones = np.concatenate(chains)
        lasts = np.cumsum([len(chain) for chain in chains])
        sources = np.arange(len(phones))
        sources[lasts[:-1]] = 0
        search = Viterbi(
            Graph.of_phones(phones, trans_model.table[phones, 0, 0], [(sources, 1 + np.arange(len(phones)), 0.0)])
        )
        search.advance(self.model.natural_scale * (scores - scores.max(axis=1, keepdims=True)))
        return search.scores[lasts, -1]
