"""Aligning by phones that a model lacks: its own vowels with a stress digit, and the sounds of another language."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from asrkit.align.boundaries import log_spectra
from asrkit.align.passages import Evidence
from asrkit.hmm.transition_model import POSITIONS, TransitionModel
from asrkit.lexicon.arpabet import likeness
from asrkit.runtime.arrays import FloatArray, IntArray

# What wrong foreign text loses in a frame, in scaled log likelihood. It cannot be measured as for the model's own
# language, where the best phones are those that were said.
_FOREIGN_SHORTFALL = 0.95
_PRIOR_FRAMES = 5
_SPECTRUM_WEIGHT = 0.3
_WORST_SPECTRUM = -15.0  # So that an odd frame does not overrule the acoustic model


@dataclass(frozen=True)
class PhoneMap:
    """`trans_model` has a model's phones and S states, and then the further ones.

    A stressed vowel shares the plain one's states. The F states of foreign sounds are tied mixtures of the model's,
    with `weights` [S, F]. `scale` is the natural scale of the scores. `is_foreign` means that all sounds are.
    `gaussians` has the weights and the biases of each state's log likelihood of the spectrum, once that is learned.
    """

    trans_model: TransitionModel
    weights: FloatArray
    scale: float
    is_foreign: bool
    gaussians: tuple[FloatArray, FloatArray] | None = None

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

    def adapted(self, spectra: FloatArray, states: IntArray) -> "PhoneMap":
        """With Gaussians of one covariance for `spectra` [N, D] in `states` [N]. A rare state stays near the mean."""
        sums = np.tile(_PRIOR_FRAMES * spectra.mean(axis=0, dtype=np.float64), (self.trans_model.size, 1))
        np.add.at(sums, states, spectra)
        means = sums / (_PRIOR_FRAMES + np.bincount(states, minlength=len(sums)))[:, None]
        weights = np.linalg.pinv(np.cov(spectra - means[states], rowvar=False)) @ means.T
        biases = -(means.T * weights).sum(axis=0) / 2
        return replace(self, gaussians=(weights.astype(np.float32), biases.astype(np.float32)))

    def rescored(self, scores: FloatArray, spectra: FloatArray) -> FloatArray:
        """`scores` [T, S + F], plus those of the `spectra` [T, D] under any Gaussians."""
        if not self.gaussians:
            return scores
        weights, biases = self.gaussians
        own = spectra @ weights + biases
        return scores + _SPECTRUM_WEIGHT / self.scale * np.maximum(own - own.max(axis=1)[:, None], _WORST_SPECTRUM)


def spectra_of(powers: FloatArray) -> FloatArray:
    """Log spectra and their slopes [T, D], from band powers. Unlike the model, they know no language."""
    spectra = log_spectra(powers)
    return np.hstack([spectra, np.gradient(spectra, axis=0)])
