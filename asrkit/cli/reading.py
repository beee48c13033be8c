"""Reading aloud."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from asrkit.acoustic.options import DatasetOptions
from asrkit.cli.applying import SpeechTier
from asrkit.cli.commands import command
from asrkit.cli.common import BundlePath, MoreWords, Out, OutputDir, Overwrite, PerUtterance, Text
from asrkit.io.options import AudioOptions, SkipOptions
from asrkit.reading.options import AssessOptions, AssessorOptions
from asrkit.runtime.errors import UsageError
from asrkit.runtime.executor import Executor
from asrkit.svm.options import BasisOptions


@command('english reading.wav --text "we call it bear"')
def assess(
    bundle: BundlePath,
    audio: list[Path],
    options: AssessOptions,
    reading: AudioOptions,
    skip: SkipOptions,
    executor: Executor,
    *,
    text: Text = None,
    passage: Annotated[Path | None, "A text file with the passage that was read in every recording."] = None,
    speech_tier: SpeechTier = None,
    lexicon: MoreWords = None,
    distractors: Annotated[Path | None, "A lexicon of known mispronunciations, to compete in the phone graph."] = None,
    output_dir: OutputDir = None,
    overwrite: Overwrite = False,
    per_utterance: PerUtterance = False,
) -> None:
    """Make a running record of a reading: its miscues, words correct a minute, and scores.

    As HTML, each recording gets a page for the teacher. Several also get a table, in class.html and class.csv.
    """
    from asrkit.inference.assessment import Tutor
    from asrkit.inference.bundle import Bundle
    from asrkit.inference.outputs import Output
    from asrkit.inference.records import read_passage, write_records
    from asrkit.inference.sources import Sources
    from asrkit.lexicon.lexicon import read_lexicon

    if passage and text is not None:
        raise UsageError("--text and --passage each say what was read. Give one of them.")
    opened = Bundle.for_audio(bundle, lexicon)
    sources = Sources(
        audio, reading, executor, skip.strict, text_beside=text is None and not passage, speech_tier=speech_tier
    )
    if passage:
        words = read_passage(passage)
        sources.utterances = [replace(utterance, words=words) for utterance in sources.utterances]
    texts = list(sources.transcripts(text).values())
    tutor = Tutor(opened, texts, options.threshold, read_lexicon(distractors) if distractors else None)
    inputs = (passage, lexicon, distractors)
    write_records(tutor, sources, Output(options.format, reading, output_dir, overwrite, per_utterance, inputs=inputs))


@command("final feats/train ratings final-assessor", makes="bundle")
def train_assessor(
    bundle: BundlePath,
    features: Path,
    ratings: Path,
    out: Out,
    options: AssessorOptions,
    dataset: DatasetOptions,
    basis: BasisOptions,
    executor: Executor,
    *,
    readers: Annotated[Path | None, "Calibrate for readers like these speakers, who are listed one on a line."] = None,
    sentence_ratings: Annotated[
        Path | None, "Also learn to score whole readings: each utterance's accuracy, fluency, completeness and total."
    ] = None,
) -> str:
    """Copy a bundle, adding a detector of mispronounced words.

    RATINGS has a line for each utterance: its id, then a number for each word. The dataset and basis options shape the
    assessor's own acoustic models.
    """
    from asrkit.features.store import FeatureSet
    from asrkit.inference.packing import start_add_on
    from asrkit.reading.miscues import Rivals
    from asrkit.reading.training import AssessorTrainer, read_grades, read_ratings

    source, model, part = start_add_on(bundle, "assessor", None, None, out)
    frames = FeatureSet.open(features)
    lexicon = source.lexicon_for(frames.transcripts().values())
    rated = read_ratings(ratings, frames, lexicon, readers)
    grades = read_grades(sentence_ratings, rated) if sentence_ratings else {}
    rivals = Rivals(source.lexicon, source.stored_lang.grammar, model.trans_model)
    AssessorTrainer(model, frames, lexicon, rivals, options, dataset, basis, executor).train(rated, grades).save(part)
    words = sum(len(one.words) for one in rated)
    wrong = sum(int((one.ratings <= options.wrong_up_to).sum()) for one in rated)
    return f"learned from {words} words, {wrong} of them mispronounced"
