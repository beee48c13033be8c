"""How sure it is that a sentence of a grammar is what was said, word for word, and what its wildcards hold.

The verifier's sentence machine tells a sentence from other talk and from noise, but passes one with a wrong word. So
each word is checked too, and so is each gap between words. The result is as sure as the weakest check.

The grammar's search hears a wildcard as a loop of phones, which keeps its network small. Only for a sentence that is
accepted does the bundle's own language model find the words in that stretch.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from asrkit.confidence.verifier import Verification, Verifier
from asrkit.decoder.decoder import Decoder
from asrkit.decoder.lattice import Lattice
from asrkit.decoding.decode import Recognition, recognise
from asrkit.decoding.lang import Lang
from asrkit.features.frames import to_frames
from asrkit.hmm.transition_model import TransitionModel
from asrkit.inference.bundle import Bundle
from asrkit.io.labels.intervals import Interval
from asrkit.io.labels.placement import delayed
from asrkit.lexicon.arpabet import pronunciations_of, with_accents
from asrkit.lexicon.lexicon import SILENCE, Lexicon, Pronunciation
from asrkit.lm.automaton import WILDCARD
from asrkit.runtime.arrays import FloatArray
from asrkit.text.tags import is_tag

# A word's lead is how many nats its sentence is ahead of the best one that means something else in its place.
LONGEST_LEAD = 20.0
# The weights of a logistic regression on commands, orders and numbers, both within and outside their grammars
_FIT_WEIGHT = 4.0  # Of the verifier's log odds, as a share of those on its margin
_LEAD_WEIGHT = 2.5  # Of the log of the lead
_BEST_FIT = 2.0  # So that no fit makes up for a near tie
_WORD_BIAS = 2.5
_SENTENCE_BIAS = 1.6
_CREDIT_FOR_NOISE = ((15, 25), (2.0, 0.0))  # Signal-to-noise ratios in dB, and the credit at each

_ODDS_FOR_A_FURTHER_WORD = 1.5
_MOST_RIVALS = 50
_MOST_PRONUNCIATIONS = 1000
_SPEECH_OF_A_WORD = 45.0  # The sum of `speechlike` over a word that the sentence may have missed
_SPEECH_SLOPE = 0.2
_BESIDE_FRAMES = 25
_STRAY_PAUSE_SECONDS = 0.2
_DOUBTFUL = 0.3


def sentence_confidence(result: Recognition, lang: Lang, snr: float, verifier: Verifier | None) -> float:
    """`snr` is the recording's signal-to-noise ratio in dB. Without a verifier, nothing tells how well a word fits."""
    assert result.lattice and result.speechlike is not None
    keywords = lang.grammar.meaning(result.labels).keywords
    odds = np.array([_log_odds(result.words[index].score or 0.0) for index in keywords])
    fits = _FIT_WEIGHT * odds / max(-verifier.surely_wrong, 1.0) if verifier else np.inf
    # Noise makes the right word fit badly.
    fits = np.minimum(fits + np.interp(snr, *_CREDIT_FOR_NOISE), _BEST_FIT)
    leads = _LEAD_WEIGHT * np.log((1 + _leads(result.labels, result.lattice, lang)) / (1 + LONGEST_LEAD))
    checks = [
        *(fits + leads + _WORD_BIAS),
        _log_odds(result.confidence or 0.0) + _SENTENCE_BIAS,
        _SPEECH_SLOPE * (_SPEECH_OF_A_WORD - _speech_without_words(result.words, result.speechlike)),
    ]
    if WILDCARD in result.labels:  # Any talk fits it, so each fixed word must be sure. Chance seldom fits many.
        checks.append(min(odds, default=-np.inf) + (len(odds) - 1) * math.log(_ODDS_FOR_A_FURTHER_WORD))
    return 0.5 + 0.5 * math.tanh(min(checks) / 2)


def _log_odds(probability: float) -> float:
    probability = min(max(probability, 1e-6), 1 - 1e-6)
    return math.log(probability / (1 - probability))


def _leads(words: Sequence[str], lattice: Lattice, lang: Lang) -> FloatArray:
    """The lead of each of the sentence's keywords, up to the lattice's beam."""
    meaning = lang.grammar.meaning(words)
    keywords = [words[index] for index in meaning.keywords]
    leads = np.full(len(keywords), LONGEST_LEAD)
    sentences = lattice.nbest(_MOST_RIVALS)
    for rival in sentences:
        other = lang.grammar.meaning(rival.words)
        if (other.slots, other.frame) == (meaning.slots, meaning.frame):
            continue
        for changed in _audible_changes(keywords, [rival.words[index] for index in other.keywords], lang.lexicon):
            leads[changed] = np.minimum(leads[changed], sentences[0].score - rival.score)
    return leads


def _audible_changes(words: Sequence[str], rival: Sequence[str], lexicon: Lexicon) -> Iterator[slice]:
    """The words that the rival replaces or lacks, or else adds to. No audio can tell "two" from "too"."""
    start = rival_start = 0
    for same in SequenceMatcher(None, words, rival, autojunk=False).get_matching_blocks():
        own_sounds = set(pronunciations_of(words[start : same.a], lexicon, _MOST_PRONUNCIATIONS))
        if own_sounds.isdisjoint(pronunciations_of(rival[rival_start : same.b], lexicon, _MOST_PRONUNCIATIONS)):
            yield slice(start, same.a) if start < same.a else slice(max(start - 1, 0), start + 1)
        start = same.a + same.size
        rival_start = same.b + same.size


def _speech_without_words(words: Sequence[Interval], speechlike: FloatArray) -> float:
    """The most speech that was left to the filler in any one gap: between two words, or just beside the sentence."""
    bounds = [to_frames(time) for word in words for time in (word.start, word.end)]
    bounds = [max(bounds[0] - _BESIDE_FRAMES, 0), *bounds, bounds[-1] + _BESIDE_FRAMES]
    return max(float(speechlike[start:stop].sum()) for start, stop in zip(bounds[::2], bounds[1::2]))


def frames_without_strays(words: Sequence[Interval]) -> slice | None:
    """Clatter and far voices become doubtful words, which a pause sets off at either end. None if there are none."""
    gaps = [after.start - before.end for before, after in pairwise(words)]
    breaks = [index for index, gap in enumerate(gaps, 1) if gap >= _STRAY_PAUSE_SECONDS]
    phrases = list(pairwise([0, *breaks, len(words)]))
    sure = [(a, b) for a, b in phrases if a < b and np.mean([word.score or 0.0 for word in words[a:b]]) >= _DOUBTFUL]
    first, stop = (sure[0][0], sure[-1][1]) if sure else (0, len(words))
    if stop - first == len(words):
        return None
    opening = to_frames(words[first].start - _STRAY_PAUSE_SECONDS) if first else 0
    closing = to_frames(words[stop - 1].end + _STRAY_PAUSE_SECONDS) if stop < len(words) else None
    return slice(opening, closing)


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
                frames = features[to_frames(run[0].start) : to_frames(run[-1].end)]
                heard = recognise(self.decoder, frames, verification=self.verification).words
                run = [word for word in delayed(heard, run[0].start) if not is_tag(word.label)]
            if not run:
                return []
            filled += [(word, is_free) for word in run]
        return filled
