"""Writing a bundle's results: to standard output, or one file each into a folder."""

import csv
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from itertools import takewhile
from pathlib import Path
from textwrap import shorten
from typing import Any, NamedTuple
from urllib.parse import quote

import click

from asrkit.corpora import transcripts
from asrkit.features.frames import to_seconds
from asrkit.inference.options import TIMED_FORMATS
from asrkit.inference.recordings import Recording
from asrkit.inference.transcript import Transcript, Turn
from asrkit.io.kaldi.datadir import Utterance
from asrkit.io.labels.cues import sentences_of, subtitle_cues
from asrkit.io.labels.intervals import Interval
from asrkit.io.labels.placement import Place, Tiers, place_of
from asrkit.io.labels.subtitles import format_srt, format_vtt
from asrkit.io.options import AudioOptions
from asrkit.runtime.arrays import grouped
from asrkit.runtime.errors import InputError, UsageError, listing
from asrkit.runtime.progress import log
from asrkit.runtime.staging import replacing, write_file

MANIFEST = "metadata.jsonl"
REVIEW = "review.tsv"
_REVIEW_COLUMNS = ("result", "mismatched seconds", "worst misfit", "look at second", "reason")
_SUFFIXES = {"text": "txt", "table": "txt", "textgrid": "TextGrid"}  # Any other is the format's name.
_WITH_AUDIO = ("eaf", "clips")


class Result(NamedTuple):
    """What any command found in one utterance: as plain text, as a JSON record, and as the timed formats' tiers."""

    name: str
    text: str
    record: dict[str, Any]
    tiers: Tiers
    duration: float
    turns: Sequence[Turn] = ()
    worst_word: Interval | None = None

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
        said = [cue for turn in transcript.turns for cue in sentences_of(turn.words, turn.speaker)]
        record["utterances"] = [cue._asdict() for cue in said]
    else:
        record["confidence"] = _rounded(transcript.confidence)
        record["rejected"] = transcript.rejected
        record["intent"] = transcript.intent
        record["slots"] = transcript.slots
        record["sentences"] = [asdict(one) | {"confidence": _rounded(one.confidence)} for one in transcript.sentences]
    if transcript.mismatches:
        record["mismatches"] = _records(transcript.mismatches, "mismatch")
        tiers["mismatches"] = transcript.mismatches
    text = f"{name} {transcript.text}".rstrip() + "\n"
    return Result(name, text, record, tiers, transcript.duration, transcript.turns, transcript.worst_word)


