"""A list of phrases as a grammar that allows any one of them."""

import json
import math
import re
from collections.abc import Iterable
from contextlib import suppress

from asrkit.lexicon.lexicon import Lexicon
from asrkit.lm.automaton import Automaton
from asrkit.lm.grammar import Grammar, from_automaton
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.progress import log
from asrkit.text.characters import fold
from asrkit.text.tags import MARKERS

_BRACKET = r"[()\[\]\u3008-\u3011\uff08\uff09]|\*(?=\w)|(?<=\w)\*|\+\+(?=\w)|(?<=\w\w)\+\+"
_GROUP = r"\(([^()\[\]]*)\)|\[([^()\[\]]*)\]"
_SLASHED = r"[^\W\d_]{2,}(?:/[^\W\d_]{2,})+"  # on/off
_PLACEHOLDERS = MARKERS | {"[unk]", "<unk>", "!sil"}  # What other recognisers' lists have for silence and other speech
_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
# As in /1e-20/, :2.0 #0.35 @name, or a further column
_SETTINGS = (
    rf"(?:\s*/{_NUMBER}/|(?<![0-9]):\s?{_NUMBER}|\s(?::{_NUMBER}|#[0-9]*\.[0-9]+|[0-9.]+[eE]-?[0-9]+)"
    rf"|(?<![0-9])(?:\s*[\t|;^=]\s*|,|, (?=[0-9]*\.)){_NUMBER})+(?:\s@\S+)?$"
)
_COMMENT = r"(?:^|\s)(?:#|//)(?:\s.*)?$"
_RULE = r"[{}]|<\w[^<>]*>|\$[^\W\d]|^#JSGF|\s\*(?:\s|$)|[)\]][*+]"
_MOST_SENTENCES = 1000  # From one line


def phrase_grammar(phrases: Iterable[str], lexicon: Lexicon, source: str) -> Grammar:
    """Words keep their spelling, and lose their punctuation. Nobody lists a noise, so words in brackets are words."""
    lines = [re.sub(_COMMENT, "", line) for line in _from_json(list(phrases), source)]
    if weighted := [line for line in lines if re.search(_SETTINGS, line)]:
        log.warning("%s: thresholds and boosts are not used; --threshold serves all: %s", source, listing(weighted))
    elif len(lines) > 1 and all(re.search(r"\s[0-9]*\.[0-9]+$", line) for line in lines):
        raise InputError(f"{source}: each phrase may end in a threshold or a boost. Delete it, or spell it out.")
    written = [text for line in lines for text in _written_out(re.sub(_SETTINGS, "", line), source)]
    matched = lexicon.match_all(map(str.split, written))
    return sentence_grammar((tuple(match.spelling for match in matches) for matches in matched), source)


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


def _from_json(lines: list[str], source: str) -> list[str]:
    """The strings of a JSON list. Other lines stay as they are."""
    text = "\n".join(lines)
    if not re.match(r"""\[\s*["'{\[]|\{\s*["']""", text):
        return lines
    with suppress(ValueError, RecursionError):
        listed = json.loads(text)
        if isinstance(listed, list) and all(isinstance(phrase, str) for phrase in listed):
            return listed
    raise InputError(f"{source}: looks like JSON, but is not a list of strings. Write one phrase on each line.")


def _written_out(line: str, source: str) -> list[str]:
    """Each way of reading (a | b), a | b and a/b, with and without what is [optional] or in (parentheses)."""
    line = " ".join(chunk for chunk in line.split() if fold(chunk) not in _PLACEHOLDERS)
    if rule := re.search(_RULE, line):
        raise InputError(
            f'{source}: "{line[:80]}" has a slot, a rule or a wildcard at "{rule[0].strip()}". '
            "Write each phrase out in full, or give a JSGF grammar or templates with --lm."
        )
    texts = [re.sub(_SLASHED, lambda words: f"({words[0].replace('/', '|')})", line)]
    finished: list[str] = []
    while texts:
        text = texts.pop()
        if group := re.search(_GROUP, text):
            choices = group[0][1:-1].split("|")
            choices += [""] if group[2] is not None or len(choices) == 1 else []
            texts += [text[: group.start()] + choice + text[group.end() :] for choice in reversed(choices)]
        else:
            finished += re.sub(_BRACKET, " ", text).split("|")
        if len(finished) > _MOST_SENTENCES:
            raise InputError(f'{source}: "{line[:80]}" has too many choices. Give it as a JSGF grammar with --lm.')
    return finished
