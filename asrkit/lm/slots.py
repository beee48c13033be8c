"""Slots: what the tags of a JSGF grammar make of a sentence.

The tag {name} after an item puts the words that the item matched into that slot, and {name=value} puts in the value.
"""

import math
from collections.abc import Sequence
from itertools import product
from operator import add
from typing import NamedTuple

from asrkit.lm.jsgf import NULL, VOID, Expression, Jsgf
from asrkit.text.characters import fold

_LONG_SENTENCE = 30


class Meaning(NamedTuple):
    """What a program learns from a sentence: its slots, and its `frame`, the other words that the grammar requires.

    `keywords` has the positions of the words of both. The rest are optional and untagged, as "please" may be.
    """

    slots: dict[str, str]
    frame: list[str]
    keywords: list[int]


class _Parse(NamedTuple):
    """One way to match some words: its log probability, and the (slot, value) of each tag on the way.

    `tagged` and `optional` have the positions of the words that such items matched.
    """

    weight: float = 0.0
    fills: tuple[tuple[str, str], ...] = ()
    tagged: tuple[int, ...] = ()
    optional: tuple[int, ...] = ()

    def then(self, other: "_Parse") -> "_Parse":
        return _Parse(*map(add, self, other))


# The best parse that ends before each word.
_Parses = dict[int, _Parse]


def interpret(grammar: Jsgf, words: Sequence[str]) -> Meaning:
    """By the likeliest parse, and of equals the first written. A slot that is filled twice keeps the last."""
    parser = _Parser(grammar, words)
    if len(words) > _LONG_SENTENCE:  # From the end, so that a recursive rule need not recurse.
        for start, name in product(range(len(words), 0, -1), grammar.rules):
            parser.match(Expression("rule", name), start)
    sentences = Expression("choice", [(1.0, Expression("rule", name)) for name in grammar.public])
    parse = parser.match(sentences, 0).get(len(words), _Parse())
    tagged = set(parse.tagged)
    required = set(range(len(words))) - tagged - set(parse.optional)
    return Meaning(dict(parse.fills), [words[index] for index in sorted(required)], sorted(required | tagged))


class _Parser:
    """Top down, remembering each rule's parses from each word."""

    def __init__(self, grammar: Jsgf, words: Sequence[str]) -> None:
        self.rules = {"NULL": NULL, "VOID": VOID, **grammar.rules}
        self.words = words
        self.known: dict[tuple[str, int], _Parses] = {}

    def match(self, expression: Expression, start: int) -> _Parses:
        kind, body = expression
        if kind == "word":
            is_next = start < len(self.words) and fold(self.words[start]) == fold(body)
            return {start + 1: _Parse()} if is_next else {}
        if kind == "rule":
            return self._rule(body, start)
        if kind == "sequence":
            parses = {start: _Parse()}
            for item in body:
                parses = self._extended(parses, item)
            return parses
        if kind == "choice":
            return self._choice(body, start)
        if kind == "optional":
            return self._optional(body, start)
        if kind == "repeat":
            return self._repeat(body, start)
        item, tag = body
        return self._tagged(item, tag, start)

    def _rule(self, name: str, start: int) -> _Parses:
        if name not in self.rules:
            name = name.rpartition(".")[2]  # <grammar.rule>
        if (name, start) not in self.known:
            self.known[name, start] = {}  # A rule that comes back to itself without a word adds nothing.
            self.known[name, start] = self.match(self.rules[name], start)
        return self.known[name, start]

    def _extended(self, parses: _Parses, item: Expression) -> _Parses:
        longer: _Parses = {}
        for middle in sorted(parses, reverse=True):  # An earlier item takes as many words as it can.
            for end, rest in self.match(item, middle).items():
                _offer(longer, end, parses[middle].then(rest))
        return longer

    def _choice(self, branches: Sequence[tuple[float, Expression]], start: int) -> _Parses:
        total = sum(weight for weight, _ in branches)
        parses: _Parses = {}
        for weight, item in branches:
            for end, parse in self.match(item, start).items():
                _offer(parses, end, _Parse(math.log(weight) - math.log(total)).then(parse))
        return parses

    def _optional(self, item: Expression, start: int) -> _Parses:
        parses = {start: _Parse()}
        for end, parse in self.match(item, start).items():
            parses[end] = parse._replace(optional=tuple(range(start, end)))
        return parses

    def _repeat(self, item: Expression, start: int) -> _Parses:
        parses = dict(self.match(item, start))
        for middle in range(start + 1, len(self.words)):
            if middle in parses:
                for end, rest in self.match(item, middle).items():
                    _offer(parses, end, parses[middle].then(rest))
        return parses

    def _tagged(self, item: Expression, tag: str, start: int) -> _Parses:
        """An optional item that was left out fills nothing."""
        name, has_value, value = (part.strip() for part in tag.partition("="))
        parses = {}
        for end, parse in self.match(item, start).items():
            is_left_out = end == start and (item.kind == "optional" or not has_value)
            if name and not is_left_out:
                filling = value if has_value else " ".join(self.words[start:end])
                parse = parse.then(_Parse(fills=((name, filling),), tagged=tuple(range(start, end))))
            parses[end] = parse
        return parses


def _offer(parses: _Parses, end: int, parse: _Parse) -> None:
    if end not in parses or parse.weight > parses[end].weight + 1e-9:
        parses[end] = parse
