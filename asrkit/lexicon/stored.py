"""The lexicon that an artifact holds. A short file needs a few of its words, and parsing them all would be slow."""

import re
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from asrkit.lexicon.lexicon import LITERAL, Lexicon, Pronunciation, literal_entries
from asrkit.lexicon.phrases import LINK

_WORD = re.compile(r"\n(\S+) \S")
_MOST_BISECTIONS = 5000  # Reading every line costs about as much as these.


def read_stored_lexicon(path: Path) -> Lexicon:
    """What `Lexicon.format` wrote into an artifact, in any version, exactly as it stands."""
    text = path.read_text(encoding="utf-8").removeprefix(LITERAL + "\n")
    return Lexicon(_Sorted(text, path), str(path), may_have_phrases=LINK in text)


class _Sorted(Mapping[str, list[Pronunciation]]):
    """Finds words by bisection, until a word is missing or all are wanted. Then it reads every line."""

    def __init__(self, text: str, path: Path) -> None:
        self._text = text
        self._path = path
        self._lines = text.removesuffix("\n").split("\n")
        self._bisections = 0

    @cached_property
    def _all(self) -> Mapping[str, list[Pronunciation]]:
        self._bisections = _MOST_BISECTIONS
        words = _WORD.findall("\n" + self._text)
        if len(words) == len(self._lines):
            return _Entries(words, self._lines)
        numbered = [(number, line) for number, line in enumerate(self._lines, 1) if line.strip()]
        return Lexicon.of(literal_entries(numbered, self._path)).entries

    def _bisect(self, word: str) -> list[Pronunciation]:
        if self._bisections >= _MOST_BISECTIONS:
            return []
        self._bisections += 1
        number = bisect_left(self._lines, [word], key=lambda line: line.split()[:1])
        variants = []
        while number < len(self._lines) and (fields := self._lines[number].split())[:1] == [word]:
            variants.append(tuple(fields[1:]))
            number += 1
        return variants

    def __len__(self) -> int:
        return len(self._all)

    def __iter__(self) -> Iterator[str]:
        return iter(self._all)

    def __contains__(self, word: Any) -> bool:
        return bool(self._bisect(word)) or word in self._all

    def __getitem__(self, word: str) -> list[Pronunciation]:
        return self._bisect(word) or self._all[word]


class _Entries(Mapping[str, list[Pronunciation]]):
    """Parses a word's lines when it is first asked for. They follow one another, and `words` has each line's word."""

    def __init__(self, words: list[str], lines: list[str]) -> None:
        self._words = words
        self._lines = lines
        self._last_lines = dict(zip(words, range(len(words))))
        self._parsed: dict[str, list[Pronunciation]] = {}

    def __len__(self) -> int:
        return len(self._last_lines)

    def __iter__(self) -> Iterator[str]:
        return iter(self._last_lines)

    def __contains__(self, word: object) -> bool:
        return word in self._last_lines

    def __getitem__(self, word: str) -> list[Pronunciation]:
        if word not in self._parsed:
            first = last = self._last_lines[word]
            while first and self._words[first - 1] == word:
                first -= 1
            self._parsed[word] = [tuple(line.split()[1:]) for line in self._lines[first : last + 1]]
        return self._parsed[word]
