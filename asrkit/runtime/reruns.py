"""What a stage does with an earlier output: keep it, replace it, or refuse because something would be lost."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from asrkit.runtime.artifacts import MANIFEST, Manifest, file_digest, is_artifact, open_artifact, read_manifest
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.options import flag_name
from asrkit.runtime.progress import log

LITTER = {".DS_Store", "Thumbs.db"}
# What these stages write does not depend on our code, and is slow to get again.
_FETCHING_STAGES = ("download",)


@dataclass(frozen=True)
class EarlierOutput:
    path: Path
    manifest: Manifest

    @classmethod
    def at(cls, path: Path, kind: str) -> Self | None:
        """None if nothing is there. Anything but an artifact of this kind is refused."""
        if not path.exists() or (path.is_dir() and not any(path.iterdir())):
            return None
        remedy = "Move it, or name another folder."
        if not is_artifact(path):
            raise InputError(f"{path}: exists, and is not an artifact that asrkit wrote. {remedy}")
        manifest = read_manifest(path)
        if manifest["kind"] != kind:
            raise InputError(f'{path}: is of kind "{manifest["kind"]}", not "{kind}". {remedy}')
        return cls(path, manifest)

    def will_do_for(self, request: dict[str, Any]) -> bool:
        """Whether it is up to date. Either way, the log says why."""
        is_corpus = self.manifest["kind"] == "corpus"  # Data directories are text that users may correct in place.
        other_code = self.manifest.get("code") != request["code"]
        changes = self._changes(request, other_code)
        if other_code and request["stage"] not in _FETCHING_STAGES:
            if is_corpus and not changes and (self._edited_files() or self._foreign_files()):
                log.warning("asrkit's code has changed, but this is kept for its edits. `prepare --force` remakes it.")
                return True
            changes.append("asrkit's code")
        if changes:
            log.info("running again, because of a change in %s", listing(changes))
            return False
        try:
            if not is_corpus or not all((self.path / name).exists() for name in self.manifest["files"]):
                open_artifact(self.path)
        except InputError as error:
            damage, _, _remedy = str(error).partition(" Restore")
            log.warning("%s Making it again.", damage)
            return False
        log.info("up to date")
        return True

    def check_nothing_is_lost(self, force: bool) -> None:
        """Refuse to replace a user's own files or, unless forced, their corrections. In arrays, a change is damage."""
        if foreign := listing(self._foreign_files()):
            raise InputError(f"{self.path}: holds files that asrkit did not write ({foreign}). Move them out first.")
        if self.manifest["kind"] == "corpus" and not force and (edited := listing(self._edited_files())):
            raise InputError(f"{self.path}: was edited after it was made ({edited}). Add --force to lose the edits.")

    def _changes(self, request: dict[str, Any], other_code: bool) -> list[str]:
        """The stage, options and inputs in which `request` differs."""
        if self.manifest["stage"] != request["stage"]:
            return [f"the command, which was {self.manifest['stage']}"]
        old, new = self.manifest["options"], request["options"]
        # An option that only one version of the code has is part of the change of code.
        names = old.keys() & new.keys() if other_code else old.keys() | new.keys()
        flags = [f"--{flag_name(name)}" for name in sorted(names) if old.get(name) != new.get(name)]
        old, new = self.manifest["inputs"], request["inputs"]
        return flags + [f'the input "{name}"' for name in sorted(old | new) if old.get(name) != new.get(name)]

    def _foreign_files(self) -> list[str]:
        return [name for name in content_files(self.path) if name not in self.manifest["files"]]

    def _edited_files(self) -> list[str]:
        present = [name for name in self.manifest["files"] if (self.path / name).exists()]
        return [name for name in present if file_digest(self.path / name) != self.manifest["files"][name]]


def content_files(folder: Path) -> list[str]:
    """The files that a manifest in `folder` should list."""
    found = (path for path in folder.rglob("*") if path.is_file() and path.name not in LITTER)
    return sorted(path.relative_to(folder).as_posix() for path in found if path != folder / MANIFEST)
