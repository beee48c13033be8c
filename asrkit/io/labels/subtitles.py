"""Reading subtitles: SubRip (.srt) and WebVTT (.vtt)."""

import html
import re
from pathlib import Path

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
