"""Whole recipes, the tutorial and the installed package, as users run them."""

import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import soundfile
import toy
from encoders import write_encoder

from asrkit.io.kaldi.tables import read_transcripts
from asrkit.io.yaml import read_yaml

ROOT = Path(__file__).parents[1]
TINY = """
features: {speeds: 1}
train-gmm: {gaussians: 1, iterations: 8}
dataset: {cap: 100}
basis: {size: 100}
tune: {prior-exponents: 0, trials: 100}
train-triphones: {min-occupancy: 20}
"""
SMALL = """
features: {speeds: 1}
train-gmm: {gaussians: 4, iterations: 14}
dataset: {cap: 400}
dataset/svm: {cap: 200}
basis: {size: 500}
tie: {threshold: 0.8}
tune: {prior-exponents: 0.4, trials: 200}
train-triphones: {min-occupancy: 60}
"""
# Each system's test features, and the percentage of frames in a wrong phone that it must stay under.
FRAME_ERRORS = {
    "svm": ("test", 16),
    "compact": ("test", 15),
    "svm_sat": ("test-adapted", 10.8),
    "triphone": ("test-adapted", 11.3),
}
DIGITS = {"OH", "ZERO", "ONE", "TWO", "THREE", "FOUR", "FIVE", "SIX", "SEVEN", "EIGHT", "NINE"}


def results_of(cli, work):
    """The results, after checking them against the files that they name."""
    results = json.loads((work / "results.json").read_text())
    assert len({system["description"] for system in results["systems"].values()}) == len(results["systems"])
    assert not results["diagnosis"]
    for system in results["systems"].values():
        scored = cli("score", work / "data/test/text", work / system["hyp"], "--json").json
        assert (scored["wer"], scored["cer"]) == (system["wer"], system["cer"])
        assert min(system["train_seconds"], system["decode_seconds"], system["model_bytes"]) > 0
    assert (
        cli("transcribe", work / "final", work / "data/test").out
        == (work / results["systems"][results["final"]]["hyp"]).read_text()
    )
    return results


def keep_lines(path, is_kept):
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(line for line in lines if is_kept(line.split())))


def test_digits_on_an4s_digit_strings(cli, recipe, corpora, tmp_path):
    """Half of the phones make a third of the machines. The models are small, through to the adapted triphones."""
    an4 = tmp_path / "an4"
    cli("prepare", corpora / "an4", an4)
    keep_lines(an4 / "lexicon.txt", lambda fields: fields[0] in DIGITS)
    for data in (an4 / "full", an4 / "test"):
        names = {name for name, words in read_transcripts(data / "text").items() if set(words) <= DIGITS}
        for table in ("wav.scp", "text", "utt2spk"):
            keep_lines(data / table, lambda fields, names=names: fields[0] in names)
    (tmp_path / "small.yaml").write_text(SMALL)

    inputs = ("--corpus", an4 / "full", "--test", an4 / "test", "--lexicon", an4 / "lexicon.txt")
    recipe("digits", *inputs, "--work", tmp_path / "work", "--config", tmp_path / "small.yaml", "--clean")
    left = {path.parent.name for path in tmp_path.glob("work/**/manifest.json")}
    assert left.isdisjoint({"frames", "pairs", "full", "full-adapted"})
    cli("report", tmp_path / "work")

    systems = results_of(cli, tmp_path / "work")["systems"]
    assert systems["gmm"]["words"] == 136
    assert max(system["wer"] for system in systems.values()) < 4.5
    assert np.mean([system[rate] for system in systems.values() for rate in ("dev_wer", "wer")]) < 3

    # So few words show only a large regression. Frames show a small one.
    work = tmp_path / "work"
    cli("align", work / "gmm/model", work / "data/lexicon.txt", work / "feats/test", tmp_path / "ali")
    for system, (features, bound) in FRAME_ERRORS.items():
        frames = cli("classify", work / system / "model", work / "feats" / features, tmp_path / "ali", "--json").json
        assert frames["error"] < bound, system


