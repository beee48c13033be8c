"""The examples of docs/architecture.md, run as they stand there."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from asrkit.acoustic.base import Model
from asrkit.acoustic.dataset import Dataset
from asrkit.acoustic.models import MODEL_TYPES, save_model
from asrkit.features.extractor import Extractor
from asrkit.features.frontend import EXTRACTORS
from asrkit.features.vad import band_powers
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.staging import run_stage


@dataclass
class Bands(Extractor):
    name: ClassVar[str] = "bands"
    rate: int
    dimensions: int = 9

    def extract(self, samples: FloatArray, seed: int = 0) -> FloatArray:
        return np.log(band_powers(samples, self.rate)[:, : self.dimensions] + 1e-10)

    @classmethod
    def load(cls, folder: Folder, stored: dict[str, Any]) -> Self:
        return cls(stored["rate"])


@dataclass(frozen=True)
class NearestMean(Model):
    means: FloatArray  # [states, D]
    description = "a nearest-mean model"
    natural_scale = 0.2

    def scores(self, features: FloatArray, part: slice) -> FloatArray:
        return features[part] @ self.means.T - (self.means**2).sum(axis=1) / 2


def test_the_manual_shows_these_classes():
    manual = (Path(__file__).parents[1] / "docs/architecture.md").read_text()
    examples = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    assert len(examples) == 2
    assert all(example in Path(__file__).read_text() for example in examples)


def test_a_new_front_end_and_a_new_model_need_only_their_lines_in_the_tables(sh, monkeypatch):
    monkeypatch.setitem(EXTRACTORS, "bands", Bands)
    monkeypatch.setitem(MODEL_TYPES, "nearest-mean", NearestMean)
    sh("features data/train bands --extractor bands")
    sh("dataset bands ali band-frames --context 0")
    dataset = Dataset.open(Path("band-frames"))
    means = np.array([x.mean(axis=0) for x in np.split(dataset.samples.x, dataset.samples.offsets[1:-1])])

    def train(out):
        save_model(NearestMean(dataset.trans_model, dataset.front_end, means), out)
        return "trained"

    run_stage(Path("model"), "train-means", "model", {}, {}, train)
    sh("features data/dev bands-dev --extractor bands")
    sh("tune model data/lexicon.txt bands-dev tuned")
    sh("bundle model data/lexicon.txt bundle --tuning tuned")
    Path("heard").write_text(sh("transcribe bundle data/test").out)
    assert sh("score data/test/text heard --json").json["wer"] < 10
    assert 'Did you mean "mfcc"' in sh("features data/dev out --extractor mfc", 2).err
