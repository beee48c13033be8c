"""Writing a bundle's results: to standard output, or one file each into a folder."""

import json
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from itertools import takewhile
from pathlib import Path
from textwrap import shorten
from typing import Any, NamedTuple
from urllib.parse import quote

import click

from asrkit.audio import read_audio
from asrkit.corpora import transcripts
from asrkit.features.frames import to_seconds
from asrkit.inference.transcript import Transcript
from asrkit.io.kaldi.datadir import Utterance
from asrkit.io.labels.cues import subtitle_cues
from asrkit.io.labels.intervals import Interval, format_recording_ctm
from asrkit.io.labels.placement import Place, Placed, Tiers, merged_tiers, place_of, tracks_of
from asrkit.io.labels.subtitles import format_srt
from asrkit.io.labels.textgrid import format_textgrid
from asrkit.io.options import AudioOptions
from asrkit.reading import verdicts
from asrkit.runtime.errors import InputError, UsageError, listing
from asrkit.runtime.progress import log
from asrkit.runtime.staging import write_file

_SUFFIXES = {"text": "txt", "table": "txt", "json": "json", "ctm": "ctm", "srt": "srt", "textgrid": "TextGrid"}
_TIMED = ("ctm", "srt", "textgrid")


class Result(NamedTuple):
    """What any command found in one utterance: as plain text, as a JSON record, and as the timed formats' tiers."""

    name: str
    text: str
    record: dict[str, Any]
    tiers: Tiers
    duration: float

    @property
    def json(self) -> str:
        return json.dumps({"name": self.name} | self.record, ensure_ascii=False) + "\n"


def transcript_result(name: str, transcript: Transcript) -> Result:
    record = {
        "text": transcript.text,
        "duration": transcript.duration,
        "words": _records(transcript.words, "word", "confidence"),
    }
    tiers = {"words": transcript.words}
    if transcript.phones:
        record["phones"] = _records(transcript.phones, "phone")
        tiers["phones"] = transcript.phones
    else:
        record["confidence"] = _rounded(transcript.confidence)
        record["rejected"] = transcript.rejected
        record["slots"] = transcript.slots
        record["sentences"] = [asdict(one) | {"confidence": _rounded(one.confidence)} for one in transcript.sentences]
    if transcript.mismatches:
        record["mismatches"] = _records(transcript.mismatches, "mismatch")
        tiers["mismatches"] = transcript.mismatches
    return Result(name, f"{name} {transcript.text}".rstrip() + "\n", record, tiers, transcript.duration)


def hits_result(name: str, hits: Sequence[Interval], frames: int) -> Result:
    text = "".join(f"{name} {hit.start:.2f} {hit.end:.2f} {hit.score:.3f} {hit.label}\n" for hit in hits)
    unspaced = [hit._replace(label="_".join(hit.label.split())) for hit in hits]
    return Result(name, text, {"hits": _records(hits, "keyword")}, {"words": unspaced}, to_seconds(frames))


def verdicts_result(name: str, words: Sequence[verdicts.WordVerdict], frames: int) -> Result:
    record = {"words": [asdict(word) for word in words]}
    return Result(name, f"{name}\n{verdicts.format_table(words)}", record, verdicts.as_tiers(words), to_seconds(frames))


def _records(items: Sequence[Interval], label: str, score: str = "score") -> list[dict[str, Any]]:
    """`label` and `score` are the keys to write those fields under."""
    records = []
    for item in items:
        record = {label: item.label, "start": item.start, "end": item.end}
        if item.score is not None:
            record[score] = _rounded(item.score)
        records.append(record)
    return records


def _rounded(confidence: float | None) -> float | None:
    return None if confidence is None else round(confidence, 3)


