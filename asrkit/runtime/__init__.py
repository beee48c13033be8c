"""Options, artifacts, executors, progress and errors."""