def test_custom_with_no_lexicon_and_hostile_words_gives_a_safe_report(cli, recipe, tmp_path):
    corpus = toy.write_corpus(tmp_path / "my corpus", speakers=6)
    (corpus / "lexicon.txt").unlink()
    for path in corpus.glob("*/*.txt"):
        path.write_text(path.read_text().replace("mask", "Маск,").replace("key", "k<b>$i"))
    (corpus / "s3").rename(corpus / "<script>s3")
    (tmp_path / "tiny.yaml").write_text(TINY)
    flags = ("--no-encoder", "--config", "tiny.yaml", "--jobs=2")
    recipe("custom", "--corpus", "my corpus", "--work", "my work", *flags, cwd=tmp_path)
    results = results_of(cli, tmp_path / "my work")
    assert results["systems"]["svm"]["wer"] < 15
    assert results["systems"]["open"]["cer"] < 15
    assert "--encoder" in results["suggestions"][0]
    page = (tmp_path / "my work/report.html").read_text()
    assert page.count("data:image/png") == 2
    assert not re.search("<script|<b>|https?://", page)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["my corpus", "my work", "tiny.yaml"]


def test_children_takes_any_pair_of_data_directories_and_an_encoder(cli, recipe, trained, tmp_path):
    (tmp_path / "tiny.yaml").write_text(TINY)
    inputs = (
        "--corpus",
        trained / "data/full",
        "--test",
        trained / "data/test",
        "--lexicon",
        trained / "data/lexicon.txt",
        "--encoder",
        write_encoder(tmp_path / "bank.onnx"),
    )
    recipe("children", *inputs, "--work", tmp_path / "work", "--config", tmp_path / "tiny.yaml", "--folds", 0)
    results = results_of(cli, tmp_path / "work")
    assert results["systems"].keys() == {"gmm", "svm", "gmm_sat", "triphone", "triphone_classes", "encoder"}
    assert max(system["wer"] for system in results["systems"].values()) < 5
    assert results["systems"]["triphone"]["description"] == "triphone SVMs: refined, speaker-adapted"
    own = results["systems"]["triphone_classes"]
    assert own["description"] == "triphone SVMs: refined, speaker-adapted, its own n-gram"
    heard = cli("transcribe", tmp_path / "work/triphone_classes/bundle", trained / "data/test").out
    assert heard == (tmp_path / "work" / own["hyp"]).read_text()
    assert results["final"] == "gmm"  # It makes no errors on so easy a language, and the first of equals wins.

    # An n-gram that an earlier run left in a system's folder is not the one that it was decoded with.
    shutil.copytree(tmp_path / "work/triphone_classes/lm-full", tmp_path / "work/triphone/lm-full")
    cli("results", tmp_path / "work")
    again = json.loads((tmp_path / "work/results.json").read_text())
    assert again["systems"]["triphone"]["description"] == "triphone SVMs: refined, speaker-adapted"


def test_english_on_the_toy_language(cli, recipe, trained, tmp_path):
    (tmp_path / "tiny.yaml").write_text(TINY + "train-spotter: {pairs: 20}")
    (tmp_path / "loop.jsgf").write_text(f"grammar g; public <s> = ({' | '.join(toy.LEXICON)})+;")
    soundfile.write(tmp_path / "hiss.wav", np.random.default_rng(0).uniform(-0.1, 0.1, 8000), 16000)
    inputs = ("--corpus", trained / "data/full", "--test", trained / "data/test", "--noises", "hiss.wav")
    language = ("--lexicon", trained / "data/lexicon.txt", "--lm", "loop.jsgf")
    encoder = ("--encoder", write_encoder(tmp_path / "bank.onnx"))
    recipe("english", *inputs, *language, *encoder, "--work", "w", "--config", "tiny.yaml", cwd=tmp_path)
    assert json.loads((tmp_path / "w/results.json").read_text())["systems"]["encoder"]["wer"] < 10
    assert cli("info", tmp_path / "w/final", "--json").json["tools"] == ["spotter", "verifier"]


