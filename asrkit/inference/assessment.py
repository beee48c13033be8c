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
    lexicon: Lexicon,
    text: Sequence[str],
    features: FloatArray,
    threshold: float,
    distractors: Lexicon | None = None,
) -> list[WordVerdict]:
    """`distractors` has known mispronunciations, which compete with the lexicon's."""
    if distractors:
        bundle.assessor.model.trans_model.require(distractors)
        distractors = Lexicon({lexicon.find(word) or word: variants for word, variants in distractors.entries.items()})
    matches = [match for match in lexicon.match(text) if match.word in lexicon.entries or not is_tag(match.word)]
    words = [match.word for match in matches]
    if not words:
        raise InputError("the text has no words. Give the words that should have been read.")
    if unknown := listing(word for word in dict.fromkeys(words) if word not in lexicon.entries):
        raise InputError(f"{lexicon.source}: has no pronunciation of {unknown}. Add each with --lexicon FILE.")
    verdicts = bundle.assessor.assess(features, words, lexicon, threshold, distractors)
    return [replace(verdict, word=match.spelling) for verdict, match in zip(verdicts, matches)]
