"""The lexicon that an artifact holds. A short file needs a few of its words, and parsing them all would be slow."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from asrkit.lexicon.dictionaries import LITERAL
from asrkit.lexicon.lexicon import Lexicon, Pronunciation
from asrkit.text.orthography import Orthography


def read_stored_lexicon(path: Path) -> Lexicon:
    """What `Lexicon.save` wrote into an artifact, in any version, exactly as it stands."""
    text = path.read_text(encoding="utf-8").removeprefix(LITERAL + "\n")
    return Lexicon(_Entries(text), str(path), Orthography.stored_beside(path))


class _Entries(Mapping[str, list[Pronunciation]]):
    """Parses a word's phones when they are asked for."""

    def __init__(self, text: str) -> None:
        self._variants: dict[str, str] = {}  # Each word's pronunciations, one on a line.
        for line in filter(None, text.split("\n")):
            word, _, phones = line.partition(" ")
            self._variants[word] = f"{self._variants[word]}\n{phones}" if word in self._variants else phones

    def __len__(self) -> int:
        return len(self._variants)

    def __iter__(self) -> Iterator[str]:
        return iter(self._variants)

    def __contains__(self, word: object) -> bool:
        return word in self._variants

    def __getitem__(self, word: str) -> list[Pronunciation]:
        return [tuple(phones.split()) for phones in self._variants[word].split("\n")]
