"""The lexicon that an artifact holds. A short file needs a few of its words, and parsing them all would be slow."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from asrkit.formats.lexicon import LITERAL, Lexicon, Pronunciation, literal_entries

_WORD = re.compile(r"\n(\S+) \S")


def read_stored_lexicon(path: Path) -> Lexicon:
    """What `Lexicon.format` wrote into an artifact, in any version, exactly as it stands."""
    text = path.read_text(encoding="utf-8").removeprefix(LITERAL + "\n")
    lines = text.removesuffix("\n").split("\n")
    words = _WORD.findall("\n" + text)
    if len(words) == len(lines):
        return Lexicon(_Entries(words, lines), str(path))
    numbered = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    return Lexicon.of(literal_entries(numbered, path), str(path))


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
