"""Choosing, among the tiers of a TextGrid or an ELAN file, those that hold what was said."""

import re
from bisect import bisect_right
from collections.abc import Iterable
from itertools import permutations
from pathlib import Path

from asrkit.io.kaldi.datadir import key
from asrkit.io.labels.intervals import Interval, Tier
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.progress import log
from asrkit.text.characters import fold, is_punctuation
from asrkit.text.orthography import Orthography
from asrkit.text.tokens import words_of

# Recognisers and aligners write these, in place of or beside what a person typed.
_WORDS = ("words", "word")
# In order of preference.
_SPEECH = (
    *(*_WORDS, "transcript", "transcription", "text", "tx", "utterances", "utterance", "sentence", "sentences"),
    *("phrase", "phrases", "orthography", "ortho", "ort", "speech"),
)
_NOT_SPEECH = (
    r"(?<![a-z])(phones?|phonemes?|phonetic|segments?|syllables?|tones?|ipa|translations?|ft|gloss(es)?|pos"
    r"|notes?|comments?|noises?|events?|gestures?|topics?|ref|id|language|mismatches|verdicts|heard)(?![a-z])"
)
_OUTPUT = ("words", "phones", "mismatches", "verdicts", "phone scores", "heard", "not read")
_SLOPPY_SECONDS = 0.5
PAUSES = ("sil", "sp", "<sil>", "<eps>", "<p:>")


def choose_turns(tiers: list[Tier], wanted: str | None, path: Path, flag: str = "--tier") -> dict[str, list[Interval]]:
    """What each speaker said. The speaker is "" where the file does not name one.

    `wanted` is the name or the kind of a tier, or several with commas between them. `flag` is the option that gives it.
    """
    if not tiers:
        raise InputError(f"{path}: has no tier of intervals. Add one that holds the transcript.")
    chosen = [tier for tier in tiers if tier.is_named(wanted)] if wanted else _speech_tiers(tiers, path)
    if not chosen:
        raise InputError(
            f"{path}: has the tiers {listing([tier.name for tier in tiers], 40)}. "
            f"Name the one that holds the speech, or each speaker's with commas between them, with {flag}."
        )
    turns: dict[str, list[Interval]] = {}
    for tier in chosen:
        speaker = tier.speaker or (tier.name if len(chosen) > 1 else "")
        turns.setdefault(speaker, []).extend(tier.intervals)
    return turns


def may_be_output(tiers: list[Tier]) -> bool:
    """Whether these are the tiers that asrkit writes."""
    words = [item.label for tier in tiers if tier.kind == "words" for item in tier.intervals]
    kinds = {tier.kind for tier in tiers}
    if "phones" in kinds and words:
        kinds.discard("utterances")
    return kinds <= set(_OUTPUT) and not any(" " in word for word in words)


def comparable(labels: Iterable[str]) -> list[str]:
    """The words of labels, without case, pauses, tags or the punctuation that is not read aloud."""
    words = words_of((label for label in labels if label not in PAUSES), Orthography())
    text = fold(" ".join(words)).casefold()
    return text.translate({ord(sign): " " for sign in set(text) - set("&%") if is_punctuation(sign)}).split()


def _speech_tiers(tiers: list[Tier], path: Path) -> list[Tier]:
    """One for each speaker, or none if it is unclear which they are."""
    filled = {tier.name: tier for tier in tiers if tier.intervals}
    if len(tiers) == 1 or not filled:
        return tiers
    by_speaker: dict[str, list[Tier]] = {}
    speakers = {tier.speaker for tier in tiers}
    for tier in filled.values():
        if _may_be_speech(tier, filled):  # An alignment has "ann - words" beside the "ann" that it was made from.
            by_speaker.setdefault(key(tier.name) if key(tier.name) in speakers else tier.speaker, []).append(tier)
    preferred = [_preferred(own, path) for own in by_speaker.values()]
    chosen = [tier for own in preferred for tier in own]
    for tier, other in permutations(chosen, 2):
        are_two_people = tier.speaker and other.speaker and tier.speaker != other.speaker
        if not are_two_people and _runs_alongside(tier, other):
            return []
    return chosen if all(preferred) else []


def _may_be_speech(tier: Tier, filled: dict[str, Tier]) -> bool:
    """A tier below another translates or analyses it, unless that one only numbers the utterances."""
    if tier.parent in filled:
        return tier.kind in _SPEECH and bool(re.search(_NOT_SPEECH, filled[tier.parent].kind))
    return not re.search(_NOT_SPEECH, tier.kind)


def _preferred(tiers: list[Tier], path: Path) -> list[Tier]:
    """Of one speaker's tiers, that which is named as a transcript: all if none is, and none if it has a rival."""
    named = sorted((tier for tier in tiers if tier.kind in _SPEECH), key=lambda tier: _SPEECH.index(tier.kind))
    if not named:
        return tiers
    said = {tier.name: "".join(comparable(item.label for item in tier.intervals)) for tier in tiers}
    typed = [tier for tier in named if tier.kind not in _WORDS]
    best = typed[0] if typed and said[typed[0].name] != said[named[0].name] else named[0]
    others = [tier for tier in tiers if said[tier.name] != said[best.name]]
    # Which of two typed tiers is right cannot be told, nor whether a tier of any other name corrects `words`.
    if any(tier in typed if typed else _may_correct(tier, best) for tier in others):
        return []
    if others:
        names = listing([tier.name for tier in others])
        log.warning('%s: used the tier "%s", and not %s, whose words differ.', path, best.name, names)
    return [best]


def _may_correct(tier: Tier, words: Tier) -> bool:
    """Whether a tier holds running text, or any word of `words`, as one of codes or measures does not."""
    labels = {item.label.casefold() for item in words.intervals}
    return any(" " in item.label or item.label.casefold() in labels for item in tier.intervals)


def _runs_alongside(tier: Tier, other: Tier) -> bool:
    """A translation or an analysis shares its text's intervals, or lies within them. A speaker talks alone too."""
    spans = sorted((item.start, item.end) for item in other.intervals)
    if not set(spans).isdisjoint((item.start, item.end) for item in tier.intervals):
        return True
    overhanging = 0
    for item in tier.intervals:
        middle = (item.start + item.end) / 2
        earlier = bisect_right(spans, middle, key=lambda span: span[0])
        if not earlier or spans[earlier - 1][1] < middle:
            return False
        start, end = spans[earlier - 1]
        overhanging += max(start - item.start, item.end - end) > _SLOPPY_SECONDS
    return 2 * overhanging <= len(tier.intervals)
