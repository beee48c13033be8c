"""`tune` and `decode` on the toy language."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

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


def tuned_on(monkeypatch, true_rate, readiness):
    """Tune where a search has lattices that follow only a share of any change in its penalty."""
    searched = []

    def lattices(_, weights):
        searched.append(weights.word_penalty)
        return [SimpleNamespace(scale=weights.acoustic_scale, penalty=weights.word_penalty)]

    def rates(found, scales, penalties, *_):
        centre = found[0].penalty
        return np.tile(true_rate(centre + readiness * (penalties - centre), centre), (len(scales), 1))

    monkeypatch.setattr(tuning, "_rates_on_grid", rates)
    dev = SimpleNamespace(lattices=lattices, references=[range(1000)])
    dev.model = SimpleNamespace(natural_scale=0.4)
    dev.features = SimpleNamespace(source="dev")
    return tuning.tune(dev, [], GridOptions(prior_exponents=(0,))).weights.word_penalty, searched


@pytest.mark.parametrize("readiness", [0.5, 1])
@pytest.mark.parametrize("best", [-1.5, 0, 1.5, 5.25])
def test_tuning_finds_the_best_penalty_though_lattices_follow_it_only_in_part(monkeypatch, best, readiness):
    penalty, _ = tuned_on(monkeypatch, lambda penalty, _: 30 + (penalty - best) ** 2, readiness)
    assert penalty == pytest.approx(best, abs=0.75)


def test_tuning_passes_over_weights_whose_search_loses_what_their_lattices_promised(monkeypatch):
    penalty, searched = tuned_on(monkeypatch, lambda penalty, centre: 30 - penalty + 20 * (centre > 0), 1)
    assert searched == [0, 3.75]
    assert penalty == 0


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
