"""The turns in plain text and in captions: what was said, apart from the speakers' names and the time stamps."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from asrkit.io.labels.cues import Cue
from asrkit.io.labels.times import CLOCK, clock_seconds
from asrkit.text.tags import is_noise

_SPAN = rf"(?P<start>{CLOCK})(?:\s*+(?:-->|[-\u2013,])\s*+(?P<end>{CLOCK}))?"
_NAME = r"[^\W\d_][\w.'\u2019-]{0,30}+(?: [\w.'\u2019#-]{1,30}+){0,3}"
_ENCLOSED_STAMP = re.compile(rf"[\[(<{{#] ?{_SPAN}(?:-[0-9])? ?[\])>}}#]")
# A stamp says when its line starts if it comes first, or after nothing but a name.
_LEADING_STAMP = re.compile(rf"(?:(?P<name>{_NAME}):?\s*+(?=[\[(]))?{_ENCLOSED_STAMP.pattern}:?")
_BARE_STAMP = re.compile(rf"(?:(?P<name>{_NAME})[:,]?\s+(?={CLOCK}(?::|\t|$)))?{_SPAN}(?:\s++[-\u2013|]|:)?(?:\s+|$)")
_MARK = r"(?:>>++|[-\u2013\u2014](?![0-9]))"  # Captions put these before a new speaker.
_LABEL = re.compile(
    rf"(?:{_MARK} ?)?(?:\**+(?P<name>{_NAME})(?: \([^()]{{1,30}}\))?\**+ ?(?::\**+(?:\s+|$)|\uff1a)"
    rf"|\[(?P<enclosed>{_NAME})\]:?\s*+)"
)
_NEW_TURN = re.compile(rf"\n(?={_MARK}|{_NAME}:\s|\[)| (?=>>)|(?<=[\])]) (?={_NAME}:\s)")
_ROLE = re.compile(r"(?i)(speaker|spk|interviewer|interviewee|participant|narrator)[ _]?\d*")
_HEADING = re.compile(r"(?i)(chapter|part|step|note|warning|caution|tip|rule|example|first|second|third|one|two)\b")
_WRAPPED_CHARACTERS = 50  # A longer line of prose may end in the middle of a sentence.


def text_turns(lines: Sequence[str]) -> list[Cue]:
    """A turn for each line or paragraph. One with a time stamp lasts until the next stamp."""
    lines = _with_colons(lines)
    bare = [stamp for line in lines if (stamp := _BARE_STAMP.match(line))]
    has_bare_stamps = len(bare) > max(1, len(lines) / 20) or any(stamp["start"].count(":") > 1 for stamp in bare)
    is_prose = any(line.endswith((".", "?", "!")) for line in lines)
    cues: list[Cue] = []
    start, end = 0.0, math.inf
    for before, line in zip(["", *lines], lines):
        stamp = _LEADING_STAMP.match(line) or (_BARE_STAMP.match(line) if has_bare_stamps else None)
        if stamp and (stamp["name"] is None or _is_capitalised(stamp["name"])):
            start = clock_seconds(stamp["start"])
            end = clock_seconds(stamp["end"]) if stamp["end"] else math.inf
            line = (f"{stamp['name']}: " if stamp["name"] else "") + line[stamp.end() :]
        text = _ENCLOSED_STAMP.sub(" ", line).strip()
        if is_prose and len(before) >= _WRAPPED_CHARACTERS and not stamp:
            text = f"{cues.pop().text}\n{text}"
        cues.append(Cue(text, start, end))
    following = math.inf
    for index in reversed(range(len(cues) - 1)):
        if cues[index + 1].start > cues[index].start:
            following = cues[index + 1].start
        cues[index] = cues[index]._replace(end=min(cues[index].end, following))
    return with_speakers(cues, are_captions=False)


def _with_colons(lines: Sequence[str]) -> Sequence[str]:
    """A play has each name on a line of its own, and a table has it before a tab."""
    firsts = [line.partition("\t")[0] for line in lines]
    counts = Counter(text for text in firsts if re.fullmatch(rf"{_NAME}(?<![.])", text) and _is_capitalised(text))
    is_word_list = any(line in counts and after in counts for line, after in pairwise(lines))
    if len(counts) < 2 or is_word_list or counts.total() < max(2 * len(counts), len(lines) / 4):
        return lines
    return [f"{first}:{line[len(first) :]}" if first in counts else line for first, line in zip(firsts, lines)]


def with_speakers(cues: Sequence[Cue], are_captions: bool) -> list[Cue]:
    """Cut the cues where the speaker changes, and take the names out of their text. A name holds until the next."""
    pieces = [cue._replace(text=" ".join(text.split())) for cue in cues for text in _NEW_TURN.split(cue.text) if text]
    labels = [_LABEL.match(piece.text) for piece in pieces]
    names = [_name_in(label) for label in labels]
    # A name that stands alone on its line is that of the next.
    is_bare = [label is not None and label.end() == len(label.string) for label in labels]
    speakers = _speakers([name for name, follows in zip(names, [False, *is_bare]) if name or not follows], are_captions)
    turns = []
    speaker = ""
    for piece, label, name in zip(pieces, labels, names):
        text = piece.text
        if label and name in speakers:
            speaker, text = name, text[label.end() :]
        elif text.startswith(">>"):
            speaker, text = "", text.lstrip("> ")
        if text:
            turns.append(piece._replace(text=text, speaker=piece.speaker or speaker))
    return turns


def _name_in(label: re.Match[str] | None) -> str:
    """What may be a speaker's name. In brackets, it must have words after it and must not name a noise."""
    if not label:
        return ""
    if name := label["enclosed"]:
        return name if _is_capitalised(name) and label.end() < len(label.string) and not is_noise(f"({name})") else ""
    return "" if _HEADING.match(label["name"]) else label["name"]


def _speakers(names: Sequence[str], are_captions: bool) -> set[str]:
    """Of the words before the turns' colons, those that are surely names. The others may have been said."""
    counts = Counter(name for name in names if name and (_is_capitalised(name) or (all(names) and " " not in name)))
    if counts.total() > len(counts) or (len(counts) > 1 and (all(names) or are_captions)):
        return set(counts)
    return {name for name in counts if _ROLE.fullmatch(name) or (are_captions and name.isupper())}


def _is_capitalised(name: str) -> bool:
    return not any(word[0].islower() for word in name.split() if word not in ("de", "van", "von", "der"))
