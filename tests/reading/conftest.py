import pytest
import toy


@pytest.fixture(scope="session")
def rated(cli, tmp_path_factory):
    """Rated readings, `train` and `test`, with their features. A sentence is rated as its words are on average."""
    work = tmp_path_factory.mktemp("rated")
    for name, seed in (("train", 1), ("test", 2)):
        cli("features", toy.write_rated(work / name, seed=seed), work / f"feats-{name}")
    rows = map(str.split, (work / "train/ratings").read_text().splitlines())
    means = {name: sum(map(float, ratings)) / len(ratings) for name, *ratings in rows}
    (work / "sentence-ratings").write_text("".join(f"{name} {mean} 9 1 {mean}\n" for name, mean in means.items()))
    return work


@pytest.fixture(scope="session")
def adapted(cli, trained, rated):
    """A bundle with an assessor like that of `english`."""
    flags = "--measures", "adapted", "--decoys", 0.5, "--sentence-ratings", rated / "sentence-ratings"
    cli("train-assessor", trained / "final", rated / "feats-train", rated / "train/ratings", rated / "adapted", *flags)
    return rated / "adapted"
