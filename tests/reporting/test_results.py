"""results.json, the printed table and the report, on small work folders of the toy language."""

import contextlib
import json
import shutil
from html.parser import HTMLParser
from xml.etree.ElementTree import tostring

import numpy as np
import pytest
import toy

from asrkit.features.store import Entry, FeatureSet
from asrkit.reporting import report
from asrkit.reporting.diagnosis import HEADING, diagnose, speech_seconds
from asrkit.reporting.report import WordPair, compare, sentence_pair
from asrkit.reporting.results import describe_system
from asrkit.scoring.normaliser import Normaliser


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    """They are slow to draw, and tests/test_recipes.py has them."""
    monkeypatch.setattr(report, "figures", lambda *_: [])


@pytest.fixture
def run_gmm(cli, tmp_path):
    """Make `work` from the folders `corpus` and `held`, as a recipe would, and return the outcome of `results`."""

    def run():
        with contextlib.chdir(tmp_path):
            for line in (
                "prepare corpus work/data --test held",
                "features work/data/full work/feats/full",
                "features work/data/test work/feats/test",
                "train-gmm work/data/lexicon.txt work/feats/full work/gmm/model --gaussians 1 --iterations 8",
                "align work/gmm/model work/data/lexicon.txt work/feats/full work/gmm/ali",
                "decode work/gmm/model work/data/lexicon.txt work/feats/test work/gmm/decode-test",
                "bundle work/gmm/model work/data/lexicon.txt work/gmm/bundle",
                "report work",
            ):
                cli(*line.split(), "--jobs", 1)
            return cli("results", "work")

    return run


def write_sets(folder, held=6):
    toy.write_corpus(folder / "corpus", speakers=1, utterances=30)
    toy.write_corpus(folder / "held", speakers=1, utterances=held, seed=1)
    for path in list(folder.glob("held/s0/*")):
        path.rename(path.with_name(f"held-{path.name}"))
    (folder / "held/s0").rename(folder / "held/t0")


def results_in(folder):
    return json.loads((folder / "work/results.json").read_text())


def test_a_good_run_has_descriptions_and_cer_and_no_advice(cli, run_gmm, tmp_path):
    write_sets(tmp_path)
    first = tmp_path / "held/t0/held-s0-0.txt"
    first.write_text(first.read_text() + " key")
    table = run_gmm().out

    results = results_in(tmp_path)
    gmm = results["systems"]["gmm"]
    scored = cli("score", tmp_path / "work/data/test/text", tmp_path / "work" / gmm["hyp"], "--json").json
    assert 0 < gmm["cer"] == scored["cer"] != gmm["wer"]
    assert gmm["description"] == "Gaussian monophones"
    assert results["diagnosis"] == []
    for text in (table, (tmp_path / "work/report.html").read_text()):
        assert all(part in text for part in ("CER %", f"{gmm['cer']:.2f}", "Gaussian monophones"))
        assert HEADING not in text


def test_a_bad_run_says_why_in_the_terminal_and_the_report(run_gmm, tmp_path):
    write_sets(tmp_path)
    for path in tmp_path.glob("held/t0/*.txt"):
        path.write_text("key mo&lt;se mo&lt;se kamas")
    printed = " ".join(run_gmm().out.split())

    findings = findings_in(tmp_path)
    assert {"Many unseen words", "One speaker", "Too little speech"} <= findings.keys()
    assert findings["Many unseen words"]["evidence"].startswith("75% of the test words (18 of 24)")
    page = (tmp_path / "work/report.html").read_text()
    for finding in findings.values():
        for part in (finding["cause"], finding["evidence"], finding["advice"]):
            assert part in printed
            assert part in "".join(Page(page).texts)


def findings_in(folder):
    return {finding["cause"]: finding for finding in results_in(folder)["diagnosis"]}


