"""Grapheme-to-phoneme conversion (G2P): pronunciations for the words that a lexicon lacks, by rules learned from it."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice, product

import numpy as np

from asrkit.lexicon.alphabet import APOSTROPHE, Alphabet, Spelling, character_of, sounded_characters, unit_name
from asrkit.lexicon.lexicon import SILENCE, Lexicon, Pronunciation
from asrkit.lexicon.options import LexiconOptions
from asrkit.lexicon.pronunciations import is_arpabet
from asrkit.runtime.arrays import FloatArray, IntArray, sample
from asrkit.runtime.errors import listing
from asrkit.runtime.jit import NEVER, jit
from asrkit.runtime.progress import log
from asrkit.text.characters import fold, unaccented
from asrkit.text.readings import Reading
from asrkit.text.tags import is_tag
from asrkit.text.tokens import Token

_MOST_VARIANTS = 4  # Of one reading of a numeral
_PAUSE: Pronunciation = (SILENCE,)
_LISTED = 30

_MOST_ENTRIES = 40_000
_MOST_LETTERS = 40
_ROUNDS = 4
_WIDER_CONTEXT_WEIGHT = 3
# Letters of names that Unicode does not take apart into a plain letter and an accent.
_PLAIN_LETTERS = dict(zip("ßæœøłđðþħ\u0131", ("ss", "ae", "oe", "o", "l", "d", "th", "th", "h", "i")))


@dataclass(frozen=True)
class Proposer:
    """Pronounces by the `given` lexicon's letter-to-sound rules, or by its letters if those are its units."""

    given: Lexicon
    neighbours: int = LexiconOptions().neighbours

    @cached_property
    def _pronounce(self) -> Callable[[str], Pronunciation]:
        if self.given.has_whole_words:
            return lambda word: ()
        alphabet = Alphabet.of(self.given)
        return alphabet.spell if alphabet else G2P(self.given, self.neighbours).pronounce

    def propose(self, words: Sequence[str], by_rules: bool = True) -> Lexicon:
        """Each way of saying each word that can be pronounced. Unless `by_rules`, only the lexicon's words can be."""
        entries: list[tuple[str, Pronunciation]] = []
        for word in words:
            written = word if by_rules else ""
            variants = [phones for reading in Token(word, word).readings for phones in self._say(reading, written)]
            # A lexicon of another language has no English numbers, and its digits may be tones.
            entries += [(word, phones) for phones in variants or self._variants(word, written)]
        return Lexicon.of(entries)

    def supply(self, words: Sequence[str], source: str, by_rules: bool = True) -> Lexicon:
        """`propose`, and show the user each guess. A numeral's readings are none."""
        proposed = self.propose(words, by_rules)
        if others := [word for word in proposed.entries if not self.given.orthography.is_numeral(word)]:
            lines = [f"{word} /{' '.join(proposed.entries[word][0])}/" for word in others]
            log.warning("%s: proposed pronunciations, which --lexicon can correct: %s", source, listing(lines, _LISTED))
        return proposed

    def _say(self, reading: Reading, written: str) -> list[Pronunciation]:
        """A reading as one word. The search allows no pause inside one, so variants have one, or one at every joint."""
        variants = [self._variants(word, written) for word in reading]
        choices = list(islice(product(*variants), _MOST_VARIANTS))
        if not choices:
            return []
        usual = choices[0]
        for joint in range(1, len(usual)):
            choices.append((*usual[:joint], _PAUSE, *usual[joint:]))
        choices.append((usual[0], *(_PAUSE + phones for phones in usual[1:])))
        return [tuple(chain(*choice)) for choice in choices]

    def _variants(self, word: str, written: str) -> list[Pronunciation]:
        """Rules pronounce only letters that were `written`, and so never the English name of a number."""
        if entry := self.given.find(word):
            return self.given.entries[entry]
        variants = []
        spelling = word
        if not word.isascii() and self._lacks_accents:
            variants = self._variants(unaccented(word), "") if unaccented(word) != word else []
            spelling = re.sub("ée?(?=s?$)", "ay", word.lower())  # Rules would take it for a silent e.
        is_known = variants and (spelling == word.lower() or any("EY" in phones[-2:] for phones in variants))
        if is_known or fold(word) not in fold(written) or self.given.orthography.is_numeral(word):
            return variants
        return [phones for phones in dict.fromkeys([*variants, self._pronounce(spelling)]) if phones]

    @cached_property
    def _lacks_accents(self) -> bool:
        """Whether accents tell none of the lexicon's words apart, so that it would list café as cafe."""
        return is_arpabet(" ".join(self.given.phones[1:])) and all(map(str.isascii, self.given.entries))


