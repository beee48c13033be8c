"""Whole-word models: a lexicon in which no two words share a unit, so that spelling plays no part."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from asrkit.io.kaldi.tables import read_transcripts
from asrkit.lexicon.lexicon import Lexicon, Pronunciation, own_units, read_lexicon
from asrkit.lexicon.pieces import LINK, unlinked
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.progress import log
from asrkit.runtime.staging import Writer
from asrkit.text.tags import by_frequency, count_tags, separate_tags

Entries = dict[str, list[Pronunciation]]

_FEWEST_RECORDINGS = 3


def write_whole_words(data: Sequence[Path], extend: Path | None, units: int, out: Writer) -> str:
    """Each transcript is one word, even "zoom in": as spoken, it may share no sound with "zoom out".

    It gets `units` units of its own, unless the lexicon `extend` pronounces it.
    """
    transcripts = [tokens for folder in data for tokens in read_transcripts(folder / "text").values() if tokens]
    words = Counter(LINK.join(separate_tags(tokens)) for tokens in transcripts)
    if not words:
        raise InputError(f"{data[0]}/text: has no words. Add transcripts.")
    if tags := count_tags(transcripts):
        log.warning("these are taken for noises, and never printed: %s. Rename any that is a word.", by_frequency(tags))

    given = read_lexicon(extend) if extend else Lexicon({})
    entries: Entries = {}
    whole: Counter[str] = Counter()
    for word, count in words.items():
        if found := _look_up(word, given):
            entries |= found
        else:
            entries[word] = [own_units(word, units)]
            whole[word] = count
    if extend and whole:
        log.warning("%s lacks these words, so they get units of their own: %s", extend, listing(sorted(whole)))
    rare = Counter({word: count for word, count in whole.items() if count < _FEWEST_RECORDINGS})
    if rare:
        log.warning("these words have few recordings, and will often be missed: %s. Add some.", by_frequency(rare))

    lexicon = Lexicon(entries)
    lexicon.save(out)
    return f"{len(words)} words, {len(whole)} of them modelled whole; {len(lexicon.phones) - 1} units"


def _look_up(phrase: str, given: Lexicon) -> Entries:
    """The entry for all of a phrase, or else one for each of its words, or else none."""
    words = unlinked(phrase)
    # A lexicon is read with underscores for the spaces in its words.
    if entry := given.find(phrase) or given.find("_".join(words)):
        return {phrase: given.entries[entry]}
    found = {word: given.entries[entry] for word in words if (entry := given.find(word))}
    return found if len(found) == len(set(words)) else {}
