"""Acoustic models, their training data and speaker adaptation."""
