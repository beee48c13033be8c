"""Text against audio, of any length: graphs of phone models, and their Viterbi search."""
