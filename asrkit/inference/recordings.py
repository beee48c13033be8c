"""The results for one recording, in the formats that describe a whole one."""

import io
import json
from bisect import bisect_right, insort
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from textwrap import shorten

import soundfile

from asrkit.audio import read_audio
from asrkit.inference.transcript import Turn
from asrkit.io.kaldi.datadir import Utterance
from asrkit.io.labels.cues import Cue, padded, sentences_of, subtitle_cues
from asrkit.io.labels.elan import format_elan, read_elan
from asrkit.io.labels.intervals import Interval, Tier, format_recording_ctm
from asrkit.io.labels.placement import Place, Placed, Tiers, delayed, merged_tiers, tracks_of
from asrkit.io.labels.subtitles import format_srt, format_vtt
from asrkit.io.labels.textgrid import format_textgrid, read_all_tiers
from asrkit.io.options import AudioOptions
from asrkit.runtime.staging import write_file

_WRITTEN = "written"  # The tier of words with their punctuation, which is shown only as running text


@dataclass
class Recording:
    """`utterances` whose results share the file `path`. So many are `missing`, and `turns` has the others' tiers.

    The turns are in order, and timed by the recording. `duration` is None unless one result covers all of it.
    `text` is its content in a format without times.
    """

    utterances: list[Utterance]
    path: Path
    reading: AudioOptions
    missing: int
    turns: list[Placed] = field(default_factory=list)
    worst_words: list[Interval] = field(default_factory=list)
    duration: float | None = None
    text: str = ""
    is_aligned: bool = False

    def add(self, place: Place, tiers: Tiers, turns: Sequence[Turn], worst_word: Interval | None) -> None:
        """Take in one utterance's tiers. An alignment's are divided among its `turns`, which may name speakers."""
        self.missing -= 1
        self.is_aligned |= bool(turns)
        self.worst_words += delayed([worst_word] if worst_word else [], place.start)
        turns = turns or [Turn("", tuple(tiers.get("words", ())))]
        starts = [turn.words[0].start for turn in turns[1:]]
        shares: list[dict] = [{name: [] for name in tiers} | {_WRITTEN: turn.words} for turn in turns]
        for name, items in tiers.items():
            for item in items:
                shares[bisect_right(starts, item.start)][name].append(item)
        for turn, share in zip(turns, shares):
            owner = place._replace(start=0.0, speaker=turn.speaker or place.speaker)
            own = {name: delayed(items, place.start) for name, items in share.items()}
            insort(self.turns, (owner, own), key=lambda one: ([word.start for word in one[1][_WRITTEN][:1]], one[0]))

    def content(self, format: str, tier: str, folder: Path | None) -> str:
        """`tier` is the one that a CTM or subtitles list, and `folder` is where the file will be."""
        match format:
            case "ctm":
                return format_recording_ctm(tracks_of(self.turns, tier))
            case "srt":
                return format_srt(self._cues(tier, with_names=True))
            case "vtt":
                return format_vtt(self._cues(tier, with_names=False))
            case "textgrid":
                return self._textgrid()
        return self._eaf(folder) if format == "eaf" else self.text

    def _cues(self, tier: str, with_names: bool) -> list[Cue]:
        """Subtitles. Several speakers are their voices, and `with_names` are named in the text as each begins."""
        are_several = len({place.speaker for place, _ in self.turns}) > 1
        cues = []
        speaker = ""
        for place, tiers in self.turns:
            words = list(tiers.get(_WRITTEN if tier == "words" else tier, ()))
            if words and are_several and with_names and place.speaker not in ("", speaker):
                speaker = place.speaker
                words[0] = words[0]._replace(label=f"{speaker}: {words[0].label}")
            cues += subtitle_cues(words, place.speaker if are_several else "")
        return sorted(cues, key=lambda cue: cue.start)

    def _textgrid(self) -> str:
        """With the tiers of the TextGrid or ELAN file that the words came from, unless those have other times."""
        turns = [(place, dict(tiers)) for place, tiers in self.turns]
        for _, tiers in turns:
            written = tiers.pop(_WRITTEN)
            if self.is_aligned:
                tiers["utterances"] = [Interval(*cue[:3]) for cue in sentences_of(written)]
        text = Path(self.utterances[0].text_source or "")
        read = {".textgrid": read_all_tiers, ".eaf": read_elan}.get(text.suffix.lower())
        is_segment = self.utterances[0].recording and self.duration is not None
        return format_textgrid(merged_tiers(turns), self._length(), read(text) if read and not is_segment else [])

    def _eaf(self, folder: Path | None) -> str:
        """Recognised speech has only utterances, so that no tier of words goes stale when they are corrected."""
        speakers = dict.fromkeys(place.speaker for place, _ in self.turns)
        sentences = self._sentences()
        tiers = []
        for speaker in speakers:
            prefix = f"{speaker} - " if speaker and len(speakers) > 1 else ""
            said = [Interval(*cue[:3]) for cue in sentences if cue.speaker == speaker]
            tiers.append(Tier(f"{prefix}utterances", said, speaker))
            for name in ("words", "phones", "mismatches") if self.is_aligned else ():
                if items := self._tier(name, speaker):
                    tiers.append(Tier(prefix + name, items, speaker))
        source = self.utterances[0].source
        return format_elan(tiers, None if source.endswith("|") else Path(source), folder and folder / self.path)

    def write_clips(self, folder: Path) -> str:
        """Write each sentence that fits its audio as NAME-0001.wav and so on. Returns the lines of their manifest."""
        mismatches = self._tier("mismatches")
        sources = {one.speaker: (one.source, one.channel) for one in self.utterances}
        by_source: dict[tuple[str, int | None], dict[str, Cue]] = {}
        for number, cue in enumerate(self._sentences(), 1):
            if not any(_holds_middle(cue, item) or _holds_middle(item, cue) for item in mismatches):
                source = sources.get(cue.speaker, (self.utterances[0].source, self.utterances[0].channel))
                by_source.setdefault(source, {})[f"{self.path.with_suffix('')}-{number:04}.wav"] = cue
        rows = []
        for (file, channel), clips in by_source.items():
            reading = self.reading if channel is None else replace(self.reading, channel=channel + 1)
            samples, rate = read_audio(file, None, reading)
            for name, cue in clips.items():
                content = io.BytesIO()
                clip = samples[round(cue.start * rate) : round(cue.end * rate)]
                soundfile.write(content, clip.clip(-1, 1), rate, format="WAV")
                write_file(folder / name, content.getvalue())
                rows.append({"file_name": name, "text": cue.text, "speaker": cue.speaker or self.turns[0][0].file})
        return "".join(sorted(json.dumps(row, ensure_ascii=False) + "\n" for row in rows))

    def doubts(self) -> tuple[bool, float, float, float, str]:
        """For review: whether any utterance failed, the seconds mismatched, the worst misfit, where to look and why."""
        mismatches = self._tier("mismatches")
        word = max(self.worst_words, key=lambda word: word.score or 0.0, default=Interval("", 0, 0))
        unfitting = word._replace(label=f"worst word: {word.label}")
        first = max(mismatches, key=lambda item: item.end - item.start, default=unfitting)
        reason = f"not aligned: {self.missing} utterance(s)" if self.missing else shorten(first.label, 60)
        seconds = sum(item.end - item.start for item in mismatches)
        return self.missing > 0, round(seconds, 2), round(word.score or 0.0, 2), round(first.start, 2), reason

    def _tier(self, name: str, speaker: str | None = None) -> list[Interval]:
        """The labels of one speaker, or of all."""
        return [item for place, tiers in self.turns if speaker in (None, place.speaker) for item in tiers.get(name, ())]

    def _sentences(self) -> list[Cue]:
        """With some of the silence around them, which training needs."""
        cues = [cue for place, tiers in self.turns for cue in sentences_of(tiers[_WRITTEN], place.speaker)]
        return padded(sorted(cues, key=lambda cue: cue.start), self._length())

    def _length(self) -> float:
        if self.duration is not None:
            return self.duration
        samples, rate = read_audio(self.utterances[0].source, None, self.reading)
        return len(samples) / rate


def _holds_middle(outer: Cue | Interval, inner: Cue | Interval) -> bool:
    return outer.start < (inner.start + inner.end) / 2 < outer.end
