"""One self-contained HTML page about a recipe's work folder. It is built as a tree, so users' text stays text."""

import base64
import json
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, zip_longest
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, tostring

import numpy as np
from rapidfuzz.distance import Levenshtein

from asrkit.io.kaldi.tables import read_transcripts
from asrkit.io.text import read_text
from asrkit.reporting.diagnosis import HEADING
from asrkit.reporting.plots import figures, png
from asrkit.reporting.results import gather, main_system, system_table
from asrkit.runtime.artifacts import is_artifact, read_manifest
from asrkit.runtime.errors import InputError
from asrkit.runtime.progress import log
from asrkit.scoring.errors import Transcripts, WordErrors, paired_test
from asrkit.scoring.normaliser import Normaliser
from asrkit.scoring.tables import Table, cell_text, figure_rows, has_numbers

_ROWS_SHOWN = 12
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #d5dbe3; font-size: 1.2rem }
h3 { margin: 1.4rem 0 .2rem; font-size: 1rem }
h3, p, li, .word { overflow-wrap: anywhere }
img { max-width: 100% }
table { display: block; overflow-x: auto; border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .7rem; vertical-align: top; border-bottom: 1px solid #e8ecf1 }
td:not(:last-child) { white-space: nowrap }
.sentence { display: flex; flex-wrap: wrap; gap: .6rem 2px; font-size: 1.05rem }
.word { border-bottom: 1px solid #d5dbe3 }
.word > * { display: block; min-width: 1em; min-height: 1.5em; padding: 0 .2em; text-align: center }
del { text-decoration: none; color: #a1252b; background: #fde9e9; font-weight: 600 }
ins { text-decoration: none; color: #14589c; background: #e5f0fc; font-weight: 600 }
"""


class WordPair(NamedTuple):
    """A word of the reference, and the word recognised in its place. Either may be empty."""

    said: str
    recognised: str
    correct: bool


def render(work: Path) -> str:
    """Of the systems in WORK/results.json, or else of all."""
    path = work / "results.json"
    try:
        systems = list(json.loads(read_text(path))["systems"]) if path.exists() else []
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: is damaged. Write it again with `asrkit results {work}`.") from None
    results = gather(work, systems)
    title = f"asrkit report: {work.resolve().name}"
    head = [Element("meta", charset="utf-8"), _tag("title", title), _tag("style", _STYLE)]
    body = [_tag("h1", title), *_results(work, results), *_errors(work, results), *_plots(work, results)]
    page = _tag("html", [_tag("head", head), _tag("body", body)], lang="en")
    return f"<!doctype html>\n{tostring(page, 'unicode', 'html')}\n"


def _tag(name: str, content: str | Iterable[Element], **attributes: str) -> Element:
    element = Element(name, {key.rstrip("_"): value for key, value in attributes.items()})
    if isinstance(content, str):
        element.text = content
    else:
        element.extend(list(content))
    return element


def _table(rows: Table) -> Element:
    header, *body = rows
    sides = ["right" if has_numbers(column) else "left" for column in zip(header, *body)]

    def line(tag: str, row: Sequence[object]) -> Element:
        return _tag("tr", [_tag(tag, cell_text(value), dir="auto", align=side) for value, side in zip(row, sides)])

    return _tag("table", [line("th", header), *(line("td", row) for row in body)])


def _results(work: Path, results: dict[str, Any]) -> Iterator[Element]:
    summaries = [read_manifest(path)["summary"] for path in (work / "corpus", work / "data") if is_artifact(path)]
    yield _tag("p", "; ".join("\n".join(summaries).splitlines()))
    yield _table(system_table(results))
    yield from (_tag("p", suggestion) for suggestion in results["suggestions"])
    if results["diagnosis"]:
        yield _tag("h2", HEADING)
    for finding in results["diagnosis"]:
        yield _tag("h3", finding["cause"])
        yield _tag("p", f"{finding['evidence']} {finding['advice']}")
        yield _tag("ul", [_tag("li", example, dir="auto") for example in finding["examples"]])
    if task_rows := figure_rows(results["tasks"]):
        yield _tag("h2", "Other results")
        yield _table([("task", "result"), *task_rows])


def _errors(work: Path, results: dict[str, Any]) -> Iterator[Element]:
    """The tests of significance between systems, and where the main system goes wrong."""
    best = main_system(results)
    decode = work / best / "decode-test"
    references = read_transcripts(decode / "reference")
    hypotheses = {name: read_transcripts(work / system["hyp"]) for name, system in results["systems"].items()}
    normaliser = Normaliser.of_decode(decode / "text")
    errors = {name: WordErrors.of(references, own, normaliser) for name, own in hypotheses.items()}
    if len(errors) > 1:
        yield _tag("h2", "Are the differences real?")
        yield _tag("p", "A paired test: p is the chance of so large a difference between equally good systems.")
        yield _table(_significance(errors, best))

    yield _tag("h2", f"Worst utterances of {best}")
    yield _tag("p", "What was said is above, and what was recognised is below. Errors are shaded.")
    compared = compare(references, hypotheses[best], normaliser)
    names, words, wrong = errors[best].names, errors[best].words, errors[best].errors
    for row in np.argsort(-wrong, kind="stable")[: min(_ROWS_SHOWN, np.count_nonzero(wrong))]:
        yield _tag("h3", f"{names[row]} (words: {words[row]}, errors: {wrong[row]})")
        yield sentence_pair(compared[names[row]])

    yield _tag("h2", f"Confusions of {best}")
    confusions = Counter(pair[:2] for pairs in compared.values() for pair in pairs if not pair.correct)
    rows = [(said or None, heard or None, count) for (said, heard), count in confusions.most_common(_ROWS_SHOWN)]
    yield _table([("said", "recognised", "times"), *rows])


def _significance(errors: dict[str, WordErrors], best: str) -> Table:
    """The main system against each other one, and the pairs that differ in one respect."""
    yield "systems", "WER difference", "95% interval", "p"
    rivals = ({"gmm", "svm"}, {"gmm_sat", "svm_sat"}, {"svm", "compact"})
    for first, second in combinations(errors, 2):
        if best in (first, second) or {first, second} in rivals:
            test = paired_test(errors[second], errors[first])
            interval = "{:.1f} to {:.1f}".format(*test["interval"])
            yield f"{second} against {first}", test["difference"], interval, f"{test['p']:.4f}"


def compare(references: Transcripts, hypotheses: Transcripts, normaliser: Normaliser) -> dict[str, list[WordPair]]:
    """Each utterance's words, matched as scoring matches them, and spelled as they were written."""
    normaliser = normaliser.fitted(references.values())
    compared: dict[str, list[WordPair]] = {name: [] for name in references}
    for name, reference in references.items():
        hypothesis = hypotheses.get(name, ())
        said, recognised = normaliser.spelled(reference), normaliser.spelled(hypothesis)
        for edit in Levenshtein.opcodes(normaliser(reference), normaliser(hypothesis)):
            sides = said[edit.src_start : edit.src_end], recognised[edit.dest_start : edit.dest_end]
            compared[name] += [WordPair(*pair, edit.tag == "equal") for pair in zip_longest(*sides, fillvalue="")]
    return compared


def sentence_pair(pairs: Sequence[WordPair]) -> Element:
    """The reference above the hypothesis, word over word. The two wrap together, in the direction of their script."""
    words = []
    for said, recognised, correct in pairs:
        above, below = ("span", "span") if correct else ("del", "ins")
        words.append(_tag("div", [_tag(above, said, dir="auto"), _tag(below, recognised, dir="auto")], class_="word"))
    # Most of the letters decide. A browser would go by the first, which may be in a borrowed word.
    classes = Counter(unicodedata.bidirectional(letter) for pair in pairs for letter in pair.said + pair.recognised)
    return _tag("div", words, class_="sentence", dir="rtl" if classes["R"] + classes["AL"] > classes["L"] else "ltr")


def _plots(work: Path, results: dict[str, Any]) -> Iterator[Element]:
    try:
        for title, figure in figures(work, results):
            yield _tag("h2", title)
            yield Element("img", alt=title, src=f"data:image/png;base64,{base64.b64encode(png(figure)).decode()}")
    except InputError as error:  # As when matplotlib is not installed
        log.warning("the report lacks plots: %s", error)
        yield _tag("p", f"Plots are missing, because {error}")
