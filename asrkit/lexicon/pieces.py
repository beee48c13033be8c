"""Entries of a lexicon that are less than a word, or more. Users see whole words all the same.

A piece that starts with TIE continues the word before it, and any other starts a word. A phrase that is modelled whole
has LINK between its words.
"""

import unicodedata
from collections.abc import Callable, Iterable, Sequence

from asrkit.io.labels.intervals import Interval
from asrkit.text.tags import is_tag
from asrkit.text.vocabulary import fewest_parts

# The character tie. It is punctuation, so no word that is taken from a transcript starts with it.
TIE = "\u2040"
LINK = "\N{UNDERTIE}"  # The IPA's sign for words that are said as one


def is_continuation(entry: str) -> bool:
    return entry.startswith(TIE) and entry != TIE


def cut(word: str, find: Callable[[str], str | None]) -> list[str]:
    """The fewest entries that make up a word, or none. `find` gives the entry for a piece, if there is one."""

    def entry_of(part: slice) -> str:
        return find(TIE + word[part] if part.start else word[part]) or ""

    entries = [entry_of(part) for part in fewest_parts(len(word), entry_of)]
    return entries if all(entries) else []


def join(entries: Sequence[str]) -> list[str]:
    """Recognised entries as whole words."""
    return [_word_of(entries[group]) for group in word_groups(entries)]


def join_intervals(entries: Sequence[Interval]) -> list[Interval]:
    """`join`, with times. A word is as certain as the least certain of its pieces."""
    labels = [entry.label for entry in entries]
    words = []
    for group in word_groups(labels):
        pieces = entries[group]
        scores = [piece.score for piece in pieces if piece.score is not None]
        words.append(Interval(_word_of(labels[group]), pieces[0].start, pieces[-1].end, min(scores, default=None)))
    return words


def word_groups(entries: Sequence[str]) -> list[slice]:
    """Each word's entries. A continuation with no word before it starts one."""
    starts = [
        index
        for index, entry in enumerate(entries)
        if index == 0 or not is_continuation(entry) or is_tag(entries[index - 1])
    ]
    return list(map(slice, starts, [*starts[1:], len(entries)]))


def _word_of(entries: Iterable[str]) -> str:
    pieces = [entry[1:] if is_continuation(entry) else entry for entry in entries]
    return unicodedata.normalize("NFC", "".join(pieces)) if len(pieces) > 1 else pieces[0]


def unlinked(word: str) -> list[str]:
    """The words of a phrase. Any other word is a phrase of one."""
    return [part for part in word.split(LINK) if part] or [word]


def unlink_intervals(items: Iterable[Interval]) -> list[Interval]:
    """Nothing tells where one word of a phrase ends, so its words share its time evenly."""
    result = []
    for item in items:
        words = unlinked(item.label)
        share = (item.end - item.start) / len(words)
        inner = [item.start + share * number for number in range(1, len(words))]
        for word, start, end in zip(words, [item.start, *inner], [*inner, item.end]):
            result.append(Interval(word, start, end, item.score))
    return result
