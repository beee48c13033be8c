"""Sphinx's binary n-grams, against the files that PocketSphinx writes and the probabilities that it reads."""

import math
from pathlib import Path

import numpy as np
import pocketsphinx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asrkit.lexicon.lexicon import Lexicon
from asrkit.lm.arpa import read_arpa
from asrkit.lm.grammar import read_grammar
from asrkit.lm.sphinx_lm import read_sphinx_lm
from asrkit.runtime.errors import InputError


def write_models(cli, folder, order):
    """One n-gram as an ARPA file, and as PocketSphinx converts it."""
    rng = np.random.default_rng(order)
    lines = [" ".join(rng.choice(["a", "b", "c", "d", "zéro"], rng.integers(1, 8))) for _ in range(30)]
    (folder / "text.txt").write_text("\n".join(lines))
    cli("train-lm", folder / "text.txt", folder / "lm", "--order", order)
    model = pocketsphinx.NGramModel.readfile(str(folder / "lm/lm.arpa"))
    model.write(str(folder / "lm.bin"), model.str_to_type("bin"))
    return folder / "lm/lm.arpa", folder / "lm.bin"


def weights(arpa):
    return {
        tuple(arpa.vocabulary[word] for word in words): pytest.approx((log_probability, backoff), abs=1e-3)
        for ngrams in arpa.orders
        for words, log_probability, backoff in zip(*ngrams)
    }


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_a_converted_model_has_the_ngrams_of_its_source(cli, tmp_path, order):
    text, binary = write_models(cli, tmp_path, order)
    read = {words: pair.expected for words, pair in weights(read_sphinx_lm(binary)).items()}
    assert read == weights(read_arpa(text))


def test_the_english_trigram_whose_header_counts_too_many():
    path = Path(pocketsphinx.get_model_path("en-us/en-us.lm.bin"))
    arpa = read_sphinx_lm(path)
    peer = pocketsphinx.NGramModel.readfile(str(path))
    for ngrams in arpa.orders:
        for row in np.linspace(0, len(ngrams.words) - 1, 300).astype(int):
            latest_first = [arpa.vocabulary[word] for word in ngrams.words[row, ::-1]]
            expected = peer.prob(latest_first) * math.log10(1.0001)
            assert ngrams.log_probabilities[row] == pytest.approx(expected, abs=1e-3)


@pytest.fixture(scope="module")
def trigram(cli, tmp_path_factory):
    return write_models(cli, tmp_path_factory.mktemp("sphinx"), 3)[1].read_bytes()


# The header is at the start, and the trie and the words at the end. Between them are only tables.
places = st.integers(19, 40) | st.integers(-1200, -1)


@given(changes=st.dictionaries(places, st.integers(0, 255), max_size=3), lost=st.just(0) | st.integers(1, 1200))
def test_a_damaged_model_is_read_or_refused(trigram, tmp_path, changes, lost):
    content = bytearray(trigram)
    for place, byte in changes.items():
        content[place] = byte
    (tmp_path / "lm.bin").write_bytes(content[: len(content) - lost])
    try:
        grammar = read_grammar(tmp_path / "lm.bin", Lexicon({}))
    except InputError as error:
        assert "lm.bin" in str(error)
    else:
        assert not lost
        assert np.isfinite(grammar.weights).all()
