"""Why a run ended with many errors, and what to do about it."""

import textwrap
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TypedDict

from asrkit.features.frames import blank, to_seconds
from asrkit.features.mfcc import Mfcc
from asrkit.features.store import FeatureSet
from asrkit.io.kaldi.datadir import original
from asrkit.reporting.transcript_fit import TranscriptFit, check_transcripts
from asrkit.runtime.artifacts import is_artifact, read_manifest
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.progress import log
from asrkit.scoring.normaliser import Normaliser

HEADING = "Why there are many errors"

# A run with a lower word error rate than this is left without comment.
_POOR_WER = 30.0
_ENOUGH_SECONDS = 30 * 60
_SCARCE_SECONDS = 3 * 3600
_ENOUGH_SPEAKERS = 5
_HIGH_UNSEEN_SHARE = 0.1
_HIGH_MISFIT_SHARE = 0.01
_MIXED_UP_SHARE = 0.25
_FEWEST_COMPARED = 5
_MISFITS_SHOWN = 10
_BULLET = textwrap.TextWrapper(100, "- ", "  ", break_long_words=False, break_on_hyphens=False)


class Finding(TypedDict):
    """A likely cause of errors, what shows it, what to do, and the worst instances."""

    cause: str
    evidence: str
    advice: str
    examples: list[str]


def diagnose(work: Path, wer: float) -> list[Finding]:
    """The likely causes of a high error rate in a recipe's work folder, those that are quickest to mend first."""
    if wer < _POOR_WER or not all(is_artifact(work / "feats" / name) for name in ("full", "test")):
        return []
    training = FeatureSet.open(work / "feats/full")
    test = FeatureSet.open(work / "feats/test")
    findings = [
        *_wrong_transcripts(work / "gmm", training, test),
        _unseen_words(training, test),
        _few_speakers(training, test),
        _little_speech(training),
    ]
    return [finding for finding in findings if finding] or [_no_usual_cause(work)]


def suggest(work: Path, systems: Iterable[str]) -> list[str]:
    """What is worth trying next, whatever the error rate."""
    front_ends = [read_manifest(work / name / "model")["meta"]["front_end"]["kind"] for name in systems]
    if set(front_ends) != {Mfcc.name} or not is_artifact(work / "feats/full"):
        return []
    seconds = speech_seconds(FeatureSet.open(work / "feats/full"))
    if seconds >= _SCARCE_SECONDS:
        return []
    return [
        f"With only {_amount(seconds)} of training speech, SVMs on a frozen encoder usually make far fewer errors. "
        "Run the recipe again with --encoder."
    ]


def format_diagnosis(findings: Sequence[Finding]) -> str:
    lines = [f"{HEADING}:"]
    for finding in findings:
        paragraph = f"{finding['cause']}. {finding['evidence']} {finding['advice']}"
        lines += _BULLET.wrap(paragraph)
        lines += [f"    {example}" for example in finding["examples"]]
    return "\n".join(lines)


def _wrong_transcripts(system: Path, training: FeatureSet, test: FeatureSet) -> list[Finding | None]:
    try:
        fit = check_transcripts(system, test)
    except InputError as error:  # The results and the other causes are still worth having.
        log.warning("the transcripts were not checked against their audio: %s", error)
        return []
    return [_mixed_up_transcripts(fit), _misfits(fit, training, test)]


def _mixed_up_transcripts(fit: TranscriptFit) -> Finding | None:
    if fit.compared < _FEWEST_COMPARED or fit.no_better < _MIXED_UP_SHARE * fit.compared:
        return None
    return Finding(
        cause="Transcripts that seem mixed up",
        evidence=f"In {fit.no_better} of {fit.compared} test utterances, "
        "the audio fits another utterance's transcript as well as its own.",
        advice="Listen to a few recordings, and check that transcripts are not shifted by a row or matched to the "
        "wrong files. If they are right, the model has learned very little, and needs more or cleaner speech.",
        examples=[],
    )


