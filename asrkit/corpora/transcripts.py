"""The transcript of one recording: what was said, apart from time stamps and speakers' names, whole or in segments."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise
from pathlib import Path

from asrkit.corpora.files import duration
from asrkit.corpora.naming import bare_stem
from asrkit.corpora.tiers import PAUSES, choose_turns, comparable, may_be_output
from asrkit.io.kaldi.datadir import key
from asrkit.io.labels.audacity import looks_like_label, read_labels
from asrkit.io.labels.cues import Cue, fits_a_cue
from asrkit.io.labels.elan import read_elan
from asrkit.io.labels.intervals import Interval
from asrkit.io.labels.subtitles import format_srt, format_vtt, read_subtitles
from asrkit.io.labels.textgrid import read_tiers
from asrkit.io.labels.times import CLOCK, clock_seconds
from asrkit.io.text import read_lines, read_text
from asrkit.runtime.errors import InputError
from asrkit.runtime.progress import log
from asrkit.text.orthography import Orthography
from asrkit.text.tags import is_noise
from asrkit.text.tokens import words_of

PLAIN_SUFFIXES = (".txt", ".lab")
TIMED_SUFFIXES = (".eaf", ".textgrid", ".srt", ".vtt")
KINDS = ".txt, .lab, .TextGrid, .eaf, .srt or .vtt"  # For messages

_HTK_LABEL = r"[0-9]++\s++([0-9]++)\s++(\S++)(\s++-?[0-9.]++)?"
_SAMPLE_RANGE = r"^0\s++[0-9]{4,}+\s++(?=\D)"  # As in TIMIT's .TXT
_ID = r"_|-[0-9]|[0-9]-|[a-zA-Z][0-9]{3}"
_TABLE_ROW = r".*?\t[0-9]++[.,][0-9]++\t"
# These can be words in one line, but not in line after line.
_TIMES = rf"({CLOCK}|[0-9]++[.,][0-9]++|[0-9]++\s++[0-9]{{4,}}+)(\s|$)|.*?\s([0-9]++\.[0-9]++\s++){{2}}"

# In seconds
_TOUCHING = 0.05
_LONGEST_PAUSE = 1.0
_LONGEST_SEGMENT = 20.0
_MARGIN = 0.2

_SPAN = rf"(?P<start>{CLOCK})(?:\s*+(?:-->|[-\u2013,])\s*+(?P<end>{CLOCK}))?"
_NAME = r"[^\W\d_][\w.'\u2019-]{0,30}+(?: [\w.'\u2019#-]{1,30}+){0,3}"
_ENCLOSED_STAMP = rf"[\[(<{{#] ?{_SPAN}(?:-[0-9])? ?[\])>}}#]"
# A stamp says when its line starts if it comes first, or after nothing but a name.
_LEADING_STAMP = rf"(?:(?P<name>{_NAME}):?\s*+(?=[\[(]))?{_ENCLOSED_STAMP}:?"
_BARE_STAMP = rf"(?:(?P<name>{_NAME})[:,]?\s+(?={CLOCK}(?::|\t|$)))?{_SPAN}(?:\s++[-\u2013|]|:)?(?:\s+|$)"
_MARK = r"(?:>>++|[-\u2013\u2014](?![0-9]))"  # Captions put these before a new speaker.
_BEFORE_COLON = rf"\**+(?P<name>{_NAME})(?: \([^()]{{1,30}}\))?\**+ ?(?::\**+(?:\s+|$)|\uff1a)"
_LABEL = rf"(?:{_MARK} ?)?(?:{_BEFORE_COLON}|\[(?P<enclosed>{_NAME})\]:?\s*+)"
_NEW_TURN = rf"\n(?={_MARK}|{_NAME}:\s|\[)| (?=>>)|(?<=[\])]) (?={_NAME}:\s)"
_ROLE = r"(?i)(speaker|spk|interviewer|interviewee|participant|narrator)[ _]?\d*"
_HEADING = r"(?i)(chapter|part|step|note|warning|caution|tip|rule|example|first|second|third|one|two)\b"
_WRAPPED_CHARACTERS = 50  # A longer line of prose may end in the middle of a sentence.


@dataclass(frozen=True)
class Transcript:
    """A file that has the words of `audio`, or the one `line` of it that does. `tier` is what `flag` names."""

    path: Path
    audio: Path
    tier: str | None = None
    line: str | None = None
    flag: str = "--tier"

    @cached_property
    def turns(self) -> list[Cue] | None:
        """Those of captions or plain text, whose times are at best rough. Other files have exact times, and None."""
        if self.line is not None or self.path.suffix.lower() in (".eaf", ".textgrid"):
            return None
        lines = [line for _, line in read_lines(self.path)]
        if self.path.suffix.lower() in TIMED_SUFFIXES or any(re.match(rf"{CLOCK}\s*-->", line) for line in lines):
            return _with_speakers(read_subtitles(self.path), are_captions=True)
        if words := _htk_words(lines, self.path):
            return [Cue(" ".join(word for word in words if word not in PAUSES))]
        return None if any(map(looks_like_label, lines)) else self._plain_turns(lines)

    def _plain_turns(self, lines: list[str]) -> list[Cue]:
        turns = text_turns(lines) or [Cue("")]
        timed = sum(bool(re.match(_TIMES, turn.text)) for turn in turns)
        if any(re.match(_TABLE_ROW, line) for line in lines) or timed > max(1, len(turns) / 3):
            raise InputError(f"{self.path}: has times among its words. Delete them, or write: start end words.")
        first = re.sub(_SAMPLE_RANGE, "", turns[0].text)
        name, _, rest = first.partition(" ")
        # Kaldi's and asrkit's lines start with the recording's name. One such as "hello" may have been said as well.
        is_id = (rest or len(turns) > 1) and name == key(bare_stem(self.audio)) and re.search(_ID, name)
        return [turns[0]._replace(text=rest if is_id else first), *turns[1:]]

    @cached_property
    def segments(self) -> list[Cue]:
        """One with no end is the whole recording, and one with no speaker has the recording's."""
        if self.line is not None:
            return [Cue(self.line)]
        length = duration(self.audio) or math.inf
        if self.turns is not None:
            return _segments_of_turns(self.turns, length, self.path)
        if self.path.suffix.lower() in PLAIN_SUFFIXES:
            return _segments({"": read_labels(self.path)}, length, self.path)
        tiers = read_elan(self.path) if self.path.suffix.lower() == ".eaf" else read_tiers(self.path)
        return _segments(choose_turns(tiers, self.tier, self.path, self.flag), length, self.path)

    @cached_property
    def words(self) -> list[str] | None:
        """What it says, for comparing with another transcript. None means that it cannot be read."""
        try:
            return comparable(word for one in self.segments for word in one.text.split() if not self._is_id(word))
        except InputError:
            return None

    @cached_property
    def is_typed(self) -> bool:
        """Whether it is surely the user's, since asrkit writes nothing of this form."""
        if not self.path.stat().st_size:
            return False
        with suppress(InputError):
            match self.path.suffix.lower():
                case ".txt" if self.line is None:
                    return not any(map(self._is_id, read_text(self.path).split()[:1]))
                case ".srt" | ".vtt":
                    cues = read_subtitles(self.path)
                    is_laid_out_alike = read_text(self.path) in (format_srt(cues), format_vtt(cues))
                    return not (is_laid_out_alike and all(fits_a_cue(cue.text) for cue in cues))
                case ".textgrid":
                    return not may_be_output(read_tiers(self.path))
        return True

    def _is_id(self, word: str) -> bool:
        """Whether a word names the recording or a segment of it, as the first on each line of asrkit's text does."""
        name = key(bare_stem(self.audio))
        return name in word and bool(re.fullmatch(rf"(.*[-/])?{re.escape(name)}(-[0-9]+|\.\w+)?", word))


