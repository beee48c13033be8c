"""Grammars in the JSpeech Grammar Format, parsed into rules.

Supported: sequences, weighted alternatives, (groups), [options], * and +, quoted tokens, {tags}, <NULL> and <VOID>.
<WILDCARD> is our own addition. Imports are refused.
"""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from asrkit.io.text import decode, read_bytes
from asrkit.lm.automaton import NULL, Expression, Rules, tagged
from asrkit.runtime import limits
from asrkit.runtime.errors import InputError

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

_JAVA_FLOAT = re.compile(
    r"""
    \+? (?: (?P<hexadecimal> 0x (?: [0-9a-f]{1,40} (?: \. [0-9a-f]*+ )? | \. [0-9a-f]++ ) p [-+]? [0-9]{1,2} )
          | (?P<decimal> (?: [0-9]++ \.? [0-9]*+ | \. [0-9]++ ) (?: e [-+]? [0-9]++ )? )
        ) [fd]?
    """,
    re.IGNORECASE | re.VERBOSE,
)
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


def read_jsgf(path: Path) -> Rules:
    content = _in_declared_encoding(read_bytes(path))
    parser = _Parser(decode(content, path), path)
    try:
        grammar = parser.parse()
    except RecursionError:
        raise InputError(f"{parser.where}: the brackets nest too deeply. Flatten the rule.") from None
    if not grammar.public:
        raise InputError(f'{path}: has no public rule. Write "public" before the rule to recognise.')
    return grammar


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


def _unescaped(token: str) -> str:
    """What stands between the quotes or braces of a token."""
    return re.sub(r"\\(.)", r"\1", token[1:-1])


class _Parser:
    """Recursive descent. `next` is the token that has yet to be taken."""

    def __init__(self, text: str, path: Path) -> None:
        self.grammar = Rules(str(path), text)
        self.tokens = _tokens(text, path)
        self.next = next(self.tokens)

    @property
    def where(self) -> str:
        return f"{self.grammar.source}:{self.next.line}"

    def parse(self) -> Rules:
        while self.next.kind != "end":
            if self.next.text == "import":
                raise InputError(f"{self.where}: imports another grammar. Copy the rules that it needs into this file.")
            if self._accept("grammar"):
                self._take()
                self._expect(";")
            else:
                self._rule()
        return self.grammar

    def _take(self) -> str:
        text = self.next.text
        self.next = next(self.tokens, self.next)
        return text

    def _accept(self, text: str) -> bool:
        """Take the token if it comes next."""
        found = self.next.text == text
        if found:
            self._take()
        return found

    def _expect(self, text: str) -> None:
        if not self._accept(text):
            raise self._error(f'"{text}"')

    def _error(self, expected: str) -> InputError:
        found = f'"{self.next.text[:40].splitlines()[0]}"' if self.next.text else "the end"
        return InputError(f"{self.where}: expected {expected} before {found}. Correct the rule.")

    def _rule(self) -> None:
        grammar = self.grammar
        public = self._accept("public")
        if self.next.kind != "rule":
            raise self._error("a <rule> name")
        name = self.next.text[1:-1]
        if name in grammar.definitions:
            raise InputError(
                f"{self.where}: <{name[:40]}> is already defined on line {grammar.lines[name]}. Join the two with |."
            )
        grammar.lines[name] = self.next.line
        self._take()
        self._expect("=")
        grammar.definitions[name] = self._alternatives(";")
        if public:
            grammar.public.append(name)

    def _alternatives(self, closer: str) -> Expression:
        """Those of weight 0 cannot be said, and are left out."""
        branches = []
        while True:
            weight = self._weight()
            items = [self._item()]
            while self.next.text not in ("|", ")", "]", ";", ""):
                items.append(self._item())
            if weight > 0:
                branches.append((weight, Expression("sequence", items)))
            if not self._accept("|"):
                self._expect(closer)
                return branches[0][1] if len(branches) == 1 else Expression("choice", branches)

    def _weight(self) -> float:
        if self.next.kind != "weight":
            return 1.0
        written = " ".join(self.next.text[1:-1].split())
        weight = math.inf
        if match := _JAVA_FLOAT.fullmatch(written):
            weight = float(match["decimal"]) if match["decimal"] else float.fromhex(match["hexadecimal"])
        if weight > _LARGEST_FLOAT:
            raise InputError(
                f'{self.where}: a weight is "{written[:40]}". Write a number from 0 to 3e38, with a point for decimals.'
            )
        self._take()
        return weight

    def _item(self) -> Expression:
        item = self._atom()
        while True:
            if self.next.kind == "tag":
                item = tagged(item, _unescaped(self._take()))
                self.grammar.has_tags = True
            elif self._accept("+"):
                item = Expression("repeat", item)
            elif self._accept("*"):
                item = Expression("optional", Expression("repeat", item))
            else:
                return item

    def _atom(self) -> Expression:
        if self._accept("("):
            return self._alternatives(")")
        if self._accept("["):
            return Expression("optional", self._alternatives("]"))
        kind = self.next.kind
        if kind == "rule":
            return Expression("rule", self._take()[1:-1])
        if kind == "quoted":
            words = _unescaped(self._take()).split()
            return Expression("sequence", [Expression("word", word) for word in words])
        if kind == "word":
            return Expression("word", self._take())
        if kind == "tag":  # It follows nothing, so it is a tag of no words.
            return NULL
        raise self._error("a word or a <rule>")
