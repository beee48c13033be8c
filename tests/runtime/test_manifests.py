"""A damaged, oversized or forged manifest gives the artifact that was written or a refusal, never a crash."""

import json
import os
import shutil
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from asrkit.runtime import artifacts, limits
from asrkit.runtime.artifacts import content_digest, file_digest, is_artifact, open_artifact
from asrkit.runtime.errors import InputError
from asrkit.runtime.staging import run_stage

STORED = Path(__file__).parents[1] / "stored/format-1/gmm"
TEXT = (STORED / "manifest.json").read_bytes()
ORIGINAL = json.loads(TEXT)
scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3)
values = scalars | st.lists(scalars, max_size=2) | st.dictionaries(st.text(max_size=3), scalars, max_size=2)


@pytest.fixture
def artifact(tmp_path):
    return shutil.copytree(STORED, tmp_path / "gmm")


def check_whole_or_refused(artifact):
    """If it opens, it has its true content, and serves as a stage's input and as its earlier output."""
    try:
        opened = open_artifact(artifact)
    except InputError as error:
        assert str(error).startswith(str(artifact))
        return
    assert opened.meta == ORIGINAL["meta"]
    assert opened.manifest["files"] == ORIGINAL["files"]
    earlier = shutil.copytree(artifact, artifact.with_name("earlier"))
    run_stage(earlier, "train-gmm", "model", {"model": artifact}, {}, lambda out: "")
    assert open_artifact(earlier).manifest["inputs"] == {"model": ORIGINAL["digest"]}
    shutil.rmtree(earlier)


def places(value, above=()):
    """The keys that lead to each value in the manifest, but for those that the digest guards."""
    for key, inner in value.items():
        yield (*above, key)
        if isinstance(inner, dict) and key not in ("meta", "files"):
            yield from places(inner, (*above, key))


@given(start=st.integers(0, len(TEXT)), lost=st.integers(0, 40) | st.just(len(TEXT)), added=st.binary(max_size=3))
def test_damaged_bytes(artifact, start, lost, added):
    (artifact / "manifest.json").write_bytes(TEXT[:start] + added + TEXT[start + lost :])
    check_whole_or_refused(artifact)


@given(place=st.sampled_from(list(places(ORIGINAL))), value=values, delete=st.booleans())
def test_a_missing_or_mistyped_field(artifact, place, value, delete):
    manifest = json.loads(TEXT)
    parent = manifest
    for key in place[:-1]:
        parent = parent[key]
    parent[place[-1]] = value
    if delete:
        del parent[place[-1]]
    (artifact / "manifest.json").write_text(json.dumps(manifest))
    check_whole_or_refused(artifact)


@pytest.mark.parametrize("field", list(ORIGINAL))
def test_every_field_is_required(artifact, field):
    manifest = {key: value for key, value in ORIGINAL.items() if key != field}
    (artifact / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(InputError, match="truncated or altered"):
        open_artifact(artifact)


@pytest.mark.parametrize(
    "content", ["[" * 100_000, '{"asrkit":' * 100_000, "9" * 100_000, '["asrkit"]'], ids=["list", "object", "9", "word"]
)
def test_json_that_is_no_manifest(artifact, content):
    (artifact / "manifest.json").write_text(content)
    assert not is_artifact(artifact)
    with pytest.raises(InputError, match="truncated or altered"):
        open_artifact(artifact)


def test_an_oversized_manifest_is_not_read(artifact, monkeypatch):
    os.truncate(artifact / "manifest.json", limits.MANIFEST_BYTES + 1)
    monkeypatch.delattr(Path, "read_bytes")
    assert not is_artifact(artifact)
    with pytest.raises(InputError, match="truncated or altered"):
        open_artifact(artifact)


@pytest.mark.parametrize("absolute", [False, True])
def test_a_manifest_cannot_name_a_file_outside_its_folder(artifact, absolute):
    outside = artifact.with_name("outside")
    outside.write_text("text")
    name = str(outside) if absolute else "../outside"
    forged = ORIGINAL | {"files": {name: file_digest(outside)}}
    forged["digest"] = content_digest(forged)
    (artifact / "manifest.json").write_text(json.dumps(forged))
    with pytest.raises(InputError, match="truncated or altered"):
        open_artifact(artifact)


def test_a_large_file_is_read_again_only_if_it_was_touched(tmp_path, monkeypatch):
    run_stage(tmp_path / "big", "test", "model", {}, {}, lambda out: out.text("values", "a" * 2_000_000) or "")
    with monkeypatch.context() as patch:
        patch.setattr(artifacts, "file_digest", lambda path: pytest.fail(f"{path} was read"))
        open_artifact(tmp_path / "big")

    file = tmp_path / "big/values"
    before = file.stat()
    file.write_text("b" * 2_000_000)
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(InputError, match="altered"):
        open_artifact(tmp_path / "big")
