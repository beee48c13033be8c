"""Following a reader through a passage: the search of a graph with skips, returns, false starts and other speech.

Before each word, and after the last, is a junction at which the reader may pause, say something else, skip on, go back
or stop. Other speech is matched by a filler: whichever state fits a frame best, at a cost. Each attempt at a word is
then searched against its rivals, the common words that sound most like it.
"""

import math
from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein

from asrkit.align.alignment import UNKNOWN
from asrkit.align.viterbi import JUNCTION, NO_WORD, Arcs, Graph, Viterbi
from asrkit.hmm.model import AcousticModel
from asrkit.hmm.transition_model import POSITIONS, SILENCE_ID, TransitionModel
from asrkit.lexicon.lexicon import Lexicon, Pronunciation
from asrkit.lm.grammar import Grammar
from asrkit.runtime.arrays import FloatArray

# Costs are log likelihoods at the model's natural scale.
_BELOW_FILLER = 0.9  # For each frame
_OTHER_SPEECH = 6.0
_SUBSTITUTION = 6.0
_FALSE_START = 14.0
_OMISSION = 5.0
_SKIP = 14.0  # Of several words
_RETURN = 14.0
_WORD_PASSED = 0.5  # For each further word of a skip or a return
_STOP = 3.0
_LONGEST_DETOUR = 3  # Stretches

_COMMON_WORDS = 6000
_SHORTLIST = 40
_SHORTEST_SOUND = 3  # Frames
_PRIOR_WEIGHT = 0.5
_RARE = -20.0  # The log prior of a word that has no unigram
_WORST_FIT = -3.0  # For each frame

Variants = Sequence[list[Pronunciation]]  # The ways to say each word of a text


class Stretch(NamedTuple):
    """Speech at a word of the text. It is that word or its start if it `matches`, and other speech if not.

    One that `advances` is an attempt at the whole word, and any other comes before the word.
    """

    word: int
    frames: slice
    matches: bool
    advances: bool

    @property
    def length(self) -> int:
        return self.frames.stop - self.frames.start


class MiscueSearch:
    """Takes a reading's scores as they come, so it serves a file and a microphone alike."""

    def __init__(self, words: Variants, model: AcousticModel, filler_cost: float) -> None:
        """The `model` has no contexts. `filler_cost` is for each frame."""
        self._model = model
        self._filler_cost = filler_cost
        self._search = Viterbi(_passage_graph(words, model.trans_model))

    @property
    def place(self) -> int:
        """The word that is being read, or in a pause the one that comes next."""
        return self._search.best_word

    def advance(self, scores: FloatArray) -> None:
        """Consume the scores [T, S] of more frames. A floor keeps one odd sound from deciding a word's fate."""
        scaled = self._model.natural_scale * scores
        is_speech = self._model.trans_model.phone_of != SILENCE_ID
        filler = scaled[:, is_speech].max(axis=1, keepdims=True) - self._filler_cost
        self._search.advance(np.hstack([np.maximum(scaled, filler - _BELOW_FILLER), filler]))

    def stretches(self) -> list[Stretch]:
        """The speech on the best path, in order of time."""
        graph = self._search.graph
        nodes, _, bounds = self._search.path()
        phones = graph.phones[nodes].tolist()
        words = graph.words[nodes].tolist()
        stretches = []
        for before, after in pairwise(np.flatnonzero(graph.phones[nodes] == JUNCTION).tolist()):
            first = before + 1
            if phones[first] not in (JUNCTION, SILENCE_ID):
                frames = slice(int(bounds[first]), int(bounds[after]))
                stretches.append(Stretch(words[first], frames, phones[first] != UNKNOWN, words[after] > words[first]))
        return _without_detours(stretches)


def _without_detours(stretches: list[Stretch]) -> list[Stretch]:
    """A skip ahead for a few words and straight back is other speech, which happens to sound like later ones."""
    kept = list(stretches)
    place = 0
    for first, stretch in enumerate(kept):
        if stretch.word > place + 1:
            later = stretches[first : first + _LONGEST_DETOUR + 1]
            back = next((number for number, one in enumerate(later) if one.word <= place + 1), 0)
            kept[first : first + back] = [Stretch(place, one.frames, False, False) for one in later[:back]]
        place = kept[first].word + kept[first].advances
    return kept


def _passage_graph(words: Variants, trans_model: TransitionModel) -> Graph:
    """Skips and returns run along chains of junctions, so the graph grows only with the number of words."""
    nodes: list[tuple[int, int]] = []
    arcs: list[Arcs] = []

    def add(phone: int, word: int) -> int:
        nodes.append((phone, word))
        return len(nodes) - 1

    def chain(phones: Sequence[int], word: int, target: int, cost: float) -> list[int]:
        added = [add(phone, word) for phone in phones]
        arcs.append(([places[word], *added], [*added, target], [-cost] + [0.0] * len(added)))
        return added

    count = len(words)
    start = add(JUNCTION, 0)
    skips, places = np.array([(add(JUNCTION, word), add(JUNCTION, word)) for word in range(count + 1)]).T
    returns = np.array([add(JUNCTION, word) for word in reversed(range(count))])[::-1]
    for word, place in enumerate(places):
        chain([SILENCE_ID], word, place, 0.0)
        chain([UNKNOWN], word, place, _OTHER_SPEECH)
    for word, pronunciations in enumerate(words):
        variants = [[trans_model.ids[phone] for phone in phones] for phones in pronunciations]
        for variant in variants:
            added = chain(variant, word, places[word + 1], 0.0)
            arcs.append((returns[word], added[0], 0.0))
            arcs += [(node, places[word], -_FALSE_START) for node in added[:-1]]
        # It has a frame for each phone of the word, so that the word can be aligned to it and judged.
        chain([UNKNOWN] * math.ceil(min(map(len, variants)) / POSITIONS), word, places[word + 1], _SUBSTITUTION)
    end = add(JUNCTION, NO_WORD)
    arcs += [
        (start, places[0], 0.0),
        (places[:-1], places[1:], -_OMISSION),
        (places[:-1], skips[1:], -_SKIP),
        (skips[:-1], skips[1:], -_WORD_PASSED),
        (skips, places, 0.0),
        (places[1:], returns, -_RETURN),
        (returns[1:], returns[:-1], -_WORD_PASSED),
        (places[:-1], end, -_STOP),
        (places[-1], end, 0.0),
    ]
    phones, indices = np.array(nodes).T
    states = np.vstack([trans_model.table[:, 0, 0], [trans_model.size] * POSITIONS])  # The filler's are the last.
    return Graph.of(phones, indices, states[np.maximum(phones, UNKNOWN)], arcs)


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

    def fit(self, scores: FloatArray, variants: list[Pronunciation]) -> float:
        """As a `Rival` has it, for the best of these `variants`."""
        return float(self._fits(scores, [self._as_text(phones) for phones in variants]).max()) / len(scores)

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
