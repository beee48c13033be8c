"""Tables as spreadsheets and scripts write them: separated by tabs, commas, semicolons or bars, or as JSON."""

import csv
import json
import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import chain, takewhile
from pathlib import Path
from typing import Any, NamedTuple

from asrkit.runtime.errors import InputError

DELIMITERS = "\t,;|"
_UNWRITABLE = re.compile("[\0\ud800-\udfff]")


class Record(NamedTuple):
    where: str
    fields: dict[str, str]


def split_line(line: str, delimiter: str) -> list[str]:
    """The fields of one line. Quotation marks that do not enclose a whole field are text."""
    return _row(line, (), delimiter)[0]


def split_rows(lines: list[str], first: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The line number and fields of each row that is not empty, from the line `lines[first]` on.

    A quoted field may run over several lines, unless they are rows themselves: then the quotation is in their text.
    """
    width = len(split_line(lines[first], delimiter))
    index = first
    while index < len(lines):
        later = (lines[following] for following in range(index + 1, len(lines)))
        fields, length = _row(lines[index], takewhile(lambda one: not _is_row(one, delimiter, width), later), delimiter)
        if any(fields):
            yield index + 1, fields
        index += length


def _row(line: str, later: Iterable[str], delimiter: str) -> tuple[list[str], int]:
    """The fields of the row that starts with `line`, and its number of lines."""
    ended = (f"{one}\n" for one in chain([line], later))
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        return [field.strip() for field in next(reader)], reader.line_num
    except csv.Error:
        return [field.strip() for field in line.split(delimiter)], 1


def _is_row(line: str, delimiter: str, width: int) -> bool:
    """A comma or a semicolon before a space is taken for punctuation, unless the line also names a file."""
    separators = line.count(delimiter)
    if delimiter in ",;" and not re.search(r"\w\.[A-Za-z]\w{2,3}\b", line):
        separators -= line.count(f"{delimiter} ")
    return separators >= width - 1


def looks_like_json(text: str) -> bool:
    return bool(re.match(r"\s*+\[?\s*+\{", text))


def json_records(text: str, path: Path) -> list[Record]:
    """An object on each line, or one array of objects."""
    if text.lstrip().startswith("["):
        items = _load(text, str(path))
        places = [(f"{path}: item {index}", item) for index, item in enumerate(items, 1)]
    else:
        lines = [(f"{path}:{number}", line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
        places = [(where, _load(line, where)) for where, line in lines]
    return [Record(where, _fields(item, where)) for where, item in places]


def _load(text: str, where: str) -> Any:
    try:
        return json.loads(text, parse_int=str, parse_float=str, parse_constant=str)
    except json.JSONDecodeError as error:
        raise InputError(f"{where}: is not valid JSON ({error.msg}). Write one whole object on each line.") from None
    except RecursionError:
        raise InputError(f"{where}: nests too deeply. Write one flat object on each line.") from None


def _fields(item: object, where: str) -> dict[str, str]:
    """The strings and numbers of an object. The key "path" of the object under "audio" becomes "audio path"."""
    if not isinstance(item, dict):
        raise InputError(f'{where}: is not an object. Write it as {{"audio": "a.wav", "text": "hello"}}.')
    fields: dict[str, str] = {}
    for key, value in item.items():
        if isinstance(value, dict):
            fields |= {f"{key} {inner}": text for inner, text in value.items() if isinstance(text, str)}
        elif isinstance(value, str):
            fields[key] = value
    if any(_UNWRITABLE.search(key + value) for key, value in fields.items()):
        raise InputError(f"{where}: has an escape that is not a character. Export it again.")
    return {key: unicodedata.normalize("NFC", value).strip() for key, value in fields.items()}
