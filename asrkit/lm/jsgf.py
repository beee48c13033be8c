"""Grammars in the JSpeech Grammar Format, parsed into rules and compiled to an automaton.

Supported: sequences, weighted alternatives, (groups), [options], * and +, quoted tokens, {tags}, <NULL> and <VOID>.
<WILDCARD> is our own addition. Imports are refused.
"""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import repeat
from pathlib import Path
from typing import Any, NamedTuple

from asrkit.io.text import decode, read_bytes
from asrkit.lm.automaton import Automaton, Interpreter, Scope
from asrkit.runtime import limits
from asrkit.runtime.errors import InputError, suggestion

_TOKEN = r"""(?xs)
      (?P<skip> \s+ | //[^\n]* | /\*.*?\*/ | \#(?i:JSGF)\b[^;\n]*;? )  # spaces, comments, header
    | \{ (?P<tag> (?:\\.|[^}\\])*+ ) \}
    | " (?P<quoted> (?:\\.|[^"\\])*+ ) "
    | < (?P<rule> [^<>\s]+ ) >
    | / (?P<weight> [^/*;|]+ ) /
    | (?P<word> [^\s;=|*+<>()\[\]{}/"]+ )
    | (?P<unclosed> /\* | [{"] )
    | .
"""
_LARGEST_FLOAT = 3.4028235e38
_HEADER = rb"(?i)\s*#JSGF[ \t]+[\w.]+[ \t]+(?:x-)?(?P<encoding>[\w.:-]{1,40})"
# Java's names for encodings that Python calls otherwise, as patterns and their replacements.
_JAVA_NAMES = {"^8859": "iso8859", "^jis$": "iso2022_jp", "31j$": "932", "^(ms|windows-)(?=[0-9])": "cp"}

# A kind and a body. That of a "word" is its text, of a "rule" its token, of an "optional" or a "repeat" an expression,
# of a "sequence" a list of them, of a "choice" a list of (weight, expression), and of a "tagged" an (expression, tag).
_Expression = tuple[str, Any]
_BUILT_IN: dict[str, _Expression] = {"NULL": ("sequence", []), "VOID": ("choice", []), "WILDCARD": ("wildcard", None)}


class _Token(NamedTuple):
    """A symbol is its own `kind`. `text` is without any brackets or quotes, and `where` is "file:line"."""

    kind: str
    text: str
    where: str

    def in_place_of(self, expected: str) -> InputError:
        found = "the end" if self.kind == "end" else f'"{" ".join(self.text[:40].split())}"'
        return InputError(f"{self.where}: expected {expected} before {found}. Correct the rule.")


def read_jsgf(path: Path) -> Interpreter:
    """The union of the public rules. A rule may refer to itself only at its end."""
    text = decode(_in_declared_encoding(read_bytes(path)), path)
    try:
        rules, public = _parse(_tokens(text, path))
        if not public:
            raise InputError(f'{path}: has no public rule. Write "public" before the rule to recognise.')
        return Interpreter(_compile(_BUILT_IN | rules, public, Automaton(str(path))), text)
    except RecursionError:
        raise InputError(f"{path}: the brackets or rules nest too deeply. Flatten them.") from None


def _in_declared_encoding(content: bytes) -> bytes:
    """Recode to UTF-8 from the encoding that the header names. Content that is not in it comes back unchanged."""
    header = re.match(_HEADER, content)
    is_plainly_utf8 = not content.isascii() and content.decode(errors="ignore").encode() == content
    if not header or is_plainly_utf8:  # Editors save as UTF-8 without changing the header.
        return content
    encoding = header["encoding"].decode().lower()
    for java, python in _JAVA_NAMES.items():
        encoding = re.sub(java, python, encoding)
    with suppress(LookupError, UnicodeError):
        if header[0].decode(encoding) == header[0].decode("ascii"):
            return content.decode(encoding).encode()
    return content


def _tokens(text: str, path: Path) -> Iterator[_Token]:
    """After the last come any number of the kind "end"."""
    line = 1
    size = 0
    for match in re.finditer(_TOKEN, text.rstrip()):
        kind = match.lastgroup or match[0]
        body = match[match.lastgroup or 0]
        size += len(body) // 2 if kind == "quoted" else kind != "skip"  # Quotes can hold many words.
        if size > limits.GRAMMAR_ARCS:
            raise InputError(f"{path}: has more than {limits.GRAMMAR_ARCS:,} tokens. Use an n-gram model.")
        if kind == "unclosed":
            raise InputError(f"{path}:{line}: {body} is never closed. Close it, or delete it.")
        if kind != "skip":
            yield _Token(kind, re.sub(r"\\(.)", r"\1", body) if kind in ("quoted", "tag") else body, f"{path}:{line}")
        line += body.count("\n")
    yield from repeat(_Token("end", "", f"{path}:{line}"))


