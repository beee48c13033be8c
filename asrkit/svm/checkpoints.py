"""Finished machines, saved as training goes so that an interrupted run can resume."""

import time
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.progress import log
from asrkit.runtime.staging import replacing

_SECONDS_BETWEEN_SAVES = 10.0


class Trained(NamedTuple):
    """One machine. `support` indexes the whole sample set. `loss` is the held-out cross-entropy."""

    support: IntArray
    weights: FloatArray
    bias: float
    slope: float
    intercept: float
    accuracy: float
    cost: float
    gamma: float
    loss: float = 0.0


class Checkpoints:
    """`done` maps a machine's number to its result. Without a folder, nothing is saved."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self.done: dict[int, Trained] = {}
        self._unsaved: list[int] = []
        self._saved_at = time.monotonic()
        saved = sorted(folder.glob("machines-*.npz")) if folder else []
        for path in saved:
            try:
                self.done.update(_read(path))
            except (zipfile.BadZipFile, OSError, ValueError, KeyError, EOFError):
                log.warning("%s is damaged, so its machines will be trained again", path)
        if self.done:
            log.info("resuming with %d machines already trained", len(self.done))

    def add(self, number: int, machine: Trained) -> None:
        self.done[number] = machine
        self._unsaved.append(number)
        if time.monotonic() - self._saved_at >= _SECONDS_BETWEEN_SAVES:
            self.save()

    def save(self) -> None:
        if self.folder and self._unsaved:
            machines = [self.done[number] for number in self._unsaved]
            with replacing(self.folder / f"machines-{self._unsaved[0]}.npz") as path, path.open("wb") as stream:
                np.savez(
                    stream,
                    numbers=self._unsaved,
                    sizes=[(len(machine.support), len(machine.weights)) for machine in machines],
                    support=np.concatenate([machine.support for machine in machines]),
                    weights=np.concatenate([machine.weights for machine in machines]),
                    scalars=[machine[2:] for machine in machines],
                )
        self._unsaved = []
        self._saved_at = time.monotonic()


def _read(path: Path) -> dict[int, Trained]:
    with np.load(path, allow_pickle=False) as saved:
        ends = saved["sizes"].cumsum(axis=0)
        support = np.split(saved["support"], ends[:-1, 0])
        weights = np.split(saved["weights"], ends[:-1, 1])
        rows = zip(saved["numbers"].tolist(), support, weights, saved["scalars"].tolist())
        return {number: Trained(vectors, values, *scalars) for number, vectors, values, scalars in rows}
