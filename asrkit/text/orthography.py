"""A language's spelling rules: which signs are letters in it, what its capitals mean, and which spellings are one word.

They are decided when a lexicon is made, and stored beside it. Matching and scoring then use the same ones.
"""

import json
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from asrkit.runtime.errors import InputError
from asrkit.text.characters import APOSTROPHES, DOTLESS_I, DOTTED_CAPITAL_I, fold, is_punctuation, plain_typography

_MIDDLE_DOT = "\u00b7"
_GERESH = "\u05f3"
# Where a word has one of these, it is a glottal stop, a click, a length or a changed consonant.
_ALWAYS_SOUNDED = "'?:!|\u2016=\u2260" + _MIDDLE_DOT + _GERESH
_READ_ALOUD = "#@&%\u2030\u00a7"  # Unicode counts these as punctuation.
_NUMBER_PREFIX = re.compile(r"[-\u2010-\u2013]?(?:[$£€]?|\.)\d")  # as in -5, -$5 and .5
_LONG_VOWEL = re.compile(r"[aeiou]:[^\W\d]")
_INNER_CAPITAL = re.compile(r"(?![ie][A-Z])[a-z]+[A-Z]")  # Not as in YouTube, iPhone or eBay

# Where each mark stands in a word if it is a letter, and punctuation would not.
PLACES_OF_LETTERS = {"'": r"\w'[aeiou]", ":": r":[^\W\d]", "?": r"\?[^\W\d]", "/": r"^/+[^\W\d][^/]*$"}

LONGEST_PART = 20
_OKINA = "\u02bb"
_GREEK_ACCENT = re.compile("(?<=[\u0391-\u03c9])\u0301")


@dataclass(frozen=True)
class Orthography:
    """`letters` has the signs that are letters wherever they stand, even at the edge of a word.

    `noises` has the words that name a noise in parentheses, besides the usual ones.
    """

    letters: str = ""
    keep_case: bool = False
    dotless_i: bool = False
    noises: tuple[str, ...] = ()

    @classmethod
    def shown_by(cls, sentences: Iterable[Sequence[str]]) -> "Orthography":
        """The defaults, but for what the text proves.

        A mark is a letter if it tells two words apart, as in ka:n and kan. A text without full stops or commas may be
        a transcription, in which length is written as a colon, or capitals tell words apart as in kaTa and kata.
        I is the capital of a dotless i if any word but a name has the Turkish letters.
        """
        tokens = {plain_typography(token) for sentence in sentences for token in sentence}
        words = {token.strip('.,;!"()') for token in tokens}
        small = {word for word in words if word.islower()}
        letters = set()
        for mark, place in PLACES_OF_LETTERS.items():
            if any(mark in word and re.search(place, word) and word.replace(mark, "") in small for word in small):
                letters.add(mark)
        keep_case = False
        if not any(token.endswith((".", ",")) for token in tokens):
            if any(_LONG_VOWEL.search(word) or (word.endswith(":") and word[:-1] in small) for word in small):
                letters.add(":")
            spellings = Counter(map(str.lower, words))
            cased = [word for word in words if _INNER_CAPITAL.match(word)]
            keep_case = len(cased) > 1 and any(spellings[word.lower()] > 1 for word in cased)
        in_capitals = any(DOTTED_CAPITAL_I in word for word in words if word.isupper())
        return cls("".join(sorted(letters)), keep_case, in_capitals or any(DOTLESS_I in word for word in small))

    @classmethod
    def stored_beside(cls, path: Path) -> "Orthography | None":
        """The rules of a lexicon, or of a decode's text, if they were stored with it."""
        file = rules_file(path)
        if not file.is_file():
            return None
        try:
            rules = json.loads(file.read_bytes())
            return cls(str(rules["letters"]), bool(rules["keep_case"]), bool(rules["dotless_i"]), (*rules["noises"],))
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{file}: is damaged. Make {path.name} again, or delete this file.") from None

    def format(self) -> str:
        return json.dumps(asdict(self), ensure_ascii=False) + "\n"

    def trim(self, token: str) -> str:
        """A token without the punctuation around it. A number keeps its sign, and a word the marks that are letters."""
        if token.isalnum():
            return token
        inner = [index for index, sign in enumerate(token) if not is_punctuation(sign) or sign in _READ_ALOUD]
        if not inner:
            return ""
        start = inner[0]
        stop = inner[-1] + 1
        while start > 0 and token[start - 1] in APOSTROPHES + "!" + self.letters.replace(":", ""):
            start -= 1
        # The dash of --5 and the dot of ...5 are punctuation.
        while start > 0 and _NUMBER_PREFIX.match(token, start - 1) and not token[:start].endswith(("--", "..")):
            start -= 1
        # In Greek a middle dot is a semicolon.
        is_greek = unicodedata.name(token[stop - 1], "").startswith("GREEK")
        final_marks = APOSTROPHES + _GERESH + self.letters + ("" if is_greek else _MIDDLE_DOT)
        while stop < len(token) and token[stop] in final_marks:
            stop += 1
        return token[start:stop]

    def lower(self, word: str) -> str:
        """`fold`, by this language's rule for the capital I."""
        if self.dotless_i:
            word = plain_typography(word).replace("I", DOTLESS_I)
        return fold(word)

    def normalise(self, word: str) -> str:
        """A word without the differences of case and typography that mean nothing in this language."""
        return plain_typography(word) if self.keep_case else self.lower(word)

    def is_sounded(self, character: str) -> bool:
        """Whether a character of a word is one of its letters."""
        category = unicodedata.category(character)
        is_tone_letter = category == "Sk" and character >= "\N{MODIFIER LETTER SMALL H}"
        if category[0] in "LMN" or is_tone_letter:
            return character != "\N{ARABIC TATWEEL}"  # It only stretches a word.
        return plain_typography(character) in (*_ALWAYS_SOUNDED, *self.letters)

    def is_numeral(self, word: str) -> bool:
        """Whether a word has a number in it, so that its spelling does not say how it sounds.

        A digit after a letter is a letter or a tone, as in ma3.
        """
        if not any(map(str.isalpha, word)):
            return any(map(str.isnumeric, word))
        numbers = re.findall(r"(?<![\w\u0300-\u036f])\d", word)
        return any(digit not in self.letters for digit in numbers)


