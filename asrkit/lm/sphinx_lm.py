"""CMU Sphinx's binary n-gram models (.lm.bin), and the American English files that the extra `english` installs.

The file is a trie that is read backwards: a node's children are the n-grams that have one more word before its own.
After a header come tables of quantised weights, the 1-grams, each longer order as packed bits, and the words.
"""

import math
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from asrkit.io.text import decode, read_bytes
from asrkit.lm.arpa import END, IMPOSSIBLE, START, UNKNOWN, Arpa, Ngrams
from asrkit.runtime import limits
from asrkit.runtime.arrays import Array, FloatArray, IntArray
from asrkit.runtime.errors import InputError
from asrkit.runtime.resources import package_file

SPHINX_MARK = b"Trie Language Model"

_EXTRA = "english"
_LOG10_OF_BASE = math.log10(1.0001)
_CODE_BITS = 16  # A weight is a code into a table.
_PADDING_BYTES = 8
_UNIGRAM = np.dtype([("probability", "<f4"), ("backoff", "<f4"), ("first_child", "<u4")])


class _Reader:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.content = read_bytes(path)
        self.position = len(SPHINX_MARK)

    def damaged(self, cause: str) -> InputError:
        return InputError(f"{self.path}: is a damaged Sphinx language model: {cause}. Fetch or convert it again.")

    def take(self, dtype: DTypeLike, count: int) -> Array:
        start = self.position
        self.position += np.dtype(dtype).itemsize * count
        if self.position > len(self.content):
            raise self.damaged("it ends early")
        return np.frombuffer(self.content, dtype, count, start)

    def counts(self) -> list[int]:
        """The room for n-grams of each order. The trie may hold fewer."""
        order = int(self.take("u1", 1)[0])
        counts = self.take("<u4", order).tolist()
        if not counts or not counts[0]:
            raise self.damaged("it has no 1-grams")
        if sum(counts) > limits.NGRAMS or order > limits.NGRAM_ORDER:
            raise InputError(f"{self.path}: exceeds {limits.NGRAMS:,} n-grams or order {limits.NGRAM_ORDER}. Prune it.")
        return counts

    def tables(self, order: int) -> FloatArray:
        """Log10 weights [tables, codes]: probabilities and then back-offs for each order from 2. The last has none."""
        if order == 1:
            return np.zeros((0, 1 << _CODE_BITS), np.float32)
        self.take("<i4", 1)  # The kind of quantisation, of which there is only one.
        tables = self.take("<f4", (2 * order - 3) << _CODE_BITS)
        return self.log10(tables).reshape(-1, 1 << _CODE_BITS)

    def log10(self, weights: FloatArray) -> FloatArray:
        if np.isnan(weights).any():
            raise self.damaged("a weight is not a number")
        return np.clip(weights * _LOG10_OF_BASE, IMPOSSIBLE, -IMPOSSIBLE)

    def records(self, count: int, widths: list[int]) -> list[IntArray]:
        """Each field [count + 1] of records that are packed from the lowest bit up. The last marks the end."""
        record_bits = sum(widths)
        packed = self.take("u1", ((count + 1) * record_bits + 7) // 8 + _PADDING_BYTES)
        windows = np.lib.stride_tricks.sliding_window_view(packed, 8).view("<i8")[:, 0]
        starts = record_bits * np.arange(count + 1)
        fields = []
        for width in widths:
            byte, bit = np.divmod(starts, 8)
            fields.append((windows[byte] >> bit) & ((1 << width) - 1))
            starts += width
        return fields

    def parents(self, first_children: IntArray, room: int) -> IntArray:
        """Each child's parent, given where each parent's children start, and where the last one's end."""
        children = np.diff(first_children)
        if first_children[0] != 0 or first_children[-1] > room or (children < 0).any():
            raise self.damaged("its n-grams are out of order")
        return np.repeat(np.arange(len(children)), children)

    def vocabulary(self, count: int) -> list[str]:
        size = int(self.take("<u4", 1)[0])
        ended_words = self.take("u1", size).tobytes()
        words = decode(ended_words.replace(b"\0", b"\n"), self.path).split("\n")[:-1]
        if len(words) != count or not all(words):
            raise self.damaged(f"it does not list its {count} words")
        return [word.lower() if word.lower() in (START, END, UNKNOWN) else word for word in words]


def read_sphinx_lm(path: Path) -> Arpa:
    reader = _Reader(path)
    counts = reader.counts()
    tables = reader.tables(len(counts))

    unigrams = reader.take(_UNIGRAM, counts[0] + 1)
    words = np.arange(counts[0], dtype=np.int32)[:, None]
    orders = [Ngrams(words, reader.log10(unigrams["probability"][:-1]), reader.log10(unigrams["backoff"][:-1]))]
    first_children = unigrams["first_child"].astype(np.int64)

    word_bits = counts[0].bit_length()
    for order, room in enumerate(counts[1:], 2):
        parents = reader.parents(first_children, room)
        held = len(parents)
        if order < len(counts):
            widths = [word_bits, _CODE_BITS, _CODE_BITS, counts[order].bit_length()]
            earlier, backoff_codes, codes, first_children = reader.records(room, widths)
            first_children = first_children[: held + 1]
            backoffs = tables[2 * order - 3][backoff_codes[:held]]
        else:
            earlier, codes = reader.records(room, [word_bits, _CODE_BITS])
            backoffs = np.zeros(held, np.float32)
        if (earlier[:held] >= counts[0]).any():
            raise reader.damaged("an n-gram has an unknown word")
        words = np.column_stack([earlier[:held].astype(np.int32), words[parents]])
        orders.append(Ngrams(words, tables[2 * order - 4][codes[:held]], backoffs))
    return Arpa(reader.vocabulary(counts[0]), orders)


def dictionary() -> Path:
    """CMUdict, without stress."""
    return package_file("pocketsphinx", "model/en-us/cmudict-en-us.dict", "PocketSphinx's dictionary", _EXTRA)


def stressed_dictionary() -> Path:
    return package_file("cmudict", "data/cmudict.dict", "CMUdict with stress", _EXTRA)


def trigram() -> Path:
    return package_file("pocketsphinx", "model/en-us/en-us.lm.bin", "PocketSphinx's trigram", _EXTRA)
