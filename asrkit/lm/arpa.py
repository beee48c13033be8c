"""Back-off n-gram models: the ARPA format, and looking up many n-grams at a time."""

import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asrkit.io.text import number, read_lines
from asrkit.runtime import limits
from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.errors import InputError
from asrkit.runtime.progress import log

START = "<s>"
END = "</s>"
UNKNOWN = "<unk>"
IMPOSSIBLE = -99.0
_ROUNDING = 1e-3


class Ngrams(NamedTuple):
    """All n-grams of one order: word ids [N, order], and log10 probabilities and back-off weights [N]."""

    words: IntArray
    log_probabilities: FloatArray
    backoffs: FloatArray


@dataclass(frozen=True)
class Arpa:
    vocabulary: list[str]
    orders: list[Ngrams]

    def lines(self) -> Iterator[str]:
        yield "\\data\\\n"
        for order, ngrams in enumerate(self.orders, 1):
            yield f"ngram {order}={len(ngrams.words)}\n"
        for order, ngrams in enumerate(self.orders, 1):
            yield f"\n\\{order}-grams:\n"
            for ids, log_probability, backoff in zip(*(column.tolist() for column in ngrams)):
                words = " ".join(self.vocabulary[i] for i in ids)
                backoff_field = f"\t{backoff:.6f}" if backoff else ""
                yield f"{log_probability:.6f}\t{words}{backoff_field}\n"
        yield "\n\\end\\\n"


def _fields(line: str) -> list[str]:
    """The tools that write ARPA files split text at ASCII spaces only, so a word may hold any other kind."""
    if line.isascii():
        return line.split()
    fields = re.split("[ \t]+", line)
    has_odd_separators = len(fields[0].split()) > 1
    return line.split() if has_odd_separators else fields


def read_arpa(path: Path) -> Arpa:
    lines = read_lines(path)
    if not any(line.lower() == "\\data\\" for _, line in lines):  # This skips any prose before it.
        raise InputError(
            f"{path}: has no \\data\\ line. Give an ARPA model or a JSGF grammar, or run `asrkit train-lm` on text."
        )
    counts: list[int] = []
    ids: dict[str, int] = {}
    sections: list[tuple[array, array]] = []  # Each order's words and weights, in arrays that grow cheaply.
    for line_number, line in lines:
        where = f"{path}:{line_number}"
        if line[0] == "\\":
            heading = re.sub(r"\s", "", line.lower())
            if heading == "\\end\\":
                return _assemble(path, list(ids), counts, sections)
            order = len(sections) + 1
            if heading != f"\\{order}-grams:" or order > len(counts):
                raise InputError(
                    f'{where}: "{line[:40]}" is not the section that the header promises. Export it again.'
                )
            sections.append((array("i"), array("f")))
        elif sections:
            _add_ngram(line, len(sections), ids, *sections[-1], where)
        else:
            counts.append(_count(line, len(counts) + 1, sum(counts), where))
    raise InputError(f"{path}: has no \\end\\ line, so it is probably truncated. Fetch or export it again.")


def _add_ngram(line: str, order: int, ids: dict[str, int], words: array, weights: array, where: str) -> None:
    """Append its words' numbers, and its log probability and back-off weight. A 1-gram adds its word to `ids`."""
    fields = _fields(line)
    if not order < len(fields) <= order + 2:
        raise InputError(f"{where}: has {len(fields)} fields. Write a log probability and {order} word(s).")
    for word in fields[1 : order + 1]:
        if word[0] == "<" and word.lower() in (START, END, UNKNOWN):
            word = word.lower()
        if order > 1 and word not in ids:
            raise InputError(f'{where}: "{word[:40]}" is not among the 1-grams. Add it there.')
        words.append(ids.setdefault(word, len(ids)))
    weights.append(_log10(fields[0], where))
    weights.append(_log10(fields[-1], where) if len(fields) == order + 2 else 0.0)


def _count(line: str, order: int, so_far: int, where: str) -> int:
    """The number of n-grams that a line of the header promises."""
    match = re.fullmatch(rf"(?i)ngram\s*{order}\s*=\s*(\d{{1,18}})", line)
    if not match:
        raise InputError(f'{where}: expected "ngram {order}=COUNT" or "\\1-grams:". Export the model again.')
    if so_far + int(match[1]) > limits.NGRAMS or order > limits.NGRAM_ORDER:
        raise InputError(f"{where}: exceeds {limits.NGRAMS:,} n-grams or order {limits.NGRAM_ORDER}. Prune the model.")
    return int(match[1])


