"""A set of words in which a word can be found by another way of writing it."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

from asrkit.text.characters import DOTLESS_I, fold, plain_typography
from asrkit.text.orthography import Orthography

LONGEST_PART = 20
_OKINA = "\u02bb"
_GREEK_ACCENT = re.compile("(?<=[\u0391-\u03c9])\u0301")


class Vocabulary:
    """Words that differ only in case stay apart, and a word is never found by one with other letters."""

    def __init__(self, words: Iterable[str], orthography: Orthography) -> None:
        self.orthography = orthography
        self._similar: dict[str, list[str]] = {}
        for word in words:
            self.add(word)

    def add(self, word: str) -> None:
        self._similar.setdefault(_coarse_key(word), []).append(word)

    def find(self, word: str) -> str | None:
        """The nearest spelling of the same word; of equally near ones, the first that was added."""
        similar = self._similar.get(_coarse_key(word), [])
        if word in similar:
            return word
        tests = [_same_but_for_typography]
        if not self.orthography.keep_case:
            tests += [self._is_lower_case_of, self._same_but_for_case, _same_by_any_case_rule]
        for is_same in tests:
            for known in similar:
                if is_same(known, word):
                    return known
        return None

    def segment(self, characters: Sequence[str]) -> list[str]:
        """Join the characters of text without spaces into words: the fewest left over, and then the fewest words."""
        parts = fewest_parts(len(characters), lambda part: "".join(characters[part]).lower() in self._similar)
        return ["".join(characters[part]) for part in parts]

    def _is_lower_case_of(self, known: str, word: str) -> bool:
        return known.islower() and self._same_but_for_case(known, word)

    def _same_but_for_case(self, known: str, word: str) -> bool:
        return self.orthography.lower(known) == self.orthography.lower(word)


def fewest_parts(length: int, is_known: Callable[[slice], object], longest: int = LONGEST_PART) -> list[slice]:
    """Cut a sequence into known parts and single items: the fewest unknown items, and then the fewest parts.

    Of equal cuts, that with the longest last parts is taken.
    """
    # For each length of prefix: its unknown items, its parts, and where its last part starts.
    best = [(0, 0, 0)]
    for stop in range(1, length + 1):
        unknown, count, _ = best[-1]
        choices = [(unknown + 1, count + 1, stop - 1)]
        for start in range(max(stop - longest, 0), stop):
            if is_known(slice(start, stop)):
                unknown, count, _ = best[start]
                choices.append((unknown, count + 1, start))
        best.append(min(choices))
    parts = []
    while length:
        _, _, start = best[length]
        parts.append(slice(start, length))
        length = start
    return parts[::-1]


def _coarse_key(word: str) -> str:
    """The same for any two spellings that may be one word, and for some that are not."""
    if word.isascii():
        return word.lower()
    folded = fold(word).replace(DOTLESS_I, "i").replace(_OKINA, "'")
    return _without_greek_accents(folded).casefold()


def _same_but_for_typography(known: str, word: str) -> bool:
    return plain_typography(known) == plain_typography(word)


def _same_by_any_case_rule(known: str, word: str) -> bool:
    """Capitals lose information: I may be a dotless i, SS a sharp s, and Greek ones have no accents.

    Keyboards lose some too, and give an apostrophe for an okina.
    """
    if "'" in plain_typography(known + word):
        known = known.replace(_OKINA, "'")
        word = word.replace(_OKINA, "'")
    if _lower_cases(known) & _lower_cases(word):
        return True
    return plain_typography(known) in _upper_cases(word) or plain_typography(word) in _upper_cases(known)


def _lower_cases(word: str) -> set[str]:
    return {fold(word), Orthography(dotless_i=True).lower(word)}


def _upper_cases(word: str) -> set[str]:
    upper = plain_typography(word.upper())
    if word.isupper():
        return {upper}
    return {upper, _without_greek_accents(upper)}


def _without_greek_accents(word: str) -> str:
    decomposed = unicodedata.normalize("NFD", word)
    return unicodedata.normalize("NFC", _GREEK_ACCENT.sub("", decomposed))
