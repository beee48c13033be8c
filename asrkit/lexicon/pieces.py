"""Entries of a lexicon that are less than a word, or more. Users see whole words all the same.

A piece that starts with TIE continues the word before it, and any other starts a word. A phrase that is modelled whole
has LINK between its words.
"""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from itertools import pairwise

from asrkit.io.labels.intervals import Interval
from asrkit.lexicon.alphabet import Alphabet, Spelling
from asrkit.lexicon.pronunciations import STRESS
from asrkit.text.characters import is_unspaced
from asrkit.text.orthography import LONGEST_PART, Vocabulary, fewest_parts
from asrkit.text.tags import is_tag

# The character tie. It is punctuation, so no word that is taken from a transcript starts with it.
TIE = "\u2040"
LINK = "\N{UNDERTIE}"  # The IPA's sign for words that are said as one

Pair = tuple[str, str]

_FEWEST_OCCURRENCES = 2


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
    starts = [n for n, entry in enumerate(entries) if n == 0 or not is_continuation(entry) or is_tag(entries[n - 1])]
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


def learn_pieces(words: Mapping[str, int], alphabet: Alphabet, count: int) -> dict[str, list[Spelling]]:
    """Each letter, to start a word and to continue one, and up to `count` longer pieces. `words` has frequencies."""
    split = {word: [TIE * bool(place) + one for place, one in enumerate(alphabet.graphemes(word))] for word in words}
    singles = _in_both_places({piece for pieces in split.values() for piece in pieces}, alphabet)
    merged = _merge([(split[word], frequency) for word, frequency in words.items()], count)
    known = {piece: piece for piece in (*singles, *merged)}
    # Many a piece was only a step towards a longer one.
    used = {piece for word in words for piece in cut(word, known.get)}
    return alphabet.spell_all(sorted(singles | used))


def _in_both_places(seen: Collection[str], alphabet: Alphabet) -> set[str]:
    """The letters, also where no word had them. Those that come with punctuation stay where they were seen."""
    singles = set(seen)
    vocabulary = Vocabulary(sorted(seen), alphabet.orthography)
    # In text without spaces each character is a word, and stays one.
    is_segmented = any(is_continuation(piece) and is_unspaced(piece[1]) for piece in seen)
    letters = [piece.removeprefix(TIE) for piece in sorted(seen, reverse=True)]  # Small letters come before capitals.
    for letter in [*letters, *(letter[1:] for letter in letters if letter[0] in STRESS and letter[1:])]:
        if is_unspaced(letter[0]) and not is_segmented:
            continue
        for form in (letter, TIE + letter):
            if (letter[0].isalpha() or alphabet.spell(letter[0])) and not vocabulary.find(form):
                vocabulary.add(form)
                singles.add(form)
    return singles


def _merge(words: list[tuple[list[str], int]], count: int) -> list[str]:
    """The pieces from joining the commonest neighbours `count` times (byte-pair encoding; Sennrich et al., 2016)."""
    occurrences: Counter[Pair] = Counter()
    holders: dict[Pair, set[int]] = defaultdict(set)

    def tally(index: int, sign: int) -> None:
        pieces, frequency = words[index]
        for pair in pairwise(pieces):
            if len(_joined(pair)) <= LONGEST_PART:
                occurrences[pair] += sign * frequency
                holders[pair].add(index)

    for index in range(len(words)):
        tally(index, 1)
    made: list[str] = []
    while occurrences and len(made) < count:
        pair = max(occurrences, key=occurrences.__getitem__)
        if occurrences[pair] < _FEWEST_OCCURRENCES:
            break
        for index in sorted(holders.pop(pair)):
            tally(index, -1)
            pieces, _ = words[index]
            for place in range(len(pieces)):
                if tuple(pieces[place : place + 2]) == pair:
                    pieces[place : place + 2] = [_joined(pair)]
            tally(index, 1)
        made.append(_joined(pair))
    return made


def _joined(pair: Pair) -> str:
    return pair[0] + pair[1].removeprefix(TIE)
