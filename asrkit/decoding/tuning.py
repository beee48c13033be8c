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

# The grid of scales and penalties around those that made the lattices.
_REACH = 5
_STEPS = np.arange(-_REACH, _REACH + 1)
_SCALE_STEP = 1.2
_PENALTY_STEP = 0.75
_LARGEST_SCALE = 100

_MOST_SEARCHES = 4  # For each setting.
_NEAR_STEPS = 1  # A move of fewer steps is not worth a search.
_WORDS_PER_SQUARED_STEP = 0.02  # What a move must gain. Errors are often flat along a ridge of scales and penalties.


class Tuned(NamedTuple):
    """Weights, with the lattices of a search under them, and its error rate smoothed over the weights nearby."""

    weights: Weights
    lattices: list[Lattice]
    rate: float


class _Move(NamedTuple):
    """The weights to search under next, the lowest error rate that the lattices promise, and the steps moved."""

    weights: Weights
    rate: float
    steps: float


def write_tuning(dev: DevSet, options: TuneOptions, search: SearchOptions, out: Writer) -> str:
    """Tune into an artifact, and return its summary."""
    log.info("tuning on %s, %d utterances", dev.features.source, len(dev.utterances))
    scores = dev.scores(out.scratch)
    weights, lattices, _ = tune(dev, scores, options)
    errors = dev.score(lattices)
    warn_of_unfinished(dict(zip(dev.transcripts, lattices)))
    if options.trials and (verifier := train_verifier(dev, weights, scores, lattices, options.trials)):
        verifier.save(out.part("verifier"))
    out.meta.update(weights=asdict(weights), search=asdict(search), score=errors.summary())
    record_dev_errors(errors, out)
    return f"dev WER {errors.wer:.2f}% and CER {errors.cer:.2f}% with {_describe(weights)}"


def _describe(weights: Weights) -> str:
    return ", ".join(f"{name.replace('_', '-')} {value:g}" for name, value in asdict(weights).items())


def tune(dev: DevSet, scores: Sequence[FloatArray], options: GridOptions) -> Tuned:
    """For each prior exponent and transition scale, search, and move to the scale and penalty that its lattices prefer.

    Lattices favour the words of the search that made them, so they only propose weights. The searches are compared.
    """
    settings = list(product(options.prior_exponents, options.transition_scales))
    settings.insert(0, settings.pop(len(settings) // 2))  # The others start from the best weights of the middle one.
    best = Tuned(resolved(dev.model), [], np.inf)
    for number, (exponent, transition_scale) in enumerate(settings, 1):
        weights = replace(best.weights, prior_exponent=exponent, transition_scale=transition_scale)
        for _ in range(_MOST_SEARCHES):
            searched, move = _search(weights, dev, scores, options)
            message = "setting %d of %d on %s: about %.2f%% errors with %s"
            log.info(message, number, len(settings), dev.features.source, searched.rate, _describe(weights))
            best = min(best, searched, key=lambda one: one.rate)
            if move.steps < _NEAR_STEPS or move.rate >= best.rate:
                break
            weights = move.weights
    return best


def _search(centre: Weights, dev: DevSet, scores: Sequence[FloatArray], options: GridOptions) -> tuple[Tuned, _Move]:
    """Decode, and find the bottom of the smoothed grid of errors. On a small set the raw minimum is noise."""
    lattices = dev.lattices(scores, centre)
    old_scale = lattices[0].scale
    old_penalty = lattices[0].penalty
    scales = old_scale * _SCALE_STEP**_STEPS
    penalties = old_penalty + _PENALTY_STEP * _STEPS
    rates = _rates_on_grid(lattices, scales, penalties, dev, options)

    one_word = 100 / max(sum(map(len, dev.references)), 1)
    pull_to_centre = _WORDS_PER_SQUARED_STEP * one_word * np.add.outer(_STEPS**2, _STEPS**2)
    smoothed = gaussian_filter(rates, 1.0, mode="nearest") + pull_to_centre
    searched = Tuned(centre, lattices, float(smoothed[_REACH, _REACH]))

    # A lattice changes its words less readily than a search does, so a minimum inside the grid lies too far out.
    steps = np.array(np.unravel_index(smoothed.argmin(), smoothed.shape)) - _REACH
    scale_steps, penalty_steps = np.where(abs(steps) < _REACH, steps / 2, steps).tolist()
    scale = min(old_scale * _SCALE_STEP**scale_steps, _LARGEST_SCALE)
    penalty = old_penalty + _PENALTY_STEP * penalty_steps
    weights = replace(centre, acoustic_scale=round(scale, 4), word_penalty=round(penalty, 2))
    return searched, _Move(weights, float(smoothed.min()), abs(scale_steps) + abs(penalty_steps))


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
