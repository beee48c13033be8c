"""The phones in what follows a word in a lexicon: not its probabilities, slashes, stress or final pause."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from asrkit.runtime.errors import InputError
from asrkit.text.characters import VOWELS

Entry = tuple[str, list[str]]

NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|\.\d+)([eE][-+]?\d+)?")
PAUSES = ("sil", "sp")

_ENCLOSED = re.compile(r"/([^/]+)/|\[([^\[\]]+)\]")
_BETWEEN_VARIANTS = " \t,;~|"
_OPTIONAL_SOUNDS = re.compile(r"\(([^()]*)\)")
_ARPABET_VOWEL = re.compile(r"(?i)(AA|AE|AH|AO|AW|AX|AXR|AY|EH|EL|EM|EN|ER|EY|IH|IX|IY|OW|OY|UH|UW|UX)[012]?")
_ARPABET_CONSONANT = re.compile(r"(?i)[BDFGKLMNPQRSTVWYZ]|[CDHJSTZ]H|NG|[DN]X")
_STRESS_APOSTROPHE = re.compile(r"(?:^| )'\S|^' [b-df-hj-np-tv-xz]")  # where no glottal stop would be

STRESS = "\u02c8\u02cc"
# Between syllables, words and phrases; linking; the rise and fall of intonation; upstep and downstep.
_BOUNDARIES = ".-|\u2016\u203f\u2040\u2197\u2198\ua71b\ua71c"
# What is typed for stress where the IPA's marks are not at hand, and X-SAMPA's marks.
_TYPED_STRESS = "'\u2019\"%,"
_TIES = "\u0361\u035c_"
_LENGTH = "\u02d0\u02d1"
_TYPED_DIACRITICS = ":~`\\_"
_TONES = "\u02e5\u02e6\u02e7\u02e8\u02e9\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079\u207b"
IPA_LETTER = re.compile("[\u0250-\u02ff\u00e6\u00f0\u014b\u03b8]")
_SYLLABLE = re.compile(f"[^\\W\\d_{VOWELS}jw\u0265\u02b0-\u02ff][\u02b0-\u036f]*[{VOWELS}]")
LONGEST_CODA = 2


class Row(NamedTuple):
    """A line's number, its word, and the fields that follow the word and any output symbol."""

    number: int
    word: str
    fields: list[str]


def parse_pronunciations(rows: list[Row], path: Path) -> list[Entry]:
    """Each word with the phones of one pronunciation."""
    rows = _without_probabilities(rows)
    texts = [" ".join(row.fields) for row in rows]
    is_ipa = any(map(IPA_LETTER.search, texts))
    variants = [enclosed_variants(text) or (text.split(", ") if is_ipa else [text]) for text in texts]
    is_unspaced = _is_unspaced([one for own in variants for one in own], any(map(enclosed_variants, texts)))
    entries = []
    for row, transcriptions in zip(rows, variants):
        readings = [phones for text in transcriptions for phones in _readings(text, is_unspaced) if phones]
        if not readings:
            raise no_phones(row.number, row.word, path)
        entries += [(row.word, phones) for phones in readings]
    return _without_stress(entries)


def no_phones(number: int, word: str, path: Path) -> InputError:
    return InputError(f'{path}:{number}: "{word[:40]}" has no phones. Add them after a space, or delete the line.')


def is_arpabet(text: str) -> bool:
    return all(_ARPABET_VOWEL.fullmatch(phone) or _ARPABET_CONSONANT.fullmatch(phone) for phone in set(text.split()))


def enclosed_variants(text: str) -> list[str]:
    """The transcriptions in `/one/, /two/` or `[one] [two]`. Empty if the text is anything else."""
    if not text.startswith(("/", "[")) or _ENCLOSED.sub("", text).strip(_BETWEEN_VARIANTS):
        return []
    enclosed = [slashed or bracketed for slashed, bracketed in _ENCLOSED.findall(text)]
    return [variant for transcription in enclosed for variant in transcription.split(", ")]


def _without_probabilities(rows: list[Row]) -> list[Row]:
    """Drop a pronunciation's probability, and the three for the silence around it, from the lines that have them.

    Some phone sets use digits as symbols. So a whole number is a probability only if every line starts with a number,
    or if it is a 0 or 1 that is nowhere a phone.
    """
    numbers = [list(takewhile(NUMBER.fullmatch, row.fields)) for row in rows]
    everywhere = all(0 < len(own) < len(row.fields) for own, row in zip(numbers, rows))
    certainties = {"0", "1"} - {field for own, row in zip(numbers, rows) for field in row.fields[len(own) :]}
    shortened = []
    for own, row in zip(numbers, rows):
        dropped = max((index for index, field in enumerate(own, 1) if not field.isdecimal()), default=0)
        if own and len(row.fields) > 1 and (dropped or everywhere or own[0] in certainties):
            dropped = max(dropped, 4 if len(own) >= 4 else 1)
        shortened.append(Row(row.number, row.word, row.fields[dropped:]))
    return shortened


