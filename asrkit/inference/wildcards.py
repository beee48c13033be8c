"""The free words of a grammar's wildcards.

The grammar's search hears a wildcard as a loop of phones, which keeps its network small. Only for a sentence that is
accepted does the bundle's own language model find the words in that stretch.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

from asrkit.confidence.verifier import Verification
from asrkit.decoder.decoder import Decoder
from asrkit.decoding.lang import Lang
from asrkit.features.frames import to_frames
from asrkit.hmm.transition_model import TransitionModel
from asrkit.io.labels.intervals import Interval
from asrkit.io.labels.placement import delayed
from asrkit.lexicon.lexicon import SILENCE, Pronunciation
from asrkit.lexicon.pieces import join_intervals
from asrkit.lm.automaton import WILDCARD
from asrkit.lm.grammar import Grammar
from asrkit.runtime.arrays import FloatArray
from asrkit.text.tags import is_tag

_ODDS_FOR_A_FURTHER_WORD = 1.5


def with_phone_loop(lang: Lang, trans_model: TransitionModel) -> Lang:
    """Any one phone is a way of saying WILDCARD."""
    phones: list[Pronunciation] = [(phone,) for phone in trans_model.phones if phone != SILENCE]
    return replace(lang, lexicon=replace(lang.lexicon, entries={**lang.lexicon.entries, WILDCARD: phones}))


def fixed_words_confidence(words: Sequence[Interval], grammar: Grammar) -> float:
    """Any talk fits a wildcard, so each fixed word must be sure by itself. Chance seldom fits many of them."""
    scores = [words[index].score or 0.0 for index in grammar.meaning([word.label for word in words]).keywords]
    weakest = min(scores, default=0.0)
    credited = weakest * _ODDS_FOR_A_FURTHER_WORD ** (len(scores) - 1)
    return credited / (credited + 1 - weakest)


class FreeSpeech(NamedTuple):
    decoder: Decoder
    verification: Verification

    def fill(self, words: Sequence[Interval], features: FloatArray) -> list[tuple[Interval, bool]]:
        """The sentence with free words in place of each run of WILDCARD, and whether each of its words is free.

        It is empty if one of the runs holds no word.
        """
        filled = []
        for is_free, group in groupby(words, lambda word: word.label == WILDCARD):
            run = list(group)
            if is_free:
                run = self._words(features, run[0].start, run[-1].end)
            if not run:
                return []
            filled += [(word, is_free) for word in run]
        return filled

    def _words(self, features: FloatArray, start: float, end: float) -> list[Interval]:
        lattice, fit = self.decoder.decode(features[to_frames(start) : to_frames(end)])
        assert fit
        entries, _ = self.verification.apply(lattice, fit)
        return [word for word in delayed(join_intervals(entries), start) if not is_tag(word.label)]
