"""Pronunciation lexicons, and the matching of transcripts to them."""

import re
from collections import Counter, UserDict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple

from asrkit.io.text import read_lines
from asrkit.lexicon.alphabet import Alphabet, shown_by_entries, sounds_apostrophes
from asrkit.lexicon.dictionaries import LITERAL, parse_entries
from asrkit.lexicon.pieces import LINK, cut, is_continuation, unlinked
from asrkit.runtime.errors import InputError
from asrkit.runtime.progress import log
from asrkit.runtime.staging import Writer
from asrkit.text.characters import APOSTROPHES, fold, split_unspaced
from asrkit.text.orthography import Orthography, Vocabulary, fewest_parts, rules_file
from asrkit.text.tags import MARKERS, by_frequency, is_tag, separate_tags
from asrkit.text.tokens import Token, tokenise

SILENCE = "SIL"
Pronunciation = tuple[str, ...]

_COMPOUND_JOINTS = r"[-\u2010\u2011\u2013,;/]+|(?<=\w\w)[.?!](?!(?:com|org|net|edu|gov|co|io)\b)(?=\w\w|I\b)"
_GLOTTAL = re.compile("['?\u0294\u02bc\u02c0]|_>|u0027")  # Stops and ejectives, in the IPA and as they are typed


class Match(NamedTuple):
    """A word as the lexicon spells it and as the transcript does. Both are the transcript's if the lexicon lacks it."""

    word: str
    spelling: str


@dataclass(frozen=True)
class Lexicon:
    """`rules` are the spelling rules that it was made with, if they are known."""

    entries: Mapping[str, list[Pronunciation]]
    source: str = "the lexicon"
    rules: Orthography | None = field(default=None, compare=False)

    @classmethod
    def of(cls, pairs: Iterable[tuple[str, Iterable[str]]], source: str = "the lexicon") -> "Lexicon":
        entries: dict[str, list[Pronunciation]] = {}
        for word, phones in pairs:
            pronunciation = tuple(phones)
            if "sil" in pronunciation:
                pronunciation = tuple(SILENCE if phone == "sil" else phone for phone in pronunciation)
            if pronunciation not in entries.setdefault(word, []):
                entries[word].append(pronunciation)
        return cls(entries, source)

    @property
    def phones(self) -> list[str]:
        """Silence, then every other phone in order."""
        used = {phone for variants in self.entries.values() for phones in variants for phone in phones}
        return [SILENCE, *sorted(used - {SILENCE})]

    @cached_property
    def orthography(self) -> Orthography:
        return self.rules or shown_by_entries(self.entries)

    @cached_property
    def _vocabulary(self) -> Vocabulary:
        return Vocabulary(self.entries, self.orthography)

    @cached_property
    def has_glottal_phone(self) -> bool:
        return any(map(_GLOTTAL.search, self.phones))

    @cached_property
    def has_pieces(self) -> bool:
        return any(map(is_continuation, self.entries))

    @cached_property
    def has_whole_words(self) -> bool:
        """Whether it was made with units for single words, and so says nothing of how other words sound."""
        return any(variants[0][:1] == own_units(word, 1) for word, variants in self.entries.items())

    @cached_property
    def phrases(self) -> dict[str, list[str]]:
        """The entries that stand for several words, with those words."""
        return {entry: unlinked(entry) for entry in self.entries if LINK in entry}

    def find(self, word: str) -> str | None:
        """The lexicon's spelling of a word, whatever its case."""
        return word if word in self.entries else self._vocabulary.find(word)

    def updated(self, other: "Lexicon") -> "Lexicon":
        """With the words of `other`, whose pronunciations replace those of the words that both have."""
        if not other.entries:
            return self
        added = {self.find(word) or word: variants for word, variants in other.entries.items()}
        return replace(self, entries={**self.entries, **added})

    def match(self, tokens: Iterable[str]) -> list[Match]:
        """The words of a transcript in order. Punctuation and sentence markers go; unknown words and tags stay."""
        return self.match_all([tokens])[0]

    def match_all(self, transcripts: Iterable[Iterable[str]]) -> list[list[Match]]:
        """`match` each transcript."""
        match_token = cache(self._match_token)
        matched = []
        for chunks in map(self._chunks, transcripts):
            if all(chunk in self.entries for chunk in chunks):
                matched.append([Match(chunk, chunk) for chunk in chunks])
            else:
                matched.append([match for token in tokenise(chunks, self.orthography) for match in match_token(token)])
        return matched

    def _chunks(self, transcript: Iterable[str]) -> list[str]:
        """Each tag, and each of the lexicon's phrases, is one chunk."""
        chunks = separate_tags(transcript)
        if not self.phrases:
            return chunks
        longest = max(map(len, self.phrases.values()))

        def is_entry(part: slice) -> bool:
            phrase = LINK.join(chunks[part])
            return bool(self.find(phrase) or self.find(self.orthography.trim(phrase)))

        return [LINK.join(chunks[part]) for part in fewest_parts(len(chunks), is_entry, longest)]

    def _match_token(self, token: Token) -> list[Match]:
        """An entry may have some of the punctuation around its word, as "Dr." has."""
        before, word, after = token.written.partition(token.word or token.written)
        for form in (token.written, before[-1:] + word + after[:1], before[-1:] + word, word + after[:1], word):
            if entry := self.find(form):
                return [Match(entry, form)]
        if token.is_tag and fold(token.written) not in MARKERS:
            return [Match(token.written, token.written)]
        return self._match_loosely(token.word) if token.word else []

    def _match_loosely(self, spelling: str) -> list[Match]:
        """Try a word that the lexicon lacks without silent marks at its edges, and then as several words."""
        is_letter = "'" in self.orthography.letters or (sounds_apostrophes([spelling]) and self.has_glottal_phone)
        silent = "#@" if is_letter else "#@" + APOSTROPHES
        if word := self.find(spelling.strip(silent)):
            return [Match(word, spelling)]
        if self.has_pieces and cut(spelling, self.find):
            return [Match(spelling, spelling)]
        characters = split_unspaced(spelling)
        if len(characters) > 1:
            return [Match(self.find(piece) or piece, piece) for piece in self._vocabulary.segment(characters)]
        parts = [Match(self.find(part) or "", part) for part in re.split(_COMPOUND_JOINTS, spelling)]
        # 3,5 is one number, and not 3 and then 5.
        if all(part.word for part in parts) and any(map(str.isalpha, spelling)):
            return parts
        return [Match(spelling, spelling)]

    def spell(self, tokens: Iterable[str]) -> list[str]:
        """A transcript in the lexicon's entries: its spelling of each word, or else its pieces of the word."""
        return [entry for word, _ in self.match(tokens) for entry in self._entries_of(word)]

    def _entries_of(self, word: str) -> list[str]:
        is_whole = word in self.entries or not self.has_pieces or is_tag(word)
        return [word] if is_whole else cut(word, self.find) or [word]

    def spell_all(self, transcripts: Mapping[str, Iterable[str]]) -> dict[str, list[str]]:
        """`spell` each transcript, and report what was normalised and what is unknown."""
        tokens = [list(transcript) for transcript in transcripts.values()]
        entries_of = cache(self._entries_of)
        spelled = [[entry for word, _ in own for entry in entries_of(word)] for own in self.match_all(tokens)]
        written = Counter(token for transcript in tokens for token in self._chunks(transcript))
        words = Counter(word for transcript in spelled for word in transcript)
        changed = (written - words).total()
        if changed and not self.has_pieces:
            log.info("normalised the case or punctuation of %d words to match %s", changed, self.source)

        absent = Counter({word: count for word, count in words.items() if word not in self.entries})
        tags = Counter({word: count for word, count in absent.items() if is_tag(word)})
        unknown = Counter({word: count for word, count in (absent - tags).items() if any(map(str.isalnum, word))})
        if 2 * unknown.total() > words.total() - tags.total():
            are_numerals = all(map(self.orthography.is_numeral, unknown))
            remedy = "Write the numbers in words" if are_numerals else "Use `asrkit lexicon`"
            raise InputError(f"{self.source}: lacks most words of the transcripts: {by_frequency(unknown)}. {remedy}.")
        if tags:
            log.info("these tags are taken for noises, and match any sound: %s", by_frequency(tags))
        if unknown := without_numerals(unknown, self.orthography):
            message = "%s lacks these words, which `asrkit lexicon` can propose: %s"
            log.warning(message, self.source, by_frequency(unknown))
        return dict(zip(transcripts, spelled))

    def format(self) -> str:
        """A word and its phones on each line, after a line that says so if they could be read in another way."""
        lines = [f"{word} {' '.join(phones)}" for word in sorted(self.entries) for phones in self.entries[word]]
        try:
            reads_back = not lines or Lexicon.of(parse_entries(list(enumerate(lines)), Path())).entries == self.entries
        except InputError:
            reads_back = False
        return "".join(f"{line}\n" for line in (lines if reads_back else [LITERAL, *lines]))

    def save(self, out: Writer) -> None:
        """Write lexicon.txt, and its spelling rules beside it."""
        out.text("lexicon.txt", self.format())
        out.text(rules_file(Path("lexicon.txt")).name, self.orthography.format())


