"""A recipe's results, gathered from its work folder: what each system is, its errors, and why those are many."""

import json
import math
import textwrap
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from asrkit.acoustic.alignments import Aligner, AlignmentSet, outliers
from asrkit.acoustic.models import load_model, open_model
from asrkit.decoding.decode import errors_of
from asrkit.features.frames import blank, to_seconds
from asrkit.features.mfcc import Mfcc
from asrkit.features.store import FeatureSet
from asrkit.inference.bundle import Bundle
from asrkit.io.kaldi.datadir import original
from asrkit.io.text import read_text
from asrkit.runtime.artifacts import Folder, is_artifact, open_artifact, read_manifest
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.executor import Executor
from asrkit.runtime.progress import log
from asrkit.scoring.errors import COUNTS
from asrkit.scoring.normaliser import Normaliser
from asrkit.scoring.tables import figure_rows, format_columns

_BULLET = textwrap.TextWrapper(100, "- ", "  ", break_long_words=False, break_on_hyphens=False)

# By the type of an acoustic model, or else by the kind of artifact.
_FAMILIES = {
    "gmm": "Gaussian monophones",
    "svm": "monophone SVMs",
    "triphone": "triphone SVMs",
    "segmental model": "rescoring by segmental SVMs",
    "sequence model": "large-margin phone sequences",
}

HEADING = "Why there are many errors"

_POOR_WER = 30.0  # A run with a lower word error rate is left without comment.
_ENOUGH_SECONDS = 30 * 60
_SCARCE_SECONDS = 3 * 3600
_ENOUGH_SPEAKERS = 5
_HIGH_UNSEEN_SHARE = 0.1
_HIGH_MISFIT_SHARE = 0.01
_MIXED_UP_SHARE = 0.25
_FEWEST_COMPARED = 5
_MISFITS_SHOWN = 10


def gather(work: Path, systems: Sequence[str] = ()) -> dict[str, Any]:
    """A system is a folder with `model` and `decode-test`. A file tasks/a.b.json becomes tasks["a"]["b"]."""
    names = systems or sorted(path.parent.name for path in work.glob("*/decode-test") if is_artifact(path))
    if not names:
        raise InputError(f"{work}: holds no SYSTEM/decode-test. Give the --work folder of a recipe that has run.")
    results: dict[str, Any] = {
        "final": read_manifest(work / "final")["meta"].get("system") if (work / "final").exists() else None,
        "systems": {name: _system(work, name) for name in names},
        "tasks": read_tasks(work),
    }
    wer = results["systems"][main_system(results)]["wer"]
    return results | {"diagnosis": diagnose(work, wer), "suggestions": suggest(work, names)}


def main_system(results: dict[str, Any]) -> str:
    """The final system or, if none of these is, the one with the fewest errors."""
    systems = results["systems"]
    if results["final"] in systems:
        return results["final"]
    return min(systems, key=lambda name: systems[name]["wer"])


def read_tasks(work: Path) -> dict[str, Any]:
    tasks: dict[str, Any] = {}
    for path in sorted(work.glob("tasks/*.json")):
        *parents, name = path.stem.split(".")
        branch = tasks
        for parent in parents:
            branch = branch.setdefault(parent, {})
        try:
            branch.setdefault(name, {}).update(json.loads(read_text(path)))
        except (ValueError, TypeError):
            raise InputError(f"{path}: is not a JSON object. Delete it, and rerun the recipe.") from None
    return tasks


def without_curves(tasks: Any) -> Any:
    """The figures alone. The points of plots stay in their files, for the report."""
    if not isinstance(tasks, dict):
        return tasks
    return {key: without_curves(value) for key, value in tasks.items() if not isinstance(value, dict) or key != "curve"}


