"""Scoring one transcript file against another."""

from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from asrkit.io.kaldi.tables import read_table, read_transcripts
from asrkit.io.labels.trn import read_trn, trn_id
from asrkit.io.text import read_lines
from asrkit.lexicon.lexicon import read_lexicon
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.progress import log
from asrkit.scoring.errors import COUNTS, Transcripts, WordErrors
from asrkit.scoring.normaliser import Normaliser
from asrkit.scoring.options import ScoreOptions
from asrkit.scoring.tables import format_columns
from asrkit.text.orthography import Orthography
from asrkit.text.tags import by_frequency, count_tags
from asrkit.text.unspaced import lacks_spaces


def score_files(
    reference: Path,
    hypothesis: Path,
    options: ScoreOptions,
    utt2spk: Path | None = None,
    word_map: Path | None = None,
    lexicon: Path | None = None,
) -> dict[str, Any]:
    """Each path is a table of transcripts, a trn file, or a folder with a table called `text`."""
    reference = _transcript_file(reference)
    hypothesis = _transcript_file(hypothesis)
    references, hypotheses = _read_pair(reference, hypothesis)
    _check_utterances(references, hypotheses, reference, hypothesis)
    mapping = read_table(word_map) if word_map else {}
    rules = read_lexicon(lexicon).orthography if lexicon else Orthography.stored_beside(hypothesis)
    normaliser = Normaliser(mapping, options.exact, rules)
    errors = WordErrors.of(references, hypotheses, normaliser)
    if not errors.words.any():
        raise InputError(f"{reference}: has only tags and punctuation, so no words to score against. Check the path.")
    _describe(references, reference, normaliser)
    if not utt2spk and reference.with_name("utt2spk").is_file():
        utt2spk = reference.with_name("utt2spk")
    speakers = errors.by_speaker(read_table(utt2spk)) if utt2spk else {}
    return errors.summary(options.seed) | {"speakers": speakers}


def _describe(references: Transcripts, path: Path, normaliser: Normaliser) -> None:
    """Say what is not scored as it is written."""
    tags = count_tags(references.values(), normaliser.orthography.noises)
    if tags:
        log.info("these tags of %s are taken for noises, and are not scored: %s", path, by_frequency(tags))
    if lacks_spaces(map(normaliser.mapped, references.values())):
        unit = "phrase" if normaliser.exact else "character"
        log.warning("%s has no spaces between words, so each %s counts as a word. Judge by the CER.", path, unit)


def _transcript_file(path: Path) -> Path:
    return path / "text" if path.is_dir() else path


class _Reading(NamedTuple):
    """One way to read a file, and the utterances that it then has."""

    read: Callable[[Path], Transcripts]
    names: set[str]


def _read_pair(reference: Path, hypothesis: Path) -> tuple[Transcripts, Transcripts]:
    """A line that ends in (cough) looks like trn, so the files are read in the way that pairs most utterances."""

    def shared(readings: tuple[_Reading, _Reading]) -> int:
        return len(readings[0].names & readings[1].names)

    first, second = max(product(_readings(reference), _readings(hypothesis)), key=shared)
    return first.read(reference), second.read(hypothesis)


def _readings(path: Path) -> list[_Reading]:
    """The ways in which a file may be meant, the likelier first."""
    lines = [line for _, line in read_lines(path) if not line.startswith(";;")]
    final_ids = [name for name in map(trn_id, lines) if name]
    table = _Reading(read_transcripts, {line.split()[0] for line in lines})
    trn = _Reading(read_trn, set(final_ids))
    if path.suffix.lower() == ".trn":
        return [trn]
    if 2 * len(final_ids) <= len(lines):
        return [table]
    if _are_numbered(table.names) and not _are_numbered(trn.names):
        return [table, trn]
    return [trn, table]


def _are_numbered(names: set[str]) -> bool:
    return all(any(map(str.isdigit, name)) for name in names)


def _check_utterances(references: Transcripts, hypotheses: Transcripts, reference: Path, hypothesis: Path) -> None:
    """Refuse files that have nothing to compare, and name the utterances that only one of them has."""
    if not any(references.values()):
        raise InputError(
            f"{reference}: has no words to score against. Write an utterance id and its words on each line."
        )
    if hypotheses and not references.keys() & hypotheses.keys():
        raise InputError(f"{hypothesis}: has no utterance of {reference}. Give the same ids in both.")
    if missing := [name for name in references if name not in hypotheses]:
        log.warning("%s lacks %d utterances, which count as deleted: %s", hypothesis, len(missing), listing(missing))
    if extra := [name for name in hypotheses if name not in references]:
        log.warning(
            "%s has %d utterances with no reference, which are ignored: %s", hypothesis, len(extra), listing(extra)
        )


def format_score(result: dict[str, Any]) -> str:
    """A row for each speaker and for all, then the rate with its interval."""
    rows = []
    for name, totals in [*result["speakers"].items(), ("all", result)]:
        counts = [totals[key] for key in COUNTS]
        rows.append((name, *counts, totals["wer"], totals["cer"]))
    table = format_columns(("speaker", *COUNTS, "WER %", "CER %"), rows)
    low, high = result["interval"]
    return f"{table}\nWER {result['wer']:.2f}%, 95% interval {low:.2f} to {high:.2f}; CER {result['cer']:.2f}%"