def with_spellings(lexicon: Lexicon, transcripts: Iterable[Iterable[str]], alphabet: Alphabet | None) -> Lexicon:
    """The lexicon, with those of the transcripts' other words that the alphabet, if there is one, can spell."""
    if not alphabet:
        return lexicon
    words = {word for matches in lexicon.match_all(transcripts) for word, _ in matches}
    spelled = alphabet.spell_all(sorted(words.difference(lexicon.entries)))
    return replace(lexicon, entries={**lexicon.entries, **spelled}) if spelled else lexicon


def own_units(word: str, count: int) -> Pronunciation:
    """The units of a word that is modelled whole."""
    return tuple(f"{word}.{number}" for number in range(1, count + 1))


def without_numerals(words: Counter[str], orthography: Orthography) -> Counter[str]:
    """The other words. A warning names the numerals."""
    if numerals := Counter({word: count for word, count in words.items() if orthography.is_numeral(word)}):
        message = "these numerals are neither learned nor recognised: %s. Write them in words, as they were said."
        log.warning(message, by_frequency(numerals))
    return words - numerals


def read_lexicon(path: Path) -> Lexicon:
    """A lexicon in any layout that is published."""
    lexicon = Lexicon.of(parse_entries(list(read_lines(path)), path), str(path))
    return replace(lexicon, rules=Orthography.stored_beside(path))


def read_stored_lexicon(path: Path) -> Lexicon:
    """What `Lexicon.save` wrote into an artifact, in any version, exactly as it stands."""
    lines: dict[str, str] = {}
    for line in filter(None, path.read_text(encoding="utf-8").removeprefix(LITERAL + "\n").split("\n")):
        word, _, phones = line.partition(" ")
        lines[word] = f"{lines[word]}\n{phones}" if word in lines else phones
    entries = _Unparsed()
    entries.data = lines
    return Lexicon(entries, str(path), Orthography.stored_beside(path))


class _Unparsed(UserDict):
    """Holds each word's pronunciations as lines of text. A short file needs few, and parsing all would be slow."""

    def __getitem__(self, word: str) -> list[Pronunciation]:
        return [tuple(phones.split()) for phones in self.data[word].split("\n")]
