"""Grammars in the JSpeech Grammar Format, parsed into rules and compiled to an automaton.

Supported: sequences, weighted alternatives, (groups), [options], * and +, quoted tokens, {tags}, <NULL> and <VOID>.
<WILDCARD> is our own addition. Imports are refused.
"""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from asrkit.io.text import decode, read_bytes
from asrkit.lm.automaton import Automaton, Interpreter, Scope
from asrkit.runtime import limits
from asrkit.runtime.errors import InputError, suggestion

_TOKEN = re.compile(
    r"""
      (?P<skip> \s+ | //[^\n]* | /\*.*?\*/ | \#(?i:JSGF)\b[^;\n]*;? )  # spaces, comments, header
    | (?P<tag> \{(?:\\.|[^}\\])*+\} )
    | (?P<quoted> "(?:\\.|[^"\\])*+" )
    | (?P<rule> <[^<>\s]+> )
    | (?P<weight> /[^/*;|]+/ )
    | (?P<word> [^\s;=|*+<>()\[\]{}/"]+ )
    | (?P<symbol> /\* | . )
    """,
    re.DOTALL | re.VERBOSE,
)
_CLOSERS = {"/*": "*/", "{": "}", '"': '"'}
_LARGEST_FLOAT = 3.4028235e38
_HEADER = re.compile(rb"\s*#JSGF[ \t]+[\w.]+[ \t]+(?P<encoding>[\w.:-]{1,40})", re.IGNORECASE)
# Java's names for encodings that Python calls otherwise, as patterns and their replacements.
_JAVA_ENCODINGS = {
    "^x-": "",
    "^8859": "iso8859",
    "^jis$": "iso2022_jp",
    "^windows-31j$": "cp932",
    "^(ms|windows-)(?=[0-9])": "cp",
    "^mac(?=[a-z])": "mac_",
}

# A kind and a body. That of a "word" or a "rule" is its name, of an "optional" or a "repeat" an expression, of a
# "sequence" a list of them, of a "choice" a list of (weight, expression), and of a "tagged" an (expression, tag).
_Expression = tuple[str, Any]
_BUILT_IN: dict[str, _Expression] = {"NULL": ("sequence", []), "VOID": ("choice", []), "WILDCARD": ("wildcard", None)}


def read_jsgf(path: Path) -> Interpreter:
    """The union of the public rules. A rule may refer to itself only at its end."""
    text = decode(_in_declared_encoding(read_bytes(path)), path)
    try:
        rules = _Parser(text, path)
        if not rules.public:
            raise InputError(f'{path}: has no public rule. Write "public" before the rule to recognise.')
        return Interpreter(_Compiler(rules).automaton, text)
    except RecursionError:
        raise InputError(f"{path}: the brackets or rules nest too deeply. Flatten them.") from None


def _in_declared_encoding(content: bytes) -> bytes:
    """Recode to UTF-8 from the encoding that the header names. Content that is not in it comes back unchanged."""
    header = _HEADER.match(content)
    is_plainly_utf8 = not content.isascii() and content.decode(errors="ignore").encode() == content
    if not header or is_plainly_utf8:  # Editors save as UTF-8 without changing the header.
        return content
    encoding = header["encoding"].decode().lower()
    for java, python in _JAVA_ENCODINGS.items():
        encoding = re.sub(java, python, encoding)
    with suppress(LookupError, UnicodeError):
        if header[0].decode(encoding) == header[0].decode("ascii"):
            return content.decode(encoding).encode()
    return content


class _Token(NamedTuple):
    kind: str
    text: str
    line: int


def _tokens(text: str, path: Path) -> Iterator[_Token]:
    """The last token is of the kind "end"."""
    line = 1
    last_line = 1
    size = 0
    for match in _TOKEN.finditer(text):
        token = _Token(str(match.lastgroup), match[0], line)
        line += token.text.count("\n")
        if token.kind == "skip":
            continue
        if token.text in _CLOSERS:
            raise InputError(f"{path}:{token.line}: {token.text} is never closed. Add {_CLOSERS[token.text]}.")
        size += len(token.text) // 2 if token.kind == "quoted" else 1  # Quotes can hold many words.
        if size > limits.GRAMMAR_ARCS:
            raise InputError(f"{path}: has more than {limits.GRAMMAR_ARCS:,} tokens. Use an n-gram model.")
        last_line = line
        yield token
    yield _Token("end", "", last_line)


