"""Using a bundle."""

from pathlib import Path
from typing import Annotated

from asrkit.cli.commands import command
from asrkit.cli.common import BundlePath
from asrkit.inference.options import ListenOptions, LiveOutputOptions, RejectOptions, TimingOptions, TranscribeOptions
from asrkit.io.options import AudioOptions, SkipOptions
from asrkit.large_margin.options import SpotOptions
from asrkit.reading.options import AssessOptions
from asrkit.runtime.executor import Executor

OutputDir = Annotated[Path | None, "Write a file for each recording here, instead of printing."]
Overwrite = Annotated[bool, "Replace files in --output-dir."]
MoreWords = Annotated[Path | None, "Pronunciations to add to the bundle's."]
NewLm = Annotated[Path | None, "Listen for this n-gram or JSGF grammar instead of the bundle's."]
Phrases = Annotated[Path | None, "Listen for one of these phrases instead: a text file with one a line."]
Text = Annotated[str | None, "The words of a single audio file. Otherwise they are read from beside the audio."]
PerUtterance = Annotated[bool, "Time CTM, SRT and TextGrid from each segment's start, not from its recording's."]


@command("work/final one.wav two.mp3")
def transcribe(
    bundle: BundlePath,
    audio: list[Path],
    options: TranscribeOptions,
    rejection: RejectOptions,
    reading: AudioOptions,
    skip: SkipOptions,
    executor: Executor,
    *,
    lm: NewLm = None,
    phrases: Phrases = None,
    lexicon: MoreWords = None,
    output_dir: OutputDir = None,
    overwrite: Overwrite = False,
    per_utterance: PerUtterance = False,
) -> None:
    """Turn audio files, folders of them, a data directory or standard input (-) into words.

    A word of --lm or --phrases that the bundle lacks gets a proposed pronunciation, which is shown.
    """
    from asrkit.inference.applying import transcribe_all, transcribe_standard_input
    from asrkit.inference.bundle import Bundle
    from asrkit.inference.outputs import Output
    from asrkit.inference.sources import Sources

    opened = Bundle.for_audio(bundle).with_rejection(rejection).with_language(lm, phrases, lexicon)
    output = Output(options.format, reading, output_dir, overwrite, per_utterance, inputs=(lm, phrases, lexicon))
    if audio == [Path("-")]:
        transcribe_standard_input(opened, executor, output)
    else:
        sources = Sources.of_audio(audio, reading, executor, skip.strict, options.one_speaker)
        transcribe_all(opened, sources, output)


@command('english --phrases commands.txt --wake "hey computer"')
def listen(
    bundle: BundlePath,
    source: str | None,
    options: ListenOptions,
    rejection: RejectOptions,
    output: LiveOutputOptions,
    reading: AudioOptions,
    executor: Executor,
    *,
    lm: NewLm = None,
    phrases: Phrases = None,
    lexicon: MoreWords = None,
    device: Annotated[str | None, "The microphone's number, or a part of its name."] = None,
) -> None:
    """Recognise the microphone, or standard input (-), as someone speaks.

    As text, each final result is a line of standard output, and partial ones go to standard error. As JSON, each result
    is a line of standard output, and partial ones have "final": false.
    """
    from asrkit.inference.bundle import Bundle
    from asrkit.inference.listening import listen_to

    opened = Bundle.for_audio(bundle).with_rejection(rejection).with_language(lm, phrases, lexicon)
    listen_to(source, device, opened, options, output.format, reading, executor)


@command('work/final one.wav --text "three five one" --format textgrid')
def timings(
    bundle: BundlePath,
    audio: list[Path],
    options: TimingOptions,
    reading: AudioOptions,
    skip: SkipOptions,
    executor: Executor,
    *,
    text: Text = None,
    phones: Annotated[bool, "The text is phones, not words."] = False,
    lexicon: MoreWords = None,
    output_dir: OutputDir = None,
    overwrite: Overwrite = False,
    per_utterance: PerUtterance = False,
) -> None:
    """Align audio with its text, giving the times of words and phones.

    Passages that only the audio or only the text has are left out, and flagged. It uses the bundle's large-margin
    aligner if there is one, and Viterbi alignment otherwise.
    """
    from asrkit.inference.applying import align_all
    from asrkit.inference.bundle import Bundle
    from asrkit.inference.outputs import Output
    from asrkit.inference.sources import Sources

    opened = Bundle.for_audio(bundle, lexicon)
    sources = Sources.with_transcripts(audio, text, reading, executor, skip.strict)
    output = Output(options.format, reading, output_dir, overwrite, per_utterance, options.tier, inputs=(lexicon,))
    align_all(opened, sources, phones, output)


@command('work/final talk.wav --keyword seven --keyword "/S IH K S/" --false-alarms 5')
def spot(
    bundle: BundlePath,
    audio: list[Path],
    options: SpotOptions,
    reading: AudioOptions,
    skip: SkipOptions,
    executor: Executor,
    *,
    keyword: Annotated[list[str], "Words of the lexicon, or phones between slashes. Repeat it for several."],
    lexicon: MoreWords = None,
    per_utterance: PerUtterance = False,
) -> None:
    """Print every occurrence of keywords, with its times and score."""
    from asrkit.inference.applying import spot_all
    from asrkit.inference.bundle import Bundle
    from asrkit.inference.outputs import Output
    from asrkit.inference.sources import Sources

    opened = Bundle.for_audio(bundle, lexicon)
    sources = Sources.of_audio(audio, reading, executor, skip.strict)
    output = Output(options.format, reading, per_utterance=per_utterance)
    spot_all(opened, sources, keyword, options, output)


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
    from asrkit.inference.applying import assess_all
    from asrkit.inference.bundle import Bundle
    from asrkit.inference.outputs import Output
    from asrkit.inference.sources import Sources

    opened = Bundle.for_audio(bundle, lexicon)
    sources = Sources.with_transcripts(audio, text, reading, executor, skip.strict)
    output = Output(options.format, reading, output_dir, overwrite, per_utterance, inputs=(lexicon, distractors))
    assess_all(opened, sources, options.threshold, distractors, output)
