"""Moved to `decoder`."""

from asrkit.decoder.decoder import Decoder, Partial

__all__ = ["Partial", "partial_result"]
partial_result = Decoder.partial
