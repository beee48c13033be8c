"""Phrases that a lexicon holds as one word, because they are modelled whole. Users see them as several words."""

from collections.abc import Iterable

from asrkit.io.labels.intervals import Interval

LINK = "\N{UNDERTIE}"  # The IPA's sign for words that are said as one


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
