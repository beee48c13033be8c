"""Writing a bundle's results: to standard output, or one file each into a folder."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import quote

import click

from asrkit.formats.audio import read_audio
from asrkit.formats.datadir import Utterance
from asrkit.formats.intervals import Interval, format_recording_ctm, format_srt, subtitle_cues
from asrkit.formats.options import AudioOptions
from asrkit.formats.placement import Place, Placed, Tiers, by_file, merged_tiers, place_of, tracks_of
from asrkit.formats.textgrid import format_textgrid
from asrkit.inference.transcript import Transcript
from asrkit.runtime.errors import InputError, UsageError
from asrkit.runtime.staging import write_file

_SUFFIXES = {"text": "txt", "table": "txt", "json": "json", "ctm": "ctm", "srt": "srt", "textgrid": "TextGrid"}
_TIMED = ("ctm", "srt", "textgrid")


@dataclass
class Output:
    """CTM, SRT and TextGrid describe recordings, so the segments of one wait for `finish`, unless `per_utterance`.

    `tier` is the one that a CTM or SRT file lists.
    """

    format: str
    reading: AudioOptions
    folder: Path | None = None
    overwrite: bool = False
    per_utterance: bool = False
    tier: str = "words"
    _places: dict[str, Place] = field(default_factory=dict)
    _audio: dict[str, str] = field(default_factory=dict)
    _waiting: list[Placed] = field(default_factory=list)

    @property
    def timed(self) -> bool:
        return self.format in _TIMED

    @property
    def shows_confidences(self) -> bool:
        return self.format in ("json", "ctm")

    def expect(self, utterances: Sequence[Utterance]) -> None:
        """Check, before any work, that the results for these utterances can all be written without loss."""
        tracks: dict[tuple[str, str], str] = {}
        for utterance in utterances:
            place = place_of(utterance)
            if place and self.timed and not self.per_utterance:
                self._places[utterance.name] = place
                self._audio[place.file] = utterance.source
                if tracks.setdefault((place.file, place.channel), utterance.source) != utterance.source:
                    raise UsageError(f'two recordings are called "{place.file}", so they would be mixed. Rename one.')
        whole = [utterance.name for utterance in utterances if utterance.name not in self._places]
        names = [*whole, *self._audio]
        if self.folder:
            self._check_paths([self._path(self.folder, name) for name in names])
        elif len(names) > 1 and self.format in ("srt", "textgrid"):
            raise UsageError(f"a {self.format} file holds one recording, and there are {len(names)}. Add --output-dir.")

    def _check_paths(self, paths: list[Path]) -> None:
        if len(set(paths)) < len(paths):
            raise UsageError(
                "two of the audio files have the same name, so one result would replace the other. Rename one."
            )
        existing = [path for path in paths if path.exists()]
        if existing and not self.overwrite:
            raise InputError(f"{existing[0]}: exists already. Name another --output-dir, or add --overwrite.")

    def _path(self, folder: Path, name: str) -> Path:
        safe = "".join(quote(c, safe="") if c in "/\\%\0" else c for c in name.strip())
        return folder / f"{safe}.{_SUFFIXES[self.format]}"

    def write(self, name: str, content: str) -> None:
        if self.folder:
            write_file(self._path(self.folder, name), content)
        else:
            click.echo(content, nl=False)

    def write_json(self, name: str, content: dict[str, Any]) -> None:
        record = {"name": name.strip()} | content
        self.write(name, json.dumps(record, ensure_ascii=False) + "\n")

    def write_transcript(self, name: str, transcript: Transcript) -> None:
        tiers = {"words": transcript.words}
        if transcript.phones:
            tiers["phones"] = transcript.phones
        if transcript.mismatches:
            tiers["mismatches"] = transcript.mismatches
        if self.timed:
            self.write_tiers(name, tiers, transcript.duration)
        elif self.format == "json":
            self.write_json(name, transcript_as_json(transcript))
        else:
            self.write(name, f"{name.strip()} {transcript.text}".rstrip() + "\n")

    def write_tiers(self, name: str, tiers: Tiers, duration: float) -> None:
        if name in self._places:
            self._waiting.append((self._places[name], tiers))
        else:
            self.write(name, self._format([(Place(name.strip()), tiers)], duration))

    def finish(self) -> None:
        """Write the recordings that came in segments."""
        for file, utterances in by_file(self._waiting).items():
            duration = self._duration(file) if self.format == "textgrid" else 0.0
            self.write(file, self._format(utterances, duration))

    def _duration(self, file: str) -> float:
        samples, rate = read_audio(self._audio[file], None, self.reading)
        return len(samples) / rate

    def _format(self, utterances: list[Placed], duration: float) -> str:
        if self.format == "textgrid":
            return format_textgrid(merged_tiers(utterances), duration)
        if self.format == "ctm":
            return format_recording_ctm(tracks_of(utterances, self.tier))
        cues = []
        for utterance in utterances:
            (words,) = tracks_of([utterance], self.tier).values()
            cues += subtitle_cues(words)
        return format_srt(sorted(cues, key=lambda cue: cue.start))


def as_json(items: Sequence[Interval], label: str, score: str = "score") -> list[dict[str, Any]]:
    """`label` and `score` are the keys to write those fields under."""
    records = []
    for item in items:
        record = {label: item.label, "start": item.start, "end": item.end}
        if item.score is not None:
            record[score] = round(item.score, 3)
        records.append(record)
    return records


def transcript_as_json(transcript: Transcript) -> dict[str, Any]:
    content = {
        "text": transcript.text,
        "duration": transcript.duration,
        "words": as_json(transcript.words, "word", "confidence"),
    }
    if transcript.phones:
        content["phones"] = as_json(transcript.phones, "phone")
    else:
        content["confidence"] = None if transcript.confidence is None else round(transcript.confidence, 3)
        content["rejected"] = transcript.rejected
        content["slots"] = transcript.slots
    if transcript.mismatches:
        content["mismatches"] = as_json(transcript.mismatches, "mismatch")
    return content
