"""Subtitles: SubRip (.srt) and WebVTT (.vtt)."""

import html
import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from asrkit.io.labels.cues import Cue, lines_of
from asrkit.io.labels.times import CLOCK, span
from asrkit.io.text import read_text
from asrkit.runtime.errors import InputError

_MOST_REPEATED = 200  # Words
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


def read_subtitles(path: Path) -> list[Cue]:
    """The cues in order, with their lines but without markup, and with each word once. Voices are speakers."""
    cues = []
    forms = []
    for start, end, text in sorted(dict.fromkeys(_cues(path)), key=lambda cue: cue[0]):
        before, *voiced = _VOICE.split(_LINE_BREAK.sub("\n", text))
        for voice, marked in zip(["", *voiced[::2]], [before, *voiced[1::2]]):
            plain = _ENTITY.sub(lambda entity: html.unescape(entity[0]), _MARKUP.sub("", marked))
            if lines := [" ".join(line.split()) for line in plain.split("\n") if line.strip()]:
                cues.append(Cue("\n".join(lines), start, end, html.unescape(voice).strip()))
                forms.append(marked)
    return _without_repeats(cues, forms)


def _without_repeats(cues: list[Cue], forms: list[str]) -> list[Cue]:
    """Captions that roll up, grow or highlight each word in turn start with the end of the cue before.

    People repeat themselves too. So that is taken out only if half of the cues show it while their `forms`, which have
    the markup, change, or if the same words are shown twice at once.
    """
    words = [re.findall(r"\S+\s?", cue.text) for cue in cues]
    shared = [_shared(before.text.split(), cue.text.split()) for before, cue in pairwise(cues)]
    signs = sum(
        forms[k] != forms[k + 1] and count >= min(2, len(words[k]), len(words[k + 1])) for k, count in enumerate(shared)
    )
    rolls = signs >= max(len(shared) / 2, 2)
    kept = cues[:1]
    for (before, cue), own, count in zip(pairwise(cues), words[1:], shared):
        is_copy = count == len(own) and cue.start < (before.start + before.end) / 2
        if not count or cue.speaker != before.speaker or not (rolls or is_copy):
            kept.append(cue)
        elif own[count - 1].endswith("\n"):
            kept.append(cue._replace(text="".join(own[count:])))
        else:
            kept[-1] = kept[-1]._replace(text=f"{kept[-1].text} {''.join(own[count:])}".strip(), end=cue.end)
    return kept


def _shared(before: list[str], after: list[str]) -> int:
    """The most words that end one cue and start the next."""
    counts = range(min(len(before), len(after), _MOST_REPEATED), 0, -1)
    return next((count for count in counts if before[-count:] == after[:count]), 0)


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


def format_vtt(cues: Sequence[Cue]) -> str:
    """Speakers are WebVTT's voices."""
    blocks = ["WEBVTT\n\n"]
    for cue in cues:
        voice = f"<v {html.escape(cue.speaker, quote=False)}>" if cue.speaker else ""
        text = html.escape("\n".join(lines_of(cue.text)), quote=False)
        blocks.append(f"{_clock(cue.start, '.')} --> {_clock(cue.end, '.')}\n{voice}{text}\n\n")
    return "".join(blocks)


def _clock(time: float, point: str = ",") -> str:
    seconds, milliseconds = divmod(round(time * 1000), 1000)
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{point}{milliseconds:03}"
