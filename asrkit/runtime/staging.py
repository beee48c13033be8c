"""Writing artifacts: whole or not at all, once for the same inputs, options and code, and never over a user's files."""

import json
import os
import shutil
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from asrkit import __version__
from asrkit.runtime import artifacts
from asrkit.runtime.arrays import Array
from asrkit.runtime.artifacts import FORMAT, MANIFEST, Folder, code_digest, digest_of, file_digest, read_manifest
from asrkit.runtime.errors import InputError
from asrkit.runtime.progress import logging_about
from asrkit.runtime.reruns import LITTER, check_nothing_is_lost, content_files, earlier_manifest, is_up_to_date


@dataclass
class Writer:
    """An artifact under construction. `scratch` outlives an interrupted run, and is deleted after a finished one.

    `target` is the folder that it will become, if it is a stage's whole output.
    """

    path: Path
    scratch: Path
    meta: dict[str, Any] = field(default_factory=dict)
    target: Path | None = None

    def array(self, name: str, values: Array) -> None:
        np.save(self.path / f"{name}.npy", np.ascontiguousarray(values), allow_pickle=False)

    def allocate(self, name: str, shape: tuple[int, ...], dtype: type) -> Array:
        """An array on disk, to be filled piece by piece."""
        return allocate(self.path / f"{name}.npy", shape, dtype)

    def text(self, name: str, content: str) -> None:
        file = self.path / name
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(content, encoding="utf-8")

    def part(self, name: str) -> "Writer":
        """A subfolder with metadata of its own, to be read back by `Folder.part`."""
        (self.path / name).mkdir()
        return Writer(self.path / name, self.scratch, self.meta.setdefault(name, {}))

    def share(self, name: str, source: Path) -> None:
        """Take in a file that is never written to again, such as one of another artifact."""
        _link_or_copy(str(source.resolve()), str(self.path / name))

    def include(self, source: Folder) -> None:
        """Take in the files and metadata of another artifact, or of a part of one."""
        ignore = shutil.ignore_patterns(MANIFEST, *LITTER)
        shutil.copytree(source.path, self.path, ignore=ignore, copy_function=_link_or_copy, dirs_exist_ok=True)
        self.meta.update(json.loads(json.dumps(source.meta)))


def _link_or_copy(source: str, target: str) -> None:
    """A sealed array or network never changes, so artifacts share a large one wherever there are hard links."""
    if target.endswith((".npy", ".onnx")) and Path(source).stat().st_size > 4_000_000:
        with suppress(OSError):
            os.link(source, target)
            return
    shutil.copy2(source, target)