def test_timit_with_everything_on_a_made_up_disc(cli, recipe, tmp_path):
    """The toy language in TIMIT's layout, with enough dev speakers for the spotter."""
    lists, rng = read_yaml(ROOT / "conf/timit/speakers.yaml"), np.random.default_rng(0)
    speakers = [f"TRAIN/DR1/MTR{k}" for k in range(20)] + [
        f"TEST/DR1/{s}" for s in lists["dev"].split() + lists["core"].split()[:8]
    ]
    for stem in (
        tmp_path / "TIMIT" / speaker.upper() / sentence for speaker in speakers for sentence in ("SX1", "SI2")
    ):
        stem.parent.mkdir(parents=True, exist_ok=True)
        words = rng.choice(list(toy.LEXICON), 2)
        samples, times = toy.speak(words, rng)
        soundfile.write(stem.with_suffix(".WAV"), samples, 16000, format="NIST")
        stem.with_suffix(".PHN").write_text(
            "".join(
                f"{round(a * 16000)} {round(b * 16000)} {p.lower().replace('sil', 'h#').replace('k', 'f')}\n"
                for p, a, b in times
            )
        )
        stem.with_suffix(".WRD").write_text("".join(f"0 1 {word}\n" for word in words))
    (tmp_path / "TIMIT/DOC").mkdir()
    (tmp_path / "TIMIT/DOC/TIMITDIC.TXT").write_text(
        "".join(f"{w}  /{p.lower().replace('k', 'f')}/\n" for w, p in toy.LEXICON.items())
    )
    (tmp_path / "tiny.yaml").write_text(TINY + "train-spotter: {pairs: 20}\ntrain-aligner: {epochs: 1}")
    recipe(
        "timit",
        "--corpus",
        tmp_path / "TIMIT",
        "--work",
        tmp_path / "work",
        "--config",
        tmp_path / "tiny.yaml",
        "--all",
    )
    results = results_of(cli, tmp_path / "work")
    assert max(results["systems"][name]["wer"] for name in ("gmm", "svm", "sequence")) < 15
    assert results["tasks"]["alignment"]["large_margin"]["within_20ms"] > 90
    assert results["tasks"]["hierarchy"]["tree"]["tree_error"] < 1
    assert results["tasks"]["spotting"]["large_margin"]["auc"] > 0.95


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("timit", "catalog.ldc.upenn.edu"),
        ("digits --job 2", 'no option "--job"'),
        ("custom --stage x", "whole number"),
        ("custom --encoder --no-encoder", "not both"),
        ("custom --from english --all", "takes no --encoder"),
        ("digits --from english", "only custom"),
        ("custom --stage 6", "The last is 5"),
        ("digits --stage 4 --stop-stage 3", "nothing would run"),
        ("demo --corpus mine", "recipe custom"),
    ],
)
def test_bad_usage_of_a_recipe(recipe, tmp_path, arguments, message):
    assert message in recipe(*arguments.split(), status=2, cwd=tmp_path).err
    assert not list(tmp_path.iterdir())


def test_the_tutorials_commands_run(warm_path, tmp_path):
    script = "\n".join(re.findall(r"```bash\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL))
    command = ["bash", "-euo", "pipefail", "-c", script]
    environment = os.environ | {"PATH": warm_path}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr[-2000:]
    assert float(re.search(r"WER ([\d.]+)%, 95% interval", done.stdout)[1]) < 10


def test_the_command_reference_is_current():
    generated = subprocess.check_output([sys.executable, ROOT / "scripts/document_commands.py"], text=True)
    assert generated == (ROOT / "docs/commands.md").read_text(), "run `make docs`"


def test_the_wheel_carries_recipes_that_run_outside_the_checkout(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    wheel = zipfile.ZipFile(next(tmp_path.glob("*.whl")))
    assert wheel.getinfo("asrkit/share/recipes/steps/evaluate.sh").external_attr >> 16 & 0o100, "is not executable"
    assert "asrkit/share/models/english/meta.json.gz" in wheel.namelist()
    wheel.extractall(tmp_path / "site")
    (tmp_path / "few.yaml").write_text("synthesise: {voices: 6, utterances: 2}")

    def installed(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        return subprocess.check_output(arguments, cwd=tmp_path, env=environment, text=True)

    assert str(tmp_path / "site") in installed(sys.executable, "-c", "import asrkit; print(asrkit.__file__)")
    assert "synthetic speech" in installed("asrkit", "demo", "--work", "w", "--config", "few.yaml", "--stop-stage", "0")
    installed("asrkit", "recipe", "custom", "--copy", "mine")
    assert "train:" in installed("mine/recipes/custom/run.sh", "--corpus", "w/corpus", "--stop-stage", "0")
