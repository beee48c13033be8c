import csv
import json
import shutil
import time
from pathlib import Path

import numpy as np
import pytest
import soundfile
import toy
from browser import chromium

MARKUP = "</script><img/src=x/onerror=alert(1)>"
NAMES = ["=1+1", "ann", "b<b>&$x#"]


@pytest.fixture(scope="module")
def pages(cli, adapted, tmp_path_factory):
    """Ann leaves out a word, repeats one and stops early. The passage has markup between its words."""
    work = tmp_path_factory.mktemp("pages")
    (work / "class").mkdir()
    (work / "passage.txt").write_text(f'"Mask, sumi key!" {MARKUP} Kama moose; seek.')
    for name, said in zip(NAMES, ("mask sumi key kama moose seek", "mask key kama kama moose", "")):
        samples = toy.speak(said.split(), np.random.default_rng(0))[0] if said else np.zeros(toy.RATE)
        soundfile.write(work / f"class/{name}.wav", samples, toy.RATE)
    line = "assess", adapted, work / "class", "--passage", work / "passage.txt"
    (work / "records").write_text(cli(*line, "--format", "json").out)
    cli(*line, "--format", "html", "--output-dir", work / "out")
    return work


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("chromium or chromedriver is not installed")
    folder = tmp_path_factory.mktemp("browser")
    with chromium(folder) as opened:
        opened.downloads = folder
        yield opened


def record_of(pages, name):
    return next(one for one in map(json.loads, (pages / "records").read_text().splitlines()) if one["name"] == name)


def test_the_page_marks_miscues_and_keeps_the_passage_as_text(pages, browser):
    browser.open(pages / "out/ann.html")
    assert browser.text("#wcpm") == f"{record_of(pages, 'ann')['wcpm']:.1f}"
    assert browser.text("#correct") == "4 of 5"
    assert browser.text("#word-0") == '"Mask,'
    assert browser.text("#word-1").split() == ["omitted", "sumi"]
    assert browser.text("#word-2 .text") == f'key!" {MARKUP}'
    assert (
        browser.value("getComputedStyle(document.querySelector('#word-1 .text')).textDecorationLine") == "line-through"
    )
    assert browser.text(".extra") == "R"
    assert browser.value("document.images.length + performance.getEntriesByType('resource').length") == 0
    assert browser.call("/se/log", type="browser") == []


def test_a_click_plays_the_word(pages, browser):
    browser.open(pages / "out/ann.html")
    word = record_of(pages, "ann")["words"][3]
    browser.value("void (window.stopped = new Promise(done => audio.onpause = done))")
    browser.click("#word-3")
    start, end = browser.value("stopped.then(() => [audio.played.start(0), audio.played.end(0)])")
    assert start == pytest.approx(word["start"], abs=0.06)
    assert word["end"] <= end < word["end"] + 0.4


def test_the_teacher_changes_a_verdict_and_saves_and_prints_it(pages, browser):
    browser.open(pages / "out/ann.html")
    rate = float(browser.text("#wcpm"))
    browser.click("#word-2")
    browser.click("#verdict option:nth-child(3)")
    browser.type("#said", MARKUP)
    assert browser.text("#correct") == "3 of 5"
    assert float(browser.text("#wcpm")) == pytest.approx(rate * 3 / 4, abs=0.1)
    browser.click("#save")
    saved = browser.downloads / "ann-checked.html"
    for _ in range(200):
        if not saved.exists():
            time.sleep(0.05)
    browser.open(saved)
    assert (browser.text("#correct"), browser.text("#word-2 .note")) == ("3 of 5", MARKUP + "*")
    assert browser.value("document.images.length") == 0
    assert browser.call("/print").startswith("JVBERi")  # "%PDF" in Base64


def test_the_class_table_links_to_each_page(pages, browser):
    browser.open(pages / "out/class.html")
    assert browser.value("[...document.links].map(link => link.textContent)") == NAMES
    browser.click("tbody tr:last-child a")
    assert browser.text("h1") == f"Running record: {NAMES[-1]}"
    assert browser.text("#message").startswith("No speech")
    assert browser.text("#measures") == ""


def test_the_csv_has_the_measures_and_no_formula(pages):
    with (pages / "out/class.csv").open(encoding="utf-8-sig", newline="") as file:
        first, ann, silent = csv.DictReader(file)
    assert (first["name"], silent["name"], silent["wcpm"]) == ("'=1+1", NAMES[-1], "")
    assert float(ann["wcpm"]) == record_of(pages, "ann")["wcpm"]
    assert [ann[key] for key in ("correct", "omitted", "unread", "repetition")] == ["4", "1", "1", "1"]


def test_the_table_loses_neither_a_file_nor_a_reader(sh):
    Path("in").mkdir()
    for name in ("s1-0.wav", "s1-0.txt", "s1-1.wav", "s1-1.txt"):
        shutil.copy(f"corpus/s1/{name}", "in")
    assert "Add --output-dir" in sh("assess final in --format html", 2).err
    assert sh("assess final in/s1-0.wav --format html").out.startswith("<!DOCTYPE html>")
    Path("in/class.csv").write_text("the register")
    assert "class.csv: exists" in sh("assess final in/s1-0.wav in/s1-1.wav --format html --output-dir in", 1).err
    assert Path("in/class.csv").read_text() == "the register"
    Path("in/s1-1.wav").write_bytes(b"not audio")
    sh("assess final in/s1-0.wav in/s1-1.wav --format html --output-dir out", 1)
    assert "s1-1.wav" in Path("out/class.csv").read_text().splitlines()[2]
