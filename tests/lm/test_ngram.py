import numpy as np
import pytest

from asrkit.lm.arpa import NgramTrie, read_arpa
from asrkit.lm.grammar import from_arpa
from asrkit.lm.ngram import estimate, perplexity
from asrkit.lm.options import LmOptions
from asrkit.runtime.errors import InputError


def test_witten_bell_by_hand():
    arpa = estimate([["a", "b"], ["a"]], [], LmOptions(order=2))
    grams = {" ".join(arpa.vocabulary[i] for i in ids): 10**p for order in arpa.orders for ids, p, _ in zip(*order)}
    # Five tokens of three types, over three words: p(b) = (1 + 3/3) / 8. "a" has two followers in two uses.
    assert grams["b"] == pytest.approx(2 / 8)
    assert grams["a b"] == pytest.approx((1 + 2 * 2 / 8) / 4)
    assert perplexity(arpa, [["a", "b"]])[0] == pytest.approx(
        (grams["<s> a"] * grams["a b"] * grams["b </s>"]) ** (-1 / 3)
    )
    assert perplexity(arpa, [["a", "zebra"]])[1] == 1


@pytest.mark.parametrize("smoothing", ["witten-bell", "kneser-ney"])
@pytest.mark.parametrize("order", [1, 3, 5])
@pytest.mark.parametrize("classes", [0, 2])
def test_every_history_sums_to_one(order, smoothing, classes, monkeypatch):
    monkeypatch.setattr("asrkit.lm.classes._MOST_WORDS", 3 + order)
    rng = np.random.default_rng(0)
    sentences = [rng.choice(list("abcde"), rng.integers(7)).tolist() for _ in range(40)]
    arpa = estimate(sentences, ["unseen"], LmOptions(order=order, smoothing=smoothing, classes=classes))
    trie = NgramTrie(arpa)
    words = np.arange(1, len(arpa.vocabulary))
    for node in np.flatnonzero(trie.lengths < order):
        assert (10 ** trie.log10(np.full(len(words), node), words)).sum() == pytest.approx(1)


def test_classes_prefer_an_unseen_pair_that_is_like_the_seen_ones():
    verbs, nouns = ["eat", "see", "want", "take", "hold"], ["pie", "cat", "ball", "cup", "hat"]
    sentences = [[verb, noun] for verb in verbs for noun in nouns if (verb, noun) != ("eat", "hat")]

    def odds(classes):
        arpa = estimate(sentences, [], LmOptions(order=2, classes=classes))
        trie = NgramTrie(arpa)
        eat, hat, see = map(arpa.vocabulary.index, ("eat", "hat", "see"))
        (after_eat,), _ = trie.follow(np.array([0]), np.array([eat]))
        return 10 ** -np.diff(trie.log10(np.full(2, after_eat), np.array([hat, see])))[0]

    assert odds(0) < 1
    assert odds(4) > 2


@pytest.mark.parametrize("sentences", [[["a"]], [["a", "a", "a"]], [["a"], []]])
def test_classes_cope_with_hardly_any_text(sentences):
    assert np.isfinite(perplexity(estimate(sentences, ["b"], LmOptions(classes=48)), [["b", "a", "b"]])[0])


def test_an_ngram_whose_history_was_pruned_is_still_reached(tmp_path):
    text = "\\data\\\nngram 1=4\nngram 2=0\nngram 3=1\n\\1-grams:\n-1 a -0.5\n-2 b\n-99 <s>\n-1 </s>\n\\2-grams:\n"
    (tmp_path / "lm").write_text(text + "\\3-grams:\n-0.25 a b </s>\n\\end\\\n")
    arpa = read_arpa(tmp_path / "lm")
    assert perplexity(arpa, [["a", "b"]])[0] == pytest.approx(10 ** ((1 + 2.5 + 0.25) / 3))
    assert from_arpa(arpa).final_weights.max() == pytest.approx(-0.25 * np.log(10))


def test_train_lm_writes_a_model_that_decode_reads(sh):
    assert "data/dev: perplexity" in sh("train-lm data/train lm --lexicon data/lexicon.txt --test data/dev").out
    assert "WER 0.00%" in sh("decode gmm data/lexicon.txt feats/test out --lm lm").out


def test_sentences_recorded_again_can_count_once():
    once = [["a", "b"], ["b", "c", "a"]]
    repeated = estimate([*once, *once, once[0]], (), LmOptions(distinct=True))
    assert list(repeated.lines()) == list(estimate(once, (), LmOptions()).lines())


def test_rescaling_multiplies_each_words_probability_alike_in_every_history():
    grammar = from_arpa(estimate([["a", "b"], ["a", "c"], ["a", "b", "b"]], [], LmOptions(order=2)))
    adapted = grammar.adapted_to({"c": 3, "a": 1, "other": 5})
    gains = adapted.weights - grammar.weights
    by_word = {word: gains[grammar.words == grammar.vocabulary.index(word)] for word in "abc"}
    assert all(np.ptp(own) < 1e-9 for own in by_word.values())
    assert by_word["c"][0] > 0 > by_word["b"][0]
    before, after = (np.exp(one.weights[one.sources == 0]).sum() for one in (grammar, adapted))
    assert after == pytest.approx(before)
    with pytest.raises(InputError, match="no n-gram of that text"):
        grammar.adapted_to({"other": 5})
