"""`adapt --like` reuses the transforms of an earlier run."""

import numpy as np

from asrkit.features.store import FeatureSet
from asrkit.runtime.artifacts import open_artifact


def transforms_in(path):
    return dict(zip(FeatureSet.open(path).speakers, open_artifact(path).array("transforms")))


def test_only_speakers_with_the_same_utterances_keep_their_transforms(sh, here):
    (here / "fewer").mkdir()
    for table in ("wav.scp", "text", "utt2spk"):
        _, *others = (here / "data/train" / table).read_text().splitlines(keepends=True)
        (here / "fewer" / table).write_text("".join(others))
    sh("features data/full full")
    sh("subset full fewer part")
    # A different number of iterations shows which transforms were estimated again.
    sh("adapt gmm data/lexicon.txt part earlier --iterations 1")
    sh("adapt gmm data/lexicon.txt full afresh --iterations 2")
    sh("adapt gmm data/lexicon.txt full reused --iterations 2 --like earlier")
    earlier, afresh, reused = (transforms_in(here / name) for name in ("earlier", "afresh", "reused"))
    shortened, *unchanged = earlier
    assert unchanged
    assert len(afresh) > len(earlier)
    for speaker in earlier:
        assert not np.array_equal(earlier[speaker], afresh[speaker])
    for speaker in afresh:
        np.testing.assert_array_equal(reused[speaker], (earlier if speaker in unchanged else afresh)[speaker])

    sh("adapt gmm data/lexicon.txt part none-new --like earlier")
    np.testing.assert_array_equal(transforms_in(here / "none-new")[shortened], earlier[shortened])


def test_transforms_for_another_model_are_refused(sh):
    sh("adapt gmm data/lexicon.txt feats/train adapted --iterations 1")
    sh("train-gmm data/lexicon.txt feats/train other --gaussians 1 --iterations 2")
    for gmm, like in (("other", "adapted"), ("gmm", "feats/train")):
        error = sh(f"adapt {gmm} data/lexicon.txt feats/train out --like {like}", status=1).err
        assert f"{like}: was not adapted to this GMM" in error
    assert "--first-pass" in sh("adapt gmm data/lexicon.txt feats/test out --like adapted --first-pass gmm", 2).err
