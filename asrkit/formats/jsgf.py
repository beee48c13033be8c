"""JSGF grammars, compiled to a word automaton with empty arcs.

Supported: sequences, weighted alternatives, (groups), [options], * and +, quoted tokens, <NULL>, <VOID> and right
recursion. Tags are ignored. Imports are refused.
"""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from asrkit.formats.text import number, read_text
from asrkit.runtime import limits
from asrkit.runtime.errors import InputError, suggestion

_TOKEN = re.compile(
    r'(?P<skip>\s+|//[^\n]*|/\*.*?\*/|\{(?:\\.|[^}\\])*\}|#JSGF[^;\n]*;?)|"(?:\\.|[^"\\])*"|<[^<>\s]+>|/[^/\s]+/'
    r'|[^\s;=|*+<>()\[\]{}/"]+|.',
    re.DOTALL,
)
Expression = tuple[str, Any]


@dataclass
class WordAutomaton:
    """Starts in state 0 and accepts in state 1. An arc is (source, target, word or None, log probability)."""

    states: int = 2
    arcs: list[tuple[int, int, str | None, float]] = field(default_factory=list)


def read_jsgf(path: Path) -> WordAutomaton:
    """The union of the grammar's public rules."""
    try:
        parser = _Parser(path)
        if not parser.public:
            raise InputError(f'{path}: has no public rule. Write "public" before the rule to recognise.')
        compiler = _Compiler(parser.rules, path)
        for name in parser.public:
            compiler.add(("rule", name), 0, 1, {})
    except RecursionError:
        raise InputError(f"{path}: the rules nest too deeply. Flatten them.") from None
    return compiler.automaton


class _Parser:
    def __init__(self, path: Path) -> None:
        self.path, self.text = path, read_text(path)
        self.tokens = [match for match in _TOKEN.finditer(self.text) if not match["skip"]][::-1]
        self.rules: dict[str, Expression] = {}
        self.public: list[str] = []
        while self.tokens:
            self._statement()

    def _peek(self) -> str:
        return self.tokens[-1][0] if self.tokens else ""

    def _take(self, wanted: str | None = None) -> str:
        if not self.tokens or wanted not in (None, self._peek()):
            raise self._error(f'"{wanted}"' if wanted else "more")
        return self.tokens.pop()[0]

    def _error(self, expected: str) -> InputError:
        line = self.text.count("\n", 0, self.tokens[-1].start() if self.tokens else None) + 1
        return InputError(
            f'{self.path}:{line}: expected {expected} before "{self._peek() or "the end"}". Correct the rule.'
        )

    def _statement(self) -> None:
        if self._peek() == "import":
            raise InputError(f"{self.path}: imports another grammar. Copy the rules that it needs into this file.")
        if self._peek() == "grammar":
            self._take(), self._take(), self._take(";")
            return
        public = self._peek() == "public" and self._take()
        if not re.fullmatch("<.+>", self._peek()) or self._peek()[1:-1] in self.rules:
            raise self._error("a new <rule> name")
        name = self._take()[1:-1]
        self._take("=")
        self.rules[name] = self._alternatives()
        self._take(";")
        if public:
            self.public.append(name)

    def _alternatives(self) -> Expression:
        branches = []
        while True:
            weighted = re.fullmatch("/.+/", self._peek())
            weight = number(self._take()[1:-1], str(self.path), "a weight") if weighted else 1.0
            items = [self._item()]
            while self._peek() not in ("|", ")", "]", ";", ""):
                items.append(self._item())
            if weight > 0:
                branches.append((weight, ("sequence", items)))
            if self._peek() != "|":
                return "choice", branches
            self._take()

    def _item(self) -> Expression:
        token = self._peek()
        item: Expression
        if token in ("(", "["):
            self._take()
            item = self._alternatives()
            self._take(")" if token == "(" else "]")
            item = item if token == "(" else ("optional", item)
        elif re.fullmatch("<.+>", token):
            item = "rule", self._take()[1:-1]
        elif len(token) > 1 and token[0] == '"':
            item = "sequence", [("word", word) for word in re.sub(r"\\(.)", r"\1", self._take()[1:-1]).split()]
        elif token and token[0] not in ';=|*+<>)]{}/"':
            item = "word", self._take()
        else:
            raise self._error("a word or a <rule>")
        while self._peek() in ("*", "+"):
            item = ("repeat", item) if self._take() == "+" else ("optional", ("repeat", item))
        return item


class _Compiler:
    def __init__(self, rules: dict[str, Expression], path: Path) -> None:
        self.rules = {"NULL": ("sequence", []), "VOID": ("choice", []), **rules}
        self.path, self.automaton = path, WordAutomaton()

    def _state(self, after: int | None = None, weight: float = 0.0) -> int:
        self.automaton.states += 1
        if after is not None:
            self._arc(after, self.automaton.states - 1, None, weight)
        return self.automaton.states - 1

    def _arc(self, source: int, target: int, word: str | None = None, weight: float = 0.0) -> None:
        if len(self.automaton.arcs) >= limits.GRAMMAR_ARCS:
            raise InputError(f"{self.path}: expands to more than {limits.GRAMMAR_ARCS:,} arcs. Use an n-gram model.")
        self.automaton.arcs.append((source, target, word, weight))

    def add(self, expression: Expression, source: int, target: int, open_rules: dict[str, tuple[int, int]]) -> None:
        """Connect `source` to `target` by the expression. `open_rules` has the ends of the rules being expanded."""
        kind, body = expression
        if kind == "word":
            self._arc(source, target, body)
        elif kind == "sequence" and body:
            points = [source, *(self._state() for _ in body[1:]), target]
            for item, start, end in zip(body, points, points[1:]):
                self.add(item, start, end, open_rules)
        elif kind == "sequence":
            self._arc(source, target)
        elif kind == "choice":
            total = sum(weight for weight, _ in body)
            for weight, item in body:
                self.add(item, self._state(source, math.log(weight) - math.log(total)), target, open_rules)
        elif kind == "optional":
            self._arc(source, target)
            self.add(body, source, target, open_rules)
        elif kind == "repeat":
            start, end = self._state(source), self._state()
            self.add(body, start, end, open_rules)
            self._arc(end, start)
            self._arc(end, target)
        else:
            self._expand(body if body in self.rules else body.rsplit(".", 1)[-1], source, target, open_rules)

    def _expand(self, name: str, source: int, target: int, open_rules: dict[str, tuple[int, int]]) -> None:
        if name not in self.rules:
            raise InputError(f"{self.path}: rule <{name}> is not defined. {suggestion(name, self.rules)}")
        if name not in open_rules:
            start = self._state(source)
            self.add(self.rules[name], start, target, open_rules | {name: (start, target)})
        elif open_rules[name][1] == target:
            self._arc(source, open_rules[name][0])
        else:
            raise InputError(f"{self.path}: rule <{name}> refers to itself before its end. Rewrite it with * or +.")
