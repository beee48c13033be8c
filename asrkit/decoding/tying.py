"""Choosing the tying threshold by decoding a development set."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from asrkit.acoustic.hybrid.model import Hybrid
from asrkit.decoder.options import Weights
from asrkit.decoding.dev_set import DevSet
from asrkit.decoding.options import GridOptions
from asrkit.decoding.tuning import tune
from asrkit.hmm.model import silence_scores, speech_blocks
from asrkit.runtime.arrays import BoolArray, FloatArray
from asrkit.runtime.progress import log
from asrkit.svm.options import TyingGuards

Curve = list[dict[str, float]]


def choose_threshold(
    model: Hybrid, dev: DevSet, weights: Weights | GridOptions, thresholds: Sequence[float], guards: TyingGuards
) -> tuple[float, Curve]:
    """The best threshold, and the results at each. No tying is a candidate, and wins a draw.

    If `weights` are options, they are tuned under those for the untied model.
    """
    model = model.with_selection(dev.options.selection)
    candidates = sorted({0.0, *thresholds})
    masks = [model.kept_at(threshold, guards) for threshold in candidates]
    _, first_uses, mask_numbers = np.unique(masks, axis=0, return_index=True, return_inverse=True)
    score = partial(_scores_keeping, model, [masks[index] for index in first_uses])
    frames = [dev.features.frames(u) for u in dev.utterances]
    by_utterance = dev.executor.map(score, dev.options.frame_step, frames, "Scoring")
    by_mask = list(zip(*by_utterance))

    if isinstance(weights, GridOptions):
        weights = tune(dev, by_mask[mask_numbers[0]], weights).weights
    rates = [dev.score(dev.lattices(scores, weights)).wer for scores in by_mask]
    curve = []
    for threshold, kept, number in zip(candidates, masks, mask_numbers):
        point = {"threshold": threshold, "tied": int((~kept).sum()), "wer": rates[number]}
        log.info("threshold %(threshold).2f: %(tied)d pairs tied, dev WER %(wer).2f%%", point)
        curve.append(point)
    best = min(curve, key=lambda point: point["wer"])
    return best["threshold"], curve


def _scores_keeping(model: Hybrid, masks: Sequence[BoolArray], step: int, features: FloatArray) -> FloatArray:
    """An utterance's scores [masks, T, S] under each choice of machines to keep, from every `step`th frame."""
    scores = np.stack([silence_scores(model, len(features))] * len(masks))
    for block in speech_blocks(features, step):
        scored = model.scores_keeping(block.run, block.part, masks)
        scores[:, block.rows] = np.repeat(scored, step, axis=1)[:, : block.frames]
    return scores


def format_pairs(model: Hybrid, kept: BoolArray) -> str:
    """A table of the pairs, least accurate first. Phones such as + and @ are marked as text for spreadsheets."""
    names = [f"'{name}" if name[0] in '=+-@"' else name for name in model.trans_model.state_names]
    lines = ["state\trival\taccuracy\ttied\n"]
    for accuracy, state, rival, stays in sorted(zip(model.machines.accuracy, *model.machines.pairs, kept)):
        tied = "no" if stays else "yes"
        lines.append(f"{names[state]}\t{names[rival]}\t{accuracy:.4f}\t{tied}\n")
    return "".join(lines)