def is_transcript(path: Path) -> bool:
    return path.suffix.lower() in (*PLAIN_SUFFIXES, *TIMED_SUFFIXES)


def _htk_words(lines: list[str], path: Path) -> list[str]:
    """The labels, if each line has two times in HTK's 100 ns or in samples, and they cannot be spoken numbers."""
    labels = [label for line in lines if (label := re.fullmatch(_HTK_LABEL, line))]
    if path.suffix.lower() == ".lab":
        are_times = any(len(label[1]) > 2 or not label[2].isdecimal() for label in labels)
    else:
        are_times = len(labels) > 1 and all(len(label[1]) > 3 for label in labels)
    return [label[2] for label in labels if are_times and len(labels) == len(lines)]


def _segments_of_turns(turns: list[Cue], length: float, path: Path) -> list[Cue]:
    """A segment for each cue or time stamp that has speech. One that has several speakers has no speaker."""
    # Stamps that do not lie within the recording may be the time of day.
    if any(turn.end == math.inf for turn in turns) and not all(turn.start < length < math.inf for turn in turns):
        turns = [turn._replace(start=0.0, end=math.inf) for turn in turns]
    cues: dict[str, list[Interval]] = {}
    for (start, end), group in groupby(turns, lambda turn: (turn.start, turn.end)):
        own = list(group)
        speaker = own[0].speaker if len({turn.speaker for turn in own}) == 1 else ""
        text = " ".join(turn.text for turn in own)
        if (start, end) == (0, math.inf):
            return [Cue(text, speaker=speaker)]
        if words_of(text.split(), Orthography()):
            cues.setdefault(speaker, []).append(Interval(text, start, min(end, length) if start < length else end))
    return _segments(cues, length, path)


