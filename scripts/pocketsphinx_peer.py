#!/usr/bin/env python3
"""PocketSphinx with its default search, on a data directory. It imports nothing of ours, since it is timed whole."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
from pocketsphinx import Decoder


def read_table(path: Path) -> dict[str, str]:
    return dict(line.split(None, 1) for line in path.read_text().splitlines())


def recordings(data: Path) -> Iterator[tuple[str, bytes]]:
    for name, path in read_table(data / "wav.scp").items():
        samples, _ = soundfile.read(path, dtype="float32")  # Every set that is measured has 16,000 samples a second.
        yield name, (32768 * samples).clip(-32768, 32767).astype(np.int16).tobytes()


def run(decoder: Decoder, audio: bytes) -> None:
    decoder.start_utt()
    decoder.process_raw(audio, full_utt=True)
    decoder.end_utt()


def transcribe(decoder: Decoder, data: Path) -> None:
    for name, audio in recordings(data):
        run(decoder, audio)
        print(name, decoder.hyp().hypstr if decoder.hyp() else "")


def align(decoder: Decoder, data: Path) -> None:
    """Print a CTM. An utterance with a word that the dictionary lacks is left out."""
    texts = read_table(data / "text")
    for name, audio in recordings(data):
        if not all(decoder.lookup_word(word) for word in texts[name].split()):
            continue
        decoder.set_align_text(texts[name])
        run(decoder, audio)
        for word in decoder.seg() or ():
            if word.word[0] not in "<[(":
                frames = word.end_frame + 1 - word.start_frame
                print(name, 1, word.start_frame / 100, frames / 100, word.word.partition("(")[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--lm", help="An ARPA model, in place of the trigram.")
    parser.add_argument("--jsgf", help="A grammar, in place of the trigram.")
    parser.add_argument("--dict", help="A dictionary, in place of CMUdict.")
    parser.add_argument("--hmm", help="An acoustic model from sphinxtrain, in place of the English one.")
    parser.add_argument("--align", action="store_true", help="Align the transcripts.")
    arguments = parser.parse_args()
    settings = {name: value for name in ("lm", "jsgf", "dict", "hmm") if (value := getattr(arguments, name))}
    if arguments.align:
        align(Decoder(loglevel="FATAL", lm=None, bestpath=False), arguments.data)
    else:
        transcribe(Decoder(loglevel="FATAL", **settings), arguments.data)


if __name__ == "__main__":
    main()