class G2P:
    """Each letter sounds as nothing, one phone or two, as it most often does among the most similar neighbours.

    A sound is numbered first * P + second, for P phones. Silence's id, 0, stands for no phone. `text` has the letters'
    ids of all the training words, with gaps of 0 between them, and `sounds` the sound at each place in it.
    """

    def __init__(self, lexicon: Lexicon, neighbours: int) -> None:
        self.neighbours = neighbours
        self.phones = lexicon.phones
        self.orthography = lexicon.orthography
        self.sounds_apostrophes = "'" in self.orthography.letters or lexicon.has_glottal_phone
        words = [word for word, variants in lexicon.entries.items() if SILENCE not in variants[0] and not is_tag(word)]
        chosen = [words[index] for index in sample(len(words), _MOST_ENTRIES, np.random.default_rng(0))]
        entries = [(self._letters(word), lexicon.entries[word][0]) for word in chosen]
        entries = [(letters, phones) for letters, phones in entries if len(phones) / 2 <= len(letters) <= _MOST_LETTERS]
        alphabet = sorted({letter for spelling, _ in entries for letter in spelling})
        self.letter_ids = {letter: index for index, letter in enumerate(alphabet, 1)}
        spellings = _table([spelling for spelling, _ in entries], self.letter_ids)
        pronunciations = _table([phones for _, phones in entries], {one: id for id, one in enumerate(self.phones)})
        sounds = _align(spellings, pronunciations, len(alphabet) + 1, len(self.phones))
        self.text, self.sounds = (np.pad(table, ((0, 0), (neighbours,) * 2)).ravel() for table in (spellings, sounds))
        self.places = np.flatnonzero(self.text)
        # For some letters around a letter: the places that have them, the sounds there, and the votes for each.
        self._contexts: dict[tuple[int, ...], tuple[IntArray, IntArray, FloatArray]] = {}

    def pronounce(self, word: str) -> Pronunciation:
        """Empty if the word has a letter that the lexicon never uses, even without its accent."""
        spelling = [plain for letter in self._letters(word) for plain in self._familiar(letter)]
        if not spelling or not all(letter in self.letter_ids for letter in spelling):
            return ()
        gap = [0] * self.neighbours
        padded = gap + [self.letter_ids[letter] for letter in spelling] + gap
        phones: list[int] = []
        for centre in range(self.neighbours, self.neighbours + len(spelling)):
            phones += divmod(self._sound(padded, centre), len(self.phones))
        return tuple(self.phones[phone] for phone in phones if phone)

    def _letters(self, word: str) -> Spelling:
        """Where the apostrophe is silent, dog's teaches the rules for dogs too."""
        units = map(unit_name, sounded_characters(word, self.orthography))
        return tuple(unit for unit in units if self.sounds_apostrophes or unit != APOSTROPHE)

    def _familiar(self, letter: str) -> Spelling:
        """The letter itself or, if the lexicon never has it, what is typed for it without accents."""
        if letter in self.letter_ids:
            return (letter,)
        if not character_of(letter).isalnum():
            return ()
        base = unicodedata.normalize("NFD", character_of(letter))[0]
        return tuple(_PLAIN_LETTERS.get(base, base))

    def _sound(self, padded: list[int], centre: int) -> int:
        """Ever wider contexts vote with their relative frequencies of sounds, and a wider one counts for more.

        A context grows to the right and then to the left. Each is searched for once, however many words have it.
        """
        votes = np.zeros(len(self.phones) ** 2)
        places = self.places
        key: tuple[int, ...] = ()
        for width in range(2 * self.neighbours + 1):
            offset = (width + 1) // 2 if width % 2 else -width // 2
            key += (padded[centre + offset],)
            if key not in self._contexts:
                places = places[self.text[places + offset] == key[-1]]
                if not len(places):
                    break
                sounds, counts = np.unique(self.sounds[places], return_counts=True)
                shares = counts / (len(places) + 1)
                self._contexts[key] = places, sounds, _WIDER_CONTEXT_WEIGHT**width * shares
            places, sounds, own_votes = self._contexts[key]
            votes[sounds] += own_votes
        return int(votes.argmax())


