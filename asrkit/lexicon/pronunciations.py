"""The phones in what follows a word in a lexicon: not its probabilities, slashes, stress or final pause."""

import re
from pathlib import Path
from typing import NamedTuple

from asrkit.lexicon import ipa
from asrkit.runtime.errors import InputError

Entry = tuple[str, list[str]]

_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|\.\d+)([eE][-+]?\d+)?")
_ENCLOSED = re.compile(r"/([^/]+)/|\[([^\[\]]+)\]")
_BETWEEN_VARIANTS = " \t,;~|"
_OPTIONAL_SOUNDS = re.compile(r"\(([^()]*)\)")
_STRESSED = re.compile(r"(?i)(AA|AE|AH|AO|AW|AX|AXR|AY|EH|EL|EM|EN|ER|EY|IH|IX|IY|OW|OY|UH|UW|UX)[012]")
PAUSES = ("sil", "sp")


class Row(NamedTuple):
    """A line's number, its word, and the fields that follow the word and any output symbol."""

    number: int
    word: str
    fields: list[str]


def parse_pronunciations(rows: list[Row], path: Path) -> list[Entry]:
    """Each word with the phones of one pronunciation. What is ambiguous in one row is decided from them all."""
    entries = _split_variants(_without_probabilities(rows), path)
    entries = _without_final_pauses(entries)
    entries = _without_typed_stress(entries)
    return _without_stress_digits(entries)


def is_decimal(field: str) -> bool:
    return bool(_NUMBER.fullmatch(field)) and not field.isdecimal()


def _leading_numbers(fields: list[str]) -> int:
    for index, field in enumerate(fields):
        if not _NUMBER.fullmatch(field):
            return index
    return len(fields)


def _without_probabilities(rows: list[Row]) -> list[Row]:
    """Drop a pronunciation's probability, and the three for the silence around it, from the lines that have them.

    Some phone sets use digits as symbols. So a whole number is a probability only if every line starts with a number,
    or if it is a 0 or 1 that is nowhere a phone.
    """
    counts = [_leading_numbers(row.fields) for row in rows]
    everywhere = all(0 < count < len(row.fields) for count, row in zip(counts, rows))
    phones = {field for count, row in zip(counts, rows) for field in row.fields[count:]}
    has_decimals = any(is_decimal(field) for count, row in zip(counts, rows) for field in row.fields[:count])
    certainties = {"0", "1"} - phones
    shortened = []
    for count, row in zip(counts, rows):
        decimals = [index + 1 for index in range(count) if is_decimal(row.fields[index])]
        dropped = max(decimals, default=0)
        if count and len(row.fields) > 1:
            is_certainty = row.fields[0] in certainties and (has_decimals or count < len(row.fields))
            if decimals or everywhere or is_certainty:
                columns = 4 if count >= 4 else 1
                dropped = max(dropped, columns)
        shortened.append(row._replace(fields=row.fields[dropped:]))
    return shortened


def enclosed_variants(fields: list[str]) -> list[str]:
    """The transcriptions in `/one/, /two/` or `[one] [two]`. Empty if the fields are anything else."""
    if not fields or fields[0][0] not in "/[":
        return []
    text = " ".join(fields)
    if _ENCLOSED.sub("", text).strip(_BETWEEN_VARIANTS):
        return []
    enclosed = [slashed or bracketed for slashed, bracketed in _ENCLOSED.findall(text)]
    return [variant for transcription in enclosed for variant in transcription.split(", ")]


