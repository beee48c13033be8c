"""The layouts in which lexicons are published: by CMU, Kaldi, HTK, MFA, WikiPron, Festival and others.

A line is `word [output] numbers pronunciation`. Signs in the file say which layout it has, and nothing is counted.
"""

import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from asrkit.io.text import decode
from asrkit.lexicon.pronunciations import (
    PAUSES,
    Entry,
    Row,
    enclosed_variants,
    no_phones,
    parse_pronunciations,
)
from asrkit.lexicon.tables import Line, word_and_phone_columns
from asrkit.runtime.errors import InputError
from asrkit.text.characters import fold
from asrkit.text.tags import MARKERS

LITERAL = ";;; literal: each line is a word and its phones, and no sign has a special meaning"

_LONGEST_LINE = 10_000
_COMMENT = re.compile(r"\s#(?!\d)")
_SIGN_AFTER_WORD = re.compile(r"^(\S+?)(?:\s+(?:=|->|:)|:)\s+")
_MARKUP = re.compile(r"""<\?xml|<lexicon[\s>]|[{\[]$|\[?\s*\{\s*"|\[\s*[{\["]""")
_FESTIVAL_ENTRY = re.compile(r'\(\s*"([^"]+)"\s+(?:[^\s()]+|\([^()]*\))\s+(\(.*)\)')
_VARIANT_LABEL = re.compile(r"(?<=.)(\(\d+\)|~(n|v|adj|v_past|v_pres|pres|past))$")  # CMUdict's, and TIMIT's
_OUTPUT_SYMBOL = re.compile(r"\[(\S*|[^\[\]]*)\](?:\s+|$)")
_BEFORE_PHONES = re.compile(r"[\[/]|\d*\.\d")  # An output symbol, a slash or a probability
_HTK_WORD = re.compile(r"""(["'])((?:\\.|(?!\1)[^\\])+)\1(?=\s|$)|((?:\\.|\S)+)""")
_HTK_SIGNS = re.compile(r"""^"[^"]+"\s|^'[^']*"[^']*'\s|^\S*\\['"0-3\\]|^\S+\s+\[\S*\]\s+[^\s\[/,;~]|^\w\w+\\ """)
_OCTAL_BYTES = re.compile(r"(?:\\[0-3][0-7]{2})+")
_HTK_ESCAPE = re.compile(rf"{_OCTAL_BYTES.pattern}|\\(.)")


def parse_entries(lines: list[Line], path: Path) -> list[Entry]:
    """Each word with the phones of one pronunciation, in the order of the file."""
    if len(lines) > 1 and lines[0][1] == LITERAL:
        return [_literal_entry(number, line, path) for number, line in lines if line != LITERAL]
    lines = _entry_lines(lines, path)
    if not lines:
        raise InputError(f"{path}: has no entries. Write a word and its phones on each line.")
    if _MARKUP.match(lines[0][1]):
        raise InputError(f"{path}:{lines[0][0]}: is JSON or XML. Export it as a word and its phones on each line.")
    lines = word_and_phone_columns(_without_separators(_from_festival(lines)), path)
    rows = [row for row in _split_words(_without_title(lines), path) if fold(row.word) not in MARKERS]
    if not rows:
        raise InputError(f"{path}: has only sentence markers or a heading. Write a word and its phones on each line.")
    return parse_pronunciations(rows, path)


def _literal_entry(number: int, line: str, path: Path) -> Entry:
    word, *phones = line.split()
    if not phones:
        raise no_phones(word, number, path)
    return word, phones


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
    converted = []
    for number, text in lines:
        if text == "MNCL":
            continue
        entry = _FESTIVAL_ENTRY.fullmatch(text)
        if not entry:
            return lines
        phones = [symbol for symbol in re.findall(r"[^\s()]+", entry[2]) if not symbol.isdecimal()]
        converted.append((number, f"{entry[1]}\t{' '.join(phones)}"))
    return converted or lines


def _without_separators(lines: list[Line]) -> list[Line]:
    """Turn a sign that follows every word, as in `cat = k ae t`, into a tab."""
    if len(lines) > 1 and all(_SIGN_AFTER_WORD.match(text) for _, text in lines):
        return [(number, _SIGN_AFTER_WORD.sub("\\1\t", text)) for number, text in lines]
    return lines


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
        if is_htk:
            word, rest = _split_htk_word(text, path)
        else:
            word, rest = _split_plain_word(text)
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
    if "\t" in text:
        word, rest = text.split("\t", 1)
        if not any(_BEFORE_PHONES.match(part) for part in word.split()[1:]):
            return word, rest.strip()
    word = text.split()[0]
    return word, text[len(word) :].strip()


def _split_htk_word(text: str, path: Path) -> tuple[str, str]:
    """Quotes may enclose the word, a backslash protects the next character, and octal escapes are bytes."""

    def unescape(escape: re.Match[str]) -> str:
        if _OCTAL_BYTES.fullmatch(escape[0]):
            octets = bytes(int(digits, 8) for digits in escape[0].split("\\")[1:])
            return decode(octets, path)
        return escape[1]

    match = _HTK_WORD.match(text)
    assert match
    word = _HTK_ESCAPE.sub(unescape, match[2] or match[3])
    rest = _OCTAL_BYTES.sub(unescape, text[match.end() :])
    return unicodedata.normalize("NFC", word), rest.strip()
