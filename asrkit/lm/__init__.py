"""What may be said: n-grams, JSGF grammars and lists of phrases."""
