"""`tune` and `decode` on the toy language."""

import json
from pathlib import Path
from types import SimpleNamespace

from asrkit.decoder.options import Weights
from asrkit.decoding import tuning
from asrkit.decoding.options import GridOptions

DECODE = "decode gmm data/lexicon.txt feats/dev"


def manifest(folder):
    return json.loads(Path(folder, "manifest.json").read_text())


def test_decode_searches_as_its_tuning_did_unless_told_otherwise(sh):
    sh("tune gmm data/lexicon.txt feats/dev narrow --beam 7 --word-beam 5 --frame-step 2 --prior-exponents 0")
    Path("c.yaml").write_text("decode:\n  word-beam: 6\n")
    searches = []
    for number, flags in enumerate(["", "--beam 16", "--config c.yaml"]):
        sh(f"{DECODE} out{number} --tuning narrow {flags}")
        options = manifest(f"out{number}")["options"]
        searches.append((options["beam"], options["word_beam"], options["frame_step"]))
    assert searches == [(7, 5, 2), (16, 5, 2), (7, 6, 2)]


def test_tune_reports_each_setting_and_names_its_set(sh):
    said = sh("tune gmm data/lexicon.txt feats/dev out --prior-exponents 0,0.5").err
    assert "setting 1 of 2 on feats/dev" in said
    assert "setting 2 of 2 on feats/dev" in said


def test_tuning_passes_over_weights_whose_search_loses_what_their_lattices_promised():
    searched = {1.2: 19.0, 0.4: 16.9, 0.5: 17.0}  # The error rate at each scale.
    dev = SimpleNamespace(
        lattices=lambda _, weights: weights.acoustic_scale,
        score=lambda scale: SimpleNamespace(wer=searched.pop(scale), cer=0),
    )
    promised = {0.5: 17.0, 1.2: 16.6, 0.4: 16.8}
    rounds = [tuning._Round(Weights(acoustic_scale=scale), rate, rate, 0) for scale, rate in promised.items()]
    assert tuning._confirmed(rounds, dev, [], GridOptions()).weights.acoustic_scale == 0.4
    assert list(searched) == [0.5], "a round that promises no better needs no search"


def test_a_grammar_that_nothing_finishes_gives_a_warning_and_no_words(sh):
    Path("long.jsgf").write_text(f"public <s> = {'(mask | seek | moose | key | sumi | kama) ' * 40};")
    decoded = sh(f"{DECODE} out --lm long.jsgf")
    names = Path("out/text").read_text().splitlines()
    assert all(" " not in name for name in names)
    assert f"no path reached the end of the grammar in {names[0]}" in decoded.err
    assert f"{len(names)} did not finish" in decoded.out
    assert "no path" not in sh(f"{DECODE} loop").err

    sh("bundle gmm data/lexicon.txt long --lm long.jsgf")
    transcribed = sh("transcribe long corpus/s2/s2-0.wav --no-reject")
    assert transcribed.out == "s2-0\n"
    assert "no path reached the end of the grammar in s2-0" in transcribed.err
