"""The dictionaries and the trigram of American English, which the extra `english` installs."""

from pathlib import Path

from asrkit.runtime.resources import package_file

EXTRA = "english"


def dictionary() -> Path:
    """CMUdict, without stress."""
    return package_file("pocketsphinx", "model/en-us/cmudict-en-us.dict", "PocketSphinx's dictionary", EXTRA)


def stressed_dictionary() -> Path:
    return package_file("cmudict", "data/cmudict.dict", "CMUdict with stress", EXTRA)


def trigram() -> Path:
    return package_file("pocketsphinx", "model/en-us/en-us.lm.bin", "PocketSphinx's trigram", EXTRA)
