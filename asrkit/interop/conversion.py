"""The `convert` command: work out the two formats, and hand over to the code for what they hold."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

from asrkit.features.store import FeatureSet
from asrkit.formats.digests import input_digest
from asrkit.formats.htk import FEATURE_SUFFIXES
from asrkit.formats.intervals import Tracks, by_utterance
from asrkit.formats.mlf import LABEL_SUFFIXES
from asrkit.interop.importing import import_alignment, import_features
from asrkit.interop.labels import LabelSource, LabelTarget, read_labels, write_labels
from asrkit.interop.libsvm import export_libsvm
from asrkit.interop.matrices import read_matrices, write_matrices
from asrkit.interop.options import LABEL_FORMATS, MATRIX_FORMATS, ConvertOptions
from asrkit.interop.segments import RECORDING_TABLES, Segments, has_recordings
from asrkit.lexicon.lexicon import read_lexicon
from asrkit.runtime.artifacts import is_artifact, open_artifact
from asrkit.runtime.errors import InputError, UsageError
from asrkit.runtime.staging import Writer, run_stage

_FORMAT_OF_SUFFIX = {
    ".trn": "trn",
    ".transcription": "trn",
    ".ctm": "ctm",
    ".mlf": "mlf",
    ".textgrid": "textgrid",
    ".txt": "text",
    ".ark": "kaldi",
    ".scp": "kaldi",
    **dict.fromkeys(FEATURE_SUFFIXES, "htk"),
}
_PHONE_FORMATS = ("alignment", "kaldi-ali")
_RECORDING_FORMATS = ("ctm", "textgrid")


@dataclass(frozen=True)
class Conversion:
    """One run of `convert`. The last four fields are its flags of the same names."""

    source: Path
    target: Path
    options: ConvertOptions
    data: Path | None
    features: Path | None
    lexicon: Path | None
    phones: Path | None

    def run(self) -> str:
        """Write the target, and return a summary."""
        if not self.source.exists():
            raise InputError(f"{self.source}: no such file or folder. Check the path.")
        if self.data and not self.data.is_dir():
            raise InputError(f"{self.data}: is not a data directory. Check --data.")
        source_format = self.options.from_ or _format_of(self.source, "--from")
        target_format = self.options.to or _format_of(self.target, "--to")
        if target_format in _IMPORTERS:
            return self._make_artifact(source_format, target_format)
        _require_unused(self.target)
        _EXPORTERS[target_format](self, source_format, target_format)
        return f"wrote {self.target} as {target_format}"

    def _make_artifact(self, source_format: str, kind: str) -> str:
        given = {
            "source": self.source,
            "data": self.data,
            "features": self.features,
            "lexicon": self.lexicon,
            "phones": self.phones,
        }
        inputs = {name: path for name, path in given.items() if path}
        # A script file hides the files that it names from the digest, so it is always read again.
        is_script = self.source.is_file() and (source_format == "htk" or self.source.suffix == ".scp")

        def build(out: Writer) -> str:
            return _IMPORTERS[kind](self, source_format, out)

        return run_stage(self.target, "convert", kind, inputs, asdict(self.options), build, _digest, force=is_script)


def _to_features(job: Conversion, source_format: str, out: Writer) -> str:
    matrices = read_matrices(job.source, source_format)
    return import_features(matrices, job.source, job.data, job.options.cmvn, out)


def _to_alignment(job: Conversion, source_format: str, out: Writer) -> str:
    if not job.features:
        raise UsageError("an alignment labels the frames of a feature set. Give it as --features.")
    tier = job.options.tier or "phones"
    source = LabelSource(job.source, tier, job.phones, job.options.frame_shift, keep_states=True)
    tracks = read_labels(source, source_format)
    if job.data and has_recordings(job.data):
        tracks = Segments.read(job.data).in_utterance_time(tracks, job.source, divide_labels=True)
    labels = by_utterance(tracks, job.source)
    features = FeatureSet.open(job.features)
    lexicon = read_lexicon(job.lexicon) if job.lexicon else None
    return import_alignment(labels, job.source, features, lexicon, out)


def _to_labels(job: Conversion, source_format: str, target_format: str) -> None:
    if job.options.per and not job.data:
        raise UsageError("--per needs to know where each utterance lies. Give the data directory as --data.")
    source = LabelSource(job.source, job.options.tier, job.phones, job.options.frame_shift)
    tracks = read_labels(source, source_format)
    if job.data and has_recordings(job.data):
        tracks = _retimed(tracks, Segments.read(job.data), job, target_format)
    usual_tier = "phones" if source_format in _PHONE_FORMATS else "words"
    target = LabelTarget(job.target, job.options.tier or usual_tier, job.source)
    write_labels(tracks, target, target_format)


def _retimed(tracks: Tracks, segments: Segments, job: Conversion, target_format: str) -> Tracks:
    """The labels by utterance or by recording, as --per or the target's format asks."""
    usual = "recording" if target_format in _RECORDING_FORMATS else "utterance"
    if (job.options.per or usual) == "recording":
        return segments.in_recording_time(tracks, job.source, by_speaker=target_format == "textgrid")
    return segments.in_utterance_time(tracks, job.source, divide_labels=target_format == "kaldi-ali")


def _to_matrices(job: Conversion, source_format: str, target_format: str) -> None:
    matrices = read_matrices(job.source, source_format)
    write_matrices(matrices, job.target, target_format)


def _to_libsvm(job: Conversion, source_format: str, _: str) -> None:
    export_libsvm(job.source, source_format, job.options.pair, job.target)


# By the target's format. Importers fill an artifact, and exporters write another toolkit's files.
_IMPORTERS: dict[str, Callable[[Conversion, str, Writer], str]] = {
    "features": _to_features,
    "alignment": _to_alignment,
}
_EXPORTERS: dict[str, Callable[[Conversion, str, str], None]] = {
    **dict.fromkeys(LABEL_FORMATS, _to_labels),
    **dict.fromkeys(MATRIX_FORMATS, _to_matrices),
    "libsvm": _to_libsvm,
}


def _format_of(path: Path, flag: str) -> str:
    """An artifact's kind, or the format that the name of a file, or those of a folder's files, suggests."""
    if is_artifact(path):
        return open_artifact(path).kind
    files = [path]
    if path.is_dir():
        files = _visible(path.iterdir()) or _visible(path.rglob("*"))
    formats = set()
    for file in files:
        if file.name == "text":
            formats.add("text")
        elif file.suffix.lower() in _FORMAT_OF_SUFFIX:
            formats.add(_FORMAT_OF_SUFFIX[file.suffix.lower()])
    # HTK's label files are often found beside others, and then are not what is meant.
    if not formats and any(file.suffix.lower() in LABEL_SUFFIXES and file.is_file() for file in files):
        return "mlf"
    if len(formats) != 1:
        raise UsageError(f"{path}: its name does not show its format. Give {flag}.")
    return formats.pop()


def _visible(paths: Iterable[Path]) -> list[Path]:
    return [path for path in paths if path.is_file() and not path.name.startswith(".")]


def _require_unused(target: Path) -> None:
    is_empty_folder = target.is_dir() and not any(target.iterdir())
    if target.exists() and not is_empty_folder:
        raise InputError(f"{target}: exists already. Delete it, or give another name.")


def _digest(path: Path) -> str:
    """Imports need a data directory's tables, and not its audio."""
    names = ("text", "utt2spk", *RECORDING_TABLES)
    tables = [path / name for name in names if (path / name).is_file()]
    return "".join(input_digest(file) for file in tables or [path])
