"""Reading artifacts: folders of memory-mappable arrays and text that a manifest describes and seals."""

import hashlib
import json
import os
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from asrkit.runtime import limits
from asrkit.runtime.arrays import Array
from asrkit.runtime.errors import InputError
from asrkit.runtime.upgrade import upgraded_files, upgraded_meta

FORMAT = 2
MANIFEST = "manifest.json"
Manifest = dict[str, Any]
_TEXT_FIELDS = ("asrkit", "kind", "stage", "summary", "fingerprint", "digest")
_TABLE_FIELDS = ("options", "inputs", "lineage", "files", "meta")

# A file this small is hashed every time, since its time of change may be too coarse to show a quick rewrite.
_SMALL_FILE_BYTES = 1 << 20
_hashed: dict[str, str] = {}

SOURCE = "source"  # The key in `meta` under which an artifact may name the one that it derives from, and not copy it


def file_digest(path: Path) -> str:
    """SHA-256 of a file. An unchanged file is read once per process."""
    stamp = file_stamp(path)
    if stamp in _hashed:
        return _hashed[stamp]
    with path.open("rb") as stream:
        digest = hashlib.file_digest(stream, "sha256").hexdigest()
    return _hashed.setdefault(stamp, digest) if stamp else digest


def file_stamp(path: Path) -> str | None:
    """What any write to a file changes, and any copy of it. A small file has none."""
    status = path.stat()
    if status.st_size < _SMALL_FILE_BYTES:
        return None
    return f"{status.st_dev} {status.st_ino} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def digest_of(value: Any) -> str:
    """SHA-256 of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


@cache
def code_digest() -> str:
    """A digest of the package's source. It is the same wherever, whenever and however that was installed."""
    package = Path(__file__).resolve().parents[1]
    # Editors leave files such as .#name.py, which Python cannot import.
    modules = (path for path in package.rglob("*.py") if path.stem.isidentifier())
    return digest_of({path.relative_to(package).as_posix(): file_digest(path) for path in modules})[:20]


def content_digest(manifest: Manifest) -> str:
    """Identifies what an artifact holds, whenever and wherever it was made."""
    return digest_of([manifest[key] for key in ("kind", "format", "meta", "files")])


def is_artifact(path: Path) -> bool:
    """Whether `path` has a manifest of ours. Other tools also write files called manifest.json."""
    try:
        return "asrkit" in _parse_manifest(path / MANIFEST)
    except OSError:
        return False


def _parse_manifest(file: Path) -> dict[str, Any]:
    """The JSON object in a file, unchecked. It is empty if the file holds none, or is too large to be ours."""
    if not file.is_file() or file.stat().st_size > limits.MANIFEST_BYTES:
        return {}
    try:
        content = json.loads(file.read_bytes())
    except (ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}


@dataclass(frozen=True)
class Folder:
    """An artifact, or a named part of one: JSON metadata and the files beside it."""

    path: Path
    meta: dict[str, Any]

    @cached_property
    def _upgraded(self) -> dict[str, Any]:
        return upgraded_files(self.path, self.meta)

    def json(self, name: str) -> Any:
        return self._upgraded[name] if name in self._upgraded else json.loads((self.path / name).read_bytes())

    def array(self, name: str) -> Array:
        if f"{name}.npy" in self._upgraded:
            return self._upgraded[f"{name}.npy"]
        # Copy-on-write keeps the file safe while numba sees the same type as for any other array.
        return np.asarray(np.load(self.path / f"{name}.npy", mmap_mode="c", allow_pickle=False))

    def has(self, name: str) -> bool:
        return name in self.meta or (self.path / f"{name}.npy").exists() or f"{name}.npy" in self._upgraded

    @property
    def size(self) -> int:
        """Bytes on disk."""
        return sum(file.stat().st_size for file in self.path.rglob("*") if file.is_file())

    def part(self, name: str) -> "Folder":
        return Folder(self.path / name, self.meta[name])


