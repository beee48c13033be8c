import numpy as np
import pytest
from encoders import write_encoder

from asrkit.features.store import FeatureSet


@pytest.mark.parametrize(("encoder", "refer"), [(False, ""), (True, ""), (True, "--refer")])
def test_a_subset_of_whole_speakers_is_what_their_audio_gives(sh, here, encoder, refer):
    flags = "--speeds 0.9,1" + (f" --encoder {write_encoder(here / 'bank.onnx')}" if encoder else "")
    sh(f"features data/full full {flags}")
    sh(f"features data/dev direct {flags}")
    sh(f"subset full data/dev part {refer}")
    direct, part = FeatureSet.open(here / "direct"), FeatureSet.open(here / "part")
    assert part.entries == direct.entries
    assert np.array_equal(part.offsets, direct.offsets)
    np.testing.assert_allclose(part.values[:], direct.values[:], atol=1e-5)


def test_utterances_that_the_features_lack_are_named(sh):
    assert "Run `asrkit features`" in sh("subset feats/train data/test part", status=1).err