def test_transcripts_that_do_not_fit_are_listed(run_gmm, tmp_path):
    write_sets(tmp_path, held=12)
    (tmp_path / "corpus/s0/s0-7.txt").write_text("sumi sumi sumi")
    (tmp_path / "held/t0/held-s0-3.txt").write_text("mask " * 30)
    printed = run_gmm().out

    findings = findings_in(tmp_path)
    worst = findings["Transcripts that do not fit their audio"]["examples"]
    assert [example.split(":")[0] for example in worst] == ["held-s0-3", "s0-7"]
    assert "s0-7: sumi sumi sumi" in printed
    assert "s0-7: sumi sumi sumi" in Page((tmp_path / "work/report.html").read_text()).texts
    assert not {"Transcripts that seem mixed up", "Many unseen words"} & findings.keys()


def test_transcripts_that_are_all_shifted_are_noticed(run_gmm, tmp_path):
    write_sets(tmp_path, held=20)
    paths = sorted(tmp_path.glob("*/?0/*.txt"))
    texts = [path.read_text() for path in paths]
    for path, text in zip(paths, texts[1:] + texts[:1]):
        path.write_text(text)
    run_gmm()
    assert "Transcripts that seem mixed up" in findings_in(tmp_path)


def test_only_the_causes_that_hold_are_given(trained, tmp_path):
    shutil.copytree(trained / "feats/train", tmp_path / "feats/full")
    shutil.copytree(trained / "feats/test", tmp_path / "feats/test")
    assert [finding["cause"] for finding in diagnose(tmp_path, wer=90)] == ["Too little speech"]


def test_speech_is_counted_without_blank_frames_or_copies():
    values = np.ones((600, 2), np.float32)
    values[:150] = 0
    entries = [Entry(name, "s", None) for name in ("a", "sp0.9-b", "sp1.1-b")]
    features = FeatureSet("", None, entries, values, np.array([0, 400, 510, 600]))
    assert speech_seconds(features) == 2.5 + 1.0


def test_each_kind_of_svm_has_its_own_description(sh, here):
    sh("tie compact tied --threshold 0.95")
    sh("refine tied feats/train ali refined --max-frames 2000")
    assert describe_system(here / "svm") == "monophone SVMs: exact"
    assert describe_system(here / "compact") == "monophone SVMs: compact"
    assert describe_system(here / "refined") == "monophone SVMs: compact, tied, refined"


class Page(HTMLParser):
    """The tags and the pieces of text that a browser would find."""

    def __init__(self, markup):
        super().__init__()
        self.tags = []
        self.texts = []
        self.feed(markup)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts.append(text)


def test_words_are_paired_as_they_are_scored_and_shown_as_they_were_written():
    references = {"u": ["Well,", "[cough]", "Anna", "went", "to", "Paris", "today."]}
    hypotheses = {"u": ["well", "anna", "to", "to", "paris"]}
    assert compare(references, hypotheses, Normaliser({}))["u"] == [
        ("Well", "well", True),
        ("Anna", "anna", True),
        ("went", "to", False),
        ("to", "to", True),
        ("Paris", "paris", True),
        ("today", "", False),
    ]


def test_text_without_spaces_is_paired_by_characters():
    pairs = compare({"u": ["今天天气很好啊"]}, {"u": ["今天", "天汽很好啊"]}, Normaliser({}))["u"]
    assert len(pairs) == 7
    assert [pair for pair in pairs if not pair.correct] == [("气", "汽", False)]


@pytest.mark.parametrize(("words", "direction"), [("TV שלום עולם", "rtl"), ("שלום is hello", "ltr")])
def test_the_reference_goes_above_the_hypothesis_in_its_own_direction(words, direction):
    pairs = [WordPair(word, word, True) for word in words.split()] + [WordPair("<i>", "&lt;", False)]
    page = Page(tostring(sentence_pair(pairs), "unicode", "html"))
    assert page.tags[0] == ("div", {"class": "sentence", "dir": direction})
    assert [tag for tag, _ in page.tags[-2:]] == ["del", "ins"]
    assert page.texts[-2:] == ["<i>", "&lt;"]