def allocate(path: Path, shape: tuple[int, ...], dtype: type) -> Array:
    """Map a new .npy file. Its space is reserved first: a full disk is then an error here, not a SIGBUS later."""
    array = np.lib.format.open_memmap(path, "w+", dtype, shape)
    if hasattr(os, "posix_fallocate"):
        with path.open("r+b") as stream:
            os.posix_fallocate(stream.fileno(), 0, path.stat().st_size)
    return np.asarray(array)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary name that becomes the file `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        yield partial
        _flush(partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_file(path: Path, content: str | bytes) -> None:
    """Write a file whole or not at all. Text is written as UTF-8."""
    with replacing(path) as partial:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)


def run_stage(
    output: Path,
    stage: str,
    kind: str,
    inputs: dict[str, Path],
    options: dict[str, Any],
    build: Callable[[Writer], str],
    digest: Callable[[Path], str] = file_digest,
    force: bool = False,
    meta: dict[str, Any] | None = None,
) -> str:
    """Make `output` with `build`, unless it is up to date, and return the summary that `build` gave.

    It is up to date if it was made from the same inputs and options by the same code. Inputs count by their content,
    whatever code made them. `digest` identifies those that are not artifacts. The output starts with `meta`.
    """
    manifests = {name: read_manifest(path) for name, path in inputs.items() if artifacts.is_artifact(path)}
    digests = {name: manifest["digest"] for name, manifest in manifests.items()}
    digests |= {name: digest(path) for name, path in inputs.items() if name not in manifests}
    request = {"stage": stage, "options": json.loads(json.dumps(options)), "inputs": digests, "code": code_digest()}
    fingerprint = digest_of(request)[:20]
    target = output.resolve()
    subject = place_in_work(output) or Path(*output.parts[-3:]).as_posix()
    protect_inputs(output, inputs.values())

    with _locked_build_folder(target) as folder, logging_about(subject):
        if earlier := earlier_manifest(output, kind):
            if not force and is_up_to_date(output, earlier, request):
                return earlier["summary"]
            check_nothing_is_lost(output, earlier, force)

        writer = Writer(folder / "new", folder / fingerprint, dict(meta or {}), output)
        for leftover in folder.iterdir():  # Only the checkpoints of an interrupted run of the same request are kept.
            if leftover.is_dir() and (force or leftover != writer.scratch):
                shutil.rmtree(leftover)
        writer.path.mkdir()
        writer.scratch.mkdir(exist_ok=True)
        start = time.perf_counter()
        summary = build(writer)

        # By fingerprint, the time and the inputs of this stage and of every stage that it came from.
        lineage = {key: step for manifest in manifests.values() for key, step in manifest["lineage"].items()}
        parents = {manifest["fingerprint"] for manifest in manifests.values()}
        lineage[fingerprint] = {"seconds": round(time.perf_counter() - start, 3), "after": sorted(parents)}
        header = {"asrkit": __version__, "format": FORMAT, "kind": kind, "summary": summary}
        _seal(writer, header | request | {"fingerprint": fingerprint, "lineage": lineage})
        if earlier_manifest(output, kind):
            target.rename(folder / "old")
        writer.path.replace(target)
        shutil.rmtree(writer.scratch)
        return summary


def protect_inputs(output: Path, inputs: Iterable[Path]) -> None:
    """Refuse an output that is an input or holds one, under any link or spelling of its name."""
    if not output.exists():
        return
    for path in inputs:
        real = path.resolve()
        if any(place.exists() and place.samefile(output) for place in (real, *real.parents)):
            raise InputError(f"{output}: the output would replace the input {path}. Name another folder.")


def place_in_work(output: Path) -> str | None:
    """If a recipe is running this stage, the path of `output` from its work folder."""
    work = os.environ.get("ASRKIT_WORK")
    return os.path.relpath(output, work) if work else None


@contextmanager
def _locked_build_folder(target: Path) -> Iterator[Path]:
    """Lock a hidden folder beside `target` to build in. Only unfinished checkpoints stay in it afterwards."""
    import filelock

    folder = target.with_name(f".{target.name}.building")
    lock = filelock.FileLock(folder / "lock")
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(f"{target}: another asrkit run is writing it. Wait for it, or name another folder.") from None
    try:
        yield folder
    finally:
        for name in ("new", "old"):
            shutil.rmtree(folder / name, ignore_errors=True)
        if not any(folder.glob("*/*.npz")):
            shutil.rmtree(folder, ignore_errors=True)
        lock.release()


def _seal(writer: Writer, header: dict[str, Any]) -> None:
    """Write the manifest, and see that everything is on the disk before the folder is renamed."""
    names = content_files(writer.path)
    manifest = header | {"files": {name: file_digest(writer.path / name) for name in names}}
    stamps = {artifacts.file_stamp(writer.path / name): digest for name, digest in manifest["files"].items()}
    manifest["stamps"] = {stamp: digest for stamp, digest in stamps.items() if stamp}
    manifest["meta"] = json.loads(json.dumps(writer.meta))
    manifest["digest"] = artifacts.content_digest(manifest)
    writer.text(MANIFEST, json.dumps(manifest, indent=1, ensure_ascii=False) + "\n")
    for name in [*names, MANIFEST]:
        _flush(writer.path / name)


def _flush(path: Path) -> None:
    with path.open("rb") as stream:
        os.fsync(stream.fileno())
