"""How a language is written: which marks are letters in it, and what its capitals mean.

Nobody tells us the language, so this is inferred from a body of text, or from the words of a lexicon.
"""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from asrkit.text.characters import APOSTROPHES, DOTLESS_I, DOTTED_CAPITAL_I, fold, is_punctuation, plain_typography
from asrkit.text.quotations import has_straight_quotes, with_double_quotes
from asrkit.text.tags import without_tags

T = TypeVar("T")

_MIDDLE_DOT = "\u00b7"
_GERESH = "\u05f3"
_TATWEEL = "\u0640"  # It only stretches an Arabic word.
_FIRST_MODIFIER = "\u02b0"
# Where a word has one of these, it is a click, a length or a changed consonant.
_ALWAYS_SOUNDED = "!|\u2016=\u2260\u02bc" + _MIDDLE_DOT + _GERESH

# Dashes, ellipses, and the punctuation of Chinese and Japanese, all of which may have no space beside them.
_WORD_BREAK = re.compile("(?<=[\u2014\u2026\u3001\u3002\uff01\uff0c\uff1a\uff1b\uff1f])")
_SENTENCE_END = re.compile("[.!?:\u2026\u3002\u0964\u061f]\\W{0,3}$")
_VOWEL = "[aeiou\u0250-\u0252\u0254\u0259\u025b\u0268\u026a\u028a\u00e6\u00f8][\u0300-\u036f]*"
_EJECTIVE = "[ptkq]|ch|ts|tz|ng"  # And the ng' of Swahili.

# The shares of different words that must show a habit before it counts as the language's, and not a few names'.
_COMMON = 0.03
_PERVASIVE = 0.15
_MOST_EVIDENCE = 20_000

# The longest run of letters that is likely to be one word, in each script that is written without spaces.
_UNSPACED_SCRIPTS = {"CJK": 4, "HIRAGANA": 5, "KATAKANA": 8, "THAI": 8, "LAO": 8, "KHMER": 9, "MYANMAR": 9}


@dataclass(frozen=True)
class Orthography:
    """`letter_marks` has the signs of punctuation, such as the apostrophe, that stand for sounds.

    With `straight_quotes`, an apostrophe that starts a word and one that ends a word enclose a quotation.
    """

    letter_marks: str = ""
    straight_quotes: bool = True
    case_is_phonemic: bool = False
    has_dotless_i: bool = False
    digits_are_letters: bool = False

    @classmethod
    def of(cls, sentences: Iterable[Sequence[str]]) -> "Orthography":
        lines = [without_tags(tokens) for tokens in _evenly_chosen(list(sentences))]
        straight_quotes = has_straight_quotes(lines)
        tokens = {token for line in lines for token in with_double_quotes(line, straight_quotes)}
        # Read them first as if every doubtful mark were a letter.
        generous = cls(letter_marks=":?/")
        words = {plain_typography(generous.trim(token)) for token in _evenly_chosen(sorted(tokens))} - {""}
        punctuated = any(token[-1] in ".,!?" for token in tokens)
        return cls(
            letter_marks=_letter_marks(words, punctuated),
            straight_quotes=straight_quotes,
            case_is_phonemic=_case_is_phonemic(words),
            has_dotless_i=_share(f"[{DOTLESS_I}{DOTTED_CAPITAL_I}]", words) >= _COMMON,
            digits_are_letters=_digits_are_letters(words),
        )

    def with_letters(self, marks: str) -> "Orthography":
        """This orthography with more signs that stand for sounds."""
        letter_marks = {*self.letter_marks, *plain_typography(marks)}
        return replace(self, letter_marks="".join(sorted(letter_marks)))

    def unquoted(self, tokens: Sequence[str]) -> list[str]:
        """The tokens, one for one, with no single quotation mark that could be taken for a letter."""
        return with_double_quotes(tokens, self.straight_quotes)

    def span(self, token: str) -> tuple[int, int]:
        """The start and stop of the word in a token, between its punctuation. Empty if there is only punctuation."""
        inner = [index for index, character in enumerate(token) if not is_punctuation(character) or character in "#@"]
        if not inner:
            return 0, 0
        start = inner[0]
        stop = inner[-1] + 1
        while start > 0 and token[start - 1] in APOSTROPHES + "!" + self.letter_marks.replace(":", ""):
            start -= 1
        # In Greek a middle dot is a semicolon.
        is_greek = unicodedata.name(token[stop - 1], "").startswith("GREEK")
        final_marks = APOSTROPHES + _GERESH + self.letter_marks + ("" if is_greek else _MIDDLE_DOT)
        while stop < len(token) and token[stop] in final_marks:
            stop += 1
        return start, stop

    def trim(self, token: str) -> str:
        """A token without the punctuation around it."""
        if token.isalnum():
            return token
        start, stop = self.span(token)
        return token[start:stop]

    def words(self, tokens: Sequence[str]) -> list[str]:
        """The words of a transcript as they are spelled there, without tags or punctuation."""
        unquoted = self.unquoted(without_tags(tokens))
        trimmed = [self.trim(piece) for token in unquoted for piece in split_at_breaks(token)]
        return [word for word in trimmed if word]

    def lower(self, word: str) -> str:
        """`fold`, by this language's rule for the capital I."""
        if self.has_dotless_i:
            word = plain_typography(word).replace("I", DOTLESS_I)
        return fold(word)

    def is_sounded(self, character: str) -> bool:
        """Whether a character of a word is one of its letters."""
        if character == _TATWEEL:
            return False
        if unicodedata.category(character)[0] in "LMN" or character in _ALWAYS_SOUNDED:
            return True
        if unicodedata.category(character) == "Sk" and character >= _FIRST_MODIFIER:  # Such as tone letters.
            return True
        return plain_typography(character) in tuple(self.letter_marks)

    def is_numeral(self, word: str) -> bool:
        """Whether a word has a number in it, so that its spelling does not say how it sounds."""
        if not any(character.isalpha() for character in word):
            return any(character.isnumeric() for character in word)
        return not self.digits_are_letters and any(character.isdecimal() for character in word)