def _system(work: Path, name: str) -> dict[str, Any]:
    system = work / name
    decode = read_manifest(system / "decode-test")
    model = read_manifest(system / "model")
    if "score" not in decode["meta"]:
        raise InputError(f"{system}/decode-test: has no transcripts to score against. Add `text` to the test data.")

    score = decode["meta"]["score"]
    bundle = read_manifest(system / "bundle")["meta"] if (system / "bundle").exists() else {}

    return {
        "description": describe_system(system / "model", bundle.get("pieces", False)),
        **{key: score[key] for key in ("wer", *COUNTS, "interval")},
        "cer": score["cer"] if "cer" in score else errors_of(open_artifact(system / "decode-test")).cer,
        "hyp": f"{name}/decode-test/text",
        "dev_wer": bundle.get("dev_wer"),
        "dev_cer": bundle.get("dev_cer"),
        "train_seconds": round(sum(stage["seconds"] for stage in model["lineage"].values()), 1),
        "decode_seconds": round(
            _seconds_since(decode["lineage"], decode["meta"]["origin"] or decode["fingerprint"]), 2
        ),
        "audio_seconds": decode["meta"]["audio_seconds"],
        "model_bytes": model_in(system / "model").size,
        **{key: model["meta"][key] for key in ("kernel_evaluations", "clustering") if key in model["meta"]},
    }


def _seconds_since(lineage: dict[str, Any], origin: str) -> float:
    """The time of the stage `origin`, which made the test features, and of every stage that came of it."""
    reached = {origin}
    while successors := {key for key, stage in lineage.items() if reached.intersection(stage["after"])} - reached:
        reached |= successors
    return sum(lineage[key]["seconds"] for key in reached if key in lineage)


def system_table(results: dict[str, Any]) -> tuple[Sequence[str], list[Sequence[object]]]:
    """The first two columns are text."""
    rates = ("dev WER %", "dev CER %", "test WER %", "95% interval", "test CER %")
    header = ("system", "description", *rates, "train s", "decode s", "model MB")
    rows: list[Sequence[object]] = []
    for name, system in results["systems"].items():
        label = f"{name} (final)" if name == results["final"] else name
        on_dev = ["-" if system[key] is None else system[key] for key in ("dev_wer", "dev_cer")]
        interval = "{:.1f} to {:.1f}".format(*system["interval"])
        errors = (*on_dev, system["wer"], interval, system["cer"])
        train_seconds = round(system["train_seconds"])
        decode_seconds = f"{system['decode_seconds']:.1f}"
        megabytes = f"{system['model_bytes'] / 1e6:.1f}"
        rows.append((label, system["description"], *errors, train_seconds, decode_seconds, megabytes))
    return header, rows


def format_results(results: dict[str, Any]) -> str:
    """The descriptions go last, so that the figures stay in line on a narrow terminal."""
    header, rows = system_table(results)
    lines = format_columns((header[0], *header[2:]), [(row[0], *row[2:]) for row in rows]).splitlines()
    parts = ["\n".join(f"{line}  {row[1]}" for line, row in zip(lines, [header, *rows]))]
    if task_rows := figure_rows(results["tasks"]):
        parts.append(format_columns(("task", "result"), task_rows, text_columns=2))
    if results["diagnosis"]:
        lines = [f"{HEADING}:"]
        for finding in results["diagnosis"]:
            lines += _BULLET.wrap(f"{finding['cause']}. {finding['evidence']} {finding['advice']}")
            lines += [f"    {example}" for example in finding["examples"]]
        parts.append("\n".join(lines))
    parts += [textwrap.fill(suggestion, 100, break_on_hyphens=False) for suggestion in results["suggestions"]]
    return "\n\n".join(parts)


def model_in(artifact: Path) -> Folder:
    """A model, or a bundle's last. A system that was adapted from a bundle has no other."""
    folder = Folder(artifact, read_manifest(artifact)["meta"])
    return folder.part(f"pass{folder.meta['passes']}").part("model") if folder.has("passes") else folder


