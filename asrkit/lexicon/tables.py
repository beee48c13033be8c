"""Lexicons kept as tables: which column has the words, and which have the phones."""

import csv
import re
from pathlib import Path

from asrkit.lexicon.pronunciations import enclosed_variants, is_decimal
from asrkit.runtime.errors import InputError

Line = tuple[int, str]
Cells = list[str]

_WORD_HEADING = re.compile(r"(?i)(head)?words?|orthography|spelling|graphemes?|lexeme|form")
_PHONES_HEADING = re.compile(r"(?i)(pronunciations?|phones|phonemes|phonetic|ipa|arpabet|transcription)\W*\d?")
_QUOTED = re.compile(r'"(.+)"')
_LAST_HEADING_ROW = 5
_TYPICAL_WORD_LENGTH = 3.5


def word_and_phone_columns(lines: list[Line], path: Path) -> list[Line]:
    """A table's rows as `word TAB pronunciation`, without titles, headings, counts, glosses or parts of speech.

    Lines that are not a table come back as they are.
    """
    delimiter = _delimiter(lines)
    if not delimiter:
        return lines[1:] if _is_heading(lines[0][1].split()) else lines
    table = [(number, _cells(text, delimiter)) for number, text in lines]
    for index, (_, cells) in enumerate(table[:_LAST_HEADING_ROW]):
        if _is_heading(cells):
            return _by_heading(cells, table[index + 1 :], path)
    filled = [(number, [cell for cell in cells if cell]) for number, cells in table]
    rows = [(number, cells) for number, cells in filled if cells]
    if rows and _is_title(rows[0][1]):
        rows = rows[1:]
    return _by_content(rows, path)


def _delimiter(lines: list[Line]) -> str | None:
    """The sign that follows the first word of most lines."""
    if 2 * sum("\t" in text for _, text in lines) > len(lines):
        return "\t"
    for sign in ",;|":
        first_cell = re.compile(rf'("[^"]+"|[^\s"{sign}]+)\s*[{sign}]')
        if len(lines) > 1 and 2 * sum(bool(first_cell.match(text)) for _, text in lines) > len(lines):
            return sign
    return None


def _cells(text: str, delimiter: str) -> Cells:
    if delimiter != "\t":
        return [cell.strip() for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))]
    # Between tabs a lone quotation mark is part of a word, or marks stress.
    cells = [cell.strip() for cell in text.split("\t")]
    return [cell[1:-1].strip() if _QUOTED.fullmatch(cell) else cell for cell in cells]


def _columns_named(heading: re.Pattern[str], cells: Cells) -> list[int]:
    return [column for column, cell in enumerate(cells) if heading.fullmatch(cell)]


def _is_heading(cells: Cells) -> bool:
    return bool(_columns_named(_WORD_HEADING, cells) and _columns_named(_PHONES_HEADING, cells))


def _is_title(cells: Cells) -> bool:
    """Whether a row is one cell of several words, and not an entry that was typed with spaces."""
    later_words = cells[0].split()[1:]
    if len(cells) > 1 or not later_words or not later_words[0].isalpha():
        return False
    return _mean_length(later_words) > _TYPICAL_WORD_LENGTH


def _by_heading(heading: Cells, rows: list[tuple[int, Cells]], path: Path) -> list[Line]:
    """The first column of phones, and any that number its name, as in "IPA 2"."""
    word_column = _columns_named(_WORD_HEADING, heading)[0]
    named = _columns_named(_PHONES_HEADING, heading)
    name = heading[named[0]].rstrip("1 ")
    phone_columns = [column for column in named if heading[column].startswith(name)]
    lines = []
    for number, cells in rows:
        if cells == heading or not any(cells):
            continue
        padded = cells + [""] * len(heading)
        word = "_".join(padded[word_column].split())
        variants = [padded[column] for column in phone_columns if padded[column]]
        if not word or not variants:
            raise InputError(f"{path}:{number}: lacks a word or its phones. Fill in the row, or delete it.")
        lines += [(number, f"{word}\t{variant}") for variant in variants]
    if not lines:
        raise InputError(f"{path}: has only a heading. Write a word and its phones on each line.")
    return lines


def _by_content(rows: list[tuple[int, Cells]], path: Path) -> list[Line]:
    """The word is first. A row with probabilities or an output symbol stays whole, to be parsed as a plain line."""
    if rows and all(cells[0][0] == "/" and enclosed_variants(cells[0].split()) for _, cells in rows):
        raise InputError(f"{path}: has pronunciations in its first column. Put the words first.")
    columns = _phone_columns([cells for _, cells in rows])
    lines = []
    for number, cells in rows:
        variants = [cells[column] for column in columns if column < len(cells)]
        if variants and len(cells) > 2 and not is_decimal(cells[1]) and cells[1][0] != "[":
            lines += [(number, f"{cells[0]}\t{variant}") for variant in variants]
        else:
            lines.append((number, "\t".join(cells)))
    return lines


def _phone_columns(rows: list[Cells]) -> list[int]:
    """The columns between slashes; or else the first with several short symbols, and any with the same symbols."""
    cells_in: dict[int, Cells] = {}
    for cells in rows:
        for column, cell in enumerate(cells[1:], 1):
            cells_in.setdefault(column, []).append(cell)
    if slashed := [column for column, cells in cells_in.items() if all(cell[0] == cell[-1] == "/" for cell in cells)]:
        return slashed
    phones: set[str] = set()
    columns = []
    for column, cells in cells_in.items():
        symbols = " ".join(cells).split()
        if not phones and _are_spaced_phones(cells):
            phones = set(symbols)
        if 2 * sum(symbol in phones for symbol in symbols) > len(symbols):
            columns.append(column)
    return columns


def _are_spaced_phones(cells: Cells) -> bool:
    text = " ".join(cells)
    is_spaced = 2 * sum(" " in cell for cell in cells) > len(cells)
    return is_spaced and any(map(str.isalpha, text)) and _mean_length(text.split()) < _TYPICAL_WORD_LENGTH


def _mean_length(words: list[str]) -> float:
    return sum(map(len, words)) / len(words)
