"""speechocean762 (Zhang et al., 2021): English read by Mandarin speakers, with experts' ratings of each word."""

import json
from pathlib import Path

from asrkit.corpora.corpus import Corpus
from asrkit.io.kaldi.datadir import read_data
from asrkit.io.kaldi.tables import format_table, read_rows
from asrkit.io.text import number, read_bytes, read_text
from asrkit.lexicon.lexicon import read_lexicon
from asrkit.runtime.errors import InputError

_OLDEST_CHILD = 15


def matches(root: Path) -> bool:
    return (root / "resource/lexicon.txt").is_file() and (root / "train/spk2age").is_file()


def read(root: Path) -> Corpus:
    """Trains on everyone, and tunes and tests on children."""
    children = _children(root / "train/spk2age") | _children(root / "test/spk2age")
    test = [utterance for utterance in read_data(root / "test") if utterance.speaker in children]
    corpus = Corpus("speechocean762", read_data(root / "train"), test, dev_candidates=children)
    corpus.lexicon = read_lexicon(root / "resource/lexicon.txt")
    language_model = root / "lm/trigram.arpa.gz"
    if language_model.is_file():
        corpus.files["lm.arpa"] = read_bytes(language_model)
    scores = root / "resource/scores.json"
    if scores.is_file():
        corpus.files["ratings"] = format_table(_read_ratings(scores))
        corpus.files["readers"] = "".join(f"{speaker}\n" for speaker in sorted(children))
    return corpus


def _children(spk2age: Path) -> set[str]:
    ages = {speaker: number(row.value, row.where, "the age") for speaker, row in read_rows(spk2age).items()}
    return {speaker for speaker, age in ages.items() if age <= _OLDEST_CHILD}


def _read_ratings(path: Path) -> dict[str, list[str]]:
    """The accuracy, from 0 to 10, of each word of each utterance."""
    try:
        scores = json.loads(read_text(path))
        return {name: [str(word["accuracy"]) for word in score["words"]] for name, score in scores.items()}
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path}: is damaged, or lacks the words' accuracies. Fetch the corpus again.") from None
