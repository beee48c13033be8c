"""Where files that are not code are: ours, in the package or beside it in a checkout, and other packages'."""

import os
from importlib.util import find_spec
from pathlib import Path

from asrkit.runtime.errors import InputError, missing_extra

_PACKAGE = Path(__file__).resolve().parents[1]


def resource(name: str) -> Path:
    """The path of, say, "conf/digits.yaml"."""
    installed = _PACKAGE / "share"
    return (installed if installed.is_dir() else _PACKAGE.parent) / name


def package_file(package: str, name: str, description: str, extra: str) -> Path:
    """A file of a package that `extra` installs. Importing the package would load libraries that are not needed."""
    spec = find_spec(package)
    folders = spec.submodule_search_locations if spec else None
    for folder in folders or ():
        if Path(folder, name).is_file():
            return Path(folder, name)
    raise missing_extra(description, extra)


def user_cache() -> Path:
    """The folder for what asrkit makes once for this user. It may not exist yet."""
    if chosen := os.environ.get("ASRKIT_CACHE"):
        return Path(os.path.expanduser(chosen))  # noqa: PTH111  Path.expanduser raises for a user with no home.
    import platformdirs

    try:
        return platformdirs.user_cache_path("asrkit")
    except RuntimeError:
        raise InputError("this user has no home folder to hold a cache. Set ASRKIT_CACHE to a folder.") from None
