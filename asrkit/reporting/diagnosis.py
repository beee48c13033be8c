"""Why a run ended with many errors, and what to do about it."""

import math
import textwrap
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from asrkit.acoustic.alignments import Aligner, AlignmentSet, outliers
from asrkit.acoustic.models import open_model
from asrkit.features.frames import blank, to_seconds
from asrkit.features.store import FeatureSet
from asrkit.inference.bundle import Bundle
from asrkit.io.kaldi.datadir import original
from asrkit.runtime.artifacts import is_artifact
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.executor import Executor
from asrkit.runtime.progress import log
from asrkit.scoring.normaliser import Normaliser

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


class Finding(NamedTuple):
    """A likely cause of errors, what shows it, what to do, and the worst instances."""

    cause: str
    evidence: str
    advice: str
    examples: Sequence[str] = ()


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
    return [finding._asdict() for finding in findings or [no_usual_cause]]


def suggest(work: Path, front_ends: set[str]) -> list[str]:
    """What is worth trying next, whatever the error rate, given the kinds of front end that the systems have."""
    if front_ends != {"mfcc"} or not is_artifact(work / "feats/full"):
        return []
    if (seconds := speech_seconds(FeatureSet.open(work / "feats/full"))) >= _SCARCE_SECONDS:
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
