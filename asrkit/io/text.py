"""The one place where text files are decoded: compression, encodings, line ends and Unicode forms."""

import codecs
import gzip
import io
import math
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

import webencodings

from asrkit.runtime import limits
from asrkit.runtime.errors import InputError

# What --encoding names. It applies only to files that are not Unicode, so it cannot garble those that are.
legacy_encoding: ContextVar[str | None] = ContextVar("legacy_encoding", default=None)

_GZIP_MARK = b"\x1f\x8b"
_INVISIBLE = re.compile("[\ufeff\u200b\x1a]")


def read_bytes(path: Path) -> bytes:
    """The content of a file, decompressed if it is gzip."""
    try:
        with path.open("rb") as raw:
            compressed = raw.peek(2).startswith(_GZIP_MARK)
            stream: io.BufferedIOBase = gzip.GzipFile(fileobj=raw) if compressed else raw
            content = bytearray()
            while piece := stream.read(1 << 24):
                content += piece
                if len(content) > limits.TEXT_BYTES:
                    raise InputError(f"{path}: holds more than {limits.TEXT_BYTES >> 20} MB of text. Split or cut it.")
            return bytes(content)
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise InputError(f"{path}: the gzip data is truncated or damaged. Fetch the file again.") from None
    except OSError as error:
        raise unreadable(path, error) from None


def unreadable(path: object, error: OSError) -> InputError:
    """The refusal of a file that the system would not open or read."""
    reason = error.strerror or "cannot be read"
    return InputError(f"{path}: {reason.lower()}. Check the path.")


def decode(content: bytes, path: Path) -> str:
    """Text in NFC, with Unix line ends. The encoding is that of a byte-order mark, or else UTF-8 or --encoding."""
    problem = ""
    for name in ("utf-8", legacy_encoding.get() or "utf-8"):
        try:
            text, _ = webencodings.decode(content, webencodings.Encoding(name, codecs.lookup(name)), errors="strict")
        except UnicodeDecodeError as error:
            line = content.count(b"\n", 0, error.start) + 1
            problem = f":{line}: not valid {error.encoding}. Name its encoding, as in --encoding cp1252."
            continue
        if "\0" not in text:
            text = re.sub("\r+\n|\r", "\n", text)
            return unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
        problem = (
            ": is binary, or UTF-32, or UTF-16 with no byte-order mark. "
            "Check the path and the order of the arguments, or save it as UTF-8."
        )
    raise InputError(f"{path}{problem}")


def read_text(path: Path) -> str:
    return decode(read_bytes(path), path)


def read_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Each line that is not blank, stripped, with its number."""
    lines = re.finditer("^.*$", read_text(path), re.MULTILINE)
    for number, match in enumerate(lines, 1):
        if match.end() - match.start() > limits.LINE_CHARACTERS:
            raise InputError(f"{path}:{number}: longer than {limits.LINE_CHARACTERS:,} characters. Check line ends.")
        if line := match.group().strip():
            yield number, line


def number(field: str, where: str, meaning: str) -> float:
    """Parse a finite number, or say where one was expected."""
    try:
        value = float(field.replace("\u2212", "-"))
    except ValueError:
        value = math.nan
    if math.isfinite(value):
        return value
    raise InputError(f'{where}: {meaning} is "{field[:40]}". Write it as a number, with a point for decimals.')
