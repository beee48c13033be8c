"""Choosing among bundles by their errors on held-out speakers."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from asrkit.decoding.decode import errors_of
from asrkit.decoding.options import ChoiceOptions, PickOptions
from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.artifacts import Artifact, open_artifact
from asrkit.runtime.errors import InputError
from asrkit.runtime.progress import log
from asrkit.runtime.staging import Writer
from asrkit.scoring.errors import swap_test

_FEWEST_UTTERANCES = 15


def pick(bundles: Sequence[Path], folds: Sequence[Path], options: PickOptions, out: Writer) -> str:
    """Copy the chosen bundle. `folds` are decodes of further held-out speakers, in folders named as systems."""
    opened = [open_artifact(path, "bundle") for path in bundles]
    untuned = [bundle.path for bundle in opened if bundle.meta["dev_wer"] is None]
    if untuned and len(opened) > 1:
        raise InputError(f"{untuned[0]}: has no dev error rate to compare. Bundle it with --tuning.")
    if any(bundle.meta.get("dev_cer") is None for bundle in opened):  # Format 1 does not record it.
        options = PickOptions(criterion="wer")
    if options.max_cer_gap is not None:
        cers = [_held_out_cer(bundle, folds) for bundle in opened]
        opened = [bundle for bundle, cer in zip(opened, cers) if cer <= min(cers) + options.max_cer_gap]

    if len(opened) > 1 and (options.significance or folds) and _share_a_dev_set(opened):
        best, remark = _by_utterances(opened, folds, options, out)
    else:  # The lowest dev error rate. Of equals the last wins.
        rates = [options.error_rate(one.meta["dev_wer"] or 0, one.meta.get("dev_cer") or 0) for one in opened]
        best = dict(zip(rates, opened))[min(rates)]
        remark = ""
    out.include(best)
    out.meta.setdefault("system", _system_of(best))
    summary = f"picked {out.meta['system']}"
    if not untuned:
        summary += f", with dev WER {best.meta['dev_wer']:.2f}%"
    if options.criterion != "wer":
        summary += f" and CER {best.meta['dev_cer']:.2f}%"
    return summary + remark


def _system_of(bundle: Artifact) -> str:
    return bundle.path.resolve().parent.name if bundle.path.name == "bundle" else bundle.path.name


def _share_a_dev_set(bundles: Sequence[Artifact]) -> bool:
    dev_sets = {bundle.meta.get("dev_set") for bundle in bundles}
    if None in dev_sets or len(dev_sets) > 1:
        log.warning("the bundles do not record their errors on one dev set, so the lowest dev error rate wins")
        return False
    return True


def _by_utterances(
    bundles: Sequence[Artifact], folds: Sequence[Path], options: PickOptions, out: Writer
) -> tuple[Artifact, str]:
    """The first bundle that the one with the fewest errors does not beat significantly, and a remark if they differ."""
    tables = [_held_out_counts(bundle, folds) for bundle in bundles]
    if len({len(table) for table in tables}) > 1:
        raise InputError("the systems were not decoded on the same folds. Give each fold's decode of every bundle.")
    shares = [_shares_of_rate(table, options) for table in tables]
    rates = {_system_of(bundle): round(float(own.sum()), 2) for bundle, own in zip(bundles, shares)}
    out.meta["choice"] = {"utterances": len(shares[0]), "error_rates": rates}
    if folds:
        log.info("errors on dev and the folds: %s", ", ".join(f"{name} {rate}%" for name, rate in rates.items()))

    leader = int(np.argmin([own.sum() for own in shares]))
    if len(shares[leader]) < _FEWEST_UTTERANCES:
        log.info("so few utterances can show no lead to be significant, so the fewest errors win. Folds would add more")
    elif options.significance:
        for bundle, own in zip(bundles[:leader], shares):
            p = swap_test(own - shares[leader]) / 2  # The lead can only be one way.
            if p > options.significance:
                return bundle, f"; the lead of {_system_of(bundles[leader])} is not significant (p = {p:.2f})"
    return bundles[leader], ""


def _held_out_cer(bundle: Artifact, folds: Sequence[Path]) -> float:
    if not folds:
        return bundle.meta["dev_cer"]
    return float(_shares_of_rate(_held_out_counts(bundle, folds), ChoiceOptions("cer")).sum())


def _held_out_counts(bundle: Artifact, folds: Sequence[Path]) -> IntArray:
    """`WordErrors.table` of dev, and then of each fold that this system decoded."""
    own = [path for path in folds if path.resolve().parent.name == _system_of(bundle)]
    return np.vstack([bundle.array("dev_errors"), *(errors_of(open_artifact(path, "decode")).table for path in own)])


def _shares_of_rate(table: IntArray, options: ChoiceOptions) -> FloatArray:
    """What each utterance [U] adds to the criterion's error rate."""
    words, word_errors, characters, character_errors = table.T
    wer = 100 * word_errors / max(words.sum(), 1)
    cer = 100 * character_errors / max(characters.sum(), 1)
    return options.error_rate(wer, cer)
