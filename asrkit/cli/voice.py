"""Voice control."""

import sys
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from asrkit.cli.commands import command
from asrkit.cli.common import BundlePath, MoreWords, NewLm, PerUtterance, Phrases
from asrkit.inference.options import (
    ListenOptions,
    LiveOutputOptions,
    RejectOptions,
)
from asrkit.io.options import AudioOptions, SkipOptions
from asrkit.large_margin.options import SpotOptions
from asrkit.runtime.errors import UsageError
from asrkit.runtime.executor import Executor

if TYPE_CHECKING:
    from asrkit.features.extraction import RawFeatures
    from asrkit.runtime.arrays import FloatArray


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
