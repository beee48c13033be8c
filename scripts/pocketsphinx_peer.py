#!/usr/bin/env python3
"""Decode DATA/test with PocketSphinx's default search, using DATA's lexicon and language model. bench.py runs this.

usage: pocketsphinx_peer.py DATA SCRATCH [ACOUSTIC_MODEL]
"""

import sys
from collections import Counter
from pathlib import Path

import soundfile
from pocketsphinx import Decoder


def main(data: Path, scratch: Path, model: Path | None = None) -> None:
    seen: Counter[str] = Counter()
    with (scratch / "dictionary").open("w") as dictionary:
        for word, phones in (line.split(None, 1) for line in (data / "lexicon.txt").read_text().splitlines()):
            seen[word] += 1
            print(word + f"({seen[word]})" * (seen[word] > 1), phones, file=dictionary)
    acoustic = {"hmm": str(model)} if model else {}
    decoder = Decoder(lm=str(data / "lm.arpa"), dict=str(scratch / "dictionary"), loglevel="FATAL", **acoustic)
    for name, path in (line.split(None, 1) for line in (data / "test/wav.scp").read_text().splitlines()):
        decoder.start_utt()
        decoder.process_raw(soundfile.read(path, dtype="int16")[0].tobytes(), full_utt=True)
        decoder.end_utt()
        print(name, decoder.hyp().hypstr if decoder.hyp() else "")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
