"""Kaldi's data directories, tables, archives and alignments."""