def describe_system(model: Path, has_pieces: bool = False) -> str:
    """Such as "monophone SVMs: compact, refined, speaker-adapted"."""
    folder = model_in(model)
    name = folder.meta.get("type") or read_manifest(model)["kind"]
    front_end = folder.meta["front_end"]
    has_machines = folder.has("kernel_evaluations")
    holds = {
        "exact": has_machines and not folder.has("centroids"),
        "compact": has_machines and folder.has("centroids"),
        "one-versus-rest": folder.meta.get("coupling") == "ovr",
        "tied": has_machines and _lacks_pairs(folder),
        "refined": (folder.part("base") if folder.has("base") else folder).has("refined_over"),
        "speaker-adapted": front_end["adapted"],
        f"{front_end['kind']} features": front_end["kind"] != "mfcc",
        "word pieces": has_pieces,
    }
    traits = ", ".join(trait for trait, is_true in holds.items() if is_true)
    return _FAMILIES.get(name, name) + (f": {traits}" if traits else "")


def _lacks_pairs(model: Folder) -> bool:
    """Whether some pairs of states have no machine between them, which is what tying leaves."""
    pairs = load_model(model).pair_accuracy()
    if not pairs:
        return False
    states = len(np.union1d(pairs.first, pairs.second))
    return len(pairs.first) < states * (states - 1) // 2


@dataclass
class Finding:
    """A likely cause of errors, what shows it, what to do, and the worst instances."""

    cause: str
    evidence: str
    advice: str
    examples: list[str] = field(default_factory=list)


def diagnose(work: Path, wer: float) -> list[dict[str, Any]]:
    """The likely causes of a high error rate in a recipe's work folder, those that are quickest to mend first."""
    if wer < _POOR_WER or not all(is_artifact(work / "feats" / name) for name in ("full", "test")):
        return []
    training = FeatureSet.open(work / "feats/full")
    test = FeatureSet.open(work / "feats/test")
    findings: list[Finding] = []
    try:
        findings += _wrong_transcripts(work / "gmm", training, test)
    except InputError as error:  # The results and the other causes are still worth having.
        log.warning("the transcripts were not checked against their audio: %s", error)
    findings += _too_little(training, test)
    no_usual_cause = Finding(
        "No usual cause",
        "Nothing stands out in the transcripts, the words, the speakers or the amount of speech.",
        f"Listen to the worst utterances, which `asrkit report` lists in {work / 'report.html'}. "
        "A language model from more text (--lm), a phonetic lexicon (--lexicon) or adaptation (--all) may help.",
    )
    return [asdict(finding) for finding in findings or [no_usual_cause]]


def suggest(work: Path, systems: Iterable[str]) -> list[str]:
    """What is worth trying next, whatever the error rate."""
    front_ends = {model_in(work / name / "model").meta["front_end"]["kind"] for name in systems}
    if front_ends != {Mfcc.name} or not is_artifact(work / "feats/full"):
        return []
    seconds = speech_seconds(FeatureSet.open(work / "feats/full"))
    if seconds >= _SCARCE_SECONDS:
        return []
    reason = f"With only {_amount(seconds)} of training speech, SVMs on a frozen encoder usually make far fewer errors."
    return [f"{reason} Run the recipe again with --encoder, and without --no-encoder."]


