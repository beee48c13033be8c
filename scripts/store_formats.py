#!/usr/bin/env python3
"""Write the small stored artifacts that tests/test_stored.py opens, as tests/stored/format-N.

Run it once, when the format's number goes up. The folders of earlier formats must never be written again.
"""

import contextlib
import shutil
import sys
import tempfile
from pathlib import Path

from measuring import ROOT, asrkit

from asrkit.runtime.artifacts import FORMAT

TESTS = ROOT / "tests"
STEPS = """
prepare corpus data
features data/train train
features data/dev dev
features rated rated-features
train-gmm data/lexicon.txt train gmm --gaussians 1 --iterations 10
align gmm data/lexicon.txt train ali
dataset train ali frames --cap 120 --context -2,0,2 --lda 8
basis frames basis --size 40
train-svm frames pairs --basis basis
compress pairs small --rank 20 --float16
refine small train ali compact --offsets -4,0,4
tune compact data/lexicon.txt dev tuning
train-lm data/train lm --order 2
bundle compact data/lexicon.txt first --tuning tuning --lm lm
adapt gmm data/lexicon.txt train adapted
dataset adapted ali adapted-frames --cap 30 --context 0 --lda 8
train-svm adapted-frames exact
train-triphones exact adapted-frames triphones --min-occupancy 10 --max-leaves 2
bundle triphones data/lexicon.txt second --tuning tuning --lm lm --first-pass first --adapted-like adapted
adapt gmm data/lexicon.txt dev adapted-dev
decode triphones data/lexicon.txt adapted-dev nbest --nbest 3
train-segmental adapted ali segmental --cap 6 --ratio 1
rescore triphones segmental data/lexicon.txt adapted-dev nbest rescored --weight 0.1
add-rescorer second segmental rescored third
dataset train ali few --cap 15 --context 0 --lda 8
train-hierarchy few hierarchy
train-aligner third dev corpus/phones.ctm fourth --scorer hierarchy
train-spotter fourth dev fifth --pairs 20
train-assessor fifth rated-features rated/ratings bundle --size 30 --cap 100 --lda 8 --context 0 --decoys 0.3
train-sequence train ali frames basis sequence
features one features
align gmm data/lexicon.txt features alignment
dataset features alignment dataset --context 0 --cap 3
decode compact data/lexicon.txt features decode --nbest 2
"""
KEPT = ("bundle", "gmm", "basis", "tuning", "sequence", "features", "alignment", "dataset", "decode", "lm")


def main() -> None:
    sys.path.insert(0, str(TESTS))
    import toy

    target = TESTS / f"stored/format-{FORMAT}"
    if target.exists():
        sys.exit(f"{target} exists already.")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        toy.write_corpus(Path("corpus"))
        toy.write_rated(Path("rated"), utterances=6)
        toy.write_rated(Path("one"), speakers=1, utterances=1)
        for step in STEPS.strip().splitlines():
            asrkit(*step.split())
        for name in KEPT:
            shutil.copytree(name, target / name)


if __name__ == "__main__":
    main()
