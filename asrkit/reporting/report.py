"""One self-contained HTML page about a recipe's work folder."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from asrkit.io.kaldi.tables import read_table, read_transcripts
from asrkit.io.text import read_text
from asrkit.reporting import html
from asrkit.reporting.diagnosis import HEADING
from asrkit.reporting.figures import figures
from asrkit.reporting.results import gather, main_system, system_table
from asrkit.runtime.artifacts import is_artifact, read_manifest
from asrkit.runtime.errors import InputError
from asrkit.runtime.progress import log
from asrkit.scoring import plots
from asrkit.scoring.errors import Transcripts, WordErrors, aligned_words, paired_test
from asrkit.scoring.normaliser import Normaliser
from asrkit.scoring.tables import figure_rows

Sections = Iterator[tuple[str, str]]

_ROWS_SHOWN = 12
# Compared besides the final system against each other one, since they differ in one respect.
_RIVALS = ({"gmm", "svm"}, {"gmm_sat", "svm_sat"}, {"svm", "compact"})


def render(work: Path) -> str:
    """Of the systems in WORK/results.json, or else of all."""
    path = work / "results.json"
    try:
        systems = list(json.loads(read_text(path))["systems"]) if path.exists() else []
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: is damaged. Write it again with `asrkit results {work}`.") from None
    return html.page(f"asrkit report: {work.resolve().name}", _sections(work, gather(work, systems)))


def _sections(work: Path, results: dict[str, Any]) -> Sections:
    summaries = [read_manifest(path)["summary"] for path in (work / "corpus", work / "data") if is_artifact(path)]
    corpus = html.paragraph("; ".join("\n".join(summaries).splitlines()))
    yield "Results", corpus + html.table(*system_table(results), text_columns=2)
    if results["diagnosis"]:
        yield HEADING, "".join(_finding(**finding) for finding in results["diagnosis"])
    if results["suggestions"]:
        yield "What to try next", html.bullets(results["suggestions"])

    best = main_system(results)
    decode = work / best / "decode-test"
    references = read_transcripts(decode / "reference")
    hypotheses = {name: read_transcripts(work / system["hyp"]) for name, system in results["systems"].items()}
    normaliser = Normaliser.of_decode(decode / "text")
    errors = {name: WordErrors.of(references, own, normaliser) for name, own in hypotheses.items()}
    compared = compare(references, hypotheses[best], normaliser)
    if len(errors) > 1:
        yield "Are the differences real?", _significance(errors, best)
    if task_rows := figure_rows(results["tasks"]):
        yield "Other results", html.table(("task", "result"), task_rows, text_columns=2)
    yield f"Worst utterances of {best}", _worst_utterances(errors[best], compared)
    yield f"Confusions and speakers of {best}", html.columns(_confusions(compared), _speakers(errors[best], decode))

    try:
        plots.require()
    except InputError as error:
        log.warning("the report has no plots: %s", error)
        yield "Plots", html.paragraph(f"None, because {error}")
    else:
        yield from ((title, html.image(plots.png(figure), title)) for title, figure in figures(work, results))


def _finding(cause: str, evidence: str, advice: str, examples: Sequence[str]) -> str:
    return html.subheading(cause) + html.paragraph(f"{evidence} {advice}") + html.bullets(examples)


def compare(references: Transcripts, hypotheses: Transcripts, normaliser: Normaliser) -> dict[str, list[html.WordPair]]:
    """Each utterance's words, matched as scoring matches them, and spelled as they were written."""
    normaliser = normaliser.fitted(references.values())
    compared = {}
    for name, reference in references.items():
        hypothesis = hypotheses.get(name, ())
        said = iter(normaliser.spelled(reference))
        recognised = iter(normaliser.spelled(hypothesis))
        compared[name] = [
            html.WordPair(next(said) if expected else "", next(recognised) if found else "", expected == found)
            for expected, found in aligned_words(normaliser(reference), normaliser(hypothesis))
        ]
    return compared


def _significance(errors: dict[str, WordErrors], best: str) -> str:
    rows = []
    for first, second in combinations(errors, 2):
        if best in (first, second) or {first, second} in _RIVALS:
            test = paired_test(errors[second], errors[first])
            interval = "{:.1f} to {:.1f}".format(*test["interval"])
            p = f"{test['p']:.3f}" if test["p"] >= 0.001 else "< 0.001"
            rows.append((f"{second} against {first}", test["difference"], interval, p))
    note = "A paired test: p is the chance of so large a difference between equally good systems."
    return html.paragraph(note) + html.table(("systems", "WER difference", "95% interval", "p"), rows)


def _worst_utterances(counts: WordErrors, compared: dict[str, list[html.WordPair]]) -> str:
    errors = counts.errors
    if not errors.any():
        return html.paragraph("There are no errors.")
    parts = [html.paragraph("What was said is above, and what was recognised is below. Errors are shaded.")]
    worst = np.argsort(-errors, kind="stable")[:_ROWS_SHOWN]
    for row in worst[errors[worst] > 0]:
        parts.append(html.subheading(counts.names[row], f" (words: {counts.words[row]}, errors: {errors[row]})"))
        parts.append(html.sentence_pair(compared[counts.names[row]]))
    return "".join(parts)


def _confusions(compared: dict[str, list[html.WordPair]]) -> str:
    wrong = [pair for pairs in compared.values() for pair in pairs if not pair.correct]
    counts = Counter((pair.said or "(nothing)", pair.recognised or "(nothing)") for pair in wrong)
    rows = [(*words, count) for words, count in counts.most_common(_ROWS_SHOWN)]
    return html.table(("said", "recognised", "times"), rows, text_columns=2)


def _speakers(errors: WordErrors, decode: Path) -> str:
    totals = errors.by_speaker(read_table(decode / "utt2spk"))
    worst = sorted(totals, key=lambda speaker: -totals[speaker]["wer"])[:_ROWS_SHOWN]
    rows = [(speaker, *(totals[speaker][key] for key in ("words", "wer", "cer"))) for speaker in worst]
    return html.table(("speaker", "words", "WER %", "CER %"), rows)
