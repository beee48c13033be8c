"""One self-contained HTML page about a recipe's work folder."""

import json
from collections import Counter
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from asrkit.io.kaldi.tables import read_table, read_transcripts
from asrkit.io.text import read_text
from asrkit.reporting.comparison import compare
from asrkit.reporting.diagnosis import HEADING
from asrkit.reporting.figures import figures
from asrkit.reporting.results import gather, main_system, system_table
from asrkit.runtime.artifacts import is_artifact, read_manifest
from asrkit.runtime.errors import InputError
from asrkit.runtime.progress import log
from asrkit.scoring import html, plots
from asrkit.scoring.errors import WordErrors, paired_test
from asrkit.scoring.normaliser import Normaliser
from asrkit.scoring.tables import figure_rows

Section = tuple[str, str]

_ROWS_SHOWN = 12
# Compared besides the final system against each other one, since they differ in one respect.
_RIVALS = ({"gmm", "svm"}, {"gmm_sat", "svm_sat"}, {"svm", "compact"})


def render(work: Path) -> str:
    results = gather(work, _systems_in_results(work))
    report = _Report(work, results)
    return html.page(f"asrkit report: {work.resolve().name}", report.sections())


def _systems_in_results(work: Path) -> list[str]:
    path = work / "results.json"
    if not path.exists():
        return []
    try:
        return list(json.loads(read_text(path))["systems"])
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: is damaged. Write it again with `asrkit results {work}`.") from None


class _Report:
    """The errors are shown for `best`: the final system, if there is one."""

    def __init__(self, work: Path, results: dict[str, Any]) -> None:
        systems = results["systems"]
        self.work = work
        self.results = results
        self.best = main_system(results)
        self.references = read_transcripts(work / self.best / "decode-test/reference")
        self.hypotheses = {name: read_transcripts(work / system["hyp"]) for name, system in systems.items()}
        normaliser = Normaliser.of_decode(work / self.best / "decode-test/text")
        self.errors = {name: WordErrors.of(self.references, self.hypotheses[name], normaliser) for name in systems}
        self.compared = compare(self.references, self.hypotheses[self.best], normaliser)

    def sections(self) -> Iterator[Section]:
        yield "Results", self._corpus() + html.table(*system_table(self.results), text_columns=2)
        if self.results["diagnosis"]:
            yield HEADING, self._diagnosis()
        if self.results["suggestions"]:
            yield "What to try next", html.bullets(self.results["suggestions"])
        if len(self.errors) > 1:
            yield "Are the differences real?", self._significance()
        task_rows = figure_rows(self.results["tasks"])
        if task_rows:
            yield "Other results", html.table(("task", "result"), task_rows, text_columns=2)
        yield f"Worst utterances of {self.best}", self._worst_utterances()
        yield f"Confusions and speakers of {self.best}", html.columns(self._confusions(), self._speakers())
        yield from self._plots()

    def _corpus(self) -> str:
        """What `synthesise`, if it made the corpus, and `prepare` said of it."""
        lines = []
        for folder in (self.work / "corpus", self.work / "data"):
            if is_artifact(folder):
                lines += read_manifest(folder)["summary"].splitlines()
        return html.paragraph("; ".join(lines))

    def _diagnosis(self) -> str:
        parts = []
        for finding in self.results["diagnosis"]:
            parts.append(html.subheading(finding["cause"]))
            parts.append(html.paragraph(f"{finding['evidence']} {finding['advice']}"))
            parts.append(html.bullets(finding["examples"]))
        return "".join(parts)

    def _significance(self) -> str:
        rows = []
        for first, second in combinations(self.errors, 2):
            if self.best not in (first, second) and {first, second} not in _RIVALS:
                continue
            test = paired_test(self.errors[second], self.errors[first])
            interval = "{:.1f} to {:.1f}".format(*test["interval"])
            p = f"{test['p']:.3f}" if test["p"] >= 0.001 else "< 0.001"
            rows.append((f"{second} against {first}", test["difference"], interval, p))
        note = "A paired test: p is the chance of so large a difference between equally good systems."
        return html.paragraph(note) + html.table(("systems", "WER difference", "95% interval", "p"), rows)

    def _worst_utterances(self) -> str:
        counts = self.errors[self.best]
        errors = counts.errors
        if not errors.any():
            return html.paragraph("There are no errors.")
        parts = [html.paragraph("What was said is above, and what was recognised is below. Errors are shaded.")]
        worst = np.argsort(-errors, kind="stable")[:_ROWS_SHOWN]
        for row in worst[errors[worst] > 0]:
            name = counts.names[row]
            parts.append(html.subheading(name, f" (words: {counts.words[row]}, errors: {errors[row]})"))
            parts.append(html.sentence_pair(self.compared[name]))
        return "".join(parts)

    def _confusions(self) -> str:
        counts: Counter[tuple[str, str]] = Counter()
        for pairs in self.compared.values():
            for said, recognised, correct in pairs:
                if not correct:
                    counts[said or "(nothing)", recognised or "(nothing)"] += 1
        rows = [(*words, count) for words, count in counts.most_common(_ROWS_SHOWN)]
        return html.table(("said", "recognised", "times"), rows, text_columns=2)

    def _speakers(self) -> str:
        utt2spk = read_table(self.work / self.best / "decode-test/utt2spk")
        totals = self.errors[self.best].by_speaker(utt2spk)
        worst = sorted(totals, key=lambda speaker: -totals[speaker]["wer"])[:_ROWS_SHOWN]
        rows = [(speaker, *(totals[speaker][key] for key in ("words", "wer", "cer"))) for speaker in worst]
        return html.table(("speaker", "words", "WER %", "CER %"), rows)

    def _plots(self) -> Iterator[Section]:
        try:
            plots.require()
        except InputError as error:
            log.warning("the report has no plots: %s", error)
            yield "Plots", html.paragraph(f"None, because {error}")
            return
        for title, figure in figures(self.work, self.results):
            yield title, html.image(plots.png(figure), title)
