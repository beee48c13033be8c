"""References and hypotheses lined up for reading."""

from collections.abc import Sequence

from asrkit.scoring.errors import Transcripts, aligned_words
from asrkit.scoring.html import WordPair
from asrkit.scoring.normaliser import Normaliser


def compare(references: Transcripts, hypotheses: Transcripts, normaliser: Normaliser) -> dict[str, list[WordPair]]:
    """Each utterance's words, matched as scoring matches them, and spelled as they were written."""
    normaliser = normaliser.fitted(references.values())
    return {name: _pairs(words, hypotheses.get(name, ()), normaliser) for name, words in references.items()}


def _pairs(reference: Sequence[str], hypothesis: Sequence[str], normaliser: Normaliser) -> list[WordPair]:
    said = iter(normaliser.spelled(reference))
    recognised = iter(normaliser.spelled(hypothesis))
    pairs = []
    for expected, found in aligned_words(normaliser(reference), normaliser(hypothesis)):
        upper = next(said) if expected else ""
        lower = next(recognised) if found else ""
        pairs.append(WordPair(upper, lower, correct=expected == found))
    return pairs
