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


def read_arpa(path: Path) -> Arpa:
    lines = read_lines(path)
    if not any(line.lower() == "\\data\\" for _, line in lines):  # This skips any prose before it.
        raise InputError(f"{path}: has no \\data\\ line. Give an ARPA model or a grammar, or run `asrkit train-lm`.")
    counts: list[int] = []
    sections: list[tuple[array, array]] = []  # Each order's words and weights, in arrays that grow cheaply.
    ids: dict[str, int] = {}
    order = 0
    for line_number, line in lines:
        where = f"{path}:{line_number}"
        if line[0] == "\\":
            order += 1
            heading = re.sub(r"\s", "", line.lower())
            if heading == "\\end\\":
                return _assemble(path, list(ids), counts, sections)
            if heading != f"\\{order}-grams:" or order > len(counts):
                raise InputError(f'{where}: the header promises no "{line[:40]}" here. Export the model again.')
        elif order:
            _add_ngram(line, order, ids, *sections[order - 1], where)
        elif count := re.fullmatch(rf"(?i)ngram\s*{len(counts) + 1}\s*=\s*(\d{{1,18}})", line):
            counts.append(int(count[1]))
            require_within_limits(counts, where)
            sections.append((array("i"), array("f")))
        else:
            raise InputError(f'{where}: expected "ngram {len(counts) + 1}=COUNT". Export the model again.')
    raise InputError(f"{path}: has no \\end\\ line, so it is probably truncated. Fetch or export it again.")


def require_within_limits(counts: list[int], where: str) -> None:
    if sum(counts) > limits.NGRAMS or len(counts) > limits.NGRAM_ORDER:
        raise InputError(f"{where}: exceeds {limits.NGRAMS:,} n-grams or order {limits.NGRAM_ORDER}. Prune the model.")


def standard_spelling(word: str) -> str:
    return word.lower() if word.lower() in (START, END, UNKNOWN) else word


def _add_ngram(line: str, order: int, ids: dict[str, int], words: array, weights: array, where: str) -> None:
    """Append its words' numbers, and its log probability and back-off weight. A 1-gram adds its word to `ids`."""
    # The tools that write these files split text at ASCII spaces only, so a word may hold any other kind.
    fields = re.split("[ \t]+", line) if not line.isascii() and re.match(r"\S+[ \t]", line) else line.split()
    if not order < len(fields) <= order + 2:
        raise InputError(f"{where}: has {len(fields)} fields. Write a log probability and {order} word(s).")
    for written in fields[1 : order + 1]:
        word = written if written in ids else standard_spelling(written)
        if order > 1 and word not in ids:
            raise InputError(f'{where}: "{word[:40]}" is not among the 1-grams. Add it there.')
        words.append(ids.setdefault(word, len(ids)))
    for field in (fields[0], fields[-1] if len(fields) == order + 2 else "0"):
        weights.append(IMPOSSIBLE if field[:4].lower() == "-inf" else number(field, where, "a log probability"))


def _assemble(path: Path, vocabulary: list[str], counts: list[int], sections: list[tuple[array, array]]) -> Arpa:
    if not vocabulary:
        raise InputError(f"{path}: has no 1-grams. Export the model again.")
    orders = []
    for order, (count, (words, weights)) in enumerate(zip(counts, sections), 1):
        if (found := len(words) // order) != count:
            raise InputError(f"{path}: promises {count} {order}-grams and has {found}. Correct the header.")
        log_probabilities, backoffs = np.clip(weights, IMPOSSIBLE, -IMPOSSIBLE).reshape(-1, 2).T
        orders.append(Ngrams(np.array(words).reshape(-1, order), log_probabilities, backoffs))
    if above_one := sum(int((ngrams.log_probabilities > _ROUNDING).sum()) for ngrams in orders):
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

    def follow(self, nodes: IntArray, words: IntArray) -> tuple[IntArray, FloatArray]:
        """Back off until each word is found. Returns its node and the sum of the back-off weights on the way."""
        total = np.zeros(len(nodes))
        while True:
            keys = nodes * self.width + words
            places = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
            found = np.where(self.keys[places] == keys, places, 0)
            missing = (found == 0) & (nodes > 0)
            if not missing.any():
                return found, total
            total += missing * self.backoffs[nodes]
            nodes = np.where(missing, self.suffixes[nodes], nodes)

    def log10(self, nodes: IntArray, words: IntArray) -> FloatArray:
        """The log probability of each word after each node's history."""
        found, total = self.follow(nodes, words)
        return total + self.log_probabilities[found]
