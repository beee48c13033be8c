"""CMU Sphinx's binary n-gram models (.lm.bin), and the American English files that the extra `english` installs.

The file is a trie that is read backwards: a node's children are the n-grams that have one more word before its own.
After a header come tables of quantised weights, the 1-grams, each longer order as packed bits, and the words.
"""

import math
from io import BytesIO
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from asrkit.io.text import decode, read_bytes
from asrkit.lm.arpa import IMPOSSIBLE, Arpa, Ngrams, require_within_limits, standard_spelling
from asrkit.runtime.arrays import Array, FloatArray, IntArray
from asrkit.runtime.errors import InputError
from asrkit.runtime.resources import package_file

SPHINX_MARK = b"Trie Language Model"

_EXTRA = "english"
_CODE_BITS = 16  # A weight is a code into a table.
_UNIGRAM = np.dtype([("probability", "<f4"), ("backoff", "<f4"), ("first_child", "<u4")])


def read_sphinx_lm(path: Path) -> Arpa:
    stream = BytesIO(read_bytes(path))
    stream.seek(len(SPHINX_MARK))
    try:
        counts = _take(stream, "<u4", _take(stream, "u1").item()).tolist()
        require_within_limits(counts, str(path))
        orders = _read_trie(stream, counts)
        ended_words = _take(stream, "u1", _take(stream, "<u4").item()).tobytes()
        words = decode(ended_words.replace(b"\0", b"\n"), path).split("\n")[:-1]
        if not (len(words) == counts[0] > 0 and all(words)):
            raise ValueError("its words are not all there")
    except InputError:
        raise
    except (ValueError, IndexError):
        raise InputError(f"{path}: is a damaged Sphinx language model. Fetch or convert it again.") from None
    return Arpa(list(map(standard_spelling, words)), orders)


def _read_trie(stream: BytesIO, counts: list[int]) -> list[Ngrams]:
    """`counts` has the room for n-grams of each order. The trie may hold fewer."""
    if len(counts) > 1:
        _take(stream, "<i4")  # The kind of quantisation, of which there is only one.
    # Probabilities and then back-offs for each order from 2. The last has no back-offs.
    tables = [_log10(_take(stream, "<f4", 1 << _CODE_BITS)) for _ in range(2 * len(counts) - 3)]
    unigrams = _take(stream, _UNIGRAM, counts[0] + 1)
    ids = np.arange(counts[0], dtype=np.int32)
    orders = [Ngrams(ids[:, None], _log10(unigrams["probability"][:-1]), _log10(unigrams["backoff"][:-1]))]
    first_children = unigrams["first_child"].astype(np.int64)

    for order, room in enumerate(counts[1:], 2):
        held = first_children[-1]
        if first_children.max() > room:
            raise ValueError("its n-grams are out of order")
        parents = np.repeat(orders[-1].words, np.diff(first_children), axis=0)
        if order < len(counts):
            widths = [len(ids).bit_length(), _CODE_BITS, _CODE_BITS, counts[order].bit_length()]
            earlier, backoff_codes, codes, first_children = _records(stream, room, widths)
            first_children = first_children[: held + 1]
            backoffs = tables[2 * order - 3][backoff_codes[:held]]
        else:
            earlier, codes = _records(stream, room, [len(ids).bit_length(), _CODE_BITS])
            backoffs = np.zeros(held, np.float32)
        words = np.column_stack([ids[earlier[:held]], parents])
        orders.append(Ngrams(words, tables[2 * order - 4][codes[:held]], backoffs))
    return orders


def _take(stream: BytesIO, dtype: DTypeLike, count: int = 1) -> Array:
    return np.frombuffer(stream.read(np.dtype(dtype).itemsize * count), dtype, count)


def _log10(weights: FloatArray) -> FloatArray:
    """Sphinx's logarithms have the base 1.0001."""
    if np.isnan(weights).any():
        raise ValueError("a weight is not a number")
    return np.clip(weights * math.log10(1.0001), IMPOSSIBLE, -IMPOSSIBLE)


def _records(stream: BytesIO, count: int, widths: list[int]) -> list[IntArray]:
    """Each field [count + 1] of records that are packed from the lowest bit up. Eight bytes of padding follow them."""
    packed = _take(stream, "u1", ((count + 1) * sum(widths) + 7) // 8 + 8)
    windows = np.lib.stride_tricks.sliding_window_view(packed, 8).view("<i8")[:, 0]
    starts = sum(widths) * np.arange(count + 1)
    fields = []
    for width in widths:
        fields.append((windows[starts >> 3] >> (starts & 7)) & ((1 << width) - 1))
        starts += width
    return fields


def dictionary() -> Path:
    """CMUdict, without stress."""
    return package_file("pocketsphinx", "model/en-us/cmudict-en-us.dict", "PocketSphinx's dictionary", _EXTRA)


def stressed_dictionary() -> Path:
    return package_file("cmudict", "data/cmudict.dict", "CMUdict with stress", _EXTRA)


def trigram() -> Path:
    return package_file("pocketsphinx", "model/en-us/en-us.lm.bin", "PocketSphinx's trigram", _EXTRA)
