"""A list of phrases as a grammar that allows any one of them."""

import math
import re
from collections.abc import Iterable

from asrkit.lexicon.lexicon import Lexicon
from asrkit.lm.automaton import Automaton
from asrkit.lm.grammar import Grammar, from_automaton
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.progress import log
from asrkit.text.characters import fold
from asrkit.text.tags import MARKERS, is_tag

_BRACKET = re.compile(r"[()\[\]{}<>\u3008-\u3011\uff08\uff09]|\*(?=\w)|(?<=\w)\*|\+\+(?=\w)|(?<=\w\w)\+\+")
_CHOICE = re.compile(r"[(\[{][^()\[\]{}]*\||\w[(\[]\w{1,3}[)\]]")  # (on | off), light(s)
_PLACEHOLDERS = MARKERS | {"[unk]", "<unk>", "!sil"}  # What other recognisers' lists have for silence and other speech


def phrase_grammar(phrases: Iterable[str], lexicon: Lexicon, source: str) -> Grammar:
    """Words keep their spelling, and lose their punctuation. Nobody lists a noise, so words in brackets are words."""
    phrases = list(phrases)
    if choice := next(filter(_CHOICE.search, phrases), None):
        raise InputError(
            f'{source}: "{choice[:80]}" has a choice in parentheses or brackets. '
            "Write each phrase out in full, or give a JSGF grammar with --lm."
        )
    unbracketed = [[part for chunk in phrase.split() for part in _without_brackets(chunk)] for phrase in phrases]
    if bracketed := [phrase for phrase, chunks in zip(phrases, unbracketed) if chunks != phrase.split()]:
        log.warning("%s: words in brackets are not optional, and must be said: %s", source, listing(bracketed))
    sentences = [[spelling for _, spelling in matches] for matches in lexicon.match_all(unbracketed)]
    if tags := sorted({word for sentence in sentences for word in sentence if is_tag(word)}):
        log.warning("%s: these are no words, and are left out: %s", source, listing(tags))
    return sentence_grammar((tuple(word for word in sentence if not is_tag(word)) for sentence in sentences), source)


def sentence_grammar(phrases: Iterable[tuple[str, ...]], source: str) -> Grammar:
    """A prefix tree in which all phrases are equally likely."""
    sentences = dict.fromkeys(filter(None, phrases))
    if not sentences:
        raise InputError(f"{source}: has no words. Write one phrase on each line.")

    automaton = Automaton(source)
    children: dict[tuple[int, str], int] = {}
    for words in sentences:
        state = automaton.START
        for word in words:
            if (state, word) not in children:
                weight = -math.log(len(sentences)) if state == automaton.START else 0.0
                children[state, word] = automaton.add_arc(state, automaton.add_state(), word, weight)
            state = children[state, word]
        automaton.add_arc(state, automaton.END)
    return from_automaton(automaton)


def _without_brackets(chunk: str) -> list[str]:
    return [chunk] if fold(chunk) in _PLACEHOLDERS else _BRACKET.sub(" ", chunk).split()
