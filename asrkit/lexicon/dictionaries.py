"""The layouts in which lexicons are published: by CMU, Kaldi, HTK, MFA, WikiPron and Festival, and as tables.

A line is `word [output] numbers pronunciation`. Signs in the file say which layout it has, and nothing is counted.
"""

import re
from itertools import product, zip_longest
from pathlib import Path

from asrkit.io.htk import mlf
from asrkit.io.records import DELIMITERS, split_line
from asrkit.lexicon import pronunciations
from asrkit.lexicon.pronunciations import IPA_LETTER, NUMBER, PAUSES, Entry, Row, enclosed_variants, is_arpabet
from asrkit.runtime.errors import InputError
from asrkit.text.characters import fold
from asrkit.text.tags import MARKERS

LITERAL = ";;; literal: each line is a word and its phones, and no sign has a special meaning"

Line = tuple[int, str]

_LONGEST_LINE = 10_000
_LAST_HEADING_ROW = 5
_COMMENT = re.compile(r"^[#;].*|\s#(?!\d).*")
_VARIANT_LABEL = re.compile(r"(?<=.)(\(\d+\)|~(n|v|adj|v_past|v_pres|pres|past))$")  # CMUdict's, and TIMIT's
_OUTPUT_SYMBOL = re.compile(r"\[(\S*|[^\[\]]*)\](?:\s+|$)")
_HTK_SIGNS = re.compile(r"""^"[^"]+"\s|^'[^']*"[^']*'\s|^\S*\\['"0-3\\]|^\S+\s+\[\S*\]\s+[^\s\[/,;~]|^\w\w+\\ """)
_MARKUP = r"""<\?xml|<lexicon[\s>]|[{\[]$|\[?\s*\{\s*"|\[\s*[{\["]"""
_FESTIVAL_ENTRY = r'\(\s*"([^"]+)"\s+(?:[^\s()]+|\([^()]*\))\s+(\(.*)\)'  # ("word" part (((phones) stress) ...))
_FESTIVAL_SYLLABLES = r"(?:[\s()]|(?<![^\s()])\d+(?![^\s()]))+"
_SIGN_AFTER_WORD = r"^(\S+?)(?:\s+(?:=|->|:)|:)\s+"  # As in `cat = k ae t`
_BEFORE_PHONES = r"\s([\[/]|\d*\.\d)"  # An output symbol, a slash or a probability
_WORD_HEADING = r"(?i)(head)?words?|orthography|spelling|graphemes?|lexeme|form"
_PHONES_HEADING = r"(?i)(pronunciations?|phones|phonemes|phonetic|ipa|arpabet|transcription)\W*\d?"


def parse_entries(lines: list[Line], path: Path) -> list[Entry]:
    """Each word with the phones of one pronunciation, in the order of the file."""
    if len(lines) > 1 and lines[0][1] == LITERAL:
        if bare := [(number, line) for number, line in lines if len(line.split()) == 1]:
            raise pronunciations.no_phones(*bare[0], path)
        return [(word, phones) for word, *phones in (line.split() for _, line in lines if line != LITERAL)]
    lines = [(number, text) for number, line in lines if (text := _COMMENT.sub("", line).rstrip()).strip(",;")]
    if long := [number for number, text in lines if len(text) > _LONGEST_LINE]:
        raise InputError(f"{path}:{long[0]}: is too long for a word and its phones. Check the line ends.")
    if lines and re.match(_MARKUP, lines[0][1]):
        raise InputError(f"{path}:{lines[0][0]}: is JSON or XML. Export it as a word and its phones on each line.")
    if all(re.fullmatch(f"MNCL|{_FESTIVAL_ENTRY}", text) for _, text in lines):
        entries = [(number, entry) for number, text in lines if (entry := re.fullmatch(_FESTIVAL_ENTRY, text))]
        lines = [(number, f"{entry[1]}\t{re.sub(_FESTIVAL_SYLLABLES, ' ', entry[2])}") for number, entry in entries]
    elif len(lines) > 1 and all(re.match(_SIGN_AFTER_WORD, text) for _, text in lines):
        lines = [(number, re.sub(_SIGN_AFTER_WORD, "\\1\t", text)) for number, text in lines]
    rows = [row for row in _split_words(_from_table(lines, path), path) if fold(row.word) not in MARKERS]
    if not rows:
        raise InputError(f"{path}: has no entries, or only sentence markers. Write a word and its phones on each line.")
    return pronunciations.parse_pronunciations(rows, path)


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
    if not tab or re.search(_BEFORE_PHONES, word):
        word = text.split()[0]
    return word, text[len(word) :].strip()


def _split_htk_word(text: str, path: Path) -> tuple[str, str]:
    """Quotes may enclose the word. In the phones a backslash is X-SAMPA's, unless it starts an octal escape."""
    word = mlf.FIELD.match(text)
    assert word
    rest = re.sub(r"(?:\\[0-3][0-7]{2})+", lambda octets: mlf.unescape(octets[0], path), text[word.end() :])
    return mlf.unescape(word["bare"] or word["quoted"], path), rest.strip()


