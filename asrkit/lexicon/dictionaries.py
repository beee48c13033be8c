"""The layouts in which lexicons are published: by CMU, Kaldi, HTK, MFA, WikiPron and Festival, and as tables.

A line is `word [output] numbers pronunciation`. Signs in the file say which layout it has, and nothing is counted.
"""

import csv
import re
from collections.abc import Iterable
from pathlib import Path

from asrkit.io.htk import mlf
from asrkit.lexicon import pronunciations
from asrkit.lexicon.pronunciations import IPA_LETTER, NUMBER, PAUSES, Entry, Row, enclosed_variants, is_arpabet
from asrkit.runtime.errors import InputError
from asrkit.text.characters import fold
from asrkit.text.tags import MARKERS

LITERAL = ";;; literal: each line is a word and its phones, and no sign has a special meaning"

_LONGEST_LINE = 10_000
_COMMENT = re.compile(r"\s#(?!\d)")
_SIGN_AFTER_WORD = re.compile(r"^(\S+?)(?:\s+(?:=|->|:)|:)\s+")
_MARKUP = re.compile(r"""<\?xml|<lexicon[\s>]|[{\[]$|\[?\s*\{\s*"|\[\s*[{\["]""")
_FESTIVAL_ENTRY = re.compile(r'\(\s*"([^"]+)"\s+(?:[^\s()]+|\([^()]*\))\s+(\(.*)\)')
_NOT_PHONES = re.compile(r"(?:[\s()]|(?<![^\s()])\d+(?![^\s()]))+")  # Festival's parentheses and stress
_VARIANT_LABEL = re.compile(r"(?<=.)(\(\d+\)|~(n|v|adj|v_past|v_pres|pres|past))$")  # CMUdict's, and TIMIT's
_OUTPUT_SYMBOL = re.compile(r"\[(\S*|[^\[\]]*)\](?:\s+|$)")
_BEFORE_PHONES = re.compile(r"[\[/]|\d*\.\d")  # An output symbol, a slash or a probability
_HTK_SIGNS = re.compile(r"""^"[^"]+"\s|^'[^']*"[^']*'\s|^\S*\\['"0-3\\]|^\S+\s+\[\S*\]\s+[^\s\[/,;~]|^\w\w+\\ """)
_OCTAL_BYTES = re.compile(r"(?:\\[0-3][0-7]{2})+")

Line = tuple[int, str]
Cells = list[str]

_WORD_HEADING = re.compile(r"(?i)(head)?words?|orthography|spelling|graphemes?|lexeme|form")
_PHONES_HEADING = re.compile(r"(?i)(pronunciations?|phones|phonemes|phonetic|ipa|arpabet|transcription)\W*\d?")
_DELIMITER = re.compile(r'(?:"[^"]+"|[^\s",;|]+)\s*([,;|])')
_LAST_HEADING_ROW = 5


def parse_entries(lines: list[Line], path: Path) -> list[Entry]:
    """Each word with the phones of one pronunciation, in the order of the file."""
    if len(lines) > 1 and lines[0][1] == LITERAL:
        if bare := [(number, line) for number, line in lines if len(line.split()) == 1]:
            raise pronunciations.no_phones(*bare[0], path)
        return [(word, phones) for word, *phones in (line.split() for _, line in lines if line != LITERAL)]
    lines = _entry_lines(lines, path)
    if not lines:
        raise InputError(f"{path}: has no entries. Write a word and its phones on each line.")
    if _MARKUP.match(lines[0][1]):
        raise InputError(f"{path}:{lines[0][0]}: is JSON or XML. Export it as a word and its phones on each line.")
    lines = _from_festival(lines)
    if len(lines) > 1 and all(_SIGN_AFTER_WORD.match(text) for _, text in lines):  # As in `cat = k ae t`
        lines = [(number, _SIGN_AFTER_WORD.sub("\\1\t", text)) for number, text in lines]
    lines = _word_and_phone_columns(lines, path)
    rows = [row for row in _split_words(_without_title(lines), path) if fold(row.word) not in MARKERS]
    if not rows:
        raise InputError(f"{path}: has only sentence markers or a heading. Write a word and its phones on each line.")
    return pronunciations.parse_pronunciations(rows, path)


def _entry_lines(lines: Iterable[Line], path: Path) -> list[Line]:
    """The lines without comments."""
    uncommented = []
    for number, line in lines:
        text = _COMMENT.split(line, maxsplit=1)[0].rstrip()
        if len(text) > _LONGEST_LINE:
            raise InputError(f"{path}:{number}: is too long for a word and its phones. Check the line ends.")
        if text.strip(",;"):
            uncommented.append((number, text))
    # CMUdict has words such as #HASH-MARK, so such a line is a comment unless known phones follow.
    symbols = {field for _, text in uncommented if text[0] not in "#;" for field in text.split()[1:]}
    kept = []
    for number, text in uncommented:
        if text[0] in "#;":
            fields = text.split()[1:]
            is_transcribed = symbols.issuperset(fields) or enclosed_variants(" ".join(fields))
            if not (re.match(r"[#;]\w", text) and fields and is_transcribed):
                continue
        kept.append((number, text))
    return kept


