"""Words that no transcript has, and that a recogniser should still know: a language model's, and a given lexicon's."""

from collections.abc import Callable, Collection, Iterable

from asrkit.lexicon.lexicon import Lexicon
from asrkit.runtime.progress import log
from asrkit.text.tags import is_tag


def unused_words(given: Lexicon, used: Lexicon, most: int) -> list[str]:
    """The words of `given` that `used` lacks, unless there are more than `most`."""
    unused = absent_from(used, given.entries)
    if len(unused) <= most:
        return unused
    if most:
        message = "left out the other %d words of %s, which would slow decoding. To keep them, raise --unused."
        log.info(message, len(unused), given.source)
    return []


def absent_from(lexicon: Lexicon, words: Iterable[str]) -> list[str]:
    return [word for word in words if not is_tag(word) and not lexicon.find(word)]


def with_further_words(lexicon: Lexicon, further: Lexicon) -> Lexicon:
    """Add the pronunciations that have only the lexicon's phones, since no other will be trained."""
    phones = set(lexicon.phones)
    recase = _case_of([word for word in lexicon.entries if not is_tag(word)], lexicon)
    usable = Lexicon.of(
        (recase(word), variant)
        for word, variants in further.entries.items()
        for variant in variants
        if phones.issuperset(variant)
    )
    return Lexicon({**usable.entries, **lexicon.entries})


def _case_of(words: Collection[str], lexicon: Lexicon) -> Callable[[str], str]:
    """What writes a word like these: in capitals if they all are, and otherwise not in capitals throughout."""
    if "".join(words).isupper():
        return str.upper
    if lexicon.orthography.case_is_phonemic:
        return str
    return lambda word: lexicon.orthography.lower(word) if word.isupper() else word
