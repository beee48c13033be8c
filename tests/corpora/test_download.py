import pytest
import requests


@pytest.mark.parametrize(
    ("name", "repository"), [("an4", "cmusphinx/an4"), ("fsdd", "Jakobovski/free-spoken-digit-dataset")]
)
def test_a_repository_is_fetched_at_its_head_whatever_its_branch_is_called(
    cli, monkeypatch, tmp_path, name, repository
):
    asked = []

    def offline(url, **_):
        asked.append(url)
        raise requests.ConnectionError("offline")

    monkeypatch.setattr(requests, "get", offline)
    assert "the download failed" in cli("download", name, tmp_path / "out", status=1).err
    assert asked == [f"https://github.com/{repository}/archive/HEAD.tar.gz"]