class _Parser:
    """Recursive descent. `next` is the token that has yet to be taken, and `lines` has the line of each definition."""

    def __init__(self, text: str, path: Path) -> None:
        self.path = path
        self.definitions = dict(_BUILT_IN)
        self.lines: dict[str, int] = {}
        self.public: list[str] = []
        self.tokens = _tokens(text, path)
        self.next = next(self.tokens)
        while self.next.kind != "end":
            if self.next.text == "import":
                raise self._error("imports another grammar. Copy the rules that it needs into this file.")
            if self._accept("grammar"):
                self._take()
                self._expect(";")
            else:
                self._rule()

    def _take(self) -> str:
        """The token's text, without any quotes or braces."""
        kind, text, _ = self.next
        self.next = next(self.tokens, self.next)
        return re.sub(r"\\(.)", r"\1", text[1:-1]) if kind in ("quoted", "tag") else text

    def _accept(self, text: str) -> bool:
        """Take the token if it comes next."""
        found = self.next.text == text
        if found:
            self._take()
        return found

    def _expect(self, text: str) -> None:
        if not self._accept(text):
            raise self._unexpected(f'"{text}"')

    def _error(self, message: str) -> InputError:
        return InputError(f"{self.path}:{self.next.line}: {message}")

    def _unexpected(self, expected: str) -> InputError:
        found = f'"{self.next.text[:40].splitlines()[0]}"' if self.next.text else "the end"
        return self._error(f"expected {expected} before {found}. Correct the rule.")

    def _rule(self) -> None:
        public = self._accept("public")
        if self.next.kind != "rule":
            raise self._unexpected("a <rule> name")
        name = self.next.text[1:-1]
        if name in self.lines:
            raise self._error(f"<{name[:40]}> is already defined on line {self.lines[name]}. Join the two with |.")
        self.lines[name] = self.next.line
        self._take()
        self._expect("=")
        self.definitions[name] = self._alternatives(";")
        if public:
            self.public.append(name)

    def _alternatives(self, closer: str) -> _Expression:
        """Those of weight 0 cannot be said, and are left out."""
        branches = []
        while True:
            weight = self._weight() if self.next.kind == "weight" else 1.0
            items = [self._item()]
            while self.next.text not in ("|", ")", "]", ";", ""):
                items.append(self._item())
            if weight > 0:
                branches.append((weight, ("sequence", items)))
            if not self._accept("|"):
                self._expect(closer)
                return branches[0][1] if len(branches) == 1 else ("choice", branches)

    def _weight(self) -> float:
        """Any float of Java's."""
        written = " ".join(self.next.text[1:-1].split())
        digits = re.sub("[fd]$", "", written.lower())
        with suppress(ValueError, OverflowError):
            weight = float.fromhex(digits) if "x" in digits else float(digits)
            if 0 <= weight <= _LARGEST_FLOAT and "_" not in digits:
                self._take()
                return weight
        raise self._error(f'a weight is "{written[:40]}". Write a number from 0 to 3e38, with a point for decimals.')

    def _item(self) -> _Expression:
        item = self._atom()
        while True:
            if self.next.kind == "tag" and item[0] == "optional":  # Its tag is optional with it.
                item = "optional", ("tagged", (item[1], self._take()))
            elif self.next.kind == "tag":
                item = "tagged", (item, self._take())
            elif self._accept("+"):
                item = "repeat", item
            elif self._accept("*"):
                item = "optional", ("repeat", item)
            else:
                return item

    def _atom(self) -> _Expression:
        if self._accept("("):
            return self._alternatives(")")
        if self._accept("["):
            return "optional", self._alternatives("]")
        if self.next.kind == "rule":
            return "rule", self._take()[1:-1]
        if self.next.kind in ("word", "quoted"):
            return "sequence", [("word", word) for word in self._take().split()]
        if self.next.kind == "tag":  # It follows nothing, so it is a tag of no words.
            return _BUILT_IN["NULL"]
        raise self._unexpected("a word or a <rule>")


class _Compiler:
    """Thompson's construction. `open_rules` has the first and last state of each rule that is being expanded."""

    def __init__(self, rules: _Parser) -> None:
        self.rules = rules
        self.automaton = Automaton(str(rules.path))
        self.open_rules: dict[str, tuple[int, int]] = {}
        for name in rules.public:
            self._expand(name, Automaton.START, Automaton.END)

    def add(self, expression: _Expression, source: int, target: int) -> None:
        """Connect `source` to `target` by the expression."""
        automaton = self.automaton
        match expression:
            case "word", word:
                automaton.add_arc(source, target, word)
            case "sequence", []:
                automaton.add_arc(source, target)
            case "sequence", items:
                points = [source, *(automaton.add_state() for _ in items[1:]), target]
                for item, start, end in zip(items, points, points[1:]):
                    self.add(item, start, end)
            case "choice", []:
                automaton.branch(source)  # A dead end.
            case "choice", branches:
                total = sum(weight for weight, _ in branches)
                for weight, item in branches:
                    self.add(item, automaton.branch(source, math.log(weight) - math.log(total)), target)
            case "optional", item:
                self.add(item, automaton.branch(source, scope=Scope(target)), target)
                automaton.add_arc(source, target)
            case "tagged", (item, tag):
                self.add(item, automaton.branch(source, scope=Scope(target, tag)), target)
            case "repeat", item:
                start = automaton.branch(source)
                end = automaton.add_state()
                self.add(item, start, end)
                automaton.add_arc(end, start)
                automaton.add_arc(end, target)
            case "wildcard", _:
                automaton.add_wildcard(source, target)
            case "rule", name:
                self._expand(name, source, target)

    def _expand(self, name: str, source: int, target: int) -> None:
        if name not in self.rules.definitions:
            name = name.rpartition(".")[2]  # <grammar.rule>
        if name not in self.rules.definitions:
            advice = suggestion(name[:40], [known[:40] for known in self.rules.definitions])
            raise self._error(f"rule <{name[:40]}> is not defined. {advice}")
        if name in self.open_rules:
            start, end = self.open_rules[name]
            if end != target:
                raise self._error(f"rule <{name[:40]}> refers to itself before its end. Rewrite it with * or +.")
            self.automaton.add_arc(source, start)
            return
        start = self.automaton.branch(source)
        self.open_rules[name] = (start, target)
        self.add(self.rules.definitions[name], start, target)
        del self.open_rules[name]

    def _error(self, message: str) -> InputError:
        """At the definition of the innermost rule that is being expanded."""
        return InputError(f"{self.rules.path}:{self.rules.lines[next(reversed(self.open_rules))]}: {message}")
