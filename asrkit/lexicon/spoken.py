"""A text's words as they were written, each with the ways in which a lexicon can say it."""

import re
from collections.abc import Container, Sequence
from itertools import pairwise
from typing import NamedTuple

from asrkit.lexicon.lexicon import Lexicon, Match
from asrkit.lexicon.pieces import LINK
from asrkit.text.readings import Parts, parts_of
from asrkit.text.tags import MARKERS, is_tag

_HEADINGS = ("CHAPTER", "PART", "BOOK", "ACT", "WAR")
_MARKER = re.compile("|".join(sorted(MARKERS)), re.IGNORECASE)
# What a reader may or may not say: an aside, or what may be the name of a speaker.
_MAYBE_UNSAID = re.compile(r"\([^()]{1,80}\)|(?:^|(?<=[.?!] ))(?:[A-Z][\w.'-]* ){0,2}[A-Z0-9][\w.'-]*:(?= |$)")


class Word(NamedTuple):
    """`written` is the `spelling` with the punctuation and space around it. Readings in `parts` are of entries."""

    spelling: str
    written: str
    parts: Parts

    @property
    def is_optional(self) -> bool:
        return all([] in part for part in self.parts)


def spoken_words(text: str, lexicon: Lexicon, known: Container[str], fixed: Container[str] = ()) -> list[Word]:
    """Between them the words have all of the text. Only `known` entries were not proposed, and `fixed` ones, which
    are the user's own, have no further readings.
    """
    text = " ".join(_MARKER.sub(" ", text).split()) + " "
    matches = lexicon.match(text.split())
    spans = _spans(text, matches)
    cuts = [0, *(text.rfind(" ", end, start) + 1 or start for (_, end), (start, _) in pairwise(spans)), len(text)]
    unsaid = {place for aside in _MAYBE_UNSAID.finditer(text) for place in range(*aside.span())}
    spellings = ["", *(match.spelling for match in matches), ""]
    is_in_capitals = text.isupper()
    words = []
    for index, (entry, spelling) in enumerate(matches):
        parts = [[[entry]]]
        # In a text that is all capitals, only a number or a heading shows that the next word is more than a word.
        follows_heading = spellings[index] in _HEADINGS or spellings[index][-1:].isdecimal()
        is_shouted = entry in known and is_in_capitals and spelling.isalpha() and not follows_heading
        if entry not in fixed and not is_tag(entry) and not is_shouted:
            parts = _parts(entry, parts_of(spelling, spellings[index], spellings[index + 2]), lexicon, known)
        if spans[index][0] in unsaid or (is_tag(entry) and entry not in lexicon.entries):
            parts = [[*part, []] for part in parts]
        words.append(Word(spelling, text[cuts[index] : cuts[index + 1]], parts))
    return words


def _spans(text: str, matches: Sequence[Match]) -> list[tuple[int, int]]:
    """Where each word is in the text. A tag or a phrase has other signs in place of its spaces."""
    joined = str.maketrans(f" {LINK}", "__")
    text = text.translate(joined)
    spans = []
    end = 0
    for _, spelling in matches:
        start = max(text.find(spelling.translate(joined), end), end)
        end = start + len(spelling)
        spans.append((start, end))
    return spans


def _parts(entry: str, parts: Parts, lexicon: Lexicon, known: Container[str]) -> Parts:
    """The readings whose words the lexicon has, and the word's own entry. If a part has none, only that entry."""
    found = [[[lexicon.find(word) or "" for word in reading] for reading in part] for part in parts]
    sayable = [list(dict.fromkeys(tuple(reading) for reading in part if all(reading))) for part in found]
    if not all(sayable) or (entry in known and len(parts) > 1):
        return [[[entry]]]
    if len(parts) == 1 and (entry,) not in sayable[0] and (entry in known or not any(sayable[0])):
        sayable[0].insert(0, (entry,))
    return [list(map(list, part)) for part in sayable]