def hits_result(name: str, hits: Sequence[Interval], frames: int) -> Result:
    text = "".join(f"{name} {hit.start:.2f} {hit.end:.2f} {hit.score:.3f} {hit.label}\n" for hit in hits)
    unspaced = [hit._replace(label="_".join(hit.label.split())) for hit in hits]
    return Result(name, text, {"hits": _records(hits, "keyword")}, {"words": unspaced}, to_seconds(frames))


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
    """The timed formats describe recordings, so a segment waits for the others, unless `per_utterance`.

    `tier` is the one that a CTM or subtitles list. `inputs` are files besides the recordings' that the command reads.
    `mirror` has the path in the folder, without a suffix, of each audio file whose result does not go by its name.
    With `reviews`, several results in a folder get a list that ranks them.
    """

    format: str
    reading: AudioOptions
    folder: Path | None = None
    overwrite: bool = False
    per_utterance: bool = False
    tier: str = "words"
    inputs: Sequence[Path | None] = ()
    mirror: Mapping[str, Path] = field(default_factory=dict)
    reviews: bool = False

    def __post_init__(self) -> None:
        if self.format == "clips" and not self.folder:
            raise UsageError("clips are audio files. Add --output-dir.")
        if self.format in _WITH_AUDIO and self.per_utterance:
            raise UsageError(f"the format {self.format} is always timed by the recording. Leave out --per-utterance.")

    def write_all(self, utterances: Sequence[Utterance], results: Iterable[Result]) -> None:
        """Check that the utterances' results can all be written without loss. Only then ask for them, one by one."""
        is_joined = self.format in TIMED_FORMATS and not self.per_utterance
        places = {one.name: (is_joined and place_of(one)) or Place(one.name) for one in utterances}
        members = grouped((places[one.name].file, one) for one in utterances)
        waiting = {}
        for file, own in sorted(members.items()):
            sides = {(places[one.name].channel, one.source) for one in own}
            if len(sides) > len(dict(sides)):
                raise UsageError(f'two recordings are called "{file}", so they would be mixed. Rename one.')
            waiting[file] = Recording(own, self._relative(file, own[0]), self.reading, missing=len(own))
        self._check([recording.path for recording in waiting.values()], utterances)
        manifest = ""
        doubts = {}
        for recording in self._finished(waiting, places, results):
            doubts[f"./{recording.path}"] = recording.doubts()  # With ./, no spreadsheet takes a name for a formula.
            if recording.turns and self.folder and self.format == "clips":
                manifest += recording.write_clips(self.folder)
            elif recording.turns and self.folder:
                write_file(self.folder / recording.path, recording.content(self.format, self.tier, self.folder))
            elif recording.turns:
                click.echo(recording.content(self.format, self.tier, None), nl=False)
        if self.folder and self.format == "clips":
            write_file(self.folder / MANIFEST, manifest)
        if self.folder and self.reviews and len(members) > 1:
            ranked = sorted(doubts, key=lambda file: doubts[file][:3], reverse=True)
            rows = [(file, *doubts[file][1:]) for file in ranked]
            with replacing(self.folder / REVIEW) as unfinished, unfinished.open("w", encoding="utf-8") as stream:
                csv.writer(stream, "excel-tab", lineterminator="\n").writerows([_REVIEW_COLUMNS, *rows])
            log.info("%s ranks the recordings by how much they need a look", self.folder / REVIEW)

    def _finished(
        self, waiting: dict[str, Recording], places: dict[str, Place], results: Iterable[Result]
    ) -> Iterator[Recording]:
        """Each recording once it has all its results, and last those in which an utterance failed."""
        for result in results:
            self._remark_on(result)
            place = places[result.name]
            recording = waiting[place.file]
            recording.add(place, result.tiers, result.turns, result.worst_word)
            recording.text = result.json if self.format == "json" else result.text
            is_whole = place == Place(result.name)
            recording.duration = result.duration if is_whole else None
            # On standard output, recordings in segments keep the sorted order that sclite needs.
            ready = [place.file] if self.folder or is_whole else waiting
            yield from map(waiting.pop, list(takewhile(lambda file: not waiting[file].missing, ready)))
        yield from waiting.values()

    def write_stream(self, name: str, pieces: Iterable[Transcript]) -> None:
        """Print after every pause. A TextGrid, or a file, is written once the stream has ended."""
        if self.format in _WITH_AUDIO:
            raise UsageError(f"the format {self.format} needs an audio file, and not a stream. Save the audio first.")
        stream = [Utterance(name, "-", name)]
        if self.format == "textgrid" or self.folder:
            # Lazily, so that a bad path is refused before the stream is read.
            self.write_all(stream, (transcript_result(name, Transcript.joined(own)) for own in [pieces]))
        elif self.format in ("srt", "vtt"):
            header = format_vtt([]) if self.format == "vtt" else ""
            click.echo(header, nl=False)
            cues = (cue for piece in pieces for cue in subtitle_cues(piece.words))
            for number, cue in enumerate(cues, 1):
                click.echo(format_vtt([cue]).removeprefix(header) if header else format_srt([cue], number), nl=False)
        else:
            for piece in pieces:
                self.write_all(stream, [transcript_result(name, piece)])

    def file_of(self, name: str) -> Path:
        """The file in the folder for an utterance that has one of its own, and is not mirrored."""
        return (self.folder or Path()) / self._relative(name, Utterance(name, "", ""))

    def _relative(self, file: str, first: Utterance) -> Path:
        """Where in the folder the result called `file` goes."""
        stem = Path("".join(quote(c, safe="") if c in "/\\%\0" else c for c in file))
        if mirrored := self.mirror.get(first.source):
            stem = mirrored.parent / stem if first.recording and file == first.name else mirrored
        return Path(f"{stem}.{_SUFFIXES.get(self.format, self.format)}")

    def _check(self, files: list[Path], utterances: Sequence[Utterance]) -> None:
        """Refuse to write these files of the folder if anything would be lost."""
        if not self.folder:
            if len(files) > 1 and self.format in TIMED_FORMATS and self.format != "ctm":
                raise UsageError(f"{self.format} holds one recording, and there are {len(files)}. Add --output-dir.")
            return
        if len(set(files)) < len(files):
            raise UsageError("two recordings have the same name, so one result would replace the other. Rename one.")
        paths = [self.folder / file for file in files]
        if self.format == "clips":
            names = {path.with_suffix("") for path in paths}
            clips = self.folder.rglob("*-[0-9][0-9][0-9][0-9].wav")
            paths = [self.folder / MANIFEST, *(clip for clip in clips if clip.with_name(clip.stem[:-5]) in names)]
        if self.reviews and len(files) > 1:
            paths.append(self.folder / REVIEW)
        existing = [path for path in paths if path.exists()]
        protected = set(map(_identity, self._users_files(utterances) if existing else []))
        for path in existing:
            if _identity(path) in protected:
                raise InputError(f"{path}: is an input or your own text, and would be lost. Name another --output-dir.")
        if existing and not self.overwrite:
            raise InputError(f"{existing[0]}: exists already. Name another --output-dir, or add --overwrite.")

    def _users_files(self, utterances: Sequence[Utterance]) -> list[Path]:
        """All that the command reads, and any transcript in this format that was typed beside a recording."""
        recordings = {Path(one.source) for one in utterances if not one.source.endswith("|")}
        files = [*recordings, *filter(None, self.inputs)]
        files += {Path(one.text_source) for one in utterances if one.text_source}
        for audio in recordings:
            beside = audio.parent / f"{audio.stem}.{_SUFFIXES.get(self.format, self.format)}"
            if beside.exists() and transcripts.is_transcript(beside) and transcripts.Transcript(beside, audio).is_typed:
                files.append(beside)
        return [file for file in files if file.exists()]

    def _remark_on(self, result: Result) -> None:
        """Log what the user might not see in the result."""
        if result.record.get("rejected") and self.format != "json":
            log.info("%s: rejected, at confidence %.2f", result.name, result.record["confidence"])
        if mismatches := result.tiers.get("mismatches"):
            places = [f"{item.start:.1f} to {item.end:.1f} s ({shorten(item.label, 50)})" for item in mismatches]
            message = "%s: the text does not fit the audio from %s. Listen there, and correct the text."
            log.warning(message, result.name, listing(places))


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
