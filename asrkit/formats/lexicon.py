"""Pronunciation lexicons, in the layouts of CMUdict, Sphinx, Kaldi, HTK and the Montreal Forced Aligner."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from asrkit.formats.text import read_lines
from asrkit.formats.words import MARKERS, fold, strip_punctuation
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.progress import log

SILENCE = "SIL"
Pronunciation = tuple[str, ...]

_STRESSED = re.compile(r"(?i)(AA|AE|AH|AO|AW|AX|AXR|AY|EH|EL|EM|EN|ER|EY|IH|IX|IY|OW|OY|UH|UW|UX)[012]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


@dataclass(frozen=True)
class Lexicon:
    entries: dict[str, list[Pronunciation]]
    source: str = "the lexicon"

    @classmethod
    def of(cls, pairs: Iterable[tuple[str, Iterable[str]]], source: str = "the lexicon") -> "Lexicon":
        entries: dict[str, list[Pronunciation]] = {}
        for word, phones in pairs:
            pronunciation = tuple(SILENCE if phone == "sil" else phone for phone in phones)
            if pronunciation not in entries.setdefault(word, []):
                entries[word].append(pronunciation)
        return cls(entries, source)

    @property
    def phones(self) -> list[str]:
        """Silence, then every other phone in order."""
        used = {phone for variants in self.entries.values() for phones in variants for phone in phones}
        return [SILENCE, *sorted(used - {SILENCE})]

    @cached_property
    def _folded(self) -> dict[str, str]:
        return {fold(word): word for word in reversed(self.entries)}

    def find(self, word: str) -> str | None:
        """The lexicon's spelling of a word, whatever its case."""
        return word if word in self.entries else self._folded.get(fold(word))

    def spell(self, tokens: Iterable[str]) -> list[str]:
        """A transcript in the lexicon's spelling. Bare punctuation goes; unknown words stay."""
        return [word for token in tokens for word in self._spell(token)]

    def _spell(self, token: str) -> list[str]:
        bare = strip_punctuation(token)
        for form in (token, strip_punctuation(fold(token), keep="'"), strip_punctuation(token, keep="."), bare):
            if word := self.find(form):
                return [word]
        if not bare or fold(token) in MARKERS:
            return []
        parts = [self.find(part) for part in re.split("[-\u2013\u2014,;/]+", bare)]
        return [part for part in parts if part] if all(parts) else [bare]

    def spell_all(self, transcripts: Mapping[str, Iterable[str]]) -> dict[str, list[str]]:
        """`spell` each transcript, and report what was normalised and what is unknown."""
        counts = Counter(token for tokens in transcripts.values() for token in tokens)
        spelled = {token: self._spell(token) for token in counts}
        if changed := sum(count for token, count in counts.items() if spelled[token] != [token]):
            log.info("normalised the case or punctuation of %d words to match %s", changed, self.source)
        unknown: Counter[str] = Counter()
        for token, count in counts.items():
            unknown.update({word: count for word in spelled[token] if word not in self.entries})
        if unknown:
            worst = listing((f"{word} ({count})" for word, count in unknown.most_common()), 20)
            if 2 * unknown.total() > counts.total():
                raise InputError(f"{self.source}: lacks most words of the transcripts: {worst}. Use `asrkit lexicon`.")
            log.warning("%s lacks these words, which `asrkit lexicon` can propose: %s", self.source, worst)
        return {name: [word for token in tokens for word in spelled[token]] for name, tokens in transcripts.items()}

    def format(self) -> str:
        return "".join(f"{word} {' '.join(phones)}\n" for word in sorted(self.entries) for phones in self.entries[word])


def read_lexicon(path: Path) -> Lexicon:
    rows = [(number, re.split(r"\s+#(?!\d)", line)[0].split()) for number, line in read_lines(path)]
    # CMUdict has words such as #HASH-MARK, so such a line is a comment unless known phones follow.
    symbols = {field for _, fields in rows if fields[0][0] not in "#;" for field in fields[1:]}
    rows = [
        (number, fields)
        for number, fields in rows
        if fields[0][0] not in "#;"
        or (re.match(r"[#;]\w", fields[0]) and fields[1:] and symbols.issuperset(fields[1:]))
    ]
    if not rows:
        raise InputError(f"{path}: has no entries. Write a word and its phones on each line.")
    # Some phone sets use digits as symbols, so a bare integer is a probability only if every line has one.
    columns = min(_leading_numbers(fields) for _, fields in rows)
    columns = 4 if columns >= 4 else min(columns, 1)
    pairs = []
    for number, fields in rows:
        own = _leading_numbers(fields)
        phones = fields[1 + (own if own and "." in fields[1] else columns) :]
        if phones and re.fullmatch(r"\[.*\]", phones[0]):  # HTK's output symbol
            phones = phones[1:]
        if not phones:
            raise InputError(
                f'{path}:{number}: "{fields[0][:40]}" has no phones. Add them after a space, or delete the line.'
            )
        word = re.sub(r"(?<=.)\(\d+\)$", "", fields[0])
        if fold(word) not in MARKERS:
            pairs.append((word, phones))
    if not pairs:
        raise InputError(f"{path}: has only sentence markers. Give the lexicon of words, not the filler dictionary.")
    # Digits mark stress in ARPAbet, and tone in other phone sets, where they must stay.
    numbered = {phone for _, phones in pairs for phone in phones if phone[-1].isdigit()}
    if 10 * sum(bool(_STRESSED.fullmatch(phone)) for phone in numbered) >= 8 * len(numbered):
        pairs = [(word, [p[:-1] if _STRESSED.fullmatch(p) else p for p in phones]) for word, phones in pairs]
    return Lexicon.of(pairs, str(path))


def _leading_numbers(fields: list[str]) -> int:
    return next((index for index, field in enumerate(fields[1:]) if not _NUMBER.fullmatch(field)), len(fields) - 1)
