"""Judging a reading with a bundle."""

from collections.abc import Sequence
from dataclasses import replace

from asrkit.inference.bundle import Bundle
from asrkit.lexicon.lexicon import Lexicon
from asrkit.reading.verdicts import WordVerdict
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.errors import InputError, listing
from asrkit.text.tags import is_tag


def assess_words(
    bundle: Bundle,
    features: FloatArray,
    text: Sequence[str],
    lexicon: Lexicon,
    threshold: float,
    distractors: Lexicon | None = None,
) -> list[WordVerdict]:
    """`distractors` has known mispronunciations, which compete with the lexicon's."""
    if distractors:
        bundle.assessor.model.trans_model.require(distractors)
        respelled = {lexicon.find(word) or word: variants for word, variants in distractors.entries.items()}
        distractors = Lexicon(respelled)
    matches = [match for match in lexicon.match(text) if match.word in lexicon.entries or not is_tag(match.word)]
    words = [match.word for match in matches]
    _require_known(words, lexicon)
    verdicts = bundle.assessor.assess(features, words, lexicon, threshold, distractors)
    return [replace(verdict, word=match.spelling) for verdict, match in zip(verdicts, matches)]


def _require_known(words: Sequence[str], lexicon: Lexicon) -> None:
    if not words:
        raise InputError("the text has no words. Give the words that should have been read.")
    unknown = [word for word in dict.fromkeys(words) if word not in lexicon.entries]
    if unknown:
        raise InputError(
            f"{lexicon.source}: has no pronunciation of {listing(unknown)}. Add a line for each with --lexicon FILE."
        )
