import io
import tarfile
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import pytest
import soundfile

from asrkit.io.kaldi.datadir import read_data
from asrkit.io.labels.intervals import Interval
from asrkit.io.labels.textgrid import format_textgrid
from asrkit.io.yaml import read_yaml
from asrkit.runtime.resources import resource


def put(path, content=None):
    """A file with text, or else with a moment of audio."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if content is None:
        soundfile.write(path, np.zeros(1600), 16000, format="NIST")
    else:
        path.write_text(content)


def speakers(folder):
    return {utterance.speaker for utterance in read_data(folder)}


def everything(folder):
    return {u.name: u for name in ("full", "test") for u in read_data(folder / name)}


def small_an4(root):
    for split, names in (("train", "abcd"), ("test", "e")):
        put(root / f"etc/an4_{split}.transcription", "".join(f"<s> GO </s> (an1-{name}-b)\n" for name in names))
        for name in names:
            put(root / f"wav/an4_clstk/{name}/an1-{name}-b.sph")
    put(root / "etc/an4.dic", "GO G OW\n")
    return root


def test_an4_and_fsdd_are_told_apart_whatever_their_audio(cli, tmp_path):
    cli("prepare", small_an4(tmp_path / "an4"), tmp_path / "a")
    assert [len(speakers(tmp_path / "a" / name)) for name in ("train", "dev", "full", "test")] == [3, 1, 4, 1]
    for name in ("george", "theo", "a", "b", "c"):
        put(tmp_path / f"fsdd/recordings/7_{name}_0.flac")
    cli("prepare", tmp_path / "fsdd", tmp_path / "f")
    assert speakers(tmp_path / "f/test") == {"george", "theo"}
    assert (tmp_path / "f/dev/text").read_text() == "7_b_0 seven\n"


@pytest.mark.parametrize("case", [str.upper, str.lower])
def test_timit_follows_the_standard_protocol_on_a_made_up_disc(cli, tmp_path, case):
    lists = {name: set(names.split()) for name, names in read_yaml(resource("conf/timit/speakers.yaml")).items()}
    assert (len(lists["core"]), len(lists["dev"]), lists["core"] & lists["dev"]) == (24, 50, set())
    for split, names in (("train", ["maaa0", "fbbb0"]), ("test", [*lists["core"], *lists["dev"], "mzzz0"])):
        for stem in (f"timit/{split}/dr1/{name}/{sentence}" for name in names for sentence in ("sa1", "sx1", "si2")):
            put(tmp_path / "disc" / case(f"{stem}.wav"))
            put(tmp_path / "disc" / (case(f"{stem}.wav") + ".wav"))
            put(tmp_path / "disc" / case(f"{stem}.phn"), "0 400 h#\n400 800 q\n800 1200 ao\n1200 1601 kcl\n")
    assert "cannot be compared" not in cli("prepare", tmp_path / "disc", tmp_path / "out").out
    assert (speakers(tmp_path / "out/test"), speakers(tmp_path / "out/dev")) == (lists["core"], lists["dev"])
    train, test = read_data(tmp_path / "out/full"), read_data(tmp_path / "out/test")
    assert (len(train), train[0].words, len(test), test[0].words) == (4, ("sil", "ao", "cl"), 48, ("sil", "aa", "sil"))
    assert "fbbb0_si2 1 0.025 0.05 ao\n" in (tmp_path / "out/phones.ctm").read_text()


def test_speechocean_in_its_original_layout_tests_on_children(cli, tmp_path):
    root = tmp_path / "so"
    for split, ages in (("train", {"1": 7, "2": 9, "3": 30, "4": 25}), ("test", {"5": 15, "6": 16})):
        put(root / split / "spk2age", "".join(f"{name}\t{age}\n" for name, age in ages.items()))
        for table, value in (("wav.scp", "WAVE/SPEAKER{0}/u{0}.WAV"), ("text", "GO"), ("utt2spk", "{0}")):
            put(root / split / table, "".join(f"u{name}\t{value.format(name)}\n" for name in ages))
        for name in ages:
            put(root / f"WAVE/SPEAKER{name}/u{name}.WAV")
    put(root / "resource/lexicon.txt", "GO\tG OW0\n")
    put(root / "resource/scores.json", '{"u1": {"total": 8, "words": [{"accuracy": 6.5, "phones": "G OW0"}]}}')
    cli("prepare", root, tmp_path / "out")
    assert (speakers(tmp_path / "out/test"), speakers(tmp_path / "out/dev")) == ({"5"}, {"2"})
    assert Path(read_data(tmp_path / "out/test")[0].source).is_file()
    assert (tmp_path / "out/ratings").read_text() == "u1 6.5\n"


def test_a_folder_with_every_kind_of_transcript(cli, tmp_path):
    transcripts = {
        "ann/one two.txt": "Hello,\nworld",
        "bob/a.lab": "0 100 sil\n100 900 hi\n",
        "cy/a.TextGrid": format_textgrid({"phones": [], "words": [Interval("yes", 0, 0.05)]}, 0.1),
        "di/talk.TextGrid": format_textgrid({"x": [Interval("a b", 0, 0.04), Interval("c", 0.05, 0.1)]}, 0.1),
    }
    for name, content in transcripts.items():
        put(tmp_path / "in" / name, content)
        put((tmp_path / "in" / name).with_suffix(".wav"))
    put(tmp_path / "in/ann/orphan.wav")
    put(tmp_path / "in/ann/._one two.wav", "litter")
    assert "orphan.wav" in cli("prepare", tmp_path / "in", tmp_path / "out").err
    assert {name: (u.speaker, " ".join(u.words), u.start) for name, u in everything(tmp_path / "out").items()} == {
        "ann-one_two": ("ann", "Hello, world", 0),
        "bob-a": ("bob", "hi", 0),
        "cy-a": ("cy", "yes", 0),
        "di-talk-0001": ("di", "a b", 0),
        "di-talk-0002": ("di", "c", 0.05),
    }


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("audio,text,speaker", '{0}.wav,"""Go,"" she said",{0}'),
        ("My corpus\n\nFile; Transcript; Speaker ID", '{0}.wav;"""Go,"" she said";{0}\n;;'),
        ("client_id\tpath\tsentence", '{0}\t{0}.wav\t"Go," she said'),
    ],
)
def test_manifests(cli, tmp_path, header, row):
    put(tmp_path / "list.csv", "\n".join([header, *map(row.format, "abcd")]))
    put(tmp_path / "a.wav")
    cli("prepare", tmp_path / "list.csv", tmp_path / "out")
    first = everything(tmp_path / "out")["a"]
    assert (first.source, first.speaker, " ".join(first.words)) == (str(tmp_path / "a.wav"), "a", '"Go," she said')


