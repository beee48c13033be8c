"""Scoring one transcript file against another."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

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
    reference, hypothesis = (path / "text" if path.is_dir() else path for path in (reference, hypothesis))
    references = _read(reference)
    hypotheses = _read(hypothesis)
    _check_utterances(references, hypotheses, reference, hypothesis)
    mapping = read_table(word_map) if word_map else {}
    rules = read_lexicon(lexicon).orthography if lexicon else Orthography.stored_beside(hypothesis)
    normaliser = Normaliser(mapping, options.exact, rules)
    errors = WordErrors.of(references, hypotheses, normaliser)
    if not errors.words.any():
        raise InputError(f"{reference}: has only tags and punctuation, so no words to score against. Check the path.")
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


def _check_utterances(references: Transcripts, hypotheses: Transcripts, reference: Path, hypothesis: Path) -> None:
    """Refuse files that have nothing to compare, and name the utterances that only one of them has."""
    if not any(references.values()):
        raise InputError(f"{reference}: has no words to score against. Write an id and its words on each line.")
    if hypotheses and not references.keys() & hypotheses.keys():
        raise InputError(f"{hypothesis}: has no utterance of {reference}. Give the same ids in both.")
    if missing := [name for name in references if name not in hypotheses]:
        log.warning("%s lacks %d utterances, which count as deleted: %s", hypothesis, len(missing), listing(missing))
    if extra := [name for name in hypotheses if name not in references]:
        log.warning("%s: ignored %d utterances with no reference: %s", hypothesis, len(extra), listing(extra))


def format_score(result: dict[str, Any]) -> str:
    """A row for each speaker and for all, then the rate with its interval."""
    rows = []
    for name, totals in [*result["speakers"].items(), ("all", result)]:
        counts = [totals[key] for key in COUNTS]
        rows.append((name, *counts, totals["wer"], totals["cer"]))
    table = format_columns(("speaker", *COUNTS, "WER %", "CER %"), rows)
    low, high = result["interval"]
    return f"{table}\nWER {result['wer']:.2f}%, 95% interval {low:.2f} to {high:.2f}; CER {result['cer']:.2f}%"
