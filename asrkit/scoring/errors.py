"""Word and character error rates, their intervals and paired tests, and scoring one transcript file against another."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from asrkit.io.kaldi.datadir import original
from asrkit.io.kaldi.tables import read_table, read_transcripts
from asrkit.io.labels.trn import read_trn, trn_id
from asrkit.io.text import read_lines
from asrkit.lexicon.lexicon import read_lexicon
from asrkit.runtime.arrays import Array, IntArray
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.progress import log
from asrkit.scoring.normaliser import Normaliser
from asrkit.scoring.options import ScoreOptions
from asrkit.scoring.tables import format_columns
from asrkit.text.characters import lacks_spaces
from asrkit.text.orthography import Orthography
from asrkit.text.tags import by_frequency, count_tags

Transcripts = Mapping[str, Sequence[str]]
COUNTS = ("words", "substitutions", "deletions", "insertions")
_RESAMPLES = 2000
_ROUNDING = 1e-9


def _count(reference: list[str], hypothesis: list[str], normalise: Normaliser) -> tuple[int, ...]:
    """A row of `WordErrors.counts`, with the fewest errors and then, as in sclite, the fewest substitutions."""
    from rapidfuzz.distance import Levenshtein

    # An error costs more than there can be substitutions, and a substitution one more, so the cost holds both counts.
    error_cost = len(reference) + 1
    cost = Levenshtein.distance(reference, hypothesis, weights=(error_cost, error_cost, error_cost + 1))
    errors, substitutions = divmod(cost, error_cost)
    deletions = (errors - substitutions + len(reference) - len(hypothesis)) // 2
    insertions = errors - substitutions - deletions
    said, recognised = normalise.characters(reference), normalise.characters(hypothesis)
    return len(reference), substitutions, deletions, insertions, len(said), Levenshtein.distance(said, recognised)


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
            counts[row] = _count(reference, hypothesis, normalise)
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
        rows = defaultdict(list)
        for row, name in enumerate(self.names):
            rows[original(speakers.get(name, name))].append(row)
        parts = {one: WordErrors([self.names[row] for row in own], self.counts[own]) for one, own in rows.items()}
        return {one: parts[one].totals() for one in sorted(parts)}


def paired_test(a: WordErrors, b: WordErrors) -> dict[str, Any]:
    """The difference a - b on the same utterances, its 95% interval, and a two-sided p-value."""
    interval = _bootstrap_interval(a.errors - b.errors, a.words, seed=0)
    return {"difference": round(a.wer - b.wer, 2), "interval": interval, "p": swap_test(a.errors - b.errors)}


def swap_test(differences: Array) -> float:
    """The share of random swaps of two systems' errors, per utterance [U], whose totals differ at least as much."""
    rng = np.random.default_rng(0)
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


def score_files(
    reference: Path,
    hypothesis: Path,
    options: ScoreOptions,
    utt2spk: Path | None = None,
    word_map: Path | None = None,
    lexicon: Path | None = None,
) -> dict[str, Any]:
    """Each path is a table of transcripts, a trn file, or a folder with a table called `text`."""
    reference, hypothesis = (path / "text" if path.is_dir() else path for path in (reference, hypothesis))
    references = _read(reference)
    hypotheses = _read(hypothesis)
    mapping = read_table(word_map) if word_map else {}
    rules = read_lexicon(lexicon).orthography if lexicon else Orthography.stored_beside(hypothesis)
    normaliser = Normaliser(mapping, options.exact, rules)
    errors = WordErrors.of(references, hypotheses, normaliser)
    if not errors.words.any():
        raise InputError(f"{reference}: has no words to score against. Write an id and its words on each line.")
    _check_utterances(references, hypotheses, hypothesis)
    if tags := count_tags(references.values(), normaliser.orthography.noises):
        log.info("these tags of %s are taken for noises, and are not scored: %s", reference, by_frequency(tags))
    if lacks_spaces(map(normaliser.mapped, references.values())):
        unit = "phrase" if options.exact else "character"
        log.warning("%s has no spaces between words, so each %s counts as a word. Judge by the CER.", reference, unit)
    if not utt2spk and reference.with_name("utt2spk").is_file():
        utt2spk = reference.with_name("utt2spk")
    speakers = errors.by_speaker(read_table(utt2spk)) if utt2spk else {}
    return errors.summary(options.seed) | {"speakers": speakers}


def _read(path: Path) -> Transcripts:
    """It is trn if it is named so, or if most lines end in an id in parentheses.

    A tag such as (cough) looks like one. So it is a table after all if only the lines' first words all have a digit.
    """
    lines = [line for _, line in read_lines(path) if not line.startswith(";;")]
    final_ids = [name for name in map(trn_id, lines) if name]
    ends_in_tags = _are_numbered(line.split()[0] for line in lines) and not _are_numbered(final_ids)
    is_trn = path.suffix.lower() == ".trn" or (2 * len(final_ids) > len(lines) and not ends_in_tags)
    return read_trn(path) if is_trn else read_transcripts(path)


def _are_numbered(names: Iterable[str]) -> bool:
    return all(any(map(str.isdigit, name)) for name in names)


def _check_utterances(references: Transcripts, hypotheses: Transcripts, hypothesis: Path) -> None:
    """Refuse files that have nothing to compare, and name the utterances that only one of them has."""
    if hypotheses and not references.keys() & hypotheses.keys():
        raise InputError(f"{hypothesis}: has no utterance of the reference. Give the same ids in both.")
    if missing := [name for name in references if name not in hypotheses]:
        log.warning("%s lacks %d utterances, which count as deleted: %s", hypothesis, len(missing), listing(missing))
    if extra := [name for name in hypotheses if name not in references]:
        log.warning("%s: ignored %d utterances with no reference: %s", hypothesis, len(extra), listing(extra))


def format_score(result: dict[str, Any]) -> str:
    """A row for each speaker and for all, then the rate with its interval."""
    totals = [*result["speakers"].items(), ("all", result)]
    rows = [(name, *(own[key] for key in (*COUNTS, "wer", "cer"))) for name, own in totals]
    table = format_columns([("speaker", *COUNTS, "WER %", "CER %"), *rows])
    low, high = result["interval"]
    return f"{table}\nWER {result['wer']:.2f}%, 95% interval {low:.2f} to {high:.2f}; CER {result['cer']:.2f}%"
