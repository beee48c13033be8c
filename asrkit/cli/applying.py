"""Transcribing and aligning."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from asrkit.cli.commands import command
from asrkit.cli.common import BundlePath, MoreWords, NewLm, OutputDir, Overwrite, PerUtterance, Phrases, Text
from asrkit.inference.options import (
    STREAMING,
    RejectOptions,
    TimingOptions,
    TranscribeOptions,
)
from asrkit.io.options import AudioOptions, SkipOptions
from asrkit.runtime.executor import Executor

if TYPE_CHECKING:
    from asrkit.features.extraction import RawFeatures
    from asrkit.runtime.arrays import FloatArray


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
