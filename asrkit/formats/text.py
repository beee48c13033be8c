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

from asrkit.runtime import limits
from asrkit.runtime.errors import InputError

# What --encoding names. It applies only to files that are not Unicode, so it cannot garble those that are.
legacy_encoding: ContextVar[str | None] = ContextVar("legacy_encoding", default=None)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = re.compile("[\ufeff\u200b\x1a]")


def read_bytes(path: Path) -> bytes:
    """The content of a file, decompressed if it is gzip."""
    try:
        with path.open("rb") as raw:
            stream: io.BufferedIOBase = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
            content = bytearray()
            while piece := stream.read(1 << 24):
                content += piece
                if len(content) > limits.TEXT_BYTES:
                    raise InputError(
                        f"{path}: holds more than {limits.TEXT_BYTES >> 20} MB of text. Split or prune it."
                    )
            return bytes(content)
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise InputError(f"{path}: the gzip data is truncated or damaged. Fetch the file again.") from None
    except OSError as error:
        raise InputError(f"{path}: {(error.strerror or 'cannot be read').lower()}. Check the path.") from None


def decode(content: bytes, path: Path) -> str:
    """Text in NFC, with Unix line ends."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 4 * content[:400].count(0) > len(content[:400]):
        encoding = "utf-16-be" if content[:400:2].count(0) > content[1:400:2].count(0) else "utf-16-le"
    try:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            if encoding != "utf-8" or not (encoding := legacy_encoding.get() or ""):
                raise
            text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}:{line}: not valid {error.encoding}. Name the encoding with --encoding, such as --encoding cp1252."
        ) from None
    if "\0" in text:
        raise InputError(f"{path}: is binary, not text. Check the path and the order of the arguments.")
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", re.sub("\r+\n|\r", "\n", text)))


def read_text(path: Path) -> str:
    return decode(read_bytes(path), path)


def read_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Each line that is not blank, stripped, with its number."""
    for number, match in enumerate(re.finditer("^.*$", read_text(path), re.MULTILINE), 1):
        if match.end() - match.start() > limits.LINE_CHARACTERS:
            raise InputError(
                f"{path}:{number}: longer than {limits.LINE_CHARACTERS:,} characters. Check the line ends."
            )
        if line := match.group().strip():
            yield number, line


def number(field: str, where: str, meaning: str) -> float:
    """Parse a finite number, or say where one was expected."""
    try:
        if math.isfinite(value := float(field.replace("\u2212", "-"))):
            return value
    except ValueError:
        pass
    raise InputError(f'{where}: {meaning} is "{field[:40]}". Write it as a number, with a point for decimals.')
