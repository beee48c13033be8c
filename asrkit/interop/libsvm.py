"""Datasets and SVMs in LIBSVM's formats: whole, or for one pair of states."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from asrkit.acoustic.dataset import Dataset
from asrkit.acoustic.models import open_hybrid
from asrkit.interop.folders import write_folder
from asrkit.io.kaldi.tables import format_table
from asrkit.io.libsvm import data_lines, format_model
from asrkit.runtime.arrays import Array
from asrkit.runtime.errors import InputError, UsageError, listing
from asrkit.runtime.staging import replacing, write_file
from asrkit.svm.export import libsvm_model


def export_libsvm(source: Path, kind: str, pair: str | None, target: Path) -> None:
    """Export the artifact `source`. `pair` names two states, as "B_2,D_2" does."""
    writers = {"dataset": _write_dataset, "model": _write_model}
    if kind not in writers:
        raise UsageError(f"{source}: is {kind}, and LIBSVM's formats hold datasets and models. Choose another --to.")
    writers[kind](source, pair, target)


def _write_dataset(source: Path, pair: str | None, target: Path) -> None:
    """One data file, with state numbers as labels."""
    dataset = Dataset.open(source)
    vectors = dataset.samples.x
    labels = dataset.samples.labels
    if pair:
        in_pair = _states_in(pair, dataset.trans_model.state_names)
        rows, _ = dataset.samples.rows_of(in_pair.astype(np.int8))
        vectors = vectors[rows]
        labels = labels[rows]
    with replacing(target) as unfinished, unfinished.open("w") as stream:
        stream.writelines(data_lines(vectors, labels))


def _write_model(source: Path, pair: str | None, target: Path) -> None:
    """One machine as a file, or else a folder with one multi-class model and the names of its classes."""
    model = open_hybrid(source)
    if not pair:
        model.require_pairwise("LIBSVM's format")
        states = {str(index): name for index, name in enumerate(model.trans_model.state_names)}
        files = {"states.txt": format_table(states), "model": format_model(libsvm_model(model.machines))}
        write_folder(target, ((name, text.encode()) for name, text in files.items()))
        return
    in_pair = _states_in(pair, model.trans_model.state_names)
    in_machine = model.machines.codes.dense() != 0  # [M, K]
    matching = np.flatnonzero((in_machine == in_pair).all(axis=1))
    if not len(matching):
        raise InputError(f"{source}: has no machine for {pair}, as they are tied or untrained. Choose another pair.")
    exported = libsvm_model(model.machines.subset(matching))
    write_file(target, format_model(exported))


def _states_in(pair: str, states: Sequence[str]) -> Array:
    """A mask [K] of the two states that `pair` names."""
    wanted = pair.split(",")
    if len(set(wanted)) != 2 or not set(wanted) <= set(states):
        raise UsageError(f'pair is "{pair}". Give two states with a comma between, from: {listing(states)}.')
    return np.isin(states, wanted)
