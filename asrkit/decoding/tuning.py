"""Choosing the decoder's weights on a development set."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Levenshtein
from scipy.ndimage import gaussian_filter

from asrkit.decoder.decoder import resolved
from asrkit.decoder.lattice import Lattice
from asrkit.decoder.options import SearchOptions, Weights
from asrkit.decoding.decode import record_dev_errors, warn_of_unfinished
from asrkit.decoding.dev_set import DevSet
from asrkit.decoding.options import GridOptions, TuneOptions
from asrkit.decoding.verifier_training import train_verifier
from asrkit.lexicon.pieces import join
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.progress import log
from asrkit.runtime.staging import Writer
from asrkit.scoring.errors import WordErrors

# The grid of scales and penalties around those that made the lattices.
_STEPS = np.arange(-5, 6)
_SCALE_STEP = 1.2
_PENALTY_STEP = 0.75
_LARGEST_SCALE = 100

_MOST_MOVES = 3
_FAITHFUL_STEPS = 4.5
_WORDS_PER_SQUARED_STEP = 0.02  # What a move must gain. Errors are often flat along a ridge of scales and penalties.


class _Round(NamedTuple):
    """The best weights on one grid, their error rate, the same smoothed, and their steps from its centre."""

    weights: Weights
    rate: float
    smoothed: float
    steps: float


class Tuned(NamedTuple):
    """Weights, with the lattices and the errors of a search under them."""

    weights: Weights
    lattices: list[Lattice]
    errors: WordErrors


def write_tuning(dev: DevSet, options: TuneOptions, search: SearchOptions, out: Writer) -> str:
    """Tune into an artifact, and return its summary."""
    log.info("tuning on %s, %d utterances", dev.features.source, len(dev.utterances))
    scores = dev.scores(out.scratch)
    weights, lattices, errors = tune(dev, scores, options)
    warn_of_unfinished(dict(zip(dev.transcripts, lattices)))
    if options.trials and (verifier := train_verifier(dev, weights, scores, lattices, options.trials)):
        verifier.save(out.part("verifier"))
    out.meta.update(weights=asdict(weights), search=asdict(search), score=errors.summary())
    record_dev_errors(errors, out)
    return f"dev WER {errors.wer:.2f}% and CER {errors.cer:.2f}% with {_describe(weights)}"


def _describe(weights: Weights) -> str:
    return ", ".join(f"{name.replace('_', '-')} {value:g}" for name, value in asdict(weights).items())


def tune(dev: DevSet, scores: Sequence[FloatArray], options: GridOptions) -> Tuned:
    """Decode once for each prior exponent and transition scale, and rescore the lattices over scales and penalties."""
    candidates = list(product(options.prior_exponents, options.transition_scales))
    middle = candidates.pop(len(candidates) // 2)
    settings = 1 + len(candidates)

    # Lattices are faithful only near the weights that made them, so the grid is first moved to where the minimum is.
    centre = resolved(dev.model, Weights(prior_exponent=middle[0], transition_scale=middle[1]))
    for _ in range(_MOST_MOVES):
        best = _best_near(centre, dev, scores, options, f"1 of {settings}")
        centre = best.weights
        if best.steps < _FAITHFUL_STEPS:
            break

    rounds = [best]
    for number, (exponent, transition_scale) in enumerate(candidates, 2):
        centre = replace(best.weights, prior_exponent=exponent, transition_scale=transition_scale)
        rounds.append(_best_near(centre, dev, scores, options, f"{number} of {settings}"))
        best = min(rounds, key=lambda one: one.smoothed)
    return _confirmed(rounds, dev, scores, options)


def _confirmed(rounds: list[_Round], dev: DevSet, scores: Sequence[FloatArray], options: GridOptions) -> Tuned:
    """Search under the best round's weights, and under the next's if that is worse than its lattices promised.

    A larger scale narrows the beams, so the search can lose paths that the lattices had.
    """
    least = np.inf
    for promise in sorted(rounds, key=lambda one: one.smoothed):
        if promise.smoothed >= least:
            break
        lattices = dev.lattices(scores, promise.weights)
        errors = dev.score(lattices)
        shortfall = max(options.error_rate(errors.wer, errors.cer) - promise.rate, 0)
        if promise.smoothed + shortfall < least:
            least = promise.smoothed + shortfall
            best = Tuned(promise.weights, lattices, errors)
    return best


def _best_near(centre: Weights, dev: DevSet, scores: Sequence[FloatArray], options: GridOptions, label: str) -> _Round:
    """Decode, and find the bottom of the smoothed grid of errors. On a small set the raw minimum is noise."""
    lattices = dev.lattices(scores, centre)
    old_scale = lattices[0].scale
    old_penalty = lattices[0].penalty
    scales = np.minimum(old_scale * _SCALE_STEP**_STEPS, _LARGEST_SCALE)
    penalties = old_penalty + _PENALTY_STEP * _STEPS
    rates = _rates_on_grid(lattices, scales, penalties, dev, options)

    one_word = 100 / max(sum(map(len, dev.references)), 1)
    pull_to_centre = _WORDS_PER_SQUARED_STEP * one_word * np.add.outer(_STEPS**2, _STEPS**2)
    smoothed = gaussian_filter(rates, 1.0, mode="nearest") + pull_to_centre
    row, column = np.unravel_index(smoothed.argmin(), smoothed.shape)
    scale = round(float(scales[row]), 4)
    penalty = round(float(penalties[column]), 2)
    scale_steps = abs(np.log(scale / old_scale) / np.log(_SCALE_STEP))
    penalty_steps = abs(penalty - old_penalty) / _PENALTY_STEP
    weights = replace(centre, acoustic_scale=scale, word_penalty=penalty)
    rate = float(rates[row, column])
    message = "setting %s on %s: %.2f%% errors in its lattices with %s"
    log.info(message, label, dev.features.source, rate, _describe(weights))
    return _Round(weights, rate, float(smoothed[row, column]), scale_steps + penalty_steps)


def _rates_on_grid(
    lattices: list[Lattice], scales: FloatArray, penalties: FloatArray, dev: DevSet, options: GridOptions
) -> FloatArray:
    """The error rate [scales, penalties] that the criterion names."""
    characters = dev.normaliser.characters
    errors = np.zeros((len(scales) * len(penalties), 2))  # In words, and in characters.
    grids = dev.executor.map(lambda _, lattice: lattice.best_words_at(scales, penalties), None, lattices)
    for hypotheses, reference in zip(grids, dev.references):
        said = characters(reference)
        distances = {}
        for one in set(hypotheses):
            words = dev.normaliser(join(one))
            distances[one] = Levenshtein.distance(reference, words), Levenshtein.distance(said, characters(words))
        errors += [distances[one] for one in hypotheses]
    lengths = np.sum([(len(words), len(characters(words))) for words in dev.references], axis=0)
    wer, cer = (100 * errors / np.maximum(lengths, 1)).T
    return options.error_rate(wer, cer).reshape(len(scales), len(penalties))
