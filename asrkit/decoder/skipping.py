"""Moved to `decoder`."""

from typing import Any

from asrkit.decoder import decoder


def shorten_blanks(*arguments: Any) -> Any:
    from types import SimpleNamespace

    return SimpleNamespace(features=decoder.shorten_blanks(*arguments)[0])
