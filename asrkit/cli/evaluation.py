"""Evaluation."""

import json
from pathlib import Path
from typing import Annotated

from asrkit.acoustic.options import ClassifyOptions
from asrkit.cli.commands import command
from asrkit.cli.common import BundlePath, Json, MoreWords, WordMap
from asrkit.reading.options import RatingOptions
from asrkit.runtime.errors import UsageError
from asrkit.runtime.executor import Executor
from asrkit.scoring.options import ScoreOptions
from asrkit.scoring.tables import format_columns, format_figures

Plot = Annotated[Path | None, "Also draw the curves, as a .png, .svg or .pdf file."]


@command("data/test/text decode/text --json")
def score(
    reference: Path,
    hypothesis: Path,
    options: ScoreOptions,
    *,
    utt2spk: Annotated[Path | None, "Speakers for the table. The default is the file beside REFERENCE."] = None,
    map_: WordMap = None,
    lexicon: Annotated[Path | None, "Use this lexicon's spelling rules. The default is a decode's own."] = None,
    json_: Json = False,
) -> str:
    """Count word errors, overall and by speaker, with a bootstrap interval."""
    from asrkit.scoring.errors import format_score, score_files

    result = score_files(reference, hypothesis, options, utt2spk, map_, lexicon)
    return json.dumps(result, ensure_ascii=False) if json_ else format_score(result)


@command("svm feats/dev ali-dev --decision ddag")
def classify(
    model: Path, features: Path, alignment: Path, options: ClassifyOptions, executor: Executor, *, json_: Json = False
) -> str:
    """Measure a model's or a hierarchy's frame accuracy and confusions."""
    from asrkit.acoustic.alignments import AlignmentSet
    from asrkit.acoustic.classification import classify
    from asrkit.acoustic.models import open_scorer
    from asrkit.features.store import FeatureSet

    scorer = open_scorer(model)
    frames = FeatureSet.open(features)
    labels = AlignmentSet.open(alignment)
    result = classify(scorer, frames, labels, options, executor)
    confusions = format_columns([("phone", "taken for", "frames"), *result["confusions"]])
    return json.dumps(result, ensure_ascii=False) if json_ else f"{format_figures(result)}\n\n{confusions}"


@command("data/phones.ctm ali/phones.ctm")
def score_boundaries(reference: Path, hypothesis: Path, *, json_: Json = False) -> str:
    """Measure the share of phone boundaries within 10, 20, 30 and 40 ms of a reference CTM."""
    from asrkit.io.labels.intervals import read_ctm
    from asrkit.scoring.boundaries import boundary_accuracy

    result = boundary_accuracy(read_ctm(reference), read_ctm(hypothesis))
    return json.dumps(result) if json_ else format_figures(result)


@command("work/final feats/test --plot roc.png")
def score_spotter(
    bundle: BundlePath,
    features: Path,
    executor: Executor,
    *,
    lexicon: MoreWords = None,
    plot: Plot = None,
    json_: Json = False,
) -> str:
    """Measure the spotter's and the HMM's AUC on keywords that training never used."""
    from asrkit.features.store import FeatureSet
    from asrkit.inference.bundle import Bundle
    from asrkit.kws.training import measure_spotting
    from asrkit.reporting import plots

    opened = Bundle(bundle, lexicon)
    frames = FeatureSet.open(features)
    words = opened.lexicon_for(frames.transcripts().values())
    result = measure_spotting(opened.scorer("spotter"), opened.spotter, words, frames, executor)
    if plot:
        plots.save(plots.roc(result), plot)
    return json.dumps(result) if json_ else format_figures(result)


@command("work/final feats/test ratings --plot det.png")
def score_assessor(
    bundle: BundlePath,
    features: Path,
    ratings: Path,
    options: RatingOptions,
    executor: Executor,
    *,
    plot: Plot = None,
    json_: Json = False,
) -> str:
    """Measure the detection of mispronounced words against ratings."""
    from asrkit.features.store import FeatureSet
    from asrkit.inference.bundle import Bundle
    from asrkit.reading.training import measure_assessor, read_ratings
    from asrkit.reporting import plots

    opened = Bundle(bundle)
    frames = FeatureSet.open(features)
    lexicon = opened.lexicon_for(frames.transcripts().values())
    rated = read_ratings(ratings, frames, lexicon)
    result = measure_assessor(opened.assessor, frames, rated, lexicon, options.wrong_up_to, executor)
    if plot:
        plots.save(plots.det(result), plot)
    return json.dumps(result) if json_ else format_figures(result)


@command("work")
def results(work: Path, *, system: Annotated[list[str], "Include only this system. Repeat it for several."]) -> str:
    """Print a recipe's results, and write WORK/results.json."""
    from asrkit.reporting.results import format_results, gather, without_curves
    from asrkit.runtime.staging import write_file

    found = without_curves(gather(work, system))
    write_file(work / "results.json", json.dumps(found, indent=1, ensure_ascii=False) + "\n")
    return format_results(found)


@command("work")
def report(
    work: Path, *, page: Annotated[Path | None, "Where to write it.  [default: WORK/report.html]"] = None
) -> str:
    """Write one self-contained HTML page about a recipe's work folder."""
    from asrkit.reporting.report import render
    from asrkit.runtime.staging import write_file

    page = page or work / "report.html"
    if page.exists() and page.suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"{page}: exists, and is not a web page. Give --page a name that ends in .html.")
    write_file(page, render(work))
    return f"wrote {page}"


@command("work/final")
def info(
    path: BundlePath, *, score: Annotated[bool, "Only a decode's error rate and time."] = False, json_: Json = False
) -> str:
    """Check and describe any artifact or data directory."""
    from asrkit.reporting.info import describe, describe_score, format_facts

    facts = describe_score(path) if score else describe(path)
    return json.dumps(facts, ensure_ascii=False) if json_ else format_facts(facts)
