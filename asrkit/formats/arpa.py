"""Back-off n-gram models in the ARPA format."""

import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asrkit.formats.text import number, read_lines
from asrkit.runtime import limits
from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.errors import InputError

START, END, UNKNOWN = "<s>", "</s>", "<unk>"
IMPOSSIBLE = -99.0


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
                yield f"{log_probability:.6f}\t{words}" + (f"\t{backoff:.6f}\n" if backoff else "\n")
        yield "\n\\end\\\n"


def read_arpa(path: Path) -> Arpa:
    lines = read_lines(path)
    if not any(line.lower() == "\\data\\" for _, line in lines):
        raise InputError(f"{path}: has no \\data\\ line. Give an ARPA model or a JSGF grammar, not a binary model.")
    counts: list[int] = []
    ids: dict[str, int] = {}
    sections: list[tuple[array[int], array[float], array[float]]] = []
    for line_number, line in lines:
        where = f"{path}:{line_number}"
        if line[0] == "\\":
            if line.lower() == "\\end\\":
                return _assemble(path, list(ids), counts, sections)
            if re.sub(r"\s", "", line.lower()) != f"\\{len(sections) + 1}-grams:" or len(sections) == len(counts):
                raise InputError(
                    f'{where}: "{line[:40]}" is not the section that the header promises. Export it again.'
                )
            sections.append((array("i"), array("f"), array("f")))
        elif not sections:
            counts.append(_count(line, len(counts) + 1, sum(counts), where))
        else:
            order, fields = len(sections), line.split()
            if not order < len(fields) <= order + 2:
                raise InputError(f"{where}: has {len(fields)} fields. Write a log probability and {order} word(s).")
            words, log_probabilities, backoffs = sections[-1]
            for word in fields[1 : order + 1]:
                word = word.lower() if word[0] == "<" and word.lower() in (START, END, UNKNOWN) else word
                if order > 1 and word not in ids:
                    raise InputError(f'{where}: "{word}" is not among the 1-grams. Add it there.')
                words.append(ids.setdefault(word, len(ids)))
            log_probabilities.append(_log10(fields[0], where))
            backoffs.append(_log10(fields[-1], where) if len(fields) > order + 1 else 0.0)
    raise InputError(f"{path}: has no \\end\\ line, so it is probably truncated. Fetch or export it again.")


def _count(line: str, order: int, so_far: int, where: str) -> int:
    match = re.fullmatch(rf"(?i)ngram\s*{order}\s*=\s*(\d{{1,18}})", line)
    if not match:
        raise InputError(f'{where}: expected "ngram {order}=COUNT" or "\\1-grams:". Export the model again.')
    if so_far + int(match[1]) > limits.NGRAMS or order > limits.NGRAM_ORDER:
        raise InputError(f"{where}: exceeds {limits.NGRAMS:,} n-grams or order {limits.NGRAM_ORDER}. Prune the model.")
    return int(match[1])


def _log10(field: str, where: str) -> float:
    if field.lower() in ("-inf", "-infinity"):
        return IMPOSSIBLE
    return min(max(number(field, where, "a log probability"), IMPOSSIBLE), -IMPOSSIBLE)


def _assemble(path: Path, vocabulary: list[str], counts: list[int], sections: list) -> Arpa:
    if not vocabulary:
        raise InputError(f"{path}: has no 1-grams. Export the model again.")
    orders = []
    for order, count in enumerate(counts, 1):
        words, log_probabilities, backoffs = sections[order - 1] if order <= len(sections) else ([], [], [])
        if len(backoffs) != count:
            raise InputError(f"{path}: promises {count} {order}-grams and has {len(backoffs)}. Correct the header.")
        ids = np.array(words, np.int32).reshape(count, order)
        orders.append(Ngrams(ids, np.array(log_probabilities, np.float32), np.array(backoffs, np.float32)))
    return Arpa(vocabulary, orders)
