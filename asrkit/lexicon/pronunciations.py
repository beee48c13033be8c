"""The phones in what follows a word in a lexicon: not its probabilities, slashes, stress or final pause."""

import re
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from asrkit.lexicon import ipa
from asrkit.runtime.errors import InputError

Entry = tuple[str, list[str]]

NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|\.\d+)([eE][-+]?\d+)?")
PAUSES = ("sil", "sp")

_ENCLOSED = re.compile(r"/([^/]+)/|\[([^\[\]]+)\]")
_BETWEEN_VARIANTS = " \t,;~|"
_OPTIONAL_SOUNDS = re.compile(r"\(([^()]*)\)")
_ARPABET_VOWEL = re.compile(r"(?i)(AA|AE|AH|AO|AW|AX|AXR|AY|EH|EL|EM|EN|ER|EY|IH|IX|IY|OW|OY|UH|UW|UX)[012]?")
_ARPABET_CONSONANT = re.compile(r"(?i)[BDFGKLMNPQRSTVWYZ]|[CDHJSTZ]H|NG|[DN]X")
_STRESS_APOSTROPHE = re.compile(r"(?:^| )'\S|^' [b-df-hj-np-tv-xz]")  # where no glottal stop would be


class Row(NamedTuple):
    """A line's number, its word, and the fields that follow the word and any output symbol."""

    number: int
    word: str
    fields: list[str]


def parse_pronunciations(rows: list[Row], path: Path) -> list[Entry]:
    """Each word with the phones of one pronunciation."""
    rows = _without_probabilities(rows)
    texts = [" ".join(row.fields) for row in rows]
    is_ipa = any(map(ipa.has_ipa_letters, texts))
    variants = [enclosed_variants(text) or (text.split(", ") if is_ipa else [text]) for text in texts]
    is_unspaced = _is_unspaced([one for own in variants for one in own], any(map(enclosed_variants, texts)))
    entries = []
    for row, transcriptions in zip(rows, variants):
        readings = [phones for text in transcriptions for phones in _readings(text, is_unspaced) if phones]
        if not readings:
            raise no_phones(row.word, row.number, path)
        entries += [(row.word, phones) for phones in readings]
    return _without_stress(entries)


def no_phones(word: str, number: int, path: Path) -> InputError:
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
    return any((are_enclosed or ipa.has_ipa_letters(text)) and ipa.has_syllable(text) for text in solid)


def _readings(transcription: str, is_unspaced: bool) -> list[list[str]]:
    """Its phones. Unspaced IPA is read with the sounds in parentheses, and without them."""
    symbols = transcription.split()
    if is_unspaced and (len(symbols) == 1 or any(map(ipa.has_syllable, symbols))):
        texts = dict.fromkeys((transcription, _OPTIONAL_SOUNDS.sub("", transcription)))
        return [ipa.split_sounds(re.sub("[()\u207d\u207e]", "", text)) for text in texts]
    # Kaldi's disambiguation symbol, or HTK's short pause. Here a pause between words is always optional.
    if len(symbols) > 1 and (symbols[-1] in PAUSES or re.fullmatch(r"#\d+", symbols[-1])):
        symbols.pop()
    return [ipa.only_sounds(symbols)]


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