def _log10(field: str, where: str) -> float:
    if field.lower() in ("-inf", "-infinity"):
        return IMPOSSIBLE
    value = number(field, where, "a log probability")
    return min(max(value, IMPOSSIBLE), -IMPOSSIBLE)


def _assemble(path: Path, vocabulary: list[str], counts: list[int], sections: list[tuple[array, array]]) -> Arpa:
    if not vocabulary:
        raise InputError(f"{path}: has no 1-grams. Export the model again.")
    orders = []
    for order, count in enumerate(counts, 1):
        words, weights = sections[order - 1] if order <= len(sections) else ((), ())
        found = len(words) // order
        if found != count:
            raise InputError(f"{path}: promises {count} {order}-grams and has {found}. Correct the header.")
        log_probabilities, backoffs = np.array(weights, np.float32).reshape(-1, 2).T
        orders.append(Ngrams(np.array(words, np.int32).reshape(-1, order), log_probabilities, backoffs))
    above_one = sum(int((ngrams.log_probabilities > _ROUNDING).sum()) for ngrams in orders)
    if above_one:
        log.warning("%s: %d n-grams have a probability above 1. Check that the file holds log10s.", path, above_one)
    return Arpa(vocabulary, orders)


class NgramTrie:
    """All n-grams in one sorted array. Node 0 is the empty history, and a key is parent * vocabulary size + word.

    A node's parent lacks its last word. Its suffix is the longest node that ends as it does.
    """

    def __init__(self, arpa: Arpa) -> None:
        self.width = len(arpa.vocabulary)
        self.keys = np.array([-1], np.int64)
        self.log_probabilities = np.zeros(1)
        self.backoffs = np.zeros(1)
        self.lengths = np.zeros(1, np.int64)
        self.suffixes = np.zeros(1, np.int64)
        # Pruned models can list an n-gram without its history, so the histories of longer n-grams are added too.
        prefixes = [np.zeros(len(ngrams.words), np.int64) for ngrams in arpa.orders]
        for depth, ngrams in enumerate(arpa.orders):
            orders = zip(prefixes, arpa.orders[depth:])
            keys = [prefix * self.width + order.words[:, depth] for prefix, order in orders]
            level = np.unique(np.concatenate(keys))
            listed, *longer = (np.searchsorted(level, own) for own in keys)
            prefixes = [len(self.keys) + places for places in longer]
            self._add_level(level, listed, ngrams, depth + 1)
        self.parents = np.maximum(self.keys, 0) // self.width
        self.words = self.keys % self.width

    def _add_level(self, keys: IntArray, listed: IntArray, ngrams: Ngrams, length: int) -> None:
        """Add the nodes of one length. `ngrams` are those at the places `listed`, and the others back off."""
        parents, words = np.divmod(keys, self.width)
        if length == 1:
            log_probabilities = np.full(len(keys), IMPOSSIBLE)
            suffixes = np.zeros(len(keys), np.int64)
        else:
            shorter = self.suffixes[parents]
            log_probabilities = self.backoffs[parents] + self.log10(shorter, words)
            suffixes, _ = self.follow(shorter, words)
        log_probabilities[listed] = ngrams.log_probabilities
        backoffs = np.zeros(len(keys))
        backoffs[listed] = ngrams.backoffs

        self.keys = np.append(self.keys, keys)
        self.suffixes = np.append(self.suffixes, suffixes)
        self.log_probabilities = np.append(self.log_probabilities, log_probabilities)
        self.backoffs = np.append(self.backoffs, backoffs)
        self.lengths = np.append(self.lengths, np.full(len(keys), length))

    def child(self, nodes: IntArray, words: IntArray) -> IntArray:
        """Each node's continuation by a word, or 0."""
        keys = nodes * self.width + words
        found = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        return np.where(self.keys[found] == keys, found, 0)

    def follow(self, nodes: IntArray, words: IntArray) -> tuple[IntArray, FloatArray]:
        """Back off until each word is found. Returns its node and the sum of the back-off weights on the way."""
        total = np.zeros(len(nodes))
        while True:
            found = self.child(nodes, words)
            missing = (found == 0) & (nodes > 0)
            if not missing.any():
                return found, total
            total += missing * self.backoffs[nodes]
            nodes = np.where(missing, self.suffixes[nodes], nodes)

    def log10(self, nodes: IntArray, words: IntArray) -> FloatArray:
        """The log probability of each word after each node's history."""
        found, total = self.follow(nodes, words)
        return total + self.log_probabilities[found]
