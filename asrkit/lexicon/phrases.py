"""Moved to `pieces`."""

from asrkit.lexicon.pieces import unlink_intervals, unlinked

__all__ = ["unlink_intervals", "unlinked"]