def _segments(turns: dict[str, list[Interval]], length: float, path: Path) -> list[Cue]:
    """In order of time. The word alignment of a recording that holds little else is the whole recording."""
    segments = []
    for speaker, intervals in turns.items():
        timed = sorted((item for item in intervals if item.end > max(item.start, 0)), key=lambda item: item.start)
        if points := len(intervals) - len(timed):
            log.warning("%s: left out %d label(s) of no length. Give each a start and an end.", path, points)
        segments += [segment for run in _runs(timed) if (segment := _joined(run, speaker)).text]
    if not segments:
        raise InputError(f"{path}: has no stretch of time with words. Transcribe it, or delete it.")
    text, start, end, speaker = segments[0]
    if len(segments) == 1 and all(map(_single_words, turns.values())) and max(start, length - end) <= _LONGEST_PAUSE:
        return [Cue(text, speaker=speaker)]
    return sorted(segments, key=lambda segment: segment.start)


def _runs(intervals: list[Interval]) -> list[list[Interval]]:
    """Group the intervals into utterances. Only the words of running speech are joined, up to each long pause."""
    touching = sum(after.start - before.end < _TOUCHING for before, after in pairwise(intervals))
    if not _single_words(intervals) or 3 * touching < len(intervals) - 1 or not touching:
        return [[item] for item in intervals]
    runs = [[intervals[0]]]
    for before, after in pairwise(intervals):
        pause = after.start - before.end
        is_long = before.end - runs[-1][0].start > _LONGEST_SEGMENT
        if pause > _LONGEST_PAUSE or (is_long and (pause > 2 * _MARGIN or before.label in PAUSES)):
            runs.append([])
        runs[-1].append(after)
    return runs


def _single_words(intervals: list[Interval]) -> bool:
    return all(len(item.label.split()) == 1 for item in intervals)


def _joined(run: list[Interval], speaker: str) -> Cue:
    """Aligned words leave out the silence around them, which training needs, so a run of them gets a margin."""
    words = [item for item in run if item.label not in PAUSES]
    first, last = run[0], run[-1]
    start = round(first.start - _MARGIN, 7) if len(run) > 1 and first in words else first.start
    end = round(last.end + _MARGIN, 7) if len(run) > 1 and last in words else last.end
    return Cue(" ".join(word for item in words for word in item.label.split()), max(start, 0.0), end, speaker)


