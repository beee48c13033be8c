"""Choosing among the transcripts of one recording, some of which may be asrkit's own earlier output."""

import re
from collections.abc import Sequence

from rapidfuzz.distance import Levenshtein

from asrkit.corpora.files import duration
from asrkit.corpora.transcripts import PLAIN_SUFFIXES, TIMED_SUFFIXES, Transcript
from asrkit.runtime.errors import InputError
from asrkit.runtime.progress import log

_LONGEST_UNTIMED_SECONDS = 30  # Plain text comes first for a recording up to this long, and times beyond it.
_READ_ALOUD = re.compile(r"[\d&%$£€+=°]")  # What an alignment may show in words


def choose_transcript(rivals: Sequence[Transcript], for_training: bool) -> Transcript:
    """The one that has the user's words. If they differ and nothing shows which that is, the error names both.

    Training needs a long recording in segments, so for that an alignment of the user's words serves as well.
    """
    # The shell makes an empty file before it runs a command whose output is redirected.
    rivals = [one for one in rivals if one.path.stat().st_size] or rivals[:1]
    if len(rivals) == 1:
        return rivals[0]
    length = duration(rivals[0].audio)
    is_short = length is not None and length <= _LONGEST_UNTIMED_SECONDS
    order = (*PLAIN_SUFFIXES, "", *TIMED_SUFFIXES) if is_short else (*TIMED_SUFFIXES, *PLAIN_SUFFIXES, "")
    rivals = sorted(rivals, key=lambda one: order.index(one.path.suffix.lower()))
    best = min(rivals, key=lambda one: (not one.is_typed, one.words is None))
    if best.words is None:
        return best
    readable = [one for one in rivals if one.words is not None]
    agreeing = [one for one in readable if one is best or _agrees(one, best)]
    if for_training and agreeing[0].path.suffix.lower() in TIMED_SUFFIXES:
        return agreeing[0]
    return best


def _agrees(other: Transcript, best: Transcript) -> bool:
    """Whether `other` has the words of `best`. If not, it must be output that can safely be left out."""
    differences = _differences(best.words or [], other.words or [])
    if not differences:
        return True
    if best.is_typed and not other.is_typed:
        is_later = other.path.stat().st_mtime_ns > best.path.stat().st_mtime_ns
        unexplained = [shown for typed, shown in differences if not _READ_ALOUD.search(typed)]
        if is_later and not unexplained:
            return True
        # Later output lacks the words that were not spoken. Any other change may be the user's own correction of it.
        if not is_later or not any(unexplained):
            log.warning("%s: is used, and not %s, which has other words and looks like output.", best.path, other.path)
            return False
    raise InputError(
        f"{best.audio}: has two transcripts whose words differ, {best.path} and {other.path}. Move the wrong one away."
    )


def _differences(first: list[str], second: list[str]) -> list[tuple[str, str]]:
    """The letters that each has at every place where they differ."""
    pairs = []
    first_at = second_at = 0
    for block in Levenshtein.editops(first, second).as_matching_blocks():
        pairs.append(("".join(first[first_at : block.a]), "".join(second[second_at : block.b])))
        first_at = block.a + block.size
        second_at = block.b + block.size
    return [(one, other) for one, other in pairs if one != other]