def _from_table(lines: list[Line], path: Path) -> list[Line]:
    """A table's rows as `word TAB pronunciation`, without titles, headings, counts, glosses or parts of speech.

    Lines that are not a table come back as they are.
    """
    for (index, (_, text)), delimiter in product(enumerate(lines[:_LAST_HEADING_ROW]), DELIMITERS):
        heading = split_line(text, delimiter)
        words = [column for column, cell in enumerate(heading) if re.fullmatch(_WORD_HEADING, cell)]
        phones = [column for column, cell in enumerate(heading) if re.fullmatch(_PHONES_HEADING, cell)]
        if words and phones:
            rows = [(number, split_line(row, delimiter)) for number, row in lines[index:] if row != text]
            # The first column of phones, and any that number its name, as in "IPA 2".
            variants = [column for column in phones if heading[column].startswith(heading[phones[0]].rstrip("1 "))]
            return _by_heading(rows, words[0], variants, path)
    first = lines[0][1].split() if lines else []
    if all(any(re.fullmatch(title, cell) for cell in first) for title in (_WORD_HEADING, _PHONES_HEADING)):
        return lines[1:]
    if not (delimiter := _delimiter(lines)):
        return lines
    rows = [(number, cells) for number, text in lines if (cells := list(filter(None, split_line(text, delimiter))))]
    # A title is a first line without columns, whose later words are no phones.
    if len(rows) > 1 and len(rows[0][1]) == 1 and all(len(cells) > 1 for _, cells in rows[1:]):
        fields = {field for _, cells in rows[1:] for cell in cells[1:] for field in cell.split()}
        rows = rows[1:] if fields.isdisjoint(rows[0][1][0].split()[1:]) else rows
    return _by_content(rows, path)


def _delimiter(lines: list[Line]) -> str:
    """A tab, or the sign that every line has, and some straight after their word. The first line may be a title."""
    if any("\t" in text for _, text in lines):
        return "\t"
    for sign in ",;|":
        follows_word = (re.match(rf'("[^"]+"|[^\s",;|]+)\s*[{sign}](?<!\d,(?=\d{{3}}))', text) for _, text in lines)
        if all(sign in text for _, text in lines[1:] or lines) and any(follows_word):
            return sign
    return ""


def _by_heading(rows: list[tuple[int, list[str]]], word: int, phones: list[int], path: Path) -> list[Line]:
    """`word` and `phones` are the numbers of columns."""
    lines = []
    for number, cells in rows:
        filled = {column: cell for column, cell in enumerate(cells) if cell}
        if filled and (word not in filled or filled.keys().isdisjoint(phones)):
            raise InputError(f"{path}:{number}: lacks a word or its phones. Fill in the row, or delete it.")
        lines += [(number, f"{'_'.join(cells[word].split())}\t{cells[index]}") for index in phones if index in filled]
    return lines


def _by_content(rows: list[tuple[int, list[str]]], path: Path) -> list[Line]:
    """The word is first. A row with one pronunciation and any probabilities before it is parsed as a plain line."""
    if rows and all(cells[0][0] == "/" and enclosed_variants(cells[0]) for _, cells in rows):
        raise InputError(f"{path}: has pronunciations in its first column. Put the words first.")
    later = {cell for _, cells in rows for cell in cells[1:]}.difference(PAUSES)
    has_pronunciations = any(" " in cell or cell[0] == "/" or pronunciations.has_syllable(cell) for cell in later)
    if not has_pronunciations and len({len(cells) for _, cells in rows}) > 1:
        return [(number, "\t".join(cells)) for number, cells in rows]  # Each cell is one phone.
    phone_columns = _phone_columns([cells for _, cells in rows])
    lines = []
    for number, cells in rows:
        variants = [cell for cell in cells[1:] if not NUMBER.fullmatch(cell)]
        if not variants or cells[1][0] == "[":
            variants = [" ".join(cells[1:])]
        elif len(variants) > 1 and not (variants := [cells[index] for index in phone_columns if index < len(cells)]):
            advice = 'Start the file with a row that names them, with "word" and "pronunciation" among them.'
            raise InputError(f"{path}:{number}: has several columns that could be the phones. {advice}")
        lines += [(number, f"{cells[0]}\t{variant}".strip()) for variant in variants]
    return lines


def _phone_columns(rows: list[list[str]]) -> list[int]:
    """The columns that are all between slashes or all ARPAbet, or else the only one with letters of the IPA."""
    columns = {index: list(filter(None, cells)) for index, cells in enumerate(zip_longest(*rows)) if index}
    slashed = [index for index, cells in columns.items() if all(cell[0] == cell[-1] == "/" for cell in cells)]
    arpabet = [index for index, cells in columns.items() if " " in "".join(cells) and is_arpabet(" ".join(cells))]
    phonetic = [index for index, cells in columns.items() if any(map(IPA_LETTER.search, cells))]
    return slashed or arpabet or (phonetic if len(phonetic) == 1 else [])
