"""Every example in the manual runs, and every link leads somewhere.

A page's shell examples run in order, on small files with the names that they use. What would install, download or take
minutes is checked instead: pip's extras, make's targets, a script's existence, and a recipe's options in a dry run. The
tutorial, the voice-controlled program and the architecture's examples have tests of their own.
"""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import tomllib
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr
import toy

from asrkit.acoustic.alignments import AlignmentSet
from asrkit.corpora.synthetic import _Espeak
from asrkit.inference.english import find_bundle

ROOT = Path(__file__).parents[1]
PAGES = {
    page.relative_to(ROOT).as_posix().removeprefix("docs/").removesuffix(".md"): page
    for page in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
}
SAID = "turn on the kitchen light"
STAND_INS = """
pip() { echo "$2" >> extras; }
make() { command make --directory "$ROOT" --dry-run "$@" > /dev/null; }
ali-to-phones() { [[ -f phones.ark ]]; }
script() { [[ -x $ROOT/$1 ]]; }
dry_run() { PATH=$PWD/dry/bin:$PATH bash "$@" --work dry > /dev/null; }
asrkit() {
  case "$*" in
    recipe*--copy*) command asrkit "$@" ;;
    recipe*) (unset -f asrkit; dry_run "$ROOT/recipes/$2/run.sh" "${@:3}") ;;
    encoder*) command asrkit encoder tiny-en ;;
    serve*) command asrkit serve --help > /dev/null ;;
    listen*) command asrkit "$@" - < talk.wav ;;
    *) command asrkit "$@" ;;
  esac
}
"""


def examples(page, *languages):
    blocks = re.findall(r"(?ms)^```(\w*)\n(.*?)^```", PAGES[page].read_text())
    return [text for language, text in blocks if language in languages]


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def copy(trained, folder, **sources):
    for name, source in sources.items():
        shutil.copytree(trained / source, folder / name.replace("__", "/"))


def with_english(folder):
    espeak = _Espeak()
    samples = np.pad(soxr.resample(espeak.say(SAID, "en-us", 140, 50), espeak.rate, 16000) / 2, 4000)
    grammar = examples("voice", "jsgf")[0]
    write(folder, {"commands.txt": SAID, "recordings/one.txt": SAID, "lights.jsgf": grammar})
    write(folder, {"coffee.jsgf": examples("grammars", "")[0], "reference.ctm": "one 1 0 0.3 T\none 1 0.3 0.1 ER\n"})
    for name in ("talk.wav", "talk.mp3", "command.wav", "order.wav", "reading.wav", "new.wav", "recordings/one.wav"):
        soundfile.write(folder / name, samples, 16000)
    (folder / "work").mkdir()
    (folder / "work/final").symlink_to(find_bundle(Path("english")))


def with_the_toy_language(trained, folder):
    samples, _ = toy.speak(["mask", "key"], np.random.default_rng(0))
    for name in ("one.wav", "new.wav", "order.wav", "command.wav", "sounds/hum.wav"):
        (folder / name).parent.mkdir(exist_ok=True)
        soundfile.write(folder / name, samples, toy.RATE)
    grammar = "grammar toy; public <order> = mask key;"
    write(folder, {"coffee.jsgf": grammar, "orders.jsgf": grammar, "commands.txt": "mask key\nsue"})
    write(folder, {"names.txt": "sue S UW", "sentences.txt": "mask key\nmoose seek kama sumi"})
    shutil.copy(trained / "data/lexicon.txt", folder)
    copy(trained, folder, final="final", work__final="final", model="compact", frames="frames", gmm__ali="ali")
    copy(
        trained, folder, recordings="corpus", data__train="data/train", feats__dev="feats/dev", feats__test="feats/test"
    )


def with_other_toolkits_files(cli, trained, folder):
    copy(trained, folder, data__train="data/train")
    shutil.copy(trained / "data/lexicon.txt", folder)
    cli("convert", trained / "feats/train", folder / "feats.ark")
    cli("convert", trained / "feats/train", folder / "mfcc", "--to", "htk")
    cli("convert", trained / "ali", folder / "aligned.mlf")
    aligned = AlignmentSet.open(trained / "ali")
    lengths = ""
    for name, alignment in aligned.utterances.items():
        phones, _, bounds = alignment.segments()
        lengths += f"{name} {' ; '.join(f'{phone + 1} {n}' for phone, n in zip(phones, np.diff(bounds)))}\n"
    numbers = "".join(f"{phone} {number}\n" for number, phone in enumerate(aligned.phones, 1))
    write(folder, {"phones.ark": lengths, "lang/phones.txt": numbers})


