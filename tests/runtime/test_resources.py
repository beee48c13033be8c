from asrkit.runtime.resources import user_cache


def test_the_environment_moves_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("ASRKIT_CACHE", str(tmp_path / "mine"))
    assert user_cache() == tmp_path / "mine"
    monkeypatch.delenv("ASRKIT_CACHE")
    assert user_cache() == tmp_path / "asrkit"
