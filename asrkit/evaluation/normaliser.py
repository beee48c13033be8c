"""Making a reference and a hypothesis comparable."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from asrkit.formats.intervals import Interval
from asrkit.lexicon.phrases import unlink_intervals, unlinked
from asrkit.text.characters import fold, is_punctuation, plain_typography
from asrkit.text.orthography import Orthography, deliberate_spellings, lacks_spaces, split_unspaced
from asrkit.text.tags import without_tags
from asrkit.text.vocabulary import Vocabulary

Sentences = Iterable[Iterable[str]]


@dataclass(frozen=True)
class Normaliser:
    """Maps words, such as 48 phones to 39, drops noise tags, and unless `exact` ignores case and punctuation.

    `compared_as` has the form in which each spelling is compared, where that is not simply its lower case.
    With `by_character`, each character of a script without spaces counts as a word.
    """

    mapping: Mapping[str, str]
    exact: bool = False
    orthography: Orthography = Orthography()
    compared_as: Mapping[str, str] = field(default_factory=dict)
    by_character: bool = False

    def mapped(self, words: Iterable[str]) -> list[str]:
        """The words after the word map, without those that it drops and without noise tags."""
        replacements = [self._replacement(word) for phrase in words for word in unlinked(phrase)]
        return without_tags(word for word in replacements if word)

    def _replacement(self, word: str) -> str:
        if word in self.mapping:
            return self.mapping[word]
        return self.mapping.get(fold(word), word)

    def rewrite(self, words: Sequence[Interval]) -> list[Interval]:
        """`mapped`, for words with times."""
        return [word._replace(label=label) for word in unlink_intervals(words) for label in self.mapped([word.label])]

    def fitted(self, references: Sentences, hypotheses: Sentences) -> "Normaliser":
        """For the way in which these references are written: what is a letter, and which capitals matter."""
        said = [self.mapped(words) for words in references]
        recognised = [self.mapped(words) for words in hypotheses]
        orthography = Orthography.of(said)
        spellings = {word for words in said + recognised for word in orthography.words(words)}
        compared_as = _lower_cases(spellings, orthography)
        # A recogniser that writes in one case cannot be blamed for it.
        if any(map(_has_both_cases, recognised)):
            cased = spellings if orthography.case_is_phonemic else _acronyms_that_spell_words(said, orthography)
            compared_as |= {word: plain_typography(word) for word in cased}
        by_character = lacks_spaces([word for words in said for word in words])
        return replace(self, orthography=orthography, compared_as=compared_as, by_character=by_character)

    def spelled(self, words: Sequence[str]) -> list[str]:
        """The words that are scored, as the transcript spells them."""
        scored = self.mapped(words)
        if self.exact:
            return scored
        scored = self.orthography.words(scored)
        if self.by_character:
            return [piece for word in scored for piece in split_unspaced(word)]
        return scored

    def __call__(self, words: Sequence[str]) -> list[str]:
        """`spelled`, in the forms that are compared."""
        spelled = self.spelled(words)
        if self.exact:
            return spelled
        return [self.compared_as.get(word) or fold(word) for word in spelled]

    def characters(self, normalised: Sequence[str]) -> str:
        """The characters of normalised words, without spaces, and unless `exact` without punctuation inside them."""
        text = "".join(normalised)
        if self.exact or text.isalnum():
            return text
        return "".join(filter(self._is_scored, text))

    def _is_scored(self, character: str) -> bool:
        return character == "'" or self.orthography.is_sounded(character) or not is_punctuation(character)


def _has_both_cases(words: Sequence[str]) -> bool:
    text = "".join(words)
    return text != text.lower() and text != text.upper()


def _lower_cases(spellings: set[str], orthography: Orthography) -> dict[str, str]:
    """Each spelling in lower case. Where capitals leave that open, as MASSE does, the other spellings decide."""
    small = sorted(word for word in spellings if word == word.lower())
    capitalised = sorted(spellings.difference(small))
    vocabulary = Vocabulary(small, replace(orthography, case_is_phonemic=False))
    lower_cases = {}
    for word in sorted(capitalised, key=str.isupper):
        known = vocabulary.find(word)
        if not known:
            vocabulary.add(word)
        lower_cases[word] = orthography.lower(known or word)
    return lower_cases


def _acronyms_that_spell_words(references: list[list[str]], orthography: Orthography) -> set[str]:
    """Words in capitals, such as US, that the references also have in lower case."""
    deliberate = {word for words in references for word in deliberate_spellings(words, orthography)}
    return {word for word in deliberate if len(word) > 1 and word.isupper() and orthography.lower(word) in deliberate}
