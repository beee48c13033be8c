"""Phonetic decision trees, and the triphone SVMs that they give."""
