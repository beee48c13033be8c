"""Moved to `lexicon`."""

from asrkit.lexicon.lexicon import read_stored_lexicon

__all__ = ["read_stored_lexicon"]
