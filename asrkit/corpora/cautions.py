"""What the user should know about a prepared corpus before trusting its results."""

import unicodedata

from asrkit.corpora.corpus import Corpus, speakers_of
from asrkit.corpora.splitting import FEWEST_SPEAKERS
from asrkit.io.kaldi.datadir import Utterance
from asrkit.runtime.errors import listing


def cautions(corpus: Corpus, sets: dict[str, list[Utterance]]) -> list[str]:
    notes = _shared_speakers(corpus, sets)
    if alike := _alike(speakers_of(corpus.utterances)):
        notes.append(f"these count as different speakers: {listing(alike)}. If they are one, spell them alike.")
    if silent := [utterance.name for utterance in corpus.utterances if utterance.words == ()]:
        notes.append(f"{len(silent)} transcript(s) are empty, and so mean silence: {listing(silent)}")
    return notes


def _alike(speakers: set[str]) -> list[str]:
    """Names that differ only in case, width or a final stop."""
    spellings: dict[str, list[str]] = {}
    for speaker in sorted(speakers):
        folded = unicodedata.normalize("NFKC", speaker).casefold().rstrip(".")
        spellings.setdefault(folded, []).append(speaker)
    return [" and ".join(names) for names in spellings.values() if len(names) > 1]


def _shared_speakers(corpus: Corpus, sets: dict[str, list[Utterance]]) -> list[str]:
    """The speakers who are, or may be, in two sets."""
    utterances = [*sets["train"], *sets["dev"], *sets["test"]]
    speakers = speakers_of(utterances)
    if corpus.test is None and len(speakers) == len(utterances):
        return [
            "no two utterances are known to share a speaker, so the test set may have voices of the training set. "
            "If so, name the speakers: in a column, by a folder for each, or at the start of the files' names."
        ]
    notes = []
    for part, given in (("test", corpus.test), ("dev", corpus.dev)):
        shared = listing(sorted(speakers_of(sets[part]) & speakers_of(sets["train"])))
        if shared and given:
            notes.append(f"the given {part} set has speakers of the training set: {shared}.")
        elif shared:
            few = len(speakers_of(sets["full"])) < FEWEST_SPEAKERS
            reason = f"only {len(speakers)} speaker(s)" if few else "speakers who differ so in what they say"
            notes.append(
                f"with {reason}, {part} is other utterances of the training speakers ({shared}). "
                f"Expect more errors on new voices than {part} shows."
            )
    return notes