def _table(strings: Sequence[Spelling], ids: dict[str, int]) -> IntArray:
    """A row for each string, with its symbols' ids and then zeros."""
    lengths = np.array([len(string) for string in strings], np.int64)
    table = np.zeros((len(strings), lengths.max(initial=0)), np.int64)
    table[np.arange(table.shape[1]) < lengths[:, None]] = [ids[symbol] for string in strings for symbol in string]
    return table


def _align(spellings: IntArray, pronunciations: IntArray, letter_count: int, phone_count: int) -> IntArray:
    """The sound of each letter in the table of `spellings`, by Viterbi training of p(sound | letter).

    The prior counts come from spreading each word's phones evenly over its letters.
    """
    places = words, positions = np.nonzero(spellings)
    opposite = positions * np.count_nonzero(pronunciations, axis=1)[words] // np.count_nonzero(spellings, axis=1)[words]
    single = np.full((letter_count, phone_count), 1e-3)
    np.add.at(single, (spellings[places], pronunciations[words, opposite]), 1)
    single /= single.sum(axis=1, keepdims=True)
    prior = 0.1 * single[:, :, None] * single[:, None, :]  # two phones
    prior[:, 0] = single
    prior[:, 0, 0] = 0.05  # a silent letter
    counts = prior = prior.reshape(letter_count, -1)
    for _ in range(_ROUNDS):
        sounds = _best_sounds(spellings, pronunciations, np.log(counts / counts.sum(axis=1)[:, None]), phone_count)
        counts = prior.copy()
        np.add.at(counts, (spellings[places], sounds[places]), 1)
    return sounds


@jit
def _best_sounds(spellings: IntArray, pronunciations: IntArray, weights: FloatArray, phone_count: int) -> IntArray:
    """`weights` [letters, P * P] are log probabilities. scores[i, j] is that of i letters giving j phones."""
    sounds = np.zeros_like(spellings)
    for word, phones in enumerate(pronunciations):
        letters = np.count_nonzero(spellings[word])
        scores = np.full((letters + 1, np.count_nonzero(phones) + 1), NEVER)
        choices = np.zeros(scores.shape, np.int64)
        scores[0, 0] = 0.0
        for i, j in np.ndindex(letters, scores.shape[1]):
            for taken in range(min(2, j) + 1):
                first = phones[j - 2] if taken == 2 else 0
                second = phones[j - 1] if taken >= 1 else 0
                sound = first * phone_count + second
                score = scores[i, j - taken] + weights[spellings[word, i], sound]
                if score > scores[i + 1, j]:
                    scores[i + 1, j] = score
                    choices[i + 1, j] = sound
        j = scores.shape[1] - 1
        for i in range(letters, 0, -1):
            sound = sounds[word, i - 1] = choices[i, j]
            j -= int(sound > 0) + int(sound >= phone_count)
    return sounds