@dataclass(frozen=True)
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

    def write_all(self, utterances: Sequence[Utterance], results: Iterable[Result]) -> None:
        """Check that the utterances' results can all be written without loss. Only then ask for them, one by one."""
        is_joined = self.format in _TIMED and not self.per_utterance
        places = {one.name: place for one in utterances if is_joined and (place := place_of(one))}
        self._check(utterances, places)
        audio = {places[one.name].file: one.source for one in utterances if one.name in places}
        missing = Counter(place.file for place in places.values())
        waiting: dict[str, list[Placed]] = {file: [] for file in sorted(audio)}
        for result in results:
            self._remark_on(result)
            if result.name not in places:
                self._write(result.name, self._content(result))
                continue
            place = places[result.name]
            waiting[place.file].append((place, result.tiers))
            missing[place.file] -= 1
            # On standard output, recordings keep the sorted order that sclite needs.
            for file in list(takewhile(lambda file: not missing[file], [place.file] if self.folder else waiting)):
                self._write_recording(file, audio[file], waiting.pop(file))
        for file, segments in waiting.items():  # These still wait, because a segment failed.
            if segments:
                self._write_recording(file, audio[file], segments)

    def write_stream(self, name: str, pieces: Iterable[Transcript]) -> None:
        """Print after every pause. A TextGrid, or a file, is written once the stream has ended."""
        if self.format == "srt" and not self.folder:
            written = 0
            for piece in pieces:
                cues = subtitle_cues(piece.words)
                self._write(name, format_srt(cues, written + 1))
                written += len(cues)
            return
        if self.format == "textgrid" or self.folder:
            pieces = map(
                Transcript.joined, [pieces]
            )  # Lazily, so that a bad path is refused before the stream is read.
        self.write_all([Utterance(name, "-", name)], (transcript_result(name, piece) for piece in pieces))

    def _check(self, utterances: Sequence[Utterance], places: dict[str, Place]) -> None:
        sources: dict[tuple[str, str], str] = {}
        for one in utterances:
            place = places.get(one.name)
            if place and sources.setdefault((place.file, place.channel), one.source) != one.source:
                raise UsageError(f'two recordings are called "{place.file}", so they would be mixed. Rename one.')
        names = [one.name for one in utterances if one.name not in places]
        names += dict.fromkeys(place.file for place in places.values())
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

    def _remark_on(self, result: Result) -> None:
        """Log what the user might not see in the result."""
        if result.record.get("rejected") and self.format != "json":
            log.info("%s: rejected, at confidence %.2f", result.name, result.record["confidence"])
        if mismatches := result.tiers.get("mismatches"):
            places = [f"{item.start:.1f} to {item.end:.1f} s ({shorten(item.label, 50)})" for item in mismatches]
            message = "%s: the text does not fit the audio from %s. Listen there, and correct the text."
            log.warning(message, result.name, listing(places))

    def _write(self, name: str, content: str) -> None:
        if self.folder:
            write_file(self._path(self.folder, name), content)
        else:
            click.echo(content, nl=False)

    def _write_recording(self, file: str, audio: str, segments: list[Placed]) -> None:
        duration = 0.0
        if self.format == "textgrid":
            samples, rate = read_audio(audio, None, self.reading)
            duration = len(samples) / rate
        self._write(file, self._timed(sorted(segments, key=lambda placed: placed[0]), duration))

    def _content(self, result: Result) -> str:
        if self.format in _TIMED:
            return self._timed([(Place(result.name), result.tiers)], result.duration)
        return result.json if self.format == "json" else result.text

    def _timed(self, segments: list[Placed], duration: float) -> str:
        """One recording in a timed format."""
        if self.format == "textgrid":
            return format_textgrid(merged_tiers(segments), duration)
        if self.format == "ctm":
            return format_recording_ctm(tracks_of(segments, self.tier))
        tracks = [words for segment in segments for words in tracks_of([segment], self.tier).values()]
        return format_srt(sorted((cue for words in tracks for cue in subtitle_cues(words)), key=lambda cue: cue.start))


def _identity(file: Path) -> tuple[int, int]:
    """The same for all names of one file, whatever their links or their case."""
    status = file.stat()
    return status.st_dev, status.st_ino


def print_live(name: str, heard: Iterable[Transcript], format: str) -> None:
    """As text, only what was accepted goes to standard output."""
    for transcript in heard:
        if format == "json":
            result = transcript_result(name, transcript)
            result.record["final"] = transcript.final
            click.echo(result.json, nl=False)
        elif not transcript.final:
            log.info("%s ...", transcript.text)
        elif transcript.rejected:
            log.info("rejected")
        elif transcript.words:
            click.echo(transcript.text)
