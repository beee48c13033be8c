"""The results for one recording, in the formats that describe a whole one."""

import io
import json
from dataclasses import dataclass, replace
from pathlib import Path

import soundfile

from asrkit.audio import read_audio
from asrkit.io.kaldi.datadir import Utterance
from asrkit.io.labels.cues import Cue, padded, sentences_of, subtitle_cues
from asrkit.io.labels.elan import format_elan, read_elan
from asrkit.io.labels.intervals import Interval, Tier, format_recording_ctm
from asrkit.io.labels.placement import Placed, Tiers, delayed, merged_tiers, tracks_of
from asrkit.io.labels.subtitles import format_srt, format_vtt
from asrkit.io.labels.textgrid import format_textgrid, read_all_tiers
from asrkit.io.options import AudioOptions
from asrkit.runtime.staging import write_file

WRITTEN = "written"  # The tier of words with their punctuation, which is shown only as running text


@dataclass(frozen=True)
class Recording:
    """Its `turns` are in order, and `utterances` are what they came from. `duration` is None if it is not known."""

    utterances: list[Utterance]
    turns: list[Placed]
    reading: AudioOptions
    duration: float | None = None

    def ctm(self, tier: str) -> str:
        return format_recording_ctm(tracks_of(self.turns, tier))

    def subtitles(self, format: str, tier: str) -> str:
        """If there are several speakers, they are WebVTT's voices, and SRT names each as they begin."""
        has_names = len({place.speaker for place, _ in self.turns}) > 1
        cues = []
        speaker = ""
        for place, tiers in self.turns:
            words = list(delayed(_written(tiers) if tier == "words" else tiers.get(tier, ()), place.start))
            if words and has_names and format == "srt" and place.speaker not in ("", speaker):
                speaker = place.speaker
                words[0] = words[0]._replace(label=f"{speaker}: {words[0].label}")
            cues += subtitle_cues(words, place.speaker if has_names else "")
        cues.sort(key=lambda cue: cue.start)
        return format_srt(cues) if format == "srt" else format_vtt(cues)

    def textgrid(self) -> str:
        turns = [(place, _with_utterances(tiers)) for place, tiers in self.turns]
        text = Path(self.utterances[0].text_source or "")
        kept = []
        if self.utterances[0].recording is None or self.duration is None:  # A segment alone has other times.
            if text.suffix.lower() == ".textgrid":
                kept = read_all_tiers(text)
            elif text.suffix.lower() == ".eaf":
                kept = read_elan(text)
        return format_textgrid(merged_tiers(turns), self._length(), kept)

    def eaf(self, path: Path | None) -> str:
        """Recognised speech has only utterances, so that no tier of words goes stale when they are corrected."""
        several = len({place.speaker for place, _ in self.turns}) > 1
        sentences = self._sentences()
        tiers = []
        for speaker in dict.fromkeys(place.speaker for place, _ in self.turns):
            prefix = f"{speaker} - " if several and speaker else ""
            said = [Interval(cue.text, cue.start, cue.end) for cue in sentences if cue.speaker == speaker]
            tiers.append(Tier(f"{prefix}utterances", said, speaker))
            aligned = [(place, own) for place, own in self.turns if place.speaker == speaker and WRITTEN in own]
            for name in ("words", "phones", "mismatches"):
                if items := [item for place, own in aligned for item in delayed(own.get(name, ()), place.start)]:
                    tiers.append(Tier(prefix + name, items, speaker))
        source = self.utterances[0].source
        return format_elan(tiers, None if source.endswith("|") else Path(source), path)

    def write_clips(self, stem: Path, folder: Path) -> str:
        """Write each sentence that fits its audio as STEM-0001.wav and so on. Returns the lines of their manifest."""
        flagged = [item for items in tracks_of(self.turns, "mismatches").values() for item in items]
        sources = {one.speaker: (one.source, one.channel) for one in self.utterances}
        by_source: dict[tuple[str, int | None], list[tuple[Path, Cue]]] = {}
        for number, cue in enumerate(self._sentences(), 1):
            if not any(cue.start < (item.start + item.end) / 2 < cue.end or _covers(item, cue) for item in flagged):
                source = sources.get(cue.speaker, (self.utterances[0].source, self.utterances[0].channel))
                by_source.setdefault(source, []).append((stem.with_name(f"{stem.name}-{number:04}.wav"), cue))
        lines = []
        for (file, channel), clips in by_source.items():
            reading = self.reading if channel is None else replace(self.reading, channel=channel + 1)
            samples, rate = read_audio(file, None, reading)
            for path, cue in clips:
                content = io.BytesIO()
                clip = samples[round(cue.start * rate) : round(cue.end * rate)]
                soundfile.write(content, clip.clip(-1, 1), rate, format="WAV")
                write_file(path, content.getvalue())
                row = {"file_name": path.relative_to(folder).as_posix(), "text": cue.text}
                lines.append(json.dumps(row | {"speaker": cue.speaker or self.turns[0][0].file}, ensure_ascii=False))
        return "".join(f"{line}\n" for line in sorted(lines))

    def _sentences(self) -> list[Cue]:
        """With some of the silence around them, which training needs."""
        cues = []
        for place, tiers in self.turns:
            cues += sentences_of(delayed(_written(tiers), place.start), place.speaker)
        return padded(sorted(cues, key=lambda cue: cue.start), self._length())

    def _length(self) -> float:
        if self.duration is not None:
            return self.duration
        samples, rate = read_audio(self.utterances[0].source, None, self.reading)
        return len(samples) / rate


def _covers(item: Interval, cue: Cue) -> bool:
    return item.start < (cue.start + cue.end) / 2 < item.end


def _written(tiers: Tiers) -> list[Interval]:
    return list(tiers.get(WRITTEN, tiers.get("words", ())))


def _with_utterances(tiers: Tiers) -> Tiers:
    shown = dict(tiers)
    if written := shown.pop(WRITTEN, None):
        shown["utterances"] = [Interval(cue.text, cue.start, cue.end) for cue in sentences_of(written)]
    return shown