def _wrong_transcripts(system: Path, training: FeatureSet, test: FeatureSet) -> Iterator[Finding]:
    """From aligning `test` with a system's model, and from its alignment of its training set, if it has one."""
    model = open_model(system / "model")
    lexicon = Bundle(system / "bundle").lexicon_for(test.transcripts().values())

    def align(transcripts: Mapping[str, Sequence[str]]) -> AlignmentSet:
        return Aligner.of(test, transcripts, lexicon, model.trans_model, optional_silence=True).run(model, Executor(1))

    # When most transcripts are wrong, none stands out. So each utterance also gets the words of one far from it in the
    # set. About half fit those as well as their own if words and audio are unrelated, and nearly none otherwise.
    own = align(test.transcripts())
    texts = deque(own.transcripts[name] for name in own.fits)
    texts.rotate(-(len(texts) // 2 + 1))
    exchanged = align({name: text for name, text in zip(own.fits, texts) if text != own.transcripts[name]}).fits
    no_better = sum(own.fits[name] <= fit for name, fit in exchanged.items())
    if len(exchanged) >= _FEWEST_COMPARED and no_better >= _MIXED_UP_SHARE * len(exchanged):
        yield Finding(
            "Transcripts that seem mixed up",
            f"In {no_better} of {len(exchanged)} test utterances, "
            "the audio fits another utterance's transcript as well as its own.",
            "Listen to a few recordings, and check that transcripts are not shifted by a row or matched to the "
            "wrong files. If they are right, the model has learned very little, and needs more or cleaner speech.",
        )

    sets = [own, AlignmentSet.open(system / "ali")] if is_artifact(system / "ali") else [own]
    checked = {original(name) for one in sets for name in (*one.fits, *one.failures)}
    fits = [misfit for one in sets for misfit in outliers(one.fits)]
    fits += [(name, -math.inf) for one in sets for name in one.failures]
    misfits = list(dict.fromkeys(original(name) for name, _ in sorted(fits, key=lambda misfit: misfit[1])))
    if misfits and len(misfits) >= _HIGH_MISFIT_SHARE * len(checked):
        text_of = {original(entry.name): " ".join(entry.words or ()) for entry in (*training.entries, *test.entries)}
        shown = misfits[:_MISFITS_SHOWN]
        yield Finding(
            "Transcripts that do not fit their audio",
            f"{len(misfits)} of {len(checked)} utterances cannot be aligned, or fit far worse than the rest.",
            "Listen to the worst, which follow, and correct or remove them in your corpus.",
            [f"{name}: {textwrap.shorten(text_of.get(name, ''), 70, placeholder=' ...')}" for name in shown],
        )


def _too_little(training: FeatureSet, test: FeatureSet) -> Iterator[Finding]:
    """Too few words, speakers or minutes to learn from."""
    trained_on = training.transcripts().values()
    tested_on = test.transcripts().values()
    normaliser = Normaliser({}).fitted([*tested_on, *trained_on])
    seen = {word for tokens in trained_on for word in normaliser(tokens)}
    words = [word for tokens in tested_on for word in normaliser(tokens)]
    unseen = Counter(word for word in words if word not in seen)
    if unseen and unseen.total() >= _HIGH_UNSEEN_SHARE * len(words):
        yield Finding(
            "Many unseen words",
            f"{unseen.total() / len(words):.0%} of the test words ({unseen.total()} of {len(words)}) "
            f"are in no training transcript: {listing(word for word, _ in unseen.most_common())}.",
            "Spell each word one way, and record more sentences like those to be recognised. "
            "If you have much more text, run `asrkit train-lm` on it and give the result as --lm.",
        )

    speakers = {original(speaker) for speaker in training.speakers}
    if len(speakers) == 1:
        yield Finding(
            "One speaker",
            f'All the training speech is by "{min(speakers)}".',
            "If it is really by several people, give each a folder, since features are normalised by speaker. "
            "If not, record more speakers, or the model will know only this voice.",
        )
    elif len(speakers) < _ENOUGH_SPEAKERS and not speakers.issuperset(test.speakers):
        yield Finding(
            "Few speakers",
            f"The model learned from {len(speakers)} voices, and was tested on others.",
            "Record ten or more speakers, or the very people who will use it.",
        )

    if (seconds := speech_seconds(training)) < _ENOUGH_SECONDS:
        yield Finding(
            "Too little speech",
            f"There are {_amount(seconds)} of training speech, not counting long silences.",
            "Record more: about half an hour for a hundred words, and several hours for free speech.",
        )


def _amount(seconds: float) -> str:
    return f"{seconds:.0f} seconds" if seconds < 120 else f"{seconds / 60:.0f} minutes"


def speech_seconds(features: FeatureSet) -> float:
    """The length of the frames that are not blank. An utterance counts once, however many copies were made of it."""
    frames_of = defaultdict(list)
    for utterance, entry in enumerate(features.entries):
        frames_of[original(entry.name)].append(int((~blank(features.frames(utterance))).sum()))
    return to_seconds(sum(sum(copies) // len(copies) for copies in frames_of.values()))
