"""Moved to `model`."""

from asrkit.hmm.model import Block, run_offsets, speech_before, speech_blocks, utterance_blocks

__all__ = ["Block", "run_offsets", "speech_before", "speech_blocks", "utterance_blocks"]