def prepare(page, cli, trained, folder):
    write(folder, {"extras": "", "dry/data/corpus": "timit", "dry/data/lexicon.txt": "", "dry/bin/asrkit": "echo {}"})
    tables = ("wav.scp", "text", "utt2spk", "spk2utt")
    sets = ("readers/train", "readers/full", "data/train", "data/full")
    write(folder, {"dry/readers/ratings": ""} | {f"dry/{name}/{table}": "" for name in sets for table in tables})
    (folder / "dry/bin/asrkit").chmod(0o755)
    if page in ("README", "english", "voice", "alignment", "reading"):
        with_english(folder)
    elif page == "htk-kaldi":
        with_other_toolkits_files(cli, trained, folder)
    else:
        with_the_toy_language(trained, folder)
    if page == "audio":
        subprocess.run(["ffmpeg", "-v", "error", "-i", "one.wav", "talk.webm"], cwd=folder, check=True)
    if page == "corpora":
        shutil.rmtree(folder / "data")
    if page == "encoder":  # A real encoder is slow, so it gets little speech.
        lines = (folder / "data/train/wav.scp").read_text().splitlines(keepends=True)
        write(folder, {"data/train/wav.scp": "".join(lines[::6])})
        cli("validate", "--fix", folder / "data/train")
    if page == "words":  # The model's units must be letters.
        shutil.rmtree(folder / "model")
        cli("lexicon", folder / "data/train", folder / "letters")
        flags = ("--gaussians", 1, "--iterations", 4)
        cli("train-gmm", folder / "letters/lexicon.txt", trained / "feats/train", folder / "model", *flags)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return str(probe.getsockname()[1])


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page, "sh", "bash") and page != "tutorial"])
def test_the_shell_examples_run(cli, trained, warm_path, tmp_path, page, request):
    script = "\n".join(examples(page, "sh", "bash")).replace("8786", free_port())
    script = re.sub(r"--encoder whisper-\w+", "--encoder tiny-en", script)
    if "english" in script or "tiny-en" in script:
        request.getfixturevalue("hub")
    if "ffmpeg" in script and not shutil.which("ffmpeg"):
        pytest.skip("ffmpeg is not installed")
    script = re.sub(r"(?m)^(?=scripts/)", "script ", re.sub(r"(?m)^(?=mine/)", "dry_run ", script))
    prepare(page, cli, trained, tmp_path)
    environment = os.environ | {"PATH": warm_path, "ROOT": str(ROOT)}
    command = ["bash", "-euxo", "pipefail", "-c", STAND_INS + script]
    with (tmp_path / "log").open("w") as log:
        shell = subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=log, stderr=log, start_new_session=True)
        status = shell.wait()
    with suppress(ProcessLookupError):  # What an example left running
        os.killpg(shell.pid, signal.SIGKILL)
    assert status == 0, (tmp_path / "log").read_text()[-2000:]
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    assert set(re.findall(r"\w+", (tmp_path / "extras").read_text())) <= set(extras)


def test_the_python_examples_run(cli, trained, tmp_path, monkeypatch, capsys):
    with_the_toy_language(trained, tmp_path)
    monkeypatch.chdir(tmp_path)
    data = toy.blobs()
    names = {"X": data.x, "y": data.labels, "X_new": data.x[:5]}
    script = "\n".join(examples("python", "python")).replace('"yes please", "no thanks"', '"mask", "key"')
    exec(script, names)
    assert capsys.readouterr().out.startswith("mask key")
    assert names["probabilities"].shape == (5, 3)


@pytest.mark.parametrize("page", PAGES)
def test_configurations_are_valid_and_links_lead_somewhere(cli, trained, tmp_path, page):
    for text in examples(page, "yaml"):
        (tmp_path / "example.yaml").write_text(text)
        cli("info", trained / "gmm", "--config", tmp_path / "example.yaml")
    for text in examples(page, "json"):
        assert json.loads(text)
    prose = re.sub(r"(?s)```.*?```|`[^`]*`", "", PAGES[page].read_text())
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings], file
