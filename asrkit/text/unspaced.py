"""Scripts that are written without spaces between words."""

import unicodedata
from collections.abc import Iterable, Sequence

from asrkit.text.characters import is_punctuation

# The longest run of letters that is likely to be one word, in each such script.
_LONGEST_WORDS = {"CJK": 4, "HIRAGANA": 5, "KATAKANA": 8, "THAI": 8, "LAO": 8, "KHMER": 9, "MYANMAR": 9}


def lacks_spaces(sentences: Iterable[Sequence[str]]) -> bool:
    """Whether a text has not been segmented: its longest sentence in such a script has runs too long to be words."""
    runs = ([run for run in sentence if not run.isascii() and _longest_word(run)] for sentence in sentences)
    longest = max(runs, key=lambda own: len("".join(own)), default=[])
    return len("".join(longest)) > sum(map(_longest_word, longest))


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
        is_spaced = not is_unspaced(character)
        if is_spaced and in_run:
            pieces[-1] += character
        else:
            pieces.append(character)
        in_run = is_spaced
    return [piece for piece in pieces if not all(map(is_punctuation, piece))]


def is_unspaced(character: str) -> bool:
    return _longest_word(character) > 0


def _longest_word(run: str) -> int:
    """That of the run's script, or 0 if it is written with spaces."""
    return max(_LONGEST_WORDS.get(unicodedata.name(character, "?").split()[0], 0) for character in run)
