#!/usr/bin/env python3
"""Another recogniser on a data directory, on one thread. It imports nothing of ours, since it is timed whole."""

import argparse
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile


def read_table(path: Path) -> dict[str, str]:
    return dict(line.split(None, 1) for line in path.read_text().splitlines())


def recordings(data: Path) -> Iterator[tuple[str, np.ndarray]]:
    """Every set that is measured has 16,000 samples a second."""
    for name, path in read_table(data / "wav.scp").items():
        yield name, soundfile.read(path, dtype="float32")[0]


def pocketsphinx(given: argparse.Namespace) -> None:
    from pocketsphinx import Decoder

    files = {name: value for name in ("lm", "jsgf", "dict", "hmm") if (value := getattr(given, name))}
    decoder = Decoder(loglevel="FATAL", **({"lm": None, "bestpath": False} if given.align else files))
    texts = read_table(given.data / "text") if given.align else {}
    for name, samples in recordings(given.data):
        if given.align:
            decoder.set_align_text(texts[name])
        decoder.start_utt()
        decoder.process_raw((32768 * samples).clip(-32768, 32767).astype(np.int16).tobytes(), full_utt=True)
        decoder.end_utt()
        if given.align:
            print(name, *((word.end_frame + 1) / 100 for word in decoder.seg() if word.word[0] not in "<[("))
        else:
            print(name, decoder.hyp().hypstr if decoder.hyp() else "")


def whisper(given: argparse.Namespace) -> None:
    """$WHISPER_MODEL is one of faster-whisper's names, or the folder of a converted model."""
    from faster_whisper import WhisperModel
    from rapidfuzz import fuzz, process, utils

    model = WhisperModel(os.environ.get("WHISPER_MODEL", "base.en"), "cpu", compute_type="int8", cpu_threads=1)
    settings: dict[str, object] = {"language": "en", "beam_size": 1}
    if given.commands:  # A word needs few tokens, and no second attempts at higher temperatures.
        settings |= {"initial_prompt": ", ".join(given.commands), "max_new_tokens": 8, "temperature": 0}
    for name, samples in recordings(given.data):
        segments, _ = model.transcribe(samples, **settings)
        text = "".join(segment.text for segment in segments)
        if given.commands:
            text, _, _ = process.extractOne(text, given.commands, scorer=fuzz.ratio, processor=utils.default_process)
        print(name, *text.split())


if __name__ == "__main__":
    peers = {"pocketsphinx": pocketsphinx, "whisper": whisper}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peer", choices=peers)
    parser.add_argument("data", type=Path)
    for flag in ("--lm", "--jsgf", "--dict", "--hmm"):
        parser.add_argument(flag, help="PocketSphinx's option of this name, in place of its English default.")
    parser.add_argument("--align", action="store_true", help="PocketSphinx prints when each word of the text ends.")
    parser.add_argument("--commands", nargs="+", help="Whisper is prompted with these, and gives the nearest.")
    arguments = parser.parse_args()
    peers[arguments.peer](arguments)