def _split_variants(rows: list[Row], path: Path) -> list[Entry]:
    """Split each row into its variants, and each variant into its sounds."""
    enclosed = [enclosed_variants(row.fields) for row in rows]
    bare = [" ".join(row.fields) for row, variants in zip(rows, enclosed) if not variants]
    bare_is_ipa = any(map(ipa.has_ipa_letters, bare))
    split_bare = bare_is_ipa and _is_unspaced(bare)
    split_enclosed = not _is_spaced([variant for variants in enclosed for variant in variants])
    entries = []
    for row, variants in zip(rows, enclosed):
        unspaced = split_enclosed if variants else split_bare
        if not variants:
            text = " ".join(row.fields)
            variants = text.split(", ") if bare_is_ipa else [text]
        for variant in variants:
            readings = _unspaced_readings(variant) if unspaced else [_spaced_reading(variant)]
            if not readings[0]:
                raise InputError(
                    f'{path}:{row.number}: "{row.word[:40]}" has no phones. Add them after a space, or delete the line.'
                )
            entries += [(row.word, phones) for phones in readings if phones]
    return entries


def _sounds_per_field(transcriptions: list[str]) -> float:
    fields = [field for text in transcriptions[:: 1 + len(transcriptions) // 1000] for field in text.split()]
    return sum(len(ipa.split_sounds(field)) for field in fields) / max(len(fields), 1)


def _is_spaced(enclosed: list[str]) -> bool:
    """Whether spaces part the phones of transcriptions between slashes, rather than their words or syllables."""
    if 2 * sum(" " in text.strip() for text in enclosed) <= len(enclosed):
        return False
    return all(map(str.isascii, enclosed)) or _sounds_per_field(enclosed) < 1.6


def _is_unspaced(bare: list[str]) -> bool:
    """Whether IPA without slashes has its sounds run together."""
    spaced = sum(" " in text.replace(", ", "") for text in bare)
    return 2 * spaced < len(bare) and _sounds_per_field(bare) >= 2


def _unspaced_readings(transcription: str) -> list[list[str]]:
    """The sounds with those in parentheses, and without them."""
    full = re.sub("[()\u207d\u207e]", "", transcription)
    short = re.sub("[()\u207d\u207e]", "", _OPTIONAL_SOUNDS.sub("", transcription))
    return [ipa.split_sounds(text) for text in dict.fromkeys((full, short))]


def _spaced_reading(transcription: str) -> list[str]:
    symbols = transcription.split()
    if len(symbols) > 1 and re.fullmatch(r"#\d+", symbols[-1]):  # Kaldi's disambiguation symbol
        symbols.pop()
    return ipa.only_sounds(symbols)


def _without_final_pauses(entries: list[Entry]) -> list[Entry]:
    """HTK's dictionaries end every word with a short pause. Here a pause between words is always optional."""
    paused = [len(phones) > 1 and phones[-1] in PAUSES for _, phones in entries]
    if 2 * sum(paused) <= len(entries):
        return entries
    return [(word, phones[:-1] if pause else phones) for (word, phones), pause in zip(entries, paused)]


def _without_typed_stress(entries: list[Entry]) -> list[Entry]:
    """SAMPA and its kin put a quotation mark before the stressed syllable, and a percent sign before a weaker one.

    Other phone sets have an apostrophe for a glottal stop, but in fewer words, and in those that are spelled with it.
    """
    for mark in "\"'":
        stressed = sum(mark not in word and any(phone[0] == mark for phone in phones) for word, phones in entries)
        if 2 * stressed > len(entries):
            return [(word, _without_prefixes(phones, mark + "%,")) for word, phones in entries]
    return entries


def _without_prefixes(phones: list[str], marks: str) -> list[str]:
    sounds = [phone.lstrip(marks) for phone in phones]
    return [sound for sound in sounds if sound] or phones


def _without_stress_digits(entries: list[Entry]) -> list[Entry]:
    """Digits mark stress in ARPAbet, and tone in other phone sets, where they must stay."""
    numbered = {phone for _, phones in entries for phone in phones if phone[-1].isdigit()}
    unstressed = {phone: phone[:-1] for phone in numbered if _STRESSED.fullmatch(phone)}
    if 10 * len(unstressed) < 8 * len(numbered):
        return entries
    return [(word, [unstressed.get(phone, phone) for phone in phones]) for word, phones in entries]


def no_phones(word: str, number: int, path: Path) -> InputError:
    return InputError(f'{path}:{number}: "{word[:40]}" has no phones. Add them after a space, or delete the line.')
