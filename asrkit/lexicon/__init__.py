"""Pronunciations: reading dictionaries, matching transcripts to them, letters and pieces as units, and G2P."""
