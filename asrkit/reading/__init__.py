"""Pronunciation error detection (Bolaños, 2008, section 3.2)."""
