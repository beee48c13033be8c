"""Making a reference and a hypothesis comparable."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from asrkit.io.labels.intervals import Interval
from asrkit.lexicon.pieces import unlink_intervals, unlinked
from asrkit.text.characters import fold, is_punctuation, lacks_spaces, split_unspaced
from asrkit.text.orthography import Orthography, Vocabulary
from asrkit.text.readings import readings_in
from asrkit.text.tags import is_noise, is_tag, separate_tags
from asrkit.text.tokens import words_of

_HYPHEN = re.compile(r"(?<=[^\W\d])[-\u2010\u2011\u2013](?=\w)|(?<=\d)[-\u2010\u2011\u2013](?=[^\W\d])")


@dataclass(frozen=True)
class Normaliser:
    """Maps words, such as 48 phones to 39, drops noise tags, and unless `exact` ignores case and punctuation.

    `rules` are those of the lexicon, if there is one. The other fields come from the references: `vocabulary` has their
    words, and with `by_character`, each character of a script without spaces counts as a word.
    """

    mapping: Mapping[str, str]
    exact: bool = False
    rules: Orthography | None = None
    vocabulary: Vocabulary | None = None
    by_character: bool = False

    @classmethod
    def of_decode(cls, text: Path) -> "Normaliser":
        """With the rules that a decode's text was scored by."""
        return cls({}, rules=Orthography.stored_beside(text))

    @property
    def orthography(self) -> Orthography:
        return self.rules or Orthography()

    def mapped(self, words: Iterable[str]) -> list[str]:
        """The words after the word map, without those that it drops and without noise tags."""
        parts = [word for phrase in words for word in unlinked(phrase)]
        replaced = [self.mapping.get(word, self.mapping.get(fold(word), word)) for word in parts]
        noises = self.orthography.noises
        return [word for word in separate_tags(replaced, noises) if not is_noise(word, noises)]

    def rewrite(self, words: Sequence[Interval]) -> list[Interval]:
        """`mapped`, for recognised words with times."""
        mapped = [word._replace(label=label) for word in unlink_intervals(words) for label in self.mapped([word.label])]
        return [word for word in mapped if not is_tag(word.label)]

    def fitted(self, references: Iterable[Iterable[str]]) -> "Normaliser":
        """For these references. Hypotheses play no part, so that every system is scored alike."""
        said = [self.mapped(words) for words in references]
        rules = self.rules or Orthography.shown_by(said)
        # Capitals can leave a word open, as MASSE does, so those with fewest come first and settle it.
        spellings = sorted({word for words in said for word in _words(words, rules)})
        vocabulary = Vocabulary([word for word in spellings if word.islower()], rules)
        for word in sorted(spellings, key=str.isupper):
            if not vocabulary.find(word):
                vocabulary.add(word)
        return replace(self, rules=rules, vocabulary=vocabulary, by_character=lacks_spaces(said))

    def spelled(self, words: Sequence[str]) -> list[str]:
        """The words that are scored, as the transcript spells them."""
        scored = self.mapped(words)
        if self.exact:
            return scored
        scored = _words(scored, self.orthography)
        if self.by_character:
            return [piece for word in scored for piece in split_unspaced(word)]
        return scored

    def __call__(self, words: Sequence[str]) -> list[str]:
        """`spelled`, in the forms that are compared."""
        spelled = self.spelled(words)
        if self.exact:
            return spelled
        if self.vocabulary:
            spelled = [self.vocabulary.find(word) or word for word in spelled]
        return [self.orthography.normalise(word) for word in spelled]

    def like(self, reference: Sequence[str], hypothesis: list[str]) -> list[str]:
        """A normalised hypothesis with numerals where its reference has them, and words where that has words."""
        if self.exact or not re.search("[0-9]", "".join([*reference, *hypothesis])):
            return hypothesis
        from rapidfuzz.distance import Levenshtein

        swaps = [(said, written) for written, said in readings_in(reference)] + readings_in(hypothesis)
        for old, new in sorted(swaps, key=lambda swap: -len(swap[0]) - len(swap[1])):
            for place in reversed(_places(old, hypothesis) if _places(new, reference) else []):
                swapped = hypothesis[:place] + new + hypothesis[place + len(old) :]
                hypothesis = min(hypothesis, swapped, key=lambda words: Levenshtein.distance(reference, words))
        return hypothesis

    def characters(self, normalised: Sequence[str]) -> str:
        """The characters of normalised words, without spaces, and unless `exact` without punctuation inside them."""
        return "".join(word if self.exact or word.isalnum() else self._unpunctuated(word) for word in normalised)

    def _unpunctuated(self, word: str) -> str:
        """The signs of -3.5% are no punctuation."""
        if not any(map(str.isalpha, word)):
            return word
        return "".join(sign for sign in word if self.orthography.is_sounded(sign) or not is_punctuation(sign))


def _places(run: list[str], words: Sequence[str]) -> list[int]:
    """Where a run of words starts. Runs do not overlap."""
    places: list[int] = []
    for place, word in enumerate(words):
        is_free = not places or place >= places[-1] + len(run)
        if is_free and word == run[0] and words[place : place + len(run)] == run:
            places.append(place)
    return places


def _words(text: Sequence[str], rules: Orthography) -> list[str]:
    """A hyphen parts two words, unless it is a letter of the language."""
    words = words_of(text, rules)
    return words if "-" in rules.letters else [part for word in words for part in _HYPHEN.split(word)]
