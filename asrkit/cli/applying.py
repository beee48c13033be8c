"""Using a bundle."""

import sys
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from asrkit.cli.commands import command
from asrkit.cli.common import BundlePath
from asrkit.inference.options import (
    STREAMING,
    ListenOptions,
    LiveOutputOptions,
    RejectOptions,
    TimingOptions,
    TranscribeOptions,
)
from asrkit.io.options import AudioOptions, SkipOptions
from asrkit.large_margin.options import SpotOptions
from asrkit.reading.options import AssessOptions
from asrkit.runtime.errors import UsageError
from asrkit.runtime.executor import Executor

if TYPE_CHECKING:
    from asrkit.features.extraction import RawFeatures
    from asrkit.runtime.arrays import FloatArray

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
    from asrkit.audio.stream import read_stream
    from asrkit.inference.bundle import Bundle
    from asrkit.inference.live import LiveRecogniser
    from asrkit.inference.outputs import Output
    from asrkit.inference.sources import Sources
    from asrkit.inference.transcription import Transcriber

    opened = Bundle.for_audio(bundle).with_language(lm, phrases, lexicon)
    transcriber = Transcriber(opened, rejection, executor, confidences=options.format in ("json", "ctm"))
    output = Output(options.format, reading, output_dir, overwrite, per_utterance, inputs=(lm, phrases, lexicon))
    if audio == [Path("-")]:
        chunks, rate = read_stream(sys.stdin.buffer, reading)
        live = LiveRecogniser(transcriber, rate, STREAMING)
        output.write_stream("stdin", live.results(chunks))
    else:
        Sources(audio, reading, executor, skip.strict, options.one_speaker).transcribe(transcriber, output)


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
    from asrkit.audio.microphone import open_microphone
    from asrkit.audio.stream import read_stream
    from asrkit.inference.bundle import Bundle
    from asrkit.inference.live import LiveRecogniser
    from asrkit.inference.outputs import print_live
    from asrkit.inference.transcription import Transcriber

    if source not in (None, "-"):
        raise UsageError(f"{source}: `listen` takes only - for standard input. Use `- < FILE`, or `asrkit transcribe`.")
    if source and device:
        raise UsageError("--device is a microphone, and - is standard input. Give one of them.")
    opened = Bundle.for_audio(bundle).with_language(lm, phrases, lexicon)
    transcriber = Transcriber(opened, rejection, executor)
    rate = opened.front_end.rate
    audio = nullcontext(read_stream(sys.stdin.buffer, reading)) if source else open_microphone(device, rate)
    with audio as (chunks, rate):
        results = LiveRecogniser(transcriber, rate, options).results(chunks)
        with suppress(KeyboardInterrupt):  # Ctrl-C is the ordinary way to stop.
            print_live("stdin" if source else "microphone", results, output.format)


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
    from asrkit.inference.alignment import align_words, phone_lexicon
    from asrkit.inference.bundle import Bundle
    from asrkit.inference.outputs import Output, Result, transcript_result
    from asrkit.inference.sources import Sources

    opened = Bundle.for_audio(bundle, lexicon)
    sources = Sources(audio, reading, executor, skip.strict, text_beside=text is None)
    transcripts = sources.transcripts(text)
    words = phone_lexicon(opened) if phones else opened.proposing_lexicon_for(list(transcripts.values()))
    words.spell_all(transcripts)  # Reports the unknown words.

    def align(raw: "RawFeatures", features: "FloatArray") -> Result:
        return transcript_result(raw.entry.name, align_words(opened, words, raw, features))

    output = Output(options.format, reading, output_dir, overwrite, per_utterance, options.tier, inputs=(lexicon,))
    sources.apply(opened.front_end, align, "Aligning", output)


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
    from asrkit.inference.bundle import Bundle
    from asrkit.inference.outputs import Output, Result, hits_result
    from asrkit.inference.sources import Sources
    from asrkit.inference.spotting import KeywordSearch

    if not keyword:
        raise UsageError("there is nothing to look for. Give at least one --keyword.")
    opened = Bundle.for_audio(bundle, lexicon)
    sources = Sources(audio, reading, executor, skip.strict)
    search = KeywordSearch(opened, keyword, options)

    def find(raw: "RawFeatures", features: "FloatArray") -> Result:
        return hits_result(raw.entry.name, search.hits(features), len(raw.frames))

    sources.apply(opened.front_end, find, "Spotting", Output(options.format, reading, per_utterance=per_utterance))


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