def _is_unspaced(transcriptions: list[str], are_enclosed: bool) -> bool:
    """Whether a lexicon runs its sounds together: it has a syllable of IPA with no space, or slashes and no spaces."""
    solid = [text for text in transcriptions if " " not in text.strip()]
    if are_enclosed and len(solid) == len(transcriptions):
        return True
    return any((are_enclosed or IPA_LETTER.search(text)) and has_syllable(text) for text in solid)


def _readings(transcription: str, is_unspaced: bool) -> list[list[str]]:
    """Its phones. Unspaced IPA is read with the sounds in parentheses, and without them."""
    symbols = transcription.split()
    if is_unspaced and (len(symbols) == 1 or any(map(has_syllable, symbols))):
        texts = dict.fromkeys((transcription, _OPTIONAL_SOUNDS.sub("", transcription)))
        return [_split_sounds(re.sub("[()\u207d\u207e]", "", text)) for text in texts]
    # Kaldi's disambiguation symbol, or HTK's short pause. Here a pause between words is always optional.
    if len(symbols) > 1 and (symbols[-1] in PAUSES or re.fullmatch(r"#\d+", symbols[-1])):
        symbols.pop()
    return [only_sounds(symbols)]


def _without_stress(entries: list[Entry]) -> list[Entry]:
    """SAMPA and its kin type a mark before a stressed syllable. ARPAbet numbers its vowels.

    In other phone sets an apostrophe is a glottal stop and a digit is a tone, and those must stay.
    """
    phones = {phone for _, own in entries for phone in own}
    marks = '"%,' if any(phone[0] == '"' for phone in phones) else ""
    if any("'" not in word and _STRESS_APOSTROPHE.search(" ".join(own)) for word, own in entries):
        marks += "'%,"
    unstressed = {phone: phone.lstrip(marks) for phone in phones}
    numbered = [phone for phone in phones if re.fullmatch(r"(?i)[aeiou]\w*\d", phone)]
    if all(map(_ARPABET_VOWEL.fullmatch, numbered)):
        unstressed |= {phone: phone[:-1] for phone in numbered}
    return [(word, [unstressed[phone] for phone in own if unstressed[phone]] or own) for word, own in entries]


def has_syllable(symbol: str) -> bool:
    """Whether a consonant comes before a vowel, as it does in no single phone. A glide may start a diphthong."""
    return _SYLLABLE.search(unicodedata.normalize("NFD", symbol)) is not None


def _split_sounds(transcription: str) -> list[str]:
    """Split unspaced IPA. A sound is a letter with its diacritics, length and tone, or two letters under a tie bar."""
    symbols: list[str] = []
    waiting = ""  # diacritics before their letter, as in a prenasalised stop
    at_boundary = True
    for character in transcription:
        is_diacritic = unicodedata.category(character) in ("Mn", "Me", "Lm", "Sk") or character in _TYPED_DIACRITICS
        if character.isspace() or character in STRESS + _TYPED_STRESS + _BOUNDARIES:
            at_boundary = True
        elif character in _TONES or character.isdecimal():
            if symbols:  # One before the word is an accent, like stress.
                symbols[tone_bearer(symbols)] += character
            at_boundary = True
        elif is_diacritic and at_boundary and character not in _LENGTH:
            waiting += character
        elif symbols and (is_diacritic or symbols[-1][-1] in _TIES):
            symbols[-1] += character
        else:
            symbols.append(waiting + character)
            waiting = ""
            at_boundary = False
    return [unicodedata.normalize("NFC", symbol) for symbol in symbols]


def only_sounds(symbols: Iterable[str]) -> list[str]:
    """Spaced symbols without stress and boundaries. A length, diacritic or tone that stands alone joins its sound."""
    sounds: list[str] = []
    for symbol in symbols:
        if not symbol.isascii():
            symbol = re.sub(f"[{STRESS}]", "", symbol).strip(".\u203f")
        if not symbol or symbol in _BOUNDARIES:
            continue
        if not symbol.strip(_TONES):
            if sounds:
                sounds[tone_bearer(sounds)] += symbol
        elif sounds and (symbol in _LENGTH or "\u0300" <= symbol[0] <= "\u036f"):
            sounds[-1] = unicodedata.normalize("NFC", sounds[-1] + symbol)
        else:
            sounds.append(symbol)
    return sounds


def tone_bearer(sounds: Sequence[str]) -> int:
    """A tone is written after its syllable and heard on the vowel, whose index from the end of `sounds` this is."""
    for back, sound in enumerate(reversed(sounds[-1 - LONGEST_CODA :]), 1):
        if unicodedata.normalize("NFD", sound.lower())[0] in VOWELS:
            return -back
    return -1
