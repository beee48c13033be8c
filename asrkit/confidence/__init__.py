"""Confidence measures, and the verifier that turns them into probabilities."""
