"""Aligning by phones that a model lacks: its own vowels with a stress digit, and the sounds of another language."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from asrkit.align.passages import Evidence
from asrkit.hmm.transition_model import POSITIONS, TransitionModel
from asrkit.lexicon.foreign import likeness
from asrkit.runtime.arrays import FloatArray

# What wrong foreign text loses in a frame, in scaled log likelihood. It cannot be measured as for the model's own
# language, where the best phones are those that were said.
_FOREIGN_SHORTFALL = 0.95


@dataclass(frozen=True)
class PhoneMap:
    """`trans_model` has a model's phones and S states, and then the further ones.

    A stressed vowel shares the plain one's states. The F states of foreign sounds are tied mixtures of the model's,
    with `weights` [S, F]. `scale` is the natural scale of the scores. `is_foreign` means that all sounds are.
    """

    trans_model: TransitionModel
    weights: FloatArray
    scale: float
    is_foreign: bool

    @classmethod
    def of(cls, own: TransitionModel, scale: float, wanted: Sequence[str]) -> "PhoneMap":
        """For a model without context. `wanted` has silence, and then its phones, those with stress, or in the IPA."""
        added = [phone for phone in wanted if phone not in own.ids]
        states = own.table[:, 0, 0]
        rows = list(states)
        stays = list(own.stay)
        mixtures: list[FloatArray] = []
        for phone in added:
            if (plain := own.ids.get(phone[:-1])) is not None:
                rows.append(states[plain])
                stays.append(own.stay[plain])
                continue
            shares = likeness(phone, own.phones)
            rows.append(own.size + len(mixtures) + np.arange(POSITIONS))
            stays.append((shares.T * own.stay).sum(axis=0) / shares.sum(axis=1))
            mixtures += [np.bincount(states[:, k], shares[k], own.size) for k in range(POSITIONS)]
        table = np.array(rows, np.int32)[:, None, None]
        counts = np.pad(own.counts, (0, len(mixtures)))
        extended = replace(own, phones=(*own.phones, *added), table=table, counts=counts, stay=np.array(stays))
        weights = np.array(mixtures, np.float32).reshape(-1, own.size).T
        return cls(extended if added else own, weights, scale, len(mixtures) == POSITIONS * (len(wanted) - 1) > 0)

    def scores(self, scores: FloatArray) -> FloatArray:
        """[T, S + F] from the model's [T, S]."""
        if not self.weights.size:
            return scores
        best = scores.max(axis=1, keepdims=True)
        mixed = np.exp(self.scale * (scores - best)) @ self.weights
        return np.hstack([scores, best + np.log(mixed + 1e-30) / self.scale])

    def evidence(self, scores: FloatArray) -> Evidence:
        """From `scores` [T, S + F]."""
        return Evidence.of(scores, self.trans_model, _FOREIGN_SHORTFALL / self.scale if self.is_foreign else None)
