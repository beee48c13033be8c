"""Likely substitutions: a search of the common words that sound most like an attempt at a word."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein

from asrkit.align.viterbi import Graph, Viterbi
from asrkit.hmm.transition_model import SILENCE_ID, TransitionModel
from asrkit.lexicon.lexicon import Lexicon, Pronunciation
from asrkit.lm.grammar import Grammar
from asrkit.runtime.arrays import FloatArray

_COMMON_WORDS = 6000
_SHORTLIST = 40
_SHORTEST_SOUND = 3  # Frames
_PRIOR_WEIGHT = 0.5
_RARE = -20.0  # The log prior of a word that has no unigram
_WORST_FIT = -3.0  # For each frame


class Rival(NamedTuple):
    """The best other word, and its `lead` over the right one. `fit` is its mean shortfall from each frame's best state.

    Both are log likelihoods. The lead counts the rival's prior, against that of the commonest word.
    """

    word: str | None
    lead: float
    fit: float


class Rivals:
    """The `grammar`'s unigrams say which words of the `lexicon` are common. For speed, phones are characters."""

    def __init__(self, lexicon: Lexicon, grammar: Grammar, trans_model: TransitionModel) -> None:
        self._trans_model = trans_model
        log_priors = np.full(len(grammar.vocabulary), _RARE)
        if grammar.allows_any_order:
            log_priors[grammar.words[grammar.sources == 0]] = grammar.weights[grammar.sources == 0]
        common = [] if lexicon.has_pieces else np.argsort(-log_priors, kind="stable")[:_COMMON_WORDS].tolist()
        words = {lexicon.find(grammar.vocabulary[index]): log_priors[index] for index in common}
        entries = [(word, phones) for word in words if word for phones in lexicon.entries[word]]
        self._words = [word for word, _ in entries]
        self._sounds = [self._as_text(phones) for _, phones in entries]
        priors = np.array([words[word] for word in self._words])
        self._bonuses = _PRIOR_WEIGHT * (priors - priors.max(initial=_RARE))

    def _as_text(self, phones: Pronunciation) -> str:
        return "".join(chr(self._trans_model.ids[phone]) for phone in phones)

    def _heard(self, scores: FloatArray) -> str:
        """The phones that lead for a while in scores [T, S]."""
        runs = groupby(self._trans_model.phone_of[scores.argmax(axis=1)].tolist())
        lasting = [phone for phone, run in runs if len(list(run)) >= _SHORTEST_SOUND and phone != SILENCE_ID]
        return "".join(chr(phone) for phone, _ in groupby(lasting))

    def likeness(self, scores: FloatArray, variants: list[Pronunciation]) -> float:
        """The share of phones that scores [T, S] have in common with a word."""
        return max(Levenshtein.normalized_similarity(self._heard(scores), self._as_text(one)) for one in variants)

    def best(self, scores: FloatArray, variants: list[Pronunciation]) -> Rival:
        """The rival of a word with these `variants`, in scores [T, S] at their natural scale."""
        own = [self._as_text(phones) for phones in variants]
        (distances,) = process.cdist([self._heard(scores)], self._sounds, scorer=Levenshtein.distance)
        nearest = np.argsort(distances - self._bonuses / 2, kind="stable")[:_SHORTLIST].tolist()
        others = [index for index in nearest if self._sounds[index] not in own]
        if not others:
            return Rival(None, 0.0, _WORST_FIT)
        fits = self._fits(scores, [self._sounds[index] for index in others] + own)
        totals = fits[: len(others)] + self._bonuses[others]
        best = int(totals.argmax())
        return Rival(self._words[others[best]], totals[best] - fits[len(others) :].max(), fits[best] / len(scores))

    def _fits(self, scores: FloatArray, sounds: Sequence[str]) -> FloatArray:
        """How far each pronunciation falls short of the best state of each frame. They are searched side by side."""
        phones = np.array([ord(phone) for phone in "".join(sounds)])
        nodes = 1 + np.arange(len(phones))
        lasts = np.cumsum([len(sound) for sound in sounds])
        sources = np.where(np.isin(nodes - 1, lasts), 0, nodes - 1)
        search = Viterbi(Graph.of_phones(phones, self._trans_model.table[phones, 0, 0], [(sources, nodes, 0.0)]))
        search.advance(scores - scores.max(axis=1, keepdims=True))
        return np.maximum(search.scores[lasts, -1], _WORST_FIT * len(scores))
