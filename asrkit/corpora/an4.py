"""CMU's AN4: spelled names, numbers and dates."""

from pathlib import Path

from asrkit.corpora.corpus import Corpus
from asrkit.corpora.files import audio_files
from asrkit.io.kaldi.datadir import Utterance
from asrkit.io.labels.trn import read_trn
from asrkit.io.text import read_bytes
from asrkit.lexicon.lexicon import read_lexicon
from asrkit.runtime.errors import InputError


def matches(root: Path) -> bool:
    return (root / "etc/an4_train.transcription").is_file()


def read(root: Path) -> Corpus:
    audio = {stem.name: path for stem, path in audio_files(root).items()}
    train = _read_set(root / "etc/an4_train.transcription", audio)
    test = _read_set(root / "etc/an4_test.transcription", audio)
    corpus = Corpus("an4", train, test, lexicon=read_lexicon(root / "etc/an4.dic"))
    for language_model in (root / "etc/an4.lm", root / "etc/an4.ug.lm"):
        if language_model.is_file():
            corpus.files["lm.arpa"] = read_bytes(language_model)
            break
    return corpus


def _read_set(path: Path, audio: dict[str, Path]) -> list[Utterance]:
    """Each recording is in the folder of its speaker."""
    transcripts = read_trn(path)
    missing = [name for name in transcripts if name not in audio]
    if missing:
        raise InputError(f'{path}: {len(missing)} utterances, such as "{missing[0]}", have no audio. Fetch AN4 again.')
    return [
        Utterance(name, str(audio[name]), audio[name].parent.name, tuple(words)) for name, words in transcripts.items()
    ]
