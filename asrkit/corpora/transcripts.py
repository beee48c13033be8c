"""The transcript of one recording: what was said, apart from time stamps and speakers' names, whole or in segments."""

import math
import re
from collections import Counter
from collections.abc import Sequence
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

_HTK_LABEL = re.compile(r"[0-9]++\s++[0-9]++\s++(\S++)(\s++-?[0-9.]++)?")
_SAMPLE_RANGE = re.compile(r"^0\s++[0-9]{4,}+\s++(?=\D)")  # As in TIMIT's .TXT
_ID = re.compile(r"_|-[0-9]|[0-9]-|[a-zA-Z][0-9]{3}")
_TABLE_ROW = re.compile(r".*?\t[0-9]++[.,][0-9]++\t")
# These can be words in one line, but not in line after line.
_TIMES = re.compile(rf"({CLOCK}|[0-9]++[.,][0-9]++|[0-9]++\s++[0-9]{{4,}}+)(\s|$)|.*?\s([0-9]++\.[0-9]++\s++){{2}}")

# In seconds
_TOUCHING = 0.05
_LONGEST_PAUSE = 1.0
_LONGEST_SEGMENT = 20.0
_MARGIN = 0.2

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
        suffix = self.path.suffix.lower()
        if self.line is not None or suffix in (".eaf", ".textgrid"):
            return None
        if suffix in PLAIN_SUFFIXES and not any(re.match(rf"{CLOCK}\s*-->", line) for line in self._lines):
            return _read_text(self._lines, self.path, self.audio)
        return with_speakers(read_subtitles(self.path), are_captions=True)

    @cached_property
    def segments(self) -> list[Cue]:
        """One with no end is the whole recording, and one with no speaker has the recording's."""
        suffix = self.path.suffix.lower()
        if self.line is not None:
            return [Cue(self.line)]
        if self.turns is not None:
            return _segments_of_turns(self.turns, self.path, self.audio)
        if suffix in PLAIN_SUFFIXES:
            return _segments({"": read_labels(self.path)}, self.path, self.audio)
        tiers = read_elan(self.path) if suffix == ".eaf" else read_tiers(self.path)
        return _segments(choose_turns(tiers, self.tier, self.path, self.flag), self.path, self.audio)

    @cached_property
    def _lines(self) -> list[str]:
        return [line for _, line in read_lines(self.path)]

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
        if self.line is not None:
            return True
        try:
            match self.path.suffix.lower():
                case _ if not self.path.stat().st_size:
                    return False
                case ".txt":
                    return not any(map(self._is_id, read_text(self.path).split()[:1]))
                case ".srt" | ".vtt":
                    cues = read_subtitles(self.path)
                    is_laid_out_alike = read_text(self.path) in (format_srt(cues), format_vtt(cues))
                    return not (is_laid_out_alike and all(fits_a_cue(cue.text) for cue in cues))
                case ".textgrid":
                    return not may_be_output(read_tiers(self.path))
        except InputError:
            return True
        return True

    def _is_id(self, word: str) -> bool:
        """Whether a word names the recording or a segment of it, as the first on each line of asrkit's text does."""
        name = key(bare_stem(self.audio))
        return name in word and bool(re.fullmatch(rf"(.*[-/])?{re.escape(name)}(-[0-9]+|\.\w+)?", word))


def is_transcript(path: Path) -> bool:
    return path.suffix.lower() in (*PLAIN_SUFFIXES, *TIMED_SUFFIXES)


def _read_text(lines: list[str], path: Path, audio: Path) -> list[Cue] | None:
    """A .txt or a .lab may hold times too, which only its content shows. Audacity's labels give None."""
    labels = [_HTK_LABEL.fullmatch(line) for line in lines]
    if all(labels) and _is_htk(path, lines):
        return [Cue(" ".join(label[1] for label in labels if label and label[1] not in PAUSES))]
    if any(map(looks_like_label, lines)):
        return None
    turns = text_turns(lines)
    timed = sum(bool(_TIMES.match(turn.text)) for turn in turns)
    if any(map(_TABLE_ROW.match, lines)) or timed > max(1, len(turns) / 3):
        raise InputError(f"{path}: has times among its words. Delete them, or write each line as: start end words.")
    if turns:
        first = _SAMPLE_RANGE.sub("", turns[0].text)
        name, _, rest = first.partition(" ")
        # Kaldi's and asrkit's lines start with the recording's name. One such as "hello" may have been said as well.
        is_id = (rest or len(turns) > 1) and name == key(bare_stem(audio)) and _ID.search(name)
        turns[0] = turns[0]._replace(text=rest if is_id else first)
    return turns


def _segments_of_turns(turns: list[Cue], path: Path, audio: Path) -> list[Cue]:
    """A segment for each cue or time stamp that has speech. One that has several speakers has no speaker."""
    length = duration(audio) or math.inf
    if not turns and path.suffix.lower() in PLAIN_SUFFIXES:
        return [Cue("")]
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
    return _segments(cues, path, audio)


def _is_htk(path: Path, lines: list[str]) -> bool:
    """Whether lines of two numbers and a word count in HTK's 100 ns or in samples, and are not spoken digits."""
    if path.suffix.lower() == ".lab":
        return not all(line.split()[2].isdecimal() and len(line.split()[1]) < 3 for line in lines)
    return all(len(line.split()[1]) > 3 for line in lines) and len(lines) > 1


def _segments(turns: dict[str, list[Interval]], path: Path, audio: Path) -> list[Cue]:
    segments = []
    for speaker, intervals in turns.items():
        timed = [item for item in intervals if item.end > max(item.start, 0)]
        if points := len(intervals) - len(timed):
            log.warning("%s: left out %d label(s) of no length. Give each a start and an end.", path, points)
        segments += [_joined(run, speaker) for run in _runs(sorted(timed, key=lambda item: item.start))]
    segments = sorted((segment for segment in segments if segment.text), key=lambda segment: segment.start)
    if not segments:
        raise InputError(f"{path}: has no stretch of time with words. Transcribe it, or delete it.")
    if len(segments) == 1 and _is_whole(segments[0], turns, audio):
        return [Cue(segments[0].text, speaker=segments[0].speaker)]
    return segments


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
    text = " ".join(word for item in run if item.label not in PAUSES for word in item.label.split())
    start = run[0].start
    end = run[-1].end
    if len(run) > 1 and run[0].label not in PAUSES:
        start = round(start - _MARGIN, 7)
    if len(run) > 1 and run[-1].label not in PAUSES:
        end = round(end + _MARGIN, 7)
    return Cue(text, max(start, 0.0), end, speaker)


def _is_whole(segment: Cue, turns: dict[str, list[Interval]], audio: Path) -> bool:
    """Whether the segment is the word alignment of a recording that holds little else."""
    length = duration(audio)
    if length is None or not all(map(_single_words, turns.values())):
        return False
    return max(segment.start, length - segment.end) <= _LONGEST_PAUSE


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
