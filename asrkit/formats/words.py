"""When two spellings are the same word."""

import unicodedata

MARKERS = frozenset({"<s>", "</s>", "<sil>", "<eps>"})
_APOSTROPHES = str.maketrans("\u2019\u2018\u02bc\u2010\u2011", "'''--")


def fold(word: str) -> str:
    """Remove differences of case and of typographic apostrophes and hyphens."""
    return unicodedata.normalize("NFC", word.translate(_APOSTROPHES).casefold())


def strip_punctuation(word: str, keep: str = "") -> str:
    """Remove punctuation, other than the characters of `keep`, from both ends."""
    return word.strip("".join(c for c in word if unicodedata.category(c).startswith("P") and c not in keep))


def plain_words(tokens: list[str] | tuple[str, ...]) -> list[str]:
    """Folded words, without surrounding punctuation or sentence markers."""
    folded = (strip_punctuation(fold(token), keep="#@") for token in tokens)
    return [word for word in folded if word and word not in MARKERS]
