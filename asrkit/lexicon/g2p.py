"""Grapheme-to-phoneme conversion (G2P): letter-to-sound rules that are learned from a lexicon."""

import unicodedata
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from asrkit.lexicon.letters import Spelling, character_of, letters, without_apostrophes
from asrkit.lexicon.lexicon import SILENCE, Lexicon, Pronunciation
from asrkit.runtime.arrays import FloatArray, IntArray, offsets_of, sample
from asrkit.runtime.jit import NEVER, jit
from asrkit.text.tags import is_tag

Entry = tuple[Spelling, Pronunciation]

_MOST_ENTRIES = 40_000
_ROUNDS = 4
_WIDER_CONTEXT_WEIGHT = 3
# Letters of names that Unicode does not take apart into a plain letter and an accent.
_PLAIN_LETTERS = dict(zip("ßæœøłđðþħ\u0131", ("ss", "ae", "oe", "o", "l", "d", "th", "th", "h", "i")))


class _Context(NamedTuple):
    """The places in the training words that have certain letters around them, and their votes for some sounds."""

    places: IntArray
    sounds: IntArray
    votes: FloatArray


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
        entries = _training_entries(lexicon, self._letters)
        alphabet = sorted({letter for spelling, _ in entries for letter in spelling})
        self.letter_ids = {letter: index for index, letter in enumerate(alphabet, 1)}
        phone_ids = {phone: index for index, phone in enumerate(self.phones)}
        spellings = _Strings.of([spelling for spelling, _ in entries], self.letter_ids)
        pronunciations = _Strings.of([phones for _, phones in entries], phone_ids)

        self.places = np.arange(len(spellings.ids)) + neighbours * (spellings.owners + 1)
        self.text = np.zeros(len(self.places) + neighbours * (len(entries) + 1), np.int64)
        self.text[self.places] = spellings.ids
        self.sounds = np.zeros_like(self.text)
        self.sounds[self.places] = _align(spellings, pronunciations, len(alphabet) + 1, len(self.phones))
        self._contexts: dict[tuple[int, ...], _Context] = {}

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
        spelling = letters(word, self.orthography)
        return spelling if self.sounds_apostrophes else without_apostrophes(spelling)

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
                self._contexts[key] = _Context(places, sounds, _WIDER_CONTEXT_WEIGHT**width * shares)
            places, sounds, own_votes = self._contexts[key]
            votes[sounds] += own_votes
        return int(votes.argmax())


class _Strings(NamedTuple):
    """Sequences of symbols as one array of ids, with their boundaries."""

    ids: IntArray
    offsets: IntArray

    @classmethod
    def of(cls, strings: list[tuple[str, ...]], ids: dict[str, int]) -> "_Strings":
        joined = np.array([ids[symbol] for string in strings for symbol in string], np.int64)
        return cls(joined, offsets_of([len(string) for string in strings]))

    @property
    def owners(self) -> IntArray:
        """The sequence of each symbol."""
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))


def _training_entries(lexicon: Lexicon, spell: Callable[[str], Spelling]) -> list[Entry]:
    """A sample of words with their first pronunciations, where two phones a letter are enough."""
    words = [word for word, variants in lexicon.entries.items() if SILENCE not in variants[0] and not is_tag(word)]
    chosen = [words[index] for index in sample(len(words), _MOST_ENTRIES, np.random.default_rng(0))]
    entries = [(spell(word), lexicon.entries[word][0]) for word in chosen]
    return [(spelling, phones) for spelling, phones in entries if len(phones) <= 2 * len(spelling)]


def _align(spellings: _Strings, pronunciations: _Strings, letter_count: int, phone_count: int) -> IntArray:
    """The sound of each letter of each entry, by Viterbi training of p(sound | letter)."""
    prior = _prior_counts(spellings, pronunciations, letter_count, phone_count)
    counts = prior
    for _ in range(_ROUNDS):
        log_probabilities = np.log(counts / counts.sum(axis=1, keepdims=True))
        sounds = _all_best_sounds(spellings, pronunciations, log_probabilities, phone_count)
        counts = prior.copy()
        np.add.at(counts, (spellings.ids, sounds), 1)
    return sounds


def _prior_counts(spellings: _Strings, pronunciations: _Strings, letter_count: int, phone_count: int) -> FloatArray:
    """Soft counts [letters, P * P] of each letter's sounds, from spreading each word's phones evenly over it."""
    words = spellings.owners
    positions = np.arange(len(words)) - spellings.offsets[words]
    opposite = positions * np.diff(pronunciations.offsets)[words] // np.diff(spellings.offsets)[words]
    single = np.full((letter_count, phone_count), 1e-3)
    np.add.at(single, (spellings.ids, pronunciations.ids[pronunciations.offsets[words] + opposite]), 1)
    single /= single.sum(axis=1, keepdims=True)
    counts = 0.1 * single[:, :, None] * single[:, None, :]  # two phones
    counts[:, 0] = single
    counts[:, 0, 0] = 0.05  # a silent letter
    return counts.reshape(letter_count, phone_count * phone_count)


@jit
def _all_best_sounds(
    spellings: _Strings, pronunciations: _Strings, log_probabilities: FloatArray, phone_count: int
) -> IntArray:
    sounds = np.zeros_like(spellings.ids)
    for word in range(len(spellings.offsets) - 1):
        start = spellings.offsets[word]
        spelling = spellings.ids[start : spellings.offsets[word + 1]]
        phones = pronunciations.ids[pronunciations.offsets[word] : pronunciations.offsets[word + 1]]
        for position, sound in enumerate(_best_sounds(spelling, phones, log_probabilities, phone_count)):
            sounds[start + position] = sound
    return sounds


@jit
def _best_sounds(spelling: IntArray, phones: IntArray, log_probabilities: FloatArray, phone_count: int) -> IntArray:
    """The likeliest sound of each letter. scores[i, j] is the best way for i letters to give j phones."""
    scores = np.full((len(spelling) + 1, len(phones) + 1), NEVER)
    choices = np.zeros(scores.shape, np.int64)
    scores[0, 0] = 0.0
    for i, letter in enumerate(spelling):
        for j in range(len(phones) + 1):
            for taken in range(min(2, j) + 1):
                first = phones[j - 2] if taken == 2 else 0
                second = phones[j - 1] if taken >= 1 else 0
                sound = first * phone_count + second
                score = scores[i, j - taken] + log_probabilities[letter, sound]
                if score > scores[i + 1, j]:
                    scores[i + 1, j] = score
                    choices[i + 1, j] = sound
    sounds = np.zeros(len(spelling), np.int64)
    j = len(phones)
    for i in range(len(spelling), 0, -1):
        sound = choices[i, j]
        sounds[i - 1] = sound
        j -= int(sound > 0) + int(sound >= phone_count)
    return sounds
