"""Writing a corpus as train, dev, full and test data directories."""

from dataclasses import replace
from pathlib import Path

from asrkit.corpora.cautions import cautions
from asrkit.corpora.corpus import Corpus, speakers_of
from asrkit.corpora.options import PrepareOptions
from asrkit.corpora.splitting import split_corpus
from asrkit.io.kaldi.datadir import Utterance, format_data
from asrkit.runtime.errors import InputError, counting
from asrkit.runtime.progress import log
from asrkit.runtime.staging import Writer


def write_corpus(corpus: Corpus, source: Path, options: PrepareOptions, out: Writer) -> str:
    """Write the four data directories and the corpus's other files, and return a summary."""
    if len(corpus.train) < 3:
        raise InputError(
            f"{source}: has {len(corpus.train)} training utterances, too few to set any aside. Add recordings."
        )
    sets = split_corpus(corpus, options)
    summary = [f"{corpus.name}: {corpus.note}" if corpus.note else corpus.name]
    for name, utterances in sets.items():
        if not utterances:
            raise InputError(f"{source}: has no utterances for the {name} set. Complete it, or add recordings.")
        _write_data(utterances, name, out)
        speakers = speakers_of(utterances)
        summary.append(f"{name}: {counting(len(utterances), 'utterance')}, {counting(len(speakers), 'speaker')}")
    for caution in cautions(corpus, sets):
        log.warning("%s: %s", source, caution)
    for kind, transcripts in corpus.other_transcripts.items():
        for name in ("dev", "test"):
            relabelled = [replace(utterance, words=transcripts.get(utterance.name)) for utterance in sets[name]]
            _write_data(relabelled, f"{name}-{kind}", out)
    out.text("corpus", corpus.name + "\n")
    if corpus.lexicon:
        out.text("lexicon.txt", corpus.lexicon.format())
    for name, content in corpus.files.items():
        if isinstance(content, str):
            out.text(name, content)
        else:
            (out.path / name).write_bytes(content)
    return "\n".join(summary)


def _write_data(utterances: list[Utterance], folder: str, out: Writer) -> None:
    for name, content in format_data(utterances).items():
        out.text(f"{folder}/{name}", content)
