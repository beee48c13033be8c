"""What a stage does with an earlier output: keep it, replace it, or refuse because something would be lost."""

from pathlib import Path
from typing import Any

from asrkit.runtime.artifacts import MANIFEST, Manifest, altered_files, is_artifact, read_manifest
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.options import flag_name
from asrkit.runtime.progress import log

LITTER = {".DS_Store", "Thumbs.db"}


def earlier_manifest(path: Path, kind: str) -> Manifest | None:
    """None if nothing is there. Anything but an artifact of this kind is refused."""
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return None
    if not is_artifact(path):
        raise InputError(f"{path}: exists, and is not an artifact that asrkit wrote. Move it, or name another folder.")
    manifest = read_manifest(path)
    if manifest["kind"] != kind:
        raise InputError(f'{path}: is of kind "{manifest["kind"]}", not "{kind}". Move it, or name another folder.')
    return manifest


def is_up_to_date(path: Path, manifest: Manifest, request: dict[str, Any]) -> bool:
    """Whether an output is whole, and was made as `request` asks. Either way, the log says why."""
    changes = _changes(manifest, request)
    # What is downloaded does not depend on our code, and is slow to get again.
    if manifest.get("code") != request["code"] and request["stage"] != "download":
        if manifest["kind"] == "corpus" and not changes and (_corrections(path, manifest) or _foreign(path, manifest)):
            log.warning("asrkit's code has changed, but this is kept for its edits. `prepare --force` remakes it.")
            return True
        changes.append("asrkit's code")
    if changes:
        log.info("running again, because of a change in %s", listing(changes))
        return False
    if damaged := set(altered_files(path, manifest)) - set(_corrections(path, manifest)):
        log.warning("%s: missing, truncated or altered. Making it again.", listing(sorted(damaged)))
        return False
    log.info("up to date")
    return True


def _changes(manifest: Manifest, request: dict[str, Any]) -> list[str]:
    """The stage, options and inputs in which `request` differs."""
    if manifest["stage"] != request["stage"]:
        return [f"the command, which was {manifest['stage']}"]
    old, new = manifest["options"], request["options"]
    # An option that only one version of the code has is part of the change of code.
    names = old.keys() | new.keys() if manifest.get("code") == request["code"] else old.keys() & new.keys()
    flags = [f"--{flag_name(name)}" for name in sorted(names) if old.get(name) != new.get(name)]
    old, new = manifest["inputs"], request["inputs"]
    return flags + [f'the input "{name}"' for name in sorted(old | new) if old.get(name) != new.get(name)]


def check_nothing_is_lost(path: Path, manifest: Manifest, force: bool) -> None:
    """Refuse to replace a user's own files or, unless forced, their corrections."""
    if foreign := listing(_foreign(path, manifest)):
        raise InputError(f"{path}: holds files that asrkit did not write ({foreign}). Move them out first.")
    if not force and (edited := listing(_corrections(path, manifest))):
        raise InputError(f"{path}: was edited after it was made ({edited}). Add --force to lose the edits.")


def _foreign(path: Path, manifest: Manifest) -> list[str]:
    return [name for name in content_files(path) if name not in manifest["files"]]


def _corrections(path: Path, manifest: Manifest) -> list[str]:
    """A prepared corpus is text that users may correct in place. Anywhere else, a change is damage."""
    altered = altered_files(path, manifest) if manifest["kind"] == "corpus" else []
    return [name for name in altered if (path / name).exists()]


def content_files(folder: Path) -> list[str]:
    """The files that a manifest in `folder` should list."""
    found = (path for path in folder.rglob("*") if path.is_file() and path.name not in LITTER)
    return sorted(path.relative_to(folder).as_posix() for path in found if path != folder / MANIFEST)
