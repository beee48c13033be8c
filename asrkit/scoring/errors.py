"""Word and character error rates, their intervals, and paired tests between systems."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np
from rapidfuzz.distance import Levenshtein

from asrkit.io.kaldi.datadir import original
from asrkit.runtime.arrays import Array, IntArray
from asrkit.scoring.normaliser import Normaliser

Transcripts = Mapping[str, Sequence[str]]
COUNTS = ("words", "substitutions", "deletions", "insertions")
_RESAMPLES = 2000
_ROUNDING = 1e-9


def count_errors(reference: Sequence[str], hypothesis: Sequence[str]) -> tuple[int, int, int]:
    """Substitutions, deletions and insertions: the fewest errors and then, as in sclite, the fewest substitutions."""
    # An error costs more than there can be substitutions, and a substitution one more, so the cost holds both counts.
    error_cost = len(reference) + 1
    cost = Levenshtein.distance(reference, hypothesis, weights=(error_cost, error_cost, error_cost + 1))
    errors, substitutions = divmod(cost, error_cost)
    deletions = (errors - substitutions + len(reference) - len(hypothesis)) // 2
    insertions = errors - substitutions - deletions
    return substitutions, deletions, insertions


def aligned_words(reference: Sequence[str], hypothesis: Sequence[str]) -> list[tuple[str, str]]:
    """Pairs of words along a cheapest edit. An empty string stands opposite a deletion or an insertion."""
    pairs: list[tuple[str, str]] = []
    for edit in Levenshtein.opcodes(reference, hypothesis):
        said = reference[edit.src_start : edit.src_end]
        recognised = hypothesis[edit.dest_start : edit.dest_end]
        pairs += zip_longest(said, recognised, fillvalue="")
    return pairs


@dataclass(frozen=True)
class WordErrors:
    """`counts` [U, 6] has each utterance's four COUNTS, then its characters, and its errors in them."""

    names: list[str]
    counts: IntArray

    @classmethod
    def of(cls, references: Transcripts, hypotheses: Transcripts, normalise: Normaliser) -> "WordErrors":
        """An utterance with no hypothesis counts as all deletions."""
        normalise = normalise.fitted(references.values())
        counts = np.zeros((len(references), len(COUNTS) + 2), np.int64)
        for row, name in enumerate(references):
            reference = normalise(references[name])
            hypothesis = normalise.like(reference, normalise(hypotheses.get(name, ())))
            said = normalise.characters(reference)
            character_errors = Levenshtein.distance(said, normalise.characters(hypothesis))
            counts[row] = len(reference), *count_errors(reference, hypothesis), len(said), character_errors
        return cls(list(references), counts)

    @property
    def words(self) -> IntArray:
        """Each utterance's reference words [U]."""
        return self.counts[:, 0]

    @property
    def errors(self) -> IntArray:
        """Each utterance's errors of all three kinds [U]."""
        return self.counts[:, 1:4].sum(axis=1)

    @property
    def table(self) -> IntArray:
        """[U, 4]: each utterance's words, errors in them, characters, and errors in those."""
        return np.column_stack([self.words, self.errors, self.counts[:, 4:]])

    @property
    def wer(self) -> float:
        return round(_percent(self.errors, self.words), 2)

    @property
    def cer(self) -> float:
        characters, errors = self.counts[:, 4:].T
        return round(_percent(errors, characters), 2)

    def totals(self) -> dict[str, Any]:
        sums = self.counts.sum(axis=0).tolist()
        return {
            "wer": self.wer,
            **dict(zip(COUNTS, sums)),
            "cer": self.cer,
            "utterances": len(self.names),
            "wrong_utterances": int(np.count_nonzero(self.errors)),
        }

    def summary(self, seed: int = 0) -> dict[str, Any]:
        """The totals, and a 95% interval."""
        return self.totals() | {"interval": _bootstrap_interval(self.errors, self.words, seed)}

    def by_speaker(self, speakers: Mapping[str, str]) -> dict[str, dict[str, Any]]:
        """Each speaker's totals. Sped-up and noisy copies count with their original."""
        names_of = defaultdict(list)
        rows_of = defaultdict(list)
        for row, name in enumerate(self.names):
            speaker = original(speakers.get(name, name))
            names_of[speaker].append(name)
            rows_of[speaker].append(row)
        return {one: WordErrors(names_of[one], self.counts[rows_of[one]]).totals() for one in sorted(rows_of)}


def paired_test(a: WordErrors, b: WordErrors, seed: int = 0) -> dict[str, Any]:
    """The difference a - b on the same utterances, its 95% interval, and a two-sided p-value."""
    differences = a.errors - b.errors
    return {
        "difference": round(a.wer - b.wer, 2),
        "interval": _bootstrap_interval(differences, a.words, seed),
        "p": swap_test(differences, seed),
    }


def swap_test(differences: Array, seed: int = 0) -> float:
    """The share of random swaps of two systems' errors, per utterance [U], whose totals differ at least as much."""
    rng = np.random.default_rng(seed)
    changed = differences[differences != 0]
    swapped = np.array([changed @ rng.choice([-1, 1], len(changed)) for _ in range(_RESAMPLES)])
    as_extreme = np.count_nonzero(np.abs(swapped) >= abs(changed.sum()) - _ROUNDING)
    return float((1 + as_extreme) / (1 + _RESAMPLES))


def _percent(errors: IntArray, lengths: IntArray) -> float:
    return 100 * int(errors.sum()) / max(int(lengths.sum()), 1)


def _bootstrap_interval(errors: IntArray, words: IntArray, seed: int) -> list[float]:
    """The middle 95% of error rates when the utterances [U] are drawn with replacement (Bisani and Ney, 2004)."""
    rng = np.random.default_rng(seed)
    draws = (rng.integers(len(errors), size=len(errors)) for _ in range(_RESAMPLES))
    rates = [_percent(errors[rows], words[rows]) for rows in draws]
    return np.percentile(rates, [2.5, 97.5]).round(2).tolist()
