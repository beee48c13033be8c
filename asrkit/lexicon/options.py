"""Options for making lexicons."""

from dataclasses import dataclass

from asrkit.runtime.options import Options, option


@dataclass(frozen=True)
class LexiconOptions(Options):
    neighbours: int = option(4, "Letters on each side that a proposed pronunciation considers.", least=1, most=8)
    keep_case: bool = option(False, "Capitals are letters of their own.")
    letters: str = option("", "Signs and digits that are letters wherever they stand in a word.")
    noises: str = option("", "Words that name a noise in parentheses, besides the usual ones, with spaces between.")
    tones: str = option(
        "letters",
        "A tone mark is a unit after its plain letter, is ignored, or makes one sound with its letter.",
        choices=("units", "ignore", "letters"),
    )
    whole_words: int | None = option(
        None, "Take each transcript for one word, and give it this many units of its own.", least=1, most=20
    )
    pieces: int | None = option(
        None, "Write word pieces instead of words: each letter, and up to this many longer ones.", least=0, most=20_000
    )
    unused: int = option(0, "With --extend, keep that lexicon's other words too, if they are at most so many.", least=0)
