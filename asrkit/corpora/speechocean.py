"""speechocean762 (Zhang et al., 2021): English read by Mandarin speakers, with experts' ratings of each word."""

import json
from pathlib import Path

from asrkit.corpora.corpus import Corpus
from asrkit.formats.datadir import read_data
from asrkit.formats.lexicon import read_lexicon
from asrkit.formats.tables import format_table, read_rows
from asrkit.formats.text import number, read_bytes, read_text
from asrkit.runtime.errors import InputError

_OLDEST_CHILD = 15


def matches(root: Path) -> bool:
    return (root / "resource/lexicon.txt").is_file() and (root / "train/spk2age").is_file()


def read(root: Path) -> Corpus:
    """Trains on everyone, and tunes and tests on children."""
    children = {
        speaker
        for split in ("train", "test")
        for speaker, row in read_rows(root / split / "spk2age").items()
        if number(row.value, row.where, "the age") <= _OLDEST_CHILD
    }
    test = [utterance for utterance in read_data(root / "test") if utterance.speaker in children]
    corpus = Corpus("speechocean762", read_data(root / "train"), test, dev_candidates=children)
    corpus.lexicon = read_lexicon(root / "resource/lexicon.txt")
    if (root / "lm/trigram.arpa.gz").is_file():
        corpus.files["lm.arpa"] = read_bytes(root / "lm/trigram.arpa.gz")
    if (scores := root / "resource/scores.json").is_file():
        try:
            ratings = {
                name: [str(word["accuracy"]) for word in one["words"]]
                for name, one in json.loads(read_text(scores)).items()
            }
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(f"{scores}: is damaged, or lacks the words' accuracies. Fetch the corpus again.") from None
        corpus.files["ratings"] = format_table(ratings)
    return corpus
