"""A list of phrases as a grammar that allows any one of them."""

import math
from collections.abc import Iterable
from itertools import groupby

from asrkit.language.automaton import Arc, WordAutomaton, too_many_arcs
from asrkit.language.grammar import Grammar, from_automaton
from asrkit.lexicon.lexicon import Lexicon
from asrkit.runtime import limits
from asrkit.runtime.errors import InputError
from asrkit.text.numerals import readings
from asrkit.text.tags import is_tag

_AROUND_A_NUMERAL = "\"'(),;:!?\u2018\u2019\u201c\u201d"


def phrase_grammar(phrases: Iterable[str], lexicon: Lexicon, source: str) -> Grammar:
    """Words keep their spelling, and lose their punctuation."""
    return sentence_grammar((_words(phrase, lexicon) for phrase in phrases), source)


def sentence_grammar(phrases: Iterable[tuple[str, ...]], source: str) -> Grammar:
    """A prefix tree in which all phrases are equally likely."""
    sentences = dict.fromkeys(filter(None, phrases))
    if not sentences:
        raise InputError(f"{source}: has no words. Write one phrase on each line.")

    automaton = WordAutomaton(source)
    children: dict[tuple[int, str], int] = {}
    for words in sentences:
        state = automaton.START
        for word in words:
            if (state, word) not in children:
                children[state, word] = automaton.states
                weight = -math.log(len(sentences)) if state == automaton.START else 0.0
                automaton.arcs.append(Arc(state, automaton.states, word, weight))
                automaton.states += 1
            state = children[state, word]
        automaton.arcs.append(Arc(state, automaton.END, None, 0.0))
        if len(automaton.arcs) > limits.GRAMMAR_ARCS:
            raise too_many_arcs(source)
    return from_automaton(automaton)


def _words(phrase: str, lexicon: Lexicon) -> tuple[str, ...]:
    """As in a transcript, except that a numeral keeps the signs that are read with it, as in -5 or 20%."""
    words = []
    for are_numerals, tokens in groupby(phrase.split(), lambda token: bool(readings(_bare(token)))):
        if are_numerals:
            words += [_bare(token) for token in tokens]
        else:
            words += [spelling for _, spelling in lexicon.match(tokens) if not is_tag(spelling)]
    return tuple(words)


def _bare(token: str) -> str:
    return token.lstrip(_AROUND_A_NUMERAL).rstrip(_AROUND_A_NUMERAL + ".")
