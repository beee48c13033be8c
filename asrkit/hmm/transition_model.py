"""Phones, their HMM states and their transitions."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from asrkit.lexicon.lexicon import Lexicon
from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.stored import Stored, stored_as

POSITIONS = 3
SILENCE_ID = 0
_INITIAL_SELF_LOOP = 0.7


@dataclass(frozen=True)
class TransitionModel(Stored):
    """Every phone is a chain of three positions, so it lasts at least three frames.

    table[phone, left, right, position] is the state that scores a position; without context, left and right have
    size 1. With word positions they have size 2P, and a neighbour in another word counts as its phone plus P.
    `counts` [S] has each state's frames in the training corpus, and `stay` [P, 3] the self-loop probabilities.

    A state is what Kaldi calls a pdf. Alignments hold labels instead, 3 * phone + position, which suit every model.
    """

    phones: tuple[str, ...]
    table: IntArray = stored_as("state_table")
    counts: FloatArray = stored_as("state_counts")
    stay: FloatArray = stored_as("state_stay")

    @classmethod
    def monophones(cls, phones: list[str] | tuple[str, ...], states_per_phone: int = POSITIONS) -> "TransitionModel":
        """Without context, and with no counts yet. A phone has three states, or one for all positions."""
        states = np.arange(POSITIONS * len(phones), dtype=np.int32)
        if states_per_phone != POSITIONS:
            states //= POSITIONS
        table = states.reshape(-1, 1, 1, POSITIONS)
        counts = np.ones(table.max() + 1)
        stay = np.full((len(phones), POSITIONS), _INITIAL_SELF_LOOP)
        return cls(tuple(phones), table, counts, stay)

    @cached_property
    def size(self) -> int:
        """The number of states, S."""
        return len(self.counts)

    @property
    def contextual(self) -> bool:
        return self.table.shape[1] > 1

    def across_words(self, phone: int) -> int:
        """The context that a phone gives to a neighbour in another word. Silence is the same everywhere."""
        has_positions = self.table.shape[1] > len(self.phones)
        return phone + len(self.phones) if has_positions and phone != SILENCE_ID else phone

    @cached_property
    def ids(self) -> dict[str, int]:
        return {phone: index for index, phone in enumerate(self.phones)}

    @cached_property
    def phone_of(self) -> IntArray:
        """Each state's phone [S]."""
        owners = np.zeros(self.size, np.int64)
        owners[self.table] = np.arange(len(self.phones))[:, None, None, None]
        return owners

    @cached_property
    def first_states(self) -> IntArray:
        """The lowest state [3P] of each label. The states that serve one label have consecutive numbers."""
        return self.table.min(axis=1).min(axis=1).ravel()

    @property
    def state_names(self) -> list[str]:
        """Such as "AA_2" for the second state of AA."""
        first = np.searchsorted(self.phone_of, self.phone_of)
        return [f"{self.phones[phone]}_{state - first[state] + 1}" for state, phone in enumerate(self.phone_of)]

    @cached_property
    def log_prior(self) -> FloatArray:
        """Each state's log share of the corpus, relative to an equal share."""
        counts = np.maximum(self.counts, 1)
        return np.log(counts / counts.mean()).astype(np.float32)

    @cached_property
    def log_transitions(self) -> FloatArray:
        """[P, 3, 2]: the log probabilities of staying and of moving on."""
        return np.log(np.stack([self.stay, 1 - self.stay], axis=-1)).astype(np.float32)

    def states(self, phone: int, left: int, right: int) -> tuple[int, ...]:
        """The state at each position of a phone between two others."""
        if self.contextual:
            return tuple(self.table[phone, left, right].tolist())
        return tuple(self.table[phone, 0, 0].tolist())

    def states_of(self, labels: IntArray) -> IntArray:
        """The context-independent state of each label, which is 3 * phone + position. Negative labels stay."""
        return np.where(labels >= 0, self.table[:, 0, 0].ravel()[labels], labels)

    def counted(self, labels: IntArray) -> "TransitionModel":
        """With the counts and self-loop probabilities of an alignment's labels [N]."""
        label_count = POSITIONS * len(self.phones)
        known = labels >= 0
        entered = labels != np.append(-1, labels[:-1])
        frames = np.bincount(labels[known], minlength=label_count)
        visits = np.bincount(labels[known & entered], minlength=label_count)
        leave = (visits + 1) / (frames + 2)
        stay = (1 - leave).clip(0.05, 0.99).reshape(-1, POSITIONS)
        states = self.states_of(np.arange(label_count))
        return replace(self, counts=np.bincount(states, frames, self.size), stay=stay)

    def require(self, lexicon: Lexicon) -> None:
        """Refuse a lexicon that uses other phones."""
        unknown = [phone for phone in lexicon.phones if phone not in self.ids]
        if not unknown:
            return
        for word, variants in lexicon.entries.items():
            if any(unknown[0] in phones for phones in variants):
                raise InputError(
                    f'{lexicon.source}: uses phones that the model lacks: {listing(unknown)}, as in "{word}". '
                    "Respell those words, or train with this lexicon."
                )