def text_turns(lines: Sequence[str]) -> list[Cue]:
    """A turn for each line or paragraph. One with a time stamp lasts until the next stamp."""
    lines = _with_colons(lines)
    bare = [stamp for line in lines if (stamp := re.match(_BARE_STAMP, line))]
    has_bare_stamps = len(bare) > max(1, len(lines) / 20) or any(stamp["start"].count(":") > 1 for stamp in bare)
    is_prose = any(line.endswith((".", "?", "!")) for line in lines)
    cues: list[Cue] = []
    start, end = 0.0, math.inf
    for before, line in zip(["", *lines], lines):
        stamp = re.match(_LEADING_STAMP, line) or (re.match(_BARE_STAMP, line) if has_bare_stamps else None)
        if stamp and _is_capitalised(stamp["name"] or ""):
            start = clock_seconds(stamp["start"])
            end = clock_seconds(stamp["end"]) if stamp["end"] else math.inf
            line = (f"{stamp['name']}: " if stamp["name"] else "") + line[stamp.end() :]
        text = re.sub(_ENCLOSED_STAMP, " ", line).strip()
        if is_prose and len(before) >= _WRAPPED_CHARACTERS and not stamp:
            text = f"{cues.pop().text}\n{text}"
        cues.append(Cue(text, start, end))
    following = dict(pairwise(sorted({cue.start for cue in cues})))
    return _with_speakers([cue._replace(end=min(cue.end, following.get(cue.start, math.inf))) for cue in cues])


def _with_colons(lines: Sequence[str]) -> Sequence[str]:
    """A play has each name on a line of its own, and a table has it before a tab."""
    firsts = [line.partition("\t")[0] for line in lines]
    counts = Counter(text for text in firsts if re.fullmatch(rf"{_NAME}(?<![.])", text) and _is_capitalised(text))
    is_word_list = any(line in counts and after in counts for line, after in pairwise(lines))
    if len(counts) < 2 or is_word_list or counts.total() < max(2 * len(counts), len(lines) / 4):
        return lines
    return [f"{first}:{line[len(first) :]}" if first in counts else line for first, line in zip(firsts, lines)]


def _with_speakers(cues: Sequence[Cue], are_captions: bool = False) -> list[Cue]:
    """Cut the cues where the speaker changes, and take the names out of their text. A name holds until the next."""
    pieces = [cue._replace(text=" ".join(own.split())) for cue in cues for own in re.split(_NEW_TURN, cue.text) if own]
    labelled = [_split_name(piece.text) for piece in pieces]
    # A name that stands alone on its line is that of the next.
    names = [name for (_, before), (name, _) in pairwise([("", "start"), *labelled]) if name or before]
    speakers = _speakers(names, are_captions)
    turns = []
    speaker = ""
    for piece, (name, text) in zip(pieces, labelled):
        if name in speakers:
            speaker = name
        elif (text := piece.text).startswith(">>"):
            speaker, text = "", text.lstrip("> ")
        if text:
            turns.append(piece._replace(text=text, speaker=piece.speaker or speaker))
    return turns


def _split_name(text: str) -> tuple[str, str]:
    """What may be a speaker's name, and the rest. In brackets, it needs words after it and must not name a noise."""
    if not (label := re.match(_LABEL, text)):
        return "", text
    rest = text[label.end() :]
    if name := label["enclosed"]:
        return name if _is_capitalised(name) and rest and not is_noise(f"({name})") else "", rest
    return "" if re.match(_HEADING, label["name"]) else label["name"], rest


def _speakers(names: Sequence[str], are_captions: bool) -> set[str]:
    """Of the words before the turns' colons, those that are surely names. The others may have been said."""
    on_every_turn = all(names)
    counts = Counter(name for name in names if name and (_is_capitalised(name) or (on_every_turn and " " not in name)))
    if counts.total() > len(counts) or (len(counts) > 1 and (on_every_turn or are_captions)):
        return set(counts)
    return {name for name in counts if re.fullmatch(_ROLE, name) or (are_captions and name.isupper())}


def _is_capitalised(name: str) -> bool:
    return not any(word[0].islower() for word in name.split() if word not in ("de", "van", "von", "der"))
