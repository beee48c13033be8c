"""Grouping timed words into sentences, and into the cues and lines of subtitles."""

import math
import re
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from asrkit.io.labels.intervals import Interval

LINE_CHARACTERS = 42
# In seconds
_SHORTEST_CUE = 0.8
_LONGEST_CUE = 6.0
_CUE_PAUSE = 0.7
_MARGIN = 0.2
_LONGEST_SENTENCE = 15.0
_SENTENCE_PAUSE = 0.7  # In text without full stops. With them it is three times as long.

_SENTENCE_END = re.compile(r"[.?!\u2026\u3002\uff01\uff1f\u0964\u061f]\W*$")
_ABBREVIATION = re.compile(r"\W*(?:(?:\w+\.)+\w|[A-HJ-Z]|(?i:mrs?|ms|dr|prof|st|mt|vs|rev|gen|capt))\.")
_CLAUSE_END = re.compile(r"[,;:.?!)\u2013\u2014\u3001\uff0c\u060c]\W*$|(--|\s-)$")
_OPENS_CLAUSE = re.compile(r"(?i)and|but|or|so|because|which|who|that|when|where|while|if|although|though|until")
_LEANS_FORWARD = re.compile(r"(?i)an?|the|of|to|in|on|at|for|with|from|by|my|your|his|its|our|their|and|but|or|i")
IDEOGRAPH = re.compile("[\u3000-\u30ff\u4e00-\u9fff\uff00-\uff65]")  # No spaces stand between these.

Words = Sequence[Interval]


class Cue(NamedTuple):
    """Some running text, with when it was said and by whom, as far as those are known."""

    text: str
    start: float = 0.0
    end: float = math.inf
    speaker: str = ""


def sentences_of(words: Words, speaker: str = "") -> list[Cue]:
    """Sentences end at full stops and long pauses. A very long one is cut at its clauses."""
    is_punctuated = any(_SENTENCE_END.search(word.label) for word in words)
    whole = _sentences(words, 3 * _SENTENCE_PAUSE if is_punctuated else _SENTENCE_PAUSE)
    runs = [run for own in whole for run in _cut(own, lambda run: run[-1].end - run[0].start <= _LONGEST_SENTENCE)]
    return [_joined(run, speaker) for run in runs]


def subtitle_cues(words: Words, speaker: str = "") -> list[Cue]:
    """Cues of at most two lines. A brief one stays long enough to be read, if the next leaves it time."""

    def fits(run: Words) -> bool:
        return run[-1].end - run[0].start <= _LONGEST_CUE and fits_a_cue(_joined(run).text)

    cues = [_joined(run, speaker) for own in _sentences(words, _CUE_PAUSE) for run in _cut(own, fits)]
    lasting = [
        cue._replace(end=max(cue.end, min(cue.start + _SHORTEST_CUE, after.start))) for cue, after in pairwise(cues)
    ]
    return lasting + cues[-1:]


def padded(cues: Sequence[Cue], duration: float) -> list[Cue]:
    """Cues in order, each with a margin that reaches at most halfway to the next."""
    inner = [min(max((after.start - cue.end) / 2, 0), _MARGIN) for cue, after in pairwise(cues)]
    return [
        cue._replace(start=round(max(cue.start - before, 0), 3), end=round(min(cue.end + after, duration), 3))
        for cue, before, after in zip(cues, [_MARGIN, *inner], [*inner, _MARGIN])
    ]


def fits_a_cue(text: str) -> bool:
    return max(map(len, lines_of(text))) <= LINE_CHARACTERS


def lines_of(text: str) -> list[str]:
    """One line, or the best two that are short enough. Text that has no such two stays whole."""
    words = [Interval(word, 0, 0) for word in text.split()]
    line = " ".join(text.split())
    if LINE_CHARACTERS < len(line) <= 2 * LINE_CHARACTERS + 1:
        for place in _breaks(words):
            lines = [_joined(words[:place]).text, _joined(words[place:]).text]
            if max(map(len, lines)) <= LINE_CHARACTERS:
                return lines
    return [line]


def _joined(words: Words, speaker: str = "") -> Cue:
    text = re.sub(f"(?<={IDEOGRAPH.pattern}) (?={IDEOGRAPH.pattern})", "", " ".join(word.label for word in words))
    return Cue(text, words[0].start, max(word.end for word in words), speaker)


def _sentences(words: Words, pause: float) -> list[Words]:
    starts = [0] if words else []
    for place, (word, after) in enumerate(pairwise(words), 1):
        has_stop = _SENTENCE_END.search(word.label) and not _ABBREVIATION.fullmatch(word.label)
        if (has_stop and not after.label[:1].islower()) or after.start - word.end >= pause:
            starts.append(place)
    return [words[start:stop] for start, stop in pairwise([*starts, len(words)])]


def _cut(words: Words, fits: Callable[[Words], bool]) -> list[Words]:
    if len(words) == 1 or fits(words):
        return [words]
    place = _breaks(words)[0]
    return _cut(words[:place], fits) + _cut(words[place:], fits)


def _breaks(words: Words) -> list[int]:
    """The places between words, best first: those at punctuation, at pauses, before clauses and near the middle."""
    lengths = list(accumulate(len(word.label) + 1 for word in words))

    def merit(place: int) -> float:
        word, after = words[place - 1 : place + 1]
        if _ABBREVIATION.fullmatch(word.label) or _LEANS_FORWARD.fullmatch(word.label):
            syntax = -0.5
        else:
            syntax = bool(_CLAUSE_END.search(word.label)) + 0.4 * bool(_OPENS_CLAUSE.fullmatch(after.label))
        return syntax + 2 * min(after.start - word.end, 0.5) - 2.5 * abs(lengths[place - 1] / lengths[-1] - 0.5)

    return sorted(range(1, len(words)), key=merit, reverse=True)
