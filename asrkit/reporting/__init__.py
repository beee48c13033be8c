"""A work folder's results, report and plots, and what `info` says of a folder."""
