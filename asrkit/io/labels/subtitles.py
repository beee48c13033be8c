"""Subtitles: SubRip (.srt) and WebVTT (.vtt)."""

import html
import re
from collections.abc import Sequence
from pathlib import Path

from asrkit.io.labels.cues import Cue, lines_of
from asrkit.io.labels.intervals import Interval
from asrkit.io.labels.times import CLOCK, span
from asrkit.io.text import read_text
from asrkit.runtime.errors import InputError

_INLINE_TIME = re.compile(f"<{CLOCK}>")
_WEBVTT_CUE = re.compile(r"^(?=.*-->).++(?:\n.++)*+", re.MULTILINE)
_VOICE = re.compile(r"<v(?:\.[^\s<>]*+)?\s([^<>]*+)>")
# Only the tags that players know, so that one such as <unk> stays. A ruby's reading goes with its tags.
_MARKUP = re.compile(r"<rt>[^<>]*+</rt>|</?(?:[biucv]|font|lang|ruby|span)(?:[\s.][^<>]*+)?>|\{\\[^{}]*+\}", re.I)
_LINE_BREAK = re.compile(r"<br ?/?>|\\N")
_ENTITY = re.compile(r"&#?\w{1,10};")
# Players of SRT hide <tags> and {\tags}, obey \N, and show HTML's entities letter by letter. They print these instead:
# single angle quotation marks, and the full-width forms of the rest.
_LOOK_ALIKES = str.maketrans("<>{}\\", "\u2039\u203a\uff5b\uff5d\uff3c")


def read_subtitles(path: Path) -> dict[str, list[Interval]]:
    """The cues of each WebVTT voice, without markup. Those of no named voice, or of several, are under ""."""
    voices: dict[str, list[Interval]] = {}
    for start, end, text in _cues(path):
        names = {name.strip() for name in _VOICE.findall(text)}
        voice = names.pop() if len(names) == 1 else ""
        plain = _MARKUP.sub("", _LINE_BREAK.sub(" ", text))
        if label := " ".join(_ENTITY.sub(lambda entity: html.unescape(entity[0]), plain).split()):
            voices.setdefault(voice, []).append(Interval(label, start, end))
    return voices


def _cues(path: Path) -> list[tuple[float, float, str]]:
    import pysubs2

    # pysubs2 takes any line with two times for a cue's, and all that lies between two cues but a number for text.
    text = _INLINE_TIME.sub("", read_text(path)).strip()
    is_webvtt = text.startswith("WEBVTT") or path.suffix.lower() == ".vtt"
    if is_webvtt:
        text = "\n\n0\n".join(_WEBVTT_CUE.findall(text))
    events = pysubs2.SSAFile.from_string(f"{text}\n\n0\n", "vtt" if is_webvtt else "srt", keep_html_tags=True)
    if len(events) != text.count("-->"):
        form = "00:00:01.500 --> 00:00:03.000" if is_webvtt else "00:00:01,500 --> 00:00:03,000"
        raise InputError(f"{path}: has a cue with damaged times. Write them as {form}.")
    return [(*span(str(one.start), str(one.end), str(path), 0.001), one.text) for one in events]


def format_srt(cues: Sequence[Cue], first: int = 1) -> str:
    """Numbered from `first`. SRT has no escapes: a blank line would end a cue, and "-->" start another."""
    blocks = []
    for index, cue in enumerate(cues, first):
        text = "\n".join(lines_of(cue.text)).translate(_LOOK_ALIKES)
        blocks.append(f"{index}\n{_clock(cue.start)} --> {_clock(cue.end)}\n{text}\n\n")
    return "".join(blocks)


def format_vtt(cues: Sequence[Cue], first: int = 1) -> str:
    """Speakers are WebVTT's voices. Cues after the `first` of a file have no header."""
    blocks = ["WEBVTT\n\n"] if first == 1 else []
    for cue in cues:
        voice = f"<v {html.escape(cue.speaker, quote=False)}>" if cue.speaker else ""
        text = html.escape("\n".join(lines_of(cue.text)), quote=False)
        blocks.append(f"{_clock(cue.start, '.')} --> {_clock(cue.end, '.')}\n{voice}{text}\n\n")
    return "".join(blocks)


def _clock(time: float, point: str = ",") -> str:
    seconds, milliseconds = divmod(round(time * 1000), 1000)
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{point}{milliseconds:03}"