def test_a_manifest_with_decimal_commas_and_missing_audio(cli, tmp_path):
    put(tmp_path / "list.csv", "audio;text;start;end\n" + "".join(f"a.wav;go;{k},5;{k + 1}\n" for k in range(4)))
    assert "4 audio files were not found" in cli("prepare", tmp_path / "list.csv", tmp_path / "out").err
    assert sorted(utterance.start for utterance in everything(tmp_path / "out").values()) == [0.5, 1.5, 2.5, 3.5]


def test_an_unquoted_comma_is_not_silently_dropped(cli, tmp_path):
    put(tmp_path / "list.csv", "audio,text\na.wav,yes, please\n")
    assert "list.csv:2: has 3 columns" in cli("prepare", tmp_path / "list.csv", tmp_path / "out", status=1).err


@pytest.fixture
def server():
    """Serves `server.body` on the loopback interface, promising `server.extra` bytes more."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Length", str(len(self.server.body) + self.server.extra))
            self.end_headers()
            self.wfile.write(self.server.body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as own:
        own.extra, own.url = 0, f"http://127.0.0.1:{own.server_port}/an4.tar.gz"
        threading.Thread(target=own.serve_forever, args=(0.01,), daemon=True).start()
        yield own
        own.shutdown()


def archive(root, extra=None):
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode="w:gz") as tar:
        tar.add(root, "an4-master")
        if extra:
            tar.addfile(extra)
    return content.getvalue()


def test_a_recipe_without_a_corpus_downloads_it_and_ignores_links(recipe, server, tmp_path):
    link = tarfile.TarInfo("an4-master/link")
    link.type, link.linkname = tarfile.SYMTYPE, str(tmp_path)
    server.body = archive(small_an4(tmp_path / "an4"), link)
    put(tmp_path / "c.yaml", f"download:\n  url: {server.url}")
    recipe("digits", "--work", "my work", "--config", "c.yaml", "--stop-stage", 0, cwd=tmp_path)
    assert Path(read_data(tmp_path / "my work/data/test")[0].source).is_file()
    assert not list(tmp_path.glob("my work/**/link"))


def test_a_download_that_promises_too_much_is_refused(cli, server, tmp_path):
    server.body, server.extra = bytes(1 << 20), 30 << 30
    assert "is larger than 20 GB" in cli("download", "an4", tmp_path / "out", "--url", server.url, status=1).err


def test_a_part_of_librispeech_is_unpacked_without_its_lists(cli, server, tmp_path):
    chapter = tmp_path / "source/LibriSpeech/train-clean-5/19/198"
    put(chapter / "19-198.trans.txt", "19-198-0000 NORTHANGER ABBEY")
    put(chapter / "19-198-0000.flac", "")
    put(tmp_path / "source/LibriSpeech/BOOKS.TXT", "")
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode="w:gz") as tar:
        tar.add(tmp_path / "source/LibriSpeech", "LibriSpeech")
    server.body = content.getvalue()

    cli("download", "train-clean-5", tmp_path / "out", "--url", server.url)
    assert [path.name for path in (tmp_path / "out/train-clean-5").iterdir()] == ["19"]
    assert (tmp_path / "out/train-clean-5/19/198/19-198-0000.flac").exists()
    assert (
        "does not hold test-clean" in cli("download", "test-clean", tmp_path / "b", "--url", server.url, status=1).err
    )


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("cut", "the download failed"),
        ("short", "not a whole"),
        ("missing", "have no audio"),
        ("escape", "outside its folder"),
    ],
)
def test_a_bad_download_leaves_nothing(cli, server, tmp_path, fault, message):
    root = small_an4(tmp_path / "an4")
    if fault == "missing":
        next(root.glob("wav/*/e/*")).unlink()
    server.body = archive(root, tarfile.TarInfo("../../../escaped") if fault == "escape" else None)[
        : -6 if fault == "short" else None
    ]
    server.extra = 100 * (fault == "cut")
    assert message in cli("download", "an4", tmp_path / "out", "--url", server.url, status=1).err
    assert [path.name for path in tmp_path.iterdir()] == ["an4"]