def _from_festival(lines: list[Line]) -> list[Line]:
    """Festival has `("word" part-of-speech (((phones) stress) ...))`, after a line MNCL in a compiled lexicon."""
    entries = {number: _FESTIVAL_ENTRY.fullmatch(text) for number, text in lines if text != "MNCL"}
    if not entries or not all(entries.values()):
        return lines
    return [(number, f"{entry[1]}\t{_NOT_PHONES.sub(' ', entry[2])}") for number, entry in entries.items() if entry]


def _without_title(lines: list[Line]) -> list[Line]:
    """A table's title is a first line without columns, whose later words are no phones."""
    if len(lines) < 2 or "\t" in lines[0][1] or not all("\t" in text for _, text in lines[1:]):
        return lines
    phones = {field for _, text in lines[1:] for field in text.split()[1:]}
    return lines[1:] if phones.isdisjoint(lines[0][1].split()[1:]) else lines


def _split_words(lines: list[Line], path: Path) -> list[Row]:
    """Part each line's word from the rest. A word with spaces in it is joined with underscores."""
    is_htk = any(_HTK_SIGNS.search(text) for _, text in lines)
    rows = []
    for number, text in lines:
        word, rest = _split_htk_word(text, path) if is_htk else _split_plain_word(text)
        output = _OUTPUT_SYMBOL.match(rest)
        if output and not enclosed_variants(rest):
            rest = rest[output.end() :]
            if not output[1] and rest.lower() in PAUSES:
                continue  # HTK's SENT-START and the like: a pause that prints nothing.
        word = _VARIANT_LABEL.sub("", "_".join(word.split()))
        if not word:
            raise InputError(f"{path}:{number}: has no word before its phones. Add the word, or delete the line.")
        rows.append(Row(number, word, rest.split()))
    return rows


def _split_plain_word(text: str) -> tuple[str, str]:
    word, tab, _ = text.partition("\t")
    if not tab or any(_BEFORE_PHONES.match(part) for part in word.split()[1:]):
        word = text.split()[0]
    return word, text[len(word) :].strip()


def _word_and_phone_columns(lines: list[Line], path: Path) -> list[Line]:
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
    signs = {match[1] if (match := _DELIMITER.match(text)) else "" for _, text in lines[1:]}
    return signs.pop() if len(signs) == 1 else ""


def _cells(text: str, delimiter: str) -> Cells:
    if delimiter != "\t":
        return [cell.strip() for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))]
    # Between tabs a lone quotation mark is part of a word, or marks stress.
    return [re.sub(r'^"(.+)"$', r"\1", cell.strip()).strip() for cell in text.split("\t")]


def _is_heading(cells: Cells) -> bool:
    return any(map(_WORD_HEADING.fullmatch, cells)) and any(map(_PHONES_HEADING.fullmatch, cells))


def _by_heading(heading: Cells, rows: list[Line], delimiter: str, path: Path) -> list[Line]:
    """The first column of phones, and any that number its name, as in "IPA 2"."""
    word_column = heading.index(next(filter(_WORD_HEADING.fullmatch, heading)))
    named = [column for column, cell in enumerate(heading) if _PHONES_HEADING.fullmatch(cell)]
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
    later_cells = {cell for _, cells in rows for cell in cells[1:]}.difference(PAUSES)
    is_ragged = len({len(cells) for _, cells in rows}) > 1
    if is_ragged and not any(
        " " in cell or cell[0] == "/" or pronunciations.has_syllable(cell) for cell in later_cells
    ):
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


def _phone_columns(rows: list[Cells]) -> list[int]:
    """The columns that are all between slashes or all ARPAbet, or else the only one with letters of the IPA."""
    columns: dict[int, Cells] = {}
    for cells in rows:
        for index, cell in enumerate(cells[1:], 1):
            columns.setdefault(index, []).append(cell)
    slashed = [index for index, cells in columns.items() if all(cell[0] == cell[-1] == "/" for cell in cells)]
    arpabet = [index for index, cells in columns.items() if " " in "".join(cells) and is_arpabet(" ".join(cells))]
    phonetic = [index for index, cells in columns.items() if any(map(IPA_LETTER.search, cells))]
    return slashed or arpabet or (phonetic if len(phonetic) == 1 else [])


def _split_htk_word(text: str, path: Path) -> tuple[str, str]:
    """Quotes may enclose the word. In the phones a backslash is X-SAMPA's, unless it starts an octal escape."""
    word = mlf.FIELD.match(text)
    assert word
    rest = _OCTAL_BYTES.sub(lambda octets: mlf.unescape(octets[0], path), text[word.end() :])
    return mlf.unescape(word["bare"] or word["quoted"], path), rest.strip()
