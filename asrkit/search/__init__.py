"""Graphs, forced alignment, beam search, lattices and language models."""
