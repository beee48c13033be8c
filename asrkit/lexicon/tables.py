"""Lexicons kept as tables: which column has the words, and which have the phones."""

import csv
import re
from pathlib import Path

from asrkit.lexicon import ipa
from asrkit.lexicon.pronunciations import NUMBER, PAUSES, enclosed_variants, is_arpabet
from asrkit.runtime.errors import InputError

Line = tuple[int, str]
Cells = list[str]

_WORD_HEADING = re.compile(r"(?i)(head)?words?|orthography|spelling|graphemes?|lexeme|form")
_PHONES_HEADING = re.compile(r"(?i)(pronunciations?|phones|phonemes|phonetic|ipa|arpabet|transcription)\W*\d?")
_SIGN_AFTER_WORD = re.compile(r'(?:"[^"]+"|[^\s",;|]+)\s*([,;|])')
_LAST_HEADING_ROW = 5


def word_and_phone_columns(lines: list[Line], path: Path) -> list[Line]:
    """A table's rows as `word TAB pronunciation`, without titles, headings, counts, glosses or parts of speech.

    Lines that are not a table come back as they are.
    """
    for index, (_, text) in enumerate(lines[:_LAST_HEADING_ROW]):
        for delimiter in "\t,;|":
            if _is_heading(heading := _cells(text, delimiter)):
                return _by_heading(heading, lines[index + 1 :], delimiter, path)
    if _is_heading(lines[0][1].split()):
        return lines[1:]
    delimiter = _delimiter(lines)
    if not delimiter:
        return lines
    rows = [(number, [cell for cell in _cells(text, delimiter) if cell]) for number, text in lines]
    return _without_heading([(number, cells) for number, cells in rows if cells], path)


def _delimiter(lines: list[Line]) -> str:
    """A tab, or the sign that follows the word on every line after the first, which may be a title."""
    if any("\t" in text for _, text in lines):
        return "\t"
    signs = {match[1] if (match := _SIGN_AFTER_WORD.match(text)) else "" for _, text in lines[1:]}
    return signs.pop() if len(signs) == 1 else ""


def _cells(text: str, delimiter: str) -> Cells:
    if delimiter != "\t":
        return [cell.strip() for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))]
    # Between tabs a lone quotation mark is part of a word, or marks stress.
    return [re.sub(r'^"(.+)"$', r"\1", cell.strip()).strip() for cell in text.split("\t")]


def _columns_named(heading: re.Pattern[str], cells: Cells) -> list[int]:
    return [column for column, cell in enumerate(cells) if heading.fullmatch(cell)]


def _is_heading(cells: Cells) -> bool:
    return bool(_columns_named(_WORD_HEADING, cells) and _columns_named(_PHONES_HEADING, cells))


def _by_heading(heading: Cells, rows: list[Line], delimiter: str, path: Path) -> list[Line]:
    """The first column of phones, and any that number its name, as in "IPA 2"."""
    word_column = _columns_named(_WORD_HEADING, heading)[0]
    named = _columns_named(_PHONES_HEADING, heading)
    name = heading[named[0]].rstrip("1 ")
    phone_columns = [column for column in named if heading[column].startswith(name)]
    lines = []
    for number, text in rows:
        cells = _cells(text, delimiter)
        if cells == heading or not any(cells):
            continue
        cells += [""] * len(heading)
        word = "_".join(cells[word_column].split())
        variants = [cells[column] for column in phone_columns if cells[column]]
        if not word or not variants:
            raise InputError(f"{path}:{number}: lacks a word or its phones. Fill in the row, or delete it.")
        lines += [(number, f"{word}\t{variant}") for variant in variants]
    return lines


def _without_heading(rows: list[tuple[int, Cells]], path: Path) -> list[Line]:
    """The word is first. A row with one pronunciation and any probabilities before it is parsed as a plain line."""
    if rows and all(cells[0][0] == "/" and enclosed_variants(cells[0]) for _, cells in rows):
        raise InputError(f"{path}: has pronunciations in its first column. Put the words first.")
    later_cells = [cell for _, cells in rows for cell in cells[1:]]
    is_ragged = len({len(cells) for _, cells in rows}) > 1
    if is_ragged and all(map(_is_one_phone, later_cells)):
        return [(number, "\t".join(cells)) for number, cells in rows]  # Each cell is one phone.
    phone_columns = _phone_columns([cells for _, cells in rows])
    lines = []
    for number, cells in rows:
        texts = [cell for cell in cells[1:] if not NUMBER.fullmatch(cell)]
        if len(cells) <= 2 or not texts or cells[1][0] == "[":
            variants = [" ".join(cells[1:])]
        elif len(texts) == 1:
            variants = texts
        elif not (variants := [cells[column] for column in phone_columns if column < len(cells)]):
            raise InputError(
                f"{path}:{number}: has several columns that could be the phones. "
                'Start the file with a row that names its columns, with "word" and "pronunciation" among them.'
            )
        lines += [(number, f"{cells[0]}\t{variant}".strip()) for variant in variants]
    return lines


def _is_one_phone(cell: str) -> bool:
    return " " not in cell and cell[0] != "/" and (cell in PAUSES or not ipa.has_syllable(cell))


def _phone_columns(rows: list[Cells]) -> list[int]:
    """The columns that are all between slashes or all ARPAbet, or else the only one with letters of the IPA."""
    columns: dict[int, Cells] = {}
    for cells in rows:
        for index, cell in enumerate(cells[1:], 1):
            columns.setdefault(index, []).append(cell)
    slashed = [index for index, cells in columns.items() if all(cell[0] == cell[-1] == "/" for cell in cells)]
    arpabet = [index for index, cells in columns.items() if " " in "".join(cells) and is_arpabet(" ".join(cells))]
    phonetic = [index for index, cells in columns.items() if any(map(ipa.has_ipa_letters, cells))]
    return slashed or arpabet or (phonetic if len(phonetic) == 1 else [])
