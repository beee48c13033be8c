"""Voice control."""

import sys
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Annotated

from asrkit.cli.commands import command
from asrkit.cli.common import BundlePath, MoreWords, NewLm, Out, PerUtterance, Phrases, find_encoder
from asrkit.inference.options import ListenOptions, LiveOutputOptions, RejectOptions, WakeOptions
from asrkit.io.options import AudioOptions, SkipOptions
from asrkit.large_margin.options import SpotOptions
from asrkit.runtime.errors import UsageError, counting, import_extra
from asrkit.runtime.executor import Executor
from asrkit.server.options import ServeOptions, addresses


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
    passage: Annotated[Path | None, "Follow a reader through this text file, and end with a running record."] = None,
) -> None:
    """Recognise the microphone, or standard input (-), as someone speaks.

    As text, each final result is a line of standard output, and partial ones go to standard error. As JSON, each result
    is a line of standard output, and partial ones have "final": false.
    """
    from asrkit.audio.stream import open_microphone, read_stream
    from asrkit.inference.bundle import Bundle
    from asrkit.inference.live import LiveRecogniser
    from asrkit.inference.outputs import print_live
    from asrkit.inference.transcription import transcriber_of

    if source not in (None, "-"):
        raise UsageError(f"{source}: `listen` takes only - for standard input. Use `- < FILE`, or `asrkit transcribe`.")
    if source and device:
        raise UsageError("--device is a microphone, and - is standard input. Give one of them.")
    if passage:
        from asrkit.inference.records import follow_reader

        follow_reader(Bundle.for_audio(bundle, lexicon), passage, source, device, reading, output.format)
        return
    opened = Bundle.for_audio(bundle).with_language(lm, phrases, lexicon)
    transcriber = transcriber_of(opened, rejection, executor)
    rate = opened.front_end.rate
    audio = nullcontext(read_stream(sys.stdin.buffer, reading)) if source else open_microphone(device, rate)
    with audio as (chunks, rate):
        results = LiveRecogniser(transcriber, rate, options).results(chunks)
        with suppress(KeyboardInterrupt):  # Ctrl-C is the ordinary way to stop.
            print_live("stdin" if source else "microphone", results, output.format)


@command('english --lm intents.yaml --wake "hey computer"')
def serve(
    bundle: BundlePath,
    options: ServeOptions,
    wake: WakeOptions,
    rejection: RejectOptions,
    reading: AudioOptions,
    executor: Executor,
    *,
    lm: NewLm = None,
    phrases: Phrases = None,
    lexicon: MoreWords = None,
) -> None:
    """Serve a bundle to Home Assistant over Wyoming, and to programs over OpenAI's HTTP interface.

    Changes to the files of --lm, --phrases and --lexicon, or to the bundle, are taken up as it runs.
    """
    import_extra("aiohttp", "serve")
    import_extra("wyoming", "serve")
    import asyncio

    from asrkit.inference.bundle import Bundle
    from asrkit.inference.transcription import AnyTranscriber, transcriber_of
    from asrkit.runtime.artifacts import MANIFEST
    from asrkit.server import http, wyoming
    from asrkit.server.service import Service

    if "tcp" not in addresses(options) and wake.wake is not None:
        raise UsageError("--wake is served only over Wyoming. Add --wyoming, or leave it out.")

    def load() -> AnyTranscriber:
        return transcriber_of(Bundle.for_audio(bundle).with_language(lm, phrases, lexicon), rejection, Executor())

    watched = [bundle / MANIFEST, *filter(None, (lm, phrases, lexicon))]
    service = Service(load, watched, options, wake, reading, executor.jobs)
    asyncio.run(service.run({"tcp": wyoming.serving, "http": http.serving}))


@command("examples my-commands", makes="bundle")
def enrol(
    examples: Path,
    out: Out,
    reading: AudioOptions,
    executor: Executor,
    *,
    encoder: Annotated[Path | None, "Another encoder than moonshine-base:4,7, as for `features`.", find_encoder] = None,
) -> str:
    """Make a bundle of commands in any language, from three takes of each and no transcript.

    EXAMPLES has a folder for each command, whose name is the text to give for it.
    """
    from asrkit.features.encoder import Encoder
    from asrkit.inference import enrolment
    from asrkit.inference.enrolled import Isolated

    paths = enrolment.takes_in(examples)
    extractor = Isolated(Encoder.create(16000, encoder or find_encoder(Path("moonshine-base:4,7"))))
    enrolled = enrolment.enrol(paths, extractor, reading, executor)
    enrolled.save(out)
    out.meta["passes"] = 0
    return f"enrolled {counting(len(enrolled.commands), 'command')}"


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
    from asrkit.features.extraction import RawFeatures
    from asrkit.features.frames import Frames
    from asrkit.inference.bundle import Bundle
    from asrkit.inference.outputs import Output, Result, hits_result
    from asrkit.inference.sources import Sources
    from asrkit.inference.spotting import KeywordSearch

    if not keyword:
        raise UsageError("there is nothing to look for. Give at least one --keyword.")
    opened = Bundle.for_audio(bundle, lexicon)
    sources = Sources(audio, reading, executor, skip.strict)
    search = KeywordSearch(opened, keyword, options)

    def find(raw: RawFeatures, features: Frames) -> Result:
        return hits_result(raw.entry.name, search.hits(features[:]), len(raw.frames))

    sources.apply(opened.front_end, find, "Spotting", Output(options.format, reading, per_utterance=per_utterance))