@dataclass(frozen=True)
class Artifact(Folder):
    """The output of a stage."""

    manifest: Manifest

    @property
    def kind(self) -> str:
        return self.manifest["kind"]


def read_manifest(path: Path) -> Manifest:
    """Read and check a manifest, but not the files that it lists."""
    if not path.exists():
        raise InputError(f"{path}: no such folder. Check the path, or run the stage that makes it.")
    if not (path / MANIFEST).is_file():
        raise InputError(f"{path}: not an asrkit artifact, as it has no {MANIFEST}. Give the output folder of a stage.")
    manifest = _parse_manifest(path / MANIFEST)
    version = manifest.get("format")
    if isinstance(version, int) and version > FORMAT:
        raise InputError(f"{path}: has format {version}, and this asrkit reads up to {FORMAT}. Upgrade asrkit.")
    if not _is_well_formed(manifest) or content_digest(manifest) != manifest["digest"]:
        raise InputError(f"{path / MANIFEST}: truncated or altered. Restore it, or delete {path} and rerun its stage.")
    return manifest


def _is_well_formed(manifest: dict[str, Any]) -> bool:
    """Whether every field has the form that readers expect. The digest covers only the content, and can be forged."""
    return (
        isinstance(manifest.get("format"), int)
        and all(isinstance(manifest.get(name), str) for name in _TEXT_FIELDS)
        and all(isinstance(manifest.get(name), dict) for name in _TABLE_FIELDS)
        and isinstance(manifest.get("stamps", {}), dict)
        and not any(name.startswith("/") or ".." in name.split("/") for name in manifest["files"])
        and manifest["fingerprint"] in manifest["lineage"]
        and all(_is_lineage_step(step, manifest["lineage"]) for step in manifest["lineage"].values())
    )


def _is_lineage_step(step: Any, lineage: dict[str, Any]) -> bool:
    """Whether `step` gives a stage's seconds, and names only earlier stages that `lineage` has."""
    match step:
        case {"seconds": int() | float() as seconds, "after": list(parents)}:
            return 0 <= seconds < 1e12 and all(isinstance(parent, str) and parent in lineage for parent in parents)
    return False


def open_artifact(path: Path, *kinds: str) -> Artifact:
    """Open an artifact of one of `kinds` (any, if none is given), checking every file against the manifest."""
    manifest = read_manifest(path)
    if kinds and manifest["kind"] not in kinds:
        wanted = " or ".join(kinds)
        raise InputError(f'{path}: is of kind "{manifest["kind"]}" where "{wanted}" is needed. Check the arguments.')
    for name in altered_files(path, manifest):
        state = "truncated or altered" if (path / name).exists() else "missing"
        raise InputError(f"{path / name}: {state}. Restore it, or rerun `asrkit {manifest['stage']}` to make it again.")
    return Artifact(path, upgraded_meta(path, manifest["meta"]), manifest)


def altered_files(path: Path, manifest: Manifest) -> list[str]:
    """Those that are missing or changed. A file that still has the stamp with which it was sealed is not read."""

    def is_intact(file: Path, digest: str) -> bool:
        return file.is_file() and (manifest.get("stamps", {}).get(file_stamp(file)) or file_digest(file)) == digest

    return [name for name, digest in manifest["files"].items() if not is_intact(path / name, digest)]


def reference(source: Path, output: Path) -> dict[str, str]:
    """What `output` records of `source`. The path is relative, so that the two can be moved together."""
    return {"path": os.path.relpath(source.resolve(), output.resolve()), "digest": read_manifest(source)["digest"]}


def source_of(artifact: Artifact) -> Path:
    """The artifact that this one refers to, if it is still as it was."""
    record = artifact.meta[SOURCE]
    source = (artifact.path / record["path"]).resolve()
    if not is_artifact(source) or read_manifest(source)["digest"] != record["digest"]:
        remedy = f"Restore that, or run `asrkit {artifact.manifest['stage']}` again."
        raise InputError(f"{artifact.path}: refers to {source}, which has since changed or gone. {remedy}")
    return source
