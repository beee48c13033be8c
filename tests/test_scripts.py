"""The scripts keep up with the package. Benchmarks run on the toy language, where only their form means anything."""

import json
import re
import runpy
import sys
from importlib import import_module
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).parents[1] / "scripts"
# Where the digits recipe puts what the toy work folder has.
DIGITS_LAYOUT = {
    "data": "data",
    "feats/full": "feats/train",
    "feats/dev": "feats/dev",
    "feats/test": "feats/test",
    "gmm/ali": "ali",
    "gmm/trial/model": "gmm",
    "svm/model": "svm",
    "svm/trial/frames": "frames",
    "svm/trial/pairs": "svm",
    "compact/bundle": "final",
    "compact/model": "compact",
    "compact/tuning": "tuning",
    "compact/trial/basis": "basis",
    "compact/trial/frames": "frames",
}
BENCH_KEYS = """
jobs matrix_gflops pairs folds train_seconds train_vs_libsvm dual_objective_gap_percent sign_agreement_percent
train_vs_cross_products_at_matrix_rate train_vs_sklearn score_vs_libsvm best_state_agreement_percent
svm_kernel_evaluations svm_scoring_percent_of_matrix_rate compact_kernel_evaluations
compact_scoring_percent_of_matrix_rate time_for_ten_times_the_frames projection_percent_of_matrix_rate
decode_vs_pocketsphinx pocketsphinx_model large_vocabulary_words large_vocabulary_ngrams large_vocabulary_peak_mb
large_vocabulary_times_real_time large_vocabulary_wer
"""


@pytest.fixture(autouse=True)
def importable(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)


@pytest.fixture
def run(monkeypatch, capsys):
    """Call a script's `main` with a command line, and return the lines that it prints."""

    def run_main(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        import_module(name).main()
        return capsys.readouterr().out.splitlines()

    return run_main


@pytest.fixture
def work(trained, tmp_path):
    for place, source in DIGITS_LAYOUT.items():
        link = tmp_path / "work" / place
        link.parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(trained / source)
    return tmp_path / "work"


@pytest.mark.parametrize("script", sorted(path.name for path in SCRIPTS.glob("*.py")))
def test_each_script_imports(script):
    runpy.run_path(SCRIPTS / script)


def test_bench_keeps_its_options_and_keys(run, work, monkeypatch):
    monkeypatch.setattr("bench._MATRIX_SIDE", 64)
    monkeypatch.setattr("bench_systems._VOCABULARY", 50)
    monkeypatch.setattr("bench_systems._SENTENCES", 100)
    monkeypatch.setattr("bench_estimator._SHIFTS", (0,))
    monkeypatch.setattr("bench_estimator._NYSTROEM_SIZES", (50,))
    lines = run("bench", "--work", work, "--jobs", 1, "--states", 3, "--repeats", 2, "--sphinx-model", "unused")
    results = json.loads(lines[-1])
    assert set(BENCH_KEYS.split()) <= set(results)
    assert results["pairs"] == 3
    assert results["images_accuracy"] == pytest.approx(results["images_svc_accuracy"], abs=1)
    assert results["sign_agreement_percent"] > 95


def test_three_solvers_are_compared(work):
    results = import_module("experiments").large_sets(work, 100)
    assert list(results) == ["smo", "cvm", "bvm"]
    assert all(one["accuracy"] > 80 for one in results.values())


def test_a_benchmark_runs_the_tasks_that_are_named(trained, tmp_path, monkeypatch, capsys):
    class Bench(import_module("measuring").Benchmark):
        def first_task(self):
            return {"every": self.every, "dev": self.dev, "scratch": self.work.is_dir()}

        def second(self):
            raise AssertionError("was not asked for")

    Bench.__module__ = "measuring"
    flags = ["--bundle", str(trained / "final"), "--tasks", "first-task", "--every", "3"]
    monkeypatch.setattr(sys, "argv", ["bench", str(tmp_path), *flags])
    Bench.main()
    assert json.loads(capsys.readouterr().out) == {"first-task": {"every": 3, "dev": False, "scratch": True}}


def test_the_tables_of_a_corpus_share_one_timed_run(tmp_path, monkeypatch):
    experiments = import_module("experiments")
    runs = []

    def process(*command):
        if "recipe" in command:
            runs.append("--all" in command)
            work = command[command.index("--work") + 1]
            work.mkdir(exist_ok=True)
            (work / "results.json").write_text("{}")
        return import_module("measuring").Cost(0, 60 * len(runs), 0, "0")

    monkeypatch.setattr(experiments, "process", process)
    lab = experiments.Lab(tmp_path, tmp_path)
    figures = [experiments.EXPERIMENTS[name](lab) for name in ("an4-all", "an4", "an4-cost")]
    assert runs == [False, True, False, False]
    assert figures[-1]["cpu_minutes"] == 3, "the median of the default runs, which took 1, 3 and 4"


def test_the_manuals_tables_are_those_of_the_stored_figures():
    results = import_module("results")
    pages = [page.read_text() for page in results.PAGES]
    assert [results.with_tables(page) for page in pages] == pages, "run scripts/results.py"
    assert sorted(re.findall(r"<!-- table (\S+) -->", "".join(pages))) == sorted(results.TABLES)
    assert {name for table in results.TABLES for name in results.experiments_of(table)} == set(results.EXPERIMENTS)


def test_results_measures_once_and_rewrites_only_its_table(run, monkeypatch, tmp_path):
    calls = []
    page = tmp_path / "page.md"
    page.write_text("Before\n<!-- table ball-machines -->\n| 1 |\n<!-- end -->\n<!-- table fsdd -->old<!-- end -->\n")
    figures = {"smo": {"frames": 1234, "accuracy": 90.12}}
    monkeypatch.setattr("results.EXPERIMENTS", {"large-sets": lambda lab: calls.append(lab) or figures})
    monkeypatch.setattr("results.FIGURES", tmp_path / "figures")
    monkeypatch.setattr("results.PAGES", [page])
    monkeypatch.setattr("results.git", lambda command, *_: {"rev-parse": "abc1234"}.get(command, ""))
    for _ in range(2):
        run("results", "ball-machines", "--corpora", tmp_path, "--work", tmp_path)
    assert len(calls) == 1
    assert re.fullmatch(r"(?s)Before\n.*\| 1,234 \| 90.1 \|.*Commit abc1234.*-->old<!-- end -->\n", page.read_text())

    monkeypatch.setattr("results.git", lambda *_: " M asrkit/svm/smo.py")
    with pytest.raises(SystemExit, match="committed code"):
        run("results", "ball-machines", "--corpora", tmp_path)
