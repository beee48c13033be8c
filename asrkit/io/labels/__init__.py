"""Timed labels: TextGrid, ELAN, subtitles, Audacity, CTM and trn."""