def split_at_breaks(token: str) -> list[str]:
    """Split a token after each mark that parts two words without a space."""
    return [token] if token.isascii() else _WORD_BREAK.split(token)


def deliberate_spellings(tokens: Sequence[str], orthography: Orthography) -> list[str]:
    """The words of a transcript whose case is their own, and not that of a sentence's start or of the whole line."""
    tokens = without_tags(tokens)
    if orthography.case_is_phonemic:
        return orthography.words(tokens)
    line = " ".join(tokens)
    if line.isupper() or line.istitle():
        return []
    deliberate = []
    starts_sentence = True
    for token in orthography.unquoted(tokens):
        opens_quotation = token[0] in '"\u201c\u201e\u00ab\u00bf\u00a1'
        for piece in split_at_breaks(token):
            word = orthography.trim(piece)
            only_first_is_capital = word[:1].istitle() and word[1:] == word[1:].lower()
            if word and not (only_first_is_capital and (starts_sentence or opens_quotation)):
                deliberate.append(word)
            starts_sentence = bool(_SENTENCE_END.search(piece)) or (starts_sentence and not word)
    return deliberate


def lacks_spaces(words: Collection[str]) -> bool:
    """Whether most of a text is in a script that does not part its words, and has not been segmented."""
    unsegmented = 0
    for word in words:
        middle = len(word) // 2
        scripts = map(_script, word[middle : middle + 2])  # One of the two may be a comma.
        if any(len(word) > _UNSPACED_SCRIPTS.get(script, len(word)) for script in scripts):
            unsegmented += len(word)
    return 2 * unsegmented > sum(map(len, words))


def split_unspaced(word: str) -> list[str]:
    """Each character of a script without spaces by itself, with its marks. Runs in other scripts stay whole."""
    if word.isascii():
        return [word]
    pieces: list[str] = []
    in_run = False
    for character in word:
        if pieces and unicodedata.category(character) in ("Mn", "Mc", "Cf"):
            pieces[-1] += character
            continue
        is_spaced = _script(character) not in _UNSPACED_SCRIPTS
        if is_spaced and in_run:
            pieces[-1] += character
        else:
            pieces.append(character)
        in_run = is_spaced
    return [piece for piece in pieces if not all(map(is_punctuation, piece))]


def _script(character: str) -> str:
    return unicodedata.name(character, "?").split()[0]


def _evenly_chosen(items: list[T]) -> list[T]:
    return items[:: 1 + len(items) // _MOST_EVIDENCE]


def _share(pattern: str, words: Collection[str]) -> float:
    search = re.compile(pattern).search
    return sum(search(word) is not None for word in words) / max(len(words), 1)


def _letter_marks(words: Collection[str], punctuated: bool) -> str:
    """The marks that often stand where English punctuation would not."""
    decomposed = {unicodedata.normalize("NFD", word.lower()) for word in words}
    marks = ""
    if _share(f"^'|'$|(?:{_VOWEL}|{_EJECTIVE})'{_VOWEL}", decomposed) >= _COMMON:
        marks += "'"
    if _share(rf"{_VOWEL}:[^\W\d]", decomposed) >= _COMMON or (not punctuated and _ends_in_long_vowels(decomposed)):
        marks += ":"
    if _share(r"\?[^\W\d]", decomposed) >= _COMMON:
        marks += "?"
    if _share(r"^/+[^\W\d][^/]*$", decomposed) >= _COMMON:  # The clicks of /Xam and //Ani.
        marks += "/"
    return marks


def _ends_in_long_vowels(words: Collection[str]) -> bool:
    """Whether final colons are common, follow only vowels, and are in several words or tell two words apart."""
    marked = [word for word in words if word.endswith(":")]
    if len(marked) < _COMMON * len(words) or _share(f"{_VOWEL}:$", marked) < 1:
        return False
    return len(marked) > 1 or marked[0][:-1] in words


def _case_is_phonemic(words: Collection[str]) -> bool:
    """Whether capitals are common inside words, and also near their ends, where those of names like YouTube are not."""
    shapes = [_case_shape(word) for word in words]
    inner = sum("aA" in shape or shape.startswith("AAa") for shape in shapes)
    near_the_end = any("aA" in shape[-3:] for shape in shapes)
    return near_the_end and inner >= max(2, _PERVASIVE * len(words))


def _case_shape(word: str) -> str:
    """A for each capital, a for each small letter and a dot for anything else."""
    shape = ""
    for character in word:
        if character.isupper():
            shape += "A"
        else:
            shape += "a" if character.islower() else "."
    return shape


def _digits_are_letters(words: Collection[str]) -> bool:
    """Whether many words have a digit after a letter, as numbered tones do."""
    share = _share(r"[^\W\d]\d", words)
    return share >= _PERVASIVE and round(share * len(words)) >= 2
