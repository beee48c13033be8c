"""Reading aloud."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from asrkit.cli.commands import command
from asrkit.cli.common import BundlePath, MoreWords, OutputDir, Overwrite, PerUtterance, Text
from asrkit.io.options import AudioOptions, SkipOptions
from asrkit.reading.options import AssessOptions
from asrkit.runtime.executor import Executor

if TYPE_CHECKING:
    from asrkit.features.extraction import RawFeatures
    from asrkit.runtime.arrays import FloatArray


@command('work/final reading.wav --text "we call it bear"')
def assess(
    bundle: BundlePath,
    audio: list[Path],
    options: AssessOptions,
    reading: AudioOptions,
    skip: SkipOptions,
    executor: Executor,
    *,
    text: Text = None,
    lexicon: MoreWords = None,
    distractors: Annotated[Path | None, "A lexicon of known mispronunciations, to compete in the phone graph."] = None,
    output_dir: OutputDir = None,
    overwrite: Overwrite = False,
    per_utterance: PerUtterance = False,
) -> None:
    """Say which words of a reading were wrong, and which phones to blame."""
    from asrkit.inference.assessment import assess_words
    from asrkit.inference.bundle import Bundle
    from asrkit.inference.outputs import Output, Result, verdicts_result
    from asrkit.inference.sources import Sources
    from asrkit.lexicon.lexicon import read_lexicon

    opened = Bundle.for_audio(bundle, lexicon)
    sources = Sources(audio, reading, executor, skip.strict, text_beside=text is None)
    words = opened.proposing_lexicon_for(list(sources.transcripts(text).values()))
    mistakes = read_lexicon(distractors) if distractors else None

    def judge(raw: "RawFeatures", features: "FloatArray") -> Result:
        verdicts = assess_words(opened, words, raw.entry.words or (), features, options.threshold, mistakes)
        return verdicts_result(raw.entry.name, verdicts, len(raw.frames))

    output = Output(options.format, reading, output_dir, overwrite, per_utterance, inputs=(lexicon, distractors))
    sources.apply(opened.front_end, judge, "Assessing", output)