def _parse(tokens: Iterator[_Token]) -> tuple[dict[str, _Expression], list[_Token]]:
    """Each rule's definition, and the names of the public ones."""
    rules: dict[str, _Expression] = {}
    public = []
    while (token := next(tokens)).kind != "end":
        if token[:2] == ("word", "import"):
            raise InputError(f"{token.where}: imports another grammar. Copy the rules that it needs into this file.")
        if token[:2] == ("word", "grammar"):
            _alternatives(tokens, ";")
            continue
        if token[:2] == ("word", "public"):
            token = next(tokens)
            public.append(token)
        if token.kind != "rule":
            raise token.in_place_of("a <rule> name")
        if token.text in rules:
            raise InputError(f"{token.where}: <{token.text[:40]}> is already defined. Join the two rules with |.")
        if (sign := next(tokens)).kind != "=":
            raise sign.in_place_of('"="')
        rules[token.text] = _alternatives(tokens, ";")
    return rules, public


def _alternatives(tokens: Iterator[_Token], closer: str) -> _Expression:
    """Take the tokens up to and with `closer`. Alternatives of weight 0 cannot be said, and are left out."""
    branches = []
    weight = 1.0
    items: list[_Expression] = []
    while True:
        token = next(tokens)
        match token.kind:
            case "word" | "quoted":
                items.append(("sequence", [("word", word) for word in token.text.split()]))
            case "rule":
                items.append(("rule", token))
            case "(":
                items.append(_alternatives(tokens, ")"))
            case "[":
                items.append(("optional", _alternatives(tokens, "]")))
            case "tag" if items and items[-1][0] == "optional":  # Its tag is optional with it.
                items[-1] = "optional", ("tagged", (items[-1][1], token.text))
            case "tag":
                items.append(("tagged", (items.pop() if items else _BUILT_IN["NULL"], token.text)))
            case "+" if items:
                items[-1] = "repeat", items[-1]
            case "*" if items:
                items[-1] = "optional", ("repeat", items[-1])
            case "weight" if not items:
                weight = _weight(token)
            case kind if items and kind in ("|", closer):
                if weight > 0:
                    branches.append((weight, ("sequence", items)))
                if kind == closer:
                    return branches[0][1] if len(branches) == 1 else ("choice", branches)
                weight, items = 1.0, []
            case _:
                raise token.in_place_of(f'"{closer}"' if items else "a word or a <rule>")


def _weight(token: _Token) -> float:
    """Any float of Java's."""
    written = " ".join(token.text.split())
    digits = re.sub("[fd]$", "", written.lower())
    with suppress(ValueError, OverflowError):
        weight = float.fromhex(digits) if "x" in digits else float(digits)
        if 0 <= weight <= _LARGEST_FLOAT and "_" not in digits:
            return weight
    raise InputError(f'{token.where}: a weight is "{written[:40]}". Write a number from 0 to 3e38, such as 0.5.')


def _compile(rules: dict[str, _Expression], public: list[_Token], automaton: Automaton) -> Automaton:
    """Thompson's construction."""
    expanding: dict[str, tuple[int, int]] = {}  # The first and last state of each rule that is under way

    def connect(expression: _Expression, source: int, target: int) -> None:
        match expression:
            case "word", word:
                automaton.add_arc(source, target, word)
            case "sequence", []:
                automaton.add_arc(source, target)
            case "sequence", items:
                points = [source, *(automaton.add_state() for _ in items[1:]), target]
                for item, start, end in zip(items, points, points[1:]):
                    connect(item, start, end)
            case "choice", []:
                automaton.branch(source)  # A dead end.
            case "choice", branches:
                total = sum(weight for weight, _ in branches)
                for weight, item in branches:
                    connect(item, automaton.branch(source, math.log(weight) - math.log(total)), target)
            case "optional", item:
                connect(item, automaton.branch(source, scope=Scope(target)), target)
                automaton.add_arc(source, target)
            case "tagged", (item, tag):
                connect(item, automaton.branch(source, scope=Scope(target, tag)), target)
            case "repeat", item:
                start = automaton.branch(source)
                end = automaton.add_state()
                connect(item, start, end)
                automaton.add_arc(end, start)
                automaton.add_arc(end, target)
            case "wildcard", _:
                automaton.add_wildcard(source, target)
            case "rule", token:
                expand(token, source, target)

    def expand(token: _Token, source: int, target: int) -> None:
        name = token.text if token.text in rules else token.text.rpartition(".")[2]  # <grammar.rule>
        if name not in rules:
            advice = suggestion(name[:40], [known[:40] for known in rules])
            raise InputError(f"{token.where}: rule <{name[:40]}> is not defined. {advice}")
        if name not in expanding:
            expanding[name] = automaton.branch(source), target
            connect(rules[name], *expanding[name])
            del expanding[name]
        elif expanding[name][1] == target:
            automaton.add_arc(source, expanding[name][0])
        else:
            raise InputError(f"{token.where}: <{name[:40]}> refers to itself before its end. Rewrite it with * or +.")

    for token in public:
        expand(token, Automaton.START, Automaton.END)
    return automaton
