"""CMU's AN4: spelled names, numbers and dates."""

from pathlib import Path

from asrkit.corpora.corpus import Corpus, audio_files
from asrkit.formats.datadir import Utterance
from asrkit.formats.lexicon import read_lexicon
from asrkit.formats.text import read_bytes
from asrkit.formats.trn import read_trn
from asrkit.runtime.errors import InputError


def matches(root: Path) -> bool:
    return (root / "etc/an4_train.transcription").is_file()


def read(root: Path) -> Corpus:
    audio = {stem.name: path for stem, path in audio_files(root).items()}

    def utterances(split: str) -> list[Utterance]:
        listing = root / f"etc/an4_{split}.transcription"
        transcripts = read_trn(listing)
        if missing := [name for name in transcripts if name not in audio]:
            raise InputError(
                f'{listing}: {len(missing)} utterances, such as "{missing[0]}", have no audio. Fetch AN4 again.'
            )
        return [Utterance(name, str(audio[name]), audio[name].parent.name, tuple(w)) for name, w in transcripts.items()]

    corpus = Corpus("an4", utterances("train"), utterances("test"), lexicon=read_lexicon(root / "etc/an4.dic"))
    if lm := next((path for name in ("an4.lm", "an4.ug.lm") if (path := root / "etc" / name).is_file()), None):
        corpus.files["lm.arpa"] = read_bytes(lm)
    return corpus
