"""Keyword spotting, and thresholds for a rate of false alarms."""
