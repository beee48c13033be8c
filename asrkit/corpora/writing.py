"""Writing a corpus as train, dev, full and test data directories, with what to know before trusting its results."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from asrkit.corpora.corpus import Corpus, speakers_of
from asrkit.corpora.options import PrepareOptions
from asrkit.corpora.splitting import FEWEST_SPEAKERS, split_corpus
from asrkit.io.kaldi.datadir import Utterance, format_data
from asrkit.runtime.errors import InputError, counting, listing
from asrkit.runtime.progress import log
from asrkit.runtime.staging import Writer


def write_corpus(corpus: Corpus, source: Path, options: PrepareOptions, out: Writer) -> str:
    """Write the four data directories and the corpus's other files, and return a summary."""
    if len(corpus.train) < 3:
        raise InputError(f"{source}: has {len(corpus.train)} training utterances, too few to split. Add recordings.")
    sets = split_corpus(corpus, options)
    summary = [f"{corpus.name}: {corpus.note}" if corpus.note else corpus.name]
    for name, own in sets.items():
        if not own:
            raise InputError(f"{source}: has no utterances for the {name} set. Complete it, or add recordings.")
        summary.append(f"{name}: {counting(len(own), 'utterance')}, {counting(len(speakers_of(own)), 'speaker')}")
    for caution in (*_shared_speakers(corpus, sets), *_possible_slips(corpus.utterances)):
        log.warning("%s: %s", source, caution)

    for kind, transcripts in corpus.other_transcripts.items():
        for name in ("dev", "test"):
            sets[f"{name}-{kind}"] = [replace(one, words=transcripts.get(one.name)) for one in sets[name]]
    for name, own in sets.items():
        for table, text in format_data(own).items():
            out.text(f"{name}/{table}", text)
    out.text("corpus", corpus.name + "\n")
    if corpus.lexicon:
        corpus.lexicon.save(out)
    for name, content in corpus.files.items():
        (out.path / name).write_bytes(content)
    return "\n".join(summary)


def _shared_speakers(corpus: Corpus, sets: dict[str, list[Utterance]]) -> Iterator[str]:
    """The speakers who are, or may be, in two sets."""
    utterances = [*sets["train"], *sets["dev"], *sets["test"]]
    speakers = speakers_of(utterances)
    if corpus.test is None and len(speakers) == len(utterances):
        yield (
            "no two utterances are known to share a speaker, so the test set may have voices of the training set. "
            "If so, name the speakers: in a column, by a folder for each, or at the start of the files' names."
        )
    for part, given in (("test", corpus.test), ("dev", corpus.dev)):
        shared = listing(sorted(speakers_of(sets[part]) & speakers_of(sets["train"])))
        if shared and given:
            yield f"the given {part} set has speakers of the training set: {shared}."
        elif shared:
            few = len(speakers_of(sets["full"])) < FEWEST_SPEAKERS
            reason = f"only {len(speakers)} speaker(s)" if few else "speakers who differ so in what they say"
            yield (
                f"with {reason}, {part} is other utterances of the training speakers ({shared}). "
                f"Expect more errors on new voices than {part} shows."
            )


def _possible_slips(utterances: list[Utterance]) -> Iterator[str]:
    """Speakers whose names differ only in case, width or a final stop, and empty transcripts."""
    spellings = defaultdict(list)
    for speaker in sorted(speakers_of(utterances)):
        spellings[unicodedata.normalize("NFKC", speaker).casefold().rstrip(".")].append(speaker)
    if alike := [" and ".join(names) for names in spellings.values() if len(names) > 1]:
        yield f"these count as different speakers: {listing(alike)}. If they are one, spell them alike."
    if silent := [utterance.name for utterance in utterances if utterance.words == ()]:
        yield f"{len(silent)} transcript(s) are empty, and so mean silence: {listing(silent)}"
