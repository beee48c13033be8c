"""Writing a bundle's results: to standard output, or one file each into a folder."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from itertools import takewhile
from pathlib import Path
from typing import Any
from urllib.parse import quote

import click

from asrkit.audio import read_audio
from asrkit.inference.transcript import Transcript
from asrkit.io.kaldi.datadir import Utterance
from asrkit.io.labels.intervals import Interval, format_recording_ctm, format_srt, subtitle_cues
from asrkit.io.labels.placement import Place, Placed, Tiers, merged_tiers, place_of, tracks_of
from asrkit.io.labels.textgrid import format_textgrid
from asrkit.io.options import AudioOptions
from asrkit.runtime.errors import InputError, UsageError
from asrkit.runtime.staging import write_file

_SUFFIXES = {"text": "txt", "table": "txt", "json": "json", "ctm": "ctm", "srt": "srt", "textgrid": "TextGrid"}
_TIMED = ("ctm", "srt", "textgrid")


@dataclass
class Output:
    """CTM, SRT and TextGrid describe recordings, so a segment waits for the others, unless `per_utterance`.

    `tier` is the one that a CTM or SRT file lists. `inputs` are files besides the recordings' that the command reads.
    """

    format: str
    reading: AudioOptions
    folder: Path | None = None
    overwrite: bool = False
    per_utterance: bool = False
    tier: str = "words"
    inputs: Sequence[Path | None] = ()
    _places: dict[str, Place] = field(default_factory=dict)
    _audio: dict[str, str] = field(default_factory=dict)
    _missing: Counter[str] = field(default_factory=Counter)
    _waiting: dict[str, list[Placed]] = field(default_factory=dict)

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
                self._missing[place.file] += 1
                if tracks.setdefault((place.file, place.channel), utterance.source) != utterance.source:
                    raise UsageError(f'two recordings are called "{place.file}", so they would be mixed. Rename one.')
        self._waiting = {file: [] for file in sorted(self._audio)}
        whole = [utterance.name for utterance in utterances if utterance.name not in self._places]
        names = [*whole, *self._audio]
        if self.folder:
            self._check_paths([self._path(self.folder, name) for name in names], utterances)
        elif len(names) > 1 and self.format in ("srt", "textgrid"):
            raise UsageError(f"a {self.format} file holds one recording, and there are {len(names)}. Add --output-dir.")

    def _check_paths(self, paths: list[Path], utterances: Sequence[Utterance]) -> None:
        if len(set(paths)) < len(paths):
            raise UsageError("two recordings have the same name, so one result would replace the other. Rename one.")
        existing = [path for path in paths if path.exists()]
        if not existing:
            return
        protected = set(map(_identity, self._users_files(utterances)))
        for path in existing:
            if _identity(path) in protected:
                raise InputError(f"{path}: is an input or your own text, and would be lost. Name another --output-dir.")
        if not self.overwrite:
            raise InputError(f"{existing[0]}: exists already. Name another --output-dir, or add --overwrite.")

    def _users_files(self, utterances: Sequence[Utterance]) -> list[Path]:
        """All that the command reads, and any transcript in this format that was typed beside a recording."""
        from asrkit.corpora import transcripts

        recordings = {Path(one.source) for one in utterances if not one.source.endswith("|")}
        files = [*recordings, *filter(None, self.inputs)]
        files += {Path(one.text_source) for one in utterances if one.text_source}
        for audio in recordings:
            beside = audio.parent / f"{audio.stem}.{_SUFFIXES[self.format]}"
            if beside.exists() and transcripts.is_transcript(beside) and transcripts.Transcript(beside, audio).is_typed:
                files.append(beside)
        return [file for file in files if file.exists()]

    def _path(self, folder: Path, name: str) -> Path:
        safe = "".join(quote(c, safe="") if c in "/\\%\0" else c for c in name)
        return folder / f"{safe}.{_SUFFIXES[self.format]}"

    def write(self, name: str, content: str) -> None:
        if self.folder:
            write_file(self._path(self.folder, name), content)
        else:
            click.echo(content, nl=False)

    def write_json(self, name: str, content: dict[str, Any]) -> None:
        record = {"name": name} | content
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
            self.write(name, f"{name} {transcript.text}".rstrip() + "\n")

    def write_tiers(self, name: str, tiers: Tiers, duration: float) -> None:
        if name not in self._places:
            self.write(name, self._format([(Place(name), tiers)], duration))
            return
        place = self._places[name]
        self._waiting[place.file].append((place, tiers))
        self._missing[place.file] -= 1
        # On standard output, recordings keep the sorted order that sclite needs.
        candidates = [place.file] if self.folder else self._waiting
        for file in list(takewhile(lambda file: not self._missing[file], candidates)):
            self._write_recording(file)

    def finish(self) -> None:
        """Write the recordings that still wait, because a segment failed."""
        for file in list(self._waiting):
            self._write_recording(file)

    def _write_recording(self, file: str) -> None:
        if utterances := sorted(self._waiting.pop(file), key=lambda placed: placed[0]):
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


def _identity(file: Path) -> tuple[int, int]:
    """The same for all names of one file, whatever their links or their case."""
    status = file.stat()
    return status.st_dev, status.st_ino


def as_json(items: Sequence[Interval], label: str, score: str = "score") -> list[dict[str, Any]]:
    """`label` and `score` are the keys to write those fields under."""
    records = []
    for item in items:
        record = {label: item.label, "start": item.start, "end": item.end}
        if item.score is not None:
            record[score] = round(item.score, 3)
        records.append(record)
    return records


def _rounded(confidence: float | None) -> float | None:
    return None if confidence is None else round(confidence, 3)


def transcript_as_json(transcript: Transcript) -> dict[str, Any]:
    content = {
        "text": transcript.text,
        "duration": transcript.duration,
        "words": as_json(transcript.words, "word", "confidence"),
    }
    if transcript.phones:
        content["phones"] = as_json(transcript.phones, "phone")
    else:
        content["confidence"] = _rounded(transcript.confidence)
        content["rejected"] = transcript.rejected
        content["slots"] = transcript.slots
        content["sentences"] = [asdict(one) | {"confidence": _rounded(one.confidence)} for one in transcript.sentences]
    if transcript.mismatches:
        content["mismatches"] = as_json(transcript.mismatches, "mismatch")
    return content
