"""Written text to tokens: tags, spelling rules, numerals, and which spellings are one word."""
