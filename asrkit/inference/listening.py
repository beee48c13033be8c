"""What `asrkit listen` does: open the audio, and print each result as it comes."""

import json
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext

import click

from asrkit.audio.microphone import open_microphone
from asrkit.audio.stream import read_stream
from asrkit.inference.bundle import Bundle
from asrkit.inference.live import LiveRecogniser
from asrkit.inference.options import ListenOptions
from asrkit.inference.outputs import transcript_as_json
from asrkit.inference.transcript import Transcript
from asrkit.io.options import AudioOptions
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.errors import InputError, UsageError
from asrkit.runtime.executor import Executor
from asrkit.runtime.progress import log


def listen_to(
    source: str | None,
    device: str | None,
    bundle: Bundle,
    options: ListenOptions,
    format: str,
    reading: AudioOptions,
    executor: Executor,
) -> None:
    """`source` is "-" for standard input, or None for the microphone. Ctrl-C is the ordinary way to stop."""
    name = "stdin" if source else "microphone"

    def show(results: list[Transcript]) -> None:
        for result in results:
            if format == "json":
                _print_json(name, result)
            else:
                _print_text(result)

    with _open(source, device, bundle.front_end.rate, reading) as (chunks, rate):
        live = LiveRecogniser(bundle, rate, options, executor)
        try:
            for chunk in chunks:
                was_awake = live.awake
                results = live.feed(chunk)
                if live.awake and not was_awake:
                    log.info("awake")
                show(results)
        except KeyboardInterrupt:
            return
        except InputError:
            show(live.finish())  # What was said before the audio failed is not lost.
            raise
        show(live.finish())


def _open(
    source: str | None, device: str | None, rate: int, reading: AudioOptions
) -> AbstractContextManager[tuple[Iterator[FloatArray], int]]:
    if source is None:
        return open_microphone(device, rate)
    if source != "-":
        raise UsageError(f"{source}: `listen` takes only - for standard input. Use `- < FILE`, or `asrkit transcribe`.")
    if device:
        raise UsageError("--device is a microphone, and - is standard input. Give one of them.")
    return nullcontext(read_stream(sys.stdin.buffer, reading))


def _print_json(name: str, result: Transcript) -> None:
    record = {"name": name} | transcript_as_json(result) | {"final": result.final}
    click.echo(json.dumps(record, ensure_ascii=False))


def _print_text(result: Transcript) -> None:
    if not result.final:
        log.info("%s ...", result.text)
    elif result.rejected:
        log.info("rejected")
    elif result.words:
        click.echo(result.text)