def _misfits(fit: TranscriptFit, training: FeatureSet, test: FeatureSet) -> Finding | None:
    if not fit.misfits or len(fit.misfits) < _HIGH_MISFIT_SHARE * fit.checked:
        return None
    words_of = {original(entry.name): entry.words or () for entry in (*training.entries, *test.entries)}
    examples = []
    for name in fit.misfits[:_MISFITS_SHOWN]:
        transcript = textwrap.shorten(" ".join(words_of.get(name, ())), 70, placeholder=" ...")
        examples.append(f"{name}: {transcript}")
    return Finding(
        cause="Transcripts that do not fit their audio",
        evidence=f"{len(fit.misfits)} of {fit.checked} utterances cannot be aligned, or fit far worse than the rest.",
        advice="Listen to the worst, which follow, and correct or remove them in your corpus.",
        examples=examples,
    )


def _unseen_words(training: FeatureSet, test: FeatureSet) -> Finding | None:
    trained_on = training.transcripts().values()
    tested_on = test.transcripts().values()
    normaliser = Normaliser({}).fitted([*tested_on, *trained_on])
    seen = {word for tokens in trained_on for word in normaliser(tokens)}
    words = [word for tokens in tested_on for word in normaliser(tokens)]
    unseen = Counter(word for word in words if word not in seen)
    if not unseen or unseen.total() < _HIGH_UNSEEN_SHARE * len(words):
        return None

    share = f"{unseen.total() / len(words):.0%} of the test words ({unseen.total()} of {len(words)})"
    commonest = listing(word for word, _ in unseen.most_common())
    return Finding(
        cause="Many unseen words",
        evidence=f"{share} are in no training transcript: {commonest}.",
        advice="Spell each word one way, and record more sentences like those to be recognised. "
        "If you have much more text, run `asrkit train-lm` on it and give the result as --lm.",
        examples=[],
    )


def _few_speakers(training: FeatureSet, test: FeatureSet) -> Finding | None:
    speakers = {original(speaker) for speaker in training.speakers}
    if len(speakers) == 1:
        return Finding(
            cause="One speaker",
            evidence=f'All the training speech is by "{min(speakers)}".',
            advice="If it is really by several people, give each a folder, since features are normalised by speaker. "
            "If not, record more speakers, or the model will know only this voice.",
            examples=[],
        )
    if len(speakers) < _ENOUGH_SPEAKERS and not speakers.issuperset(test.speakers):
        return Finding(
            cause="Few speakers",
            evidence=f"The model learned from {len(speakers)} voices, and was tested on others.",
            advice="Record ten or more speakers, or the very people who will use it.",
            examples=[],
        )
    return None


def _little_speech(training: FeatureSet) -> Finding | None:
    seconds = speech_seconds(training)
    if seconds >= _ENOUGH_SECONDS:
        return None
    return Finding(
        cause="Too little speech",
        evidence=f"There are {_amount(seconds)} of training speech, not counting long silences.",
        advice="Record more: about half an hour for a hundred words, and several hours for free speech.",
        examples=[],
    )


def _amount(seconds: float) -> str:
    return f"{seconds:.0f} seconds" if seconds < 120 else f"{seconds / 60:.0f} minutes"


def speech_seconds(features: FeatureSet) -> float:
    """The length of the frames that are not blank. An utterance counts once, however many copies were made of it."""
    frames_of: dict[str, list[int]] = {}
    for utterance, entry in enumerate(features.entries):
        spoken = ~blank(features.frames(utterance))
        frames_of.setdefault(original(entry.name), []).append(int(spoken.sum()))
    return to_seconds(sum(sum(copies) // len(copies) for copies in frames_of.values()))


def _no_usual_cause(work: Path) -> Finding:
    return Finding(
        cause="No usual cause",
        evidence="Nothing stands out in the transcripts, the words, the speakers or the amount of speech.",
        advice=f"Listen to the worst utterances, which `asrkit report` lists in {work / 'report.html'}. "
        "A language model from more text (--lm), a phonetic lexicon (--lexicon) or adaptation (--all) may help.",
        examples=[],
    )