def rules_file(path: Path) -> Path:
    """Where the rules of a file of words are stored: lexicon.orthography.json for lexicon.txt."""
    return path.with_suffix(".orthography.json")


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
        plain = plain_typography(word)
        nearest = [known for known in similar if plain_typography(known) == plain]
        if not nearest and not self.orthography.keep_case:
            lower = self.orthography.lower
            recased = [known for known in similar if lower(known) == lower(word)]
            nearest = list(filter(str.islower, recased)) or recased
            nearest = nearest or [known for known in similar if _same_by_any_case_rule(known, word)]
        return nearest[0] if nearest else None

    def segment(self, characters: Sequence[str]) -> list[str]:
        """Join the characters of text without spaces into words: the fewest left over, and then the fewest words."""
        parts = fewest_parts(len(characters), lambda part: "".join(characters[part]).lower() in self._similar)
        return ["".join(characters[part]) for part in parts]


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


def _same_by_any_case_rule(known: str, word: str) -> bool:
    """Capitals lose information: I may be a dotless i, SS a sharp s, and Greek ones have no accents.

    Keyboards lose some too, and give an apostrophe for an okina.
    """
    if "'" in plain_typography(known + word):
        known = known.replace(_OKINA, "'")
        word = word.replace(_OKINA, "'")
    turkish = Orthography(dotless_i=True).lower
    if {fold(known), turkish(known)} & {fold(word), turkish(word)}:
        return True
    capitals, other = (known, word) if known.isupper() else (word, known)
    upper = plain_typography(other.upper())
    return plain_typography(capitals) in (upper, upper if other.isupper() else _without_greek_accents(upper))


def _without_greek_accents(word: str) -> str:
    decomposed = unicodedata.normalize("NFD", word)
    return unicodedata.normalize("NFC", _GREEK_ACCENT.sub("", decomposed))
