#!/usr/bin/env python3
"""Cut a small corpus from a part of LibriSpeech, like what a field linguist has: a few speakers, and little text.

usage: librispeech_subset.py PART OUTPUT

OUTPUT/train has ten minutes of each of the first three speakers who have enough, and OUTPUT/test their next two.
"""

import sys
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import soundfile
from measuring import write_data

from asrkit.corpora.layouts import read_corpus
from asrkit.io.kaldi.datadir import Utterance


def take(utterances: Iterator[Utterance], minutes: float) -> list[Utterance]:
    """The next utterances, until they last so long. None at all if they run out first."""
    taken = []
    for utterance in utterances:
        taken.append(utterance)
        minutes -= soundfile.info(utterance.source).duration / 60
        if minutes <= 0:
            return taken
    return []


def cut(part: Path, output: Path) -> None:
    in_order = sorted(read_corpus(part).utterances, key=lambda one: (one.speaker, one.name))
    shares = [(take(own, 10), take(own, 2)) for _, own in groupby(in_order, lambda one: one.speaker)]
    chosen = [(train, test) for train, test in shares if test][:3]
    if len(chosen) < 3:
        sys.exit(f"error: {part}: has only {len(chosen)} speakers with twelve minutes of speech. Give another part.")
    write_data(output / "train", [one for train, _ in chosen for one in train])
    write_data(output / "test", [one for _, test in chosen for one in test])


if __name__ == "__main__":
    cut(*map(Path, sys.argv[1:]))
