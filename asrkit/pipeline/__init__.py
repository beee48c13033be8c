"""Stages that join models, search and evaluation, and the bundle that carries them."""
