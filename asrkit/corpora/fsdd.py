"""The Free Spoken Digit Dataset: one digit a file, named DIGIT_SPEAKER_INDEX."""

import re
from pathlib import Path

from asrkit.corpora.corpus import Corpus
from asrkit.corpora.files import audio_files
from asrkit.io.kaldi.datadir import Utterance
from asrkit.lexicon.lexicon import read_lexicon
from asrkit.runtime.resources import resource

DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
_TEST_SPEAKERS = ("george", "theo")
_NAME = re.compile(r"([0-9])_([^_]+)_[0-9]+")


def matches(root: Path) -> bool:
    folder = root / "recordings" if (root / "recordings").is_dir() else root
    stems = [path.stem for path in folder.iterdir() if not path.name.startswith(".")]
    return len(set(stems)) == len(stems) > 0 and all(map(_NAME.fullmatch, stems))


def read(root: Path) -> Corpus:
    utterances = []
    for stem, path in audio_files(root).items():
        if match := _NAME.fullmatch(stem.name):
            digit, speaker = match.groups()
            utterances.append(Utterance(stem.name, str(path), speaker, (DIGITS[int(digit)],)))
    train = [utterance for utterance in utterances if utterance.speaker not in _TEST_SPEAKERS]
    test = [utterance for utterance in utterances if utterance.speaker in _TEST_SPEAKERS]
    lexicon = read_lexicon(resource("conf/digits.dict"))
    grammar = f"#JSGF V1.0;\ngrammar digit;\npublic <digit> = {' | '.join(DIGITS)};\n"
    return Corpus("fsdd", train, test or None, lexicon=lexicon, files={"lm.jsgf": grammar})
