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
from asrkit.inference.bundle import Bundle
from asrkit.io.labels.intervals import Interval
from asrkit.io.labels.placement import delayed
from asrkit.lexicon.accents import with_accents
from asrkit.lexicon.lexicon import SILENCE, Pronunciation
from asrkit.lexicon.pieces import join_intervals
from asrkit.lm.automaton import WILDCARD
from asrkit.runtime.arrays import FloatArray
from asrkit.text.tags import is_tag


def with_phone_loop(lang: Lang, trans_model: TransitionModel) -> Lang:
    """Any one phone is a way of saying WILDCARD, if the grammar has it."""
    if not lang.grammar.interpreter or WILDCARD not in lang.grammar.vocabulary:
        return lang
    phones: list[Pronunciation] = [(phone,) for phone in trans_model.phones if phone != SILENCE]
    return replace(lang, lexicon=replace(lang.lexicon, entries={**lang.lexicon.entries, WILDCARD: phones}))


def searched_lang(bundle: Bundle) -> Lang:
    """The bundle's language with its wildcards. In a grammar that it was not built with, accents are allowed for."""
    lang = bundle.lang
    trans_model = bundle.model.trans_model
    if lang is not bundle.stored_lang and not lang.grammar.allows_any_order:
        lang = replace(lang, lexicon=with_accents(lang.lexicon, trans_model.phones))
    return with_phone_loop(lang, trans_model)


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
