"""Choosing among bundles by their errors on held-out speakers."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from asrkit.decoding.decode import errors_of
from asrkit.decoding.options import PickOptions
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.artifacts import Artifact, open_artifact
from asrkit.runtime.errors import InputError
from asrkit.runtime.progress import log
from asrkit.runtime.staging import Writer
from asrkit.scoring.errors import swap_test

_FEWEST_UTTERANCES = 15  # With fewer, the test could show almost nothing, and the fewest errors win.


def pick(paths: Sequence[Path], folds: Sequence[Path], options: PickOptions, out: Writer) -> str:
    """Copy the bundle with the fewest errors, or with a significance, the first that it does not clearly beat.

    `folds` are decodes of further held-out speakers, in folders named as systems. Of equals, the first wins.
    """
    bundles = [open_artifact(path, "bundle") for path in paths]
    names = [path.resolve().parent.name if path.name == "bundle" else path.name for path in paths]
    untuned = [bundle.path for bundle in bundles if bundle.meta["dev_wer"] is None]
    if untuned and len(bundles) > 1:
        raise InputError(f"{untuned[0]}: has no dev error rate to compare. Bundle it with --tuning.")
    if any(bundle.meta.get("dev_cer") is None for bundle in bundles):  # Format 1 does not record it.
        options = PickOptions(criterion="wer")

    chosen, remark, choice = 0, "", {}
    if len(bundles) > 1:
        wer, cer = _shares_of_rates(bundles, names, folds)
        rates = dict(zip(names, options.error_rate(wer, cer).sum(axis=1).round(2).tolist()))
        log.info("errors on held-out speakers: %s", ", ".join(f"{name} {rate}%" for name, rate in rates.items()))
        chosen, remark = _choose(names, wer, cer, options)
        choice = {"choice": {"utterances": wer.shape[1], "error_rates": rates}}
    out.include(bundles[chosen])
    out.meta.update(choice)
    out.meta.setdefault("system", names[chosen])
    summary = f"picked {out.meta['system']}"
    if not untuned:
        summary += f", with dev WER {out.meta['dev_wer']:.2f}%"
    if options.criterion != "wer":
        summary += f" and CER {out.meta['dev_cer']:.2f}%"
    return summary + remark


def _choose(names: Sequence[str], wer: FloatArray, cer: FloatArray, options: PickOptions) -> tuple[int, str]:
    """The number of the chosen bundle, and a remark if another has fewer errors."""
    shares = options.error_rate(wer, cer)
    cer_gaps = cer.sum(axis=1) - cer.sum(axis=1).min()
    widest = np.inf if options.max_cer_gap is None else options.max_cer_gap
    allowed = [number for number, gap in enumerate(cer_gaps) if gap <= widest]
    leader = min(allowed, key=lambda number: shares[number].sum().round(6))
    if options.significance and shares.shape[1] >= _FEWEST_UTTERANCES:
        for number in allowed[: allowed.index(leader)]:
            p = swap_test(shares[number] - shares[leader]) / 2  # The lead can only be one way.
            if p > options.significance:
                return number, f"; the lead of {names[leader]} is not significant (p = {p:.2f})"
    return leader, ""


def _shares_of_rates(bundles: Sequence[Artifact], names: Sequence[str], folds: Sequence[Path]) -> FloatArray:
    """[2, bundles, U]: what each utterance of dev and of the folds adds to a bundle's WER and CER."""
    dev_sets = {bundle.meta.get("dev_set") for bundle in bundles}
    if None in dev_sets or len(dev_sets) > 1:
        log.warning("the bundles do not record their errors on one dev set, so the lowest dev error rate wins")
        return np.array([[[bundle.meta.get(rate) or 0] for bundle in bundles] for rate in ("dev_wer", "dev_cer")])
    tables = []
    for bundle, name in zip(bundles, names):
        decodes = [open_artifact(path, "decode") for path in folds if path.resolve().parent.name == name]
        tables.append(np.vstack([bundle.array("dev_errors"), *(errors_of(decode).table for decode in decodes)]))
    if len({len(table) for table in tables}) > 1:
        raise InputError("the systems were not decoded on the same folds. Give each fold's decode of every bundle.")
    words, word_errors, characters, character_errors = np.array(tables).transpose(2, 0, 1)
    lengths = np.sum([words, characters], axis=2, keepdims=True)
    return 100 * np.array([word_errors, character_errors]) / np.maximum(lengths, 1)
