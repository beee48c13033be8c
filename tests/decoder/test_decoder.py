"""The decoder and the aligner against brute force."""

import math
from dataclasses import replace
from itertools import combinations, product
from types import SimpleNamespace

import numpy as np
import pytest

from asrkit.align.alignment import align_scores, transcript_graph
from asrkit.decoder import decoder as decoding
from asrkit.decoder.decoder import Decoder
from asrkit.decoder.lattice import format_slf
from asrkit.decoder.network import build_network
from asrkit.decoder.options import SearchOptions, Weights
from asrkit.hmm.transition_model import TransitionModel
from asrkit.lexicon.lexicon import Lexicon
from asrkit.lm.grammar import from_arpa, read_grammar, word_loop
from asrkit.lm.ngram import estimate
from asrkit.lm.options import LmOptions
from asrkit.lm.phrase_list import sentence_grammar
from asrkit.runtime import limits
from asrkit.runtime.errors import InputError

# A homophone, a word that is a prefix of another, and two pronunciations.
LEXICON = Lexicon.of([("a", "A"), ("ab", "AB"), ("ba", "BA"), ("bah", "BA"), ("c", "C"), ("c", "CA")])
SENTENCES = [line.split() for line in ("a ab c", "ba a", "c c ab", "a ab ba", "bah", "a ab c a")]
OPEN = SearchOptions(beam=1e9, word_beam=1e9, max_active=50_000)
SCALE = 0.7
PENALTY = 0.4


def make_trans_model(contextual, rng):
    trans_model = replace(TransitionModel.monophones(LEXICON.phones), stay=rng.uniform(0.2, 0.8, (4, 3)))
    if not contextual:
        return trans_model
    width = 8 if contextual == "word positions" else 4
    table = 2 * trans_model.table + rng.integers(2, size=(4, width, width, 3), dtype=np.int32)
    table[0] = 2 * trans_model.table[0]
    return replace(trans_model, table=table, counts=np.ones(24))


def viterbi(scores, spelling, trans_model):
    """The best score of one string of (phone, its word's number), by the textbook recursion."""
    padded = [(0, -1), *spelling, (0, -1)]
    shift = 4 if trans_model.table.shape[1] == 8 else 0
    states = []
    for before, (phone, word), after in zip(padded, padded[1:], padded[2:]):
        contexts = [other + shift * (other > 0 and its_word != word) for other, its_word in (before, after)]
        states += trans_model.states(phone, *contexts)
    stay = trans_model.stay[[phone for phone, _ in spelling]].ravel()
    path = np.full(len(states), -np.inf)
    for t, frame in enumerate(scores):
        entering = -np.inf if t else 0
        moved = np.append(entering, (path + np.log(1 - stay))[:-1])
        path = np.maximum(path + np.log(stay), moved) + frame[states]
    return path[-1] + np.log(1 - stay[-1])


def spellings(words, trans_model, most_silences):
    """Every string of phones for the words."""
    for variants in product(*(LEXICON.entries[word] for word in words)):
        for silences in product(range(most_silences + 1), repeat=len(words) + 1):
            parts = (
                [0] * count + [trans_model.ids[p] for p in phones] for count, phones in zip(silences, [*variants, ()])
            )
            phones = [(phone, word) for word, part in enumerate(parts) for phone in part]
            if 0 < len(phones) <= 4:
                yield phones


def ngram_score(arpa, words):
    """Back-off by the definition, on dictionaries."""
    table = {tuple(arpa.vocabulary[i] for i in ids): (p, b) for order in arpa.orders for ids, p, b in zip(*order)}

    def probability(gram):
        return table[gram][0] if gram in table else table.get(gram[:-1], (0, 0))[1] + probability(gram[1:])

    padded = ("<s>", *words, "</s>")
    return math.log(10) * sum(
        probability(padded[max(0, k - len(arpa.orders) + 1) : k + 1]) for k in range(1, len(padded))
    )


def best_score(lattice):
    return float(lattice.weights[lattice.best_arcs()].sum())


def decoder_for(grammar, trans_model, options=OPEN, lattice_beam=1e9):
    model = SimpleNamespace(trans_model=trans_model, natural_scale=1.0)
    return Decoder(model, build_network(LEXICON, grammar, trans_model), Weights(SCALE, PENALTY), options, lattice_beam)


@pytest.mark.parametrize("contextual", [False, True, "word positions"])
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_an_open_beam_equals_brute_force(order, contextual):
    rng = np.random.default_rng(order)
    trans_model = make_trans_model(contextual, rng)
    arpa = estimate(SENTENCES, [], LmOptions(order=order))
    scores = 3 * rng.standard_normal((14, trans_model.size)).astype(np.float32)
    totals = {}
    for words in (words for length in range(5) for words in product(LEXICON.entries, repeat=length)):
        if sum(len(LEXICON.entries[word][0]) for word in words) <= 4:
            acoustic = max(
                viterbi(scores, phones, trans_model) for phones in spellings(words, trans_model, 4 - len(words))
            )
            totals[words] = SCALE * acoustic + ngram_score(arpa, words) - PENALTY * len(words)
    lattice = decoder_for(from_arpa(arpa), trans_model).decode_scores([scores[:5], scores[5:]])
    assert best_score(lattice) == pytest.approx(max(totals.values()), abs=1e-3)
    assert totals[tuple(lattice.best_words())] == pytest.approx(max(totals.values()), abs=1e-3)
    nbest = lattice.nbest(5)
    assert len({tuple(one.words) for one in nbest}) == 5
    assert [one.score for one in nbest] == sorted((one.score for one in nbest), reverse=True)
    assert all(one.score <= totals[tuple(one.words)] + 1e-3 for one in nbest)


@pytest.mark.parametrize("contextual", [False, True])
def test_boundaries_at_every_second_frame_equal_brute_force(contextual):
    rng = np.random.default_rng(5)
    trans_model = make_trans_model(contextual, rng)
    scores = 3 * rng.standard_normal((11, trans_model.size)).astype(np.float32)
    phones = [trans_model.ids[phone] for phone in "ABC"]

    def segment(index, start, stop):
        padded = [0, *phones, 0]
        states = trans_model.states(phones[index], padded[index], padded[index + 2])
        stay = trans_model.stay[phones[index]]
        totals = []
        for lengths in product(range(1, 8), range(1, 8), range(8)):
            if sum(lengths) == stop - start:
                heard = scores[np.arange(start, stop), np.repeat(states, lengths)].sum()
                stays = np.maximum(np.array(lengths) - 1, 0) @ np.log(stay)
                moves = np.log(1 - stay).sum() if lengths[2] else np.log(1 - stay[0]) - 1.5 / SCALE
                totals.append(SCALE * (heard + stays + moves))
        return max(totals, default=-np.inf)

    best = max(segment(0, 0, a) + segment(1, a, b) + segment(2, b, 11) for a, b in combinations(range(2, 11, 2), 2))
    model = SimpleNamespace(trans_model=trans_model, natural_scale=1.0)
    grammar = sentence_grammar([("abc",)], "one word")
    network = build_network(Lexicon.of([("abc", "ABC")]), grammar, trans_model, optional_silence=False)
    decoder = Decoder(model, network, Weights(SCALE, 0), replace(OPEN, boundary_step=2))
    assert best_score(decoder.decode_scores([scores[:3], scores[3:]])) == pytest.approx(best, abs=1e-3)


def test_the_last_phones_beam_drops_only_what_starts_far_behind():
    rng = np.random.default_rng(0)
    trans_model = make_trans_model(False, rng)
    scores, _ = planted(["ab", "ba", "ab"], trans_model, rng)
    wide, narrow = (
        decoder_for(word_loop(sorted(LEXICON.entries)), trans_model, replace(OPEN, last_phone_beam=beam)).decode_scores(
            [scores]
        )
        for beam in (None, 4)
    )
    assert best_score(narrow) == pytest.approx(best_score(wide))
    assert len(narrow.words) < 0.9 * len(wide.words)


@pytest.mark.parametrize("contextual", [False, True, "word positions"])
def test_forced_alignment_equals_brute_force(contextual):
    rng = np.random.default_rng(0)
    trans_model = make_trans_model(contextual, rng)
    for words in (["c", "a"], ["ab"], [], ["a", "a", "c"]):
        scores = 3 * rng.standard_normal((14, trans_model.size)).astype(np.float32)
        alignment = align_scores(
            [scores[:4], scores[4:]], 14, transcript_graph(words, LEXICON, trans_model), trans_model, 1.0
        )
        best = max(spellings(words, trans_model, 1), key=lambda phones: viterbi(scores, phones, trans_model))
        assert alignment.segments().phones.tolist() == [phone for phone, _ in best]
        assert alignment.score == pytest.approx(viterbi(scores, best, trans_model), abs=1e-3)


def planted(words, trans_model, rng):
    """Scores that favour the words' states for three frames each."""
    states = np.repeat(
        [s for w in words for p in LEXICON.entries[w][0] for s in trans_model.states(trans_model.ids[p], 0, 0)], 3
    )
    scores = rng.standard_normal((len(states), trans_model.size)).astype(np.float32)
    scores[np.arange(len(states)), states] += 6
    return scores, states


def test_a_long_transcript_aligns_in_a_band_and_unknown_words_take_their_own_frames():
    rng = np.random.default_rng(0)
    trans_model = make_trans_model(False, rng)
    words = rng.choice(["ab", "ba", "a"], 1500).tolist()
    scores, states = planted(words, trans_model, rng)
    words[700] = "unheard-of"
    alignment = align_scores(
        np.array_split(scores, 40), len(scores), transcript_graph(words, LEXICON, trans_model), trans_model, 1.0
    )
    assert (alignment.labels == states).mean() > 0.98
    assert set(alignment.words[alignment.labels < 0]) == {700}


def test_cleaning_a_long_lattice_keeps_its_best_path(monkeypatch):
    rng = np.random.default_rng(0)
    trans_model = make_trans_model(False, rng)
    scores = planted(rng.choice(["ab", "a", "c"], 600), trans_model, rng)[0]
    decoder = decoder_for(
        from_arpa(estimate(SENTENCES, [], LmOptions())), trans_model, SearchOptions(max_active=50), 6.0
    )
    whole = decoder.decode_scores([scores])
    monkeypatch.setattr(decoding, "_ARCS_BEFORE_CLEANING", 0)
    cleaned = decoder.decode_scores(np.array_split(scores, 9))
    assert cleaned.best_words() == whole.best_words()
    assert len(cleaned.words) == len(whole.words)


def test_homophones_split_their_confidence_and_posteriors_sum_to_one():
    rng = np.random.default_rng(0)
    trans_model = make_trans_model(False, rng)
    lattice = decoder_for(word_loop(sorted(LEXICON.entries)), trans_model).decode_scores(
        [3 * planted(["ab", "ba"], trans_model, rng)[0]]
    )
    first, second = lattice.intervals()
    assert (first.label, first.start, first.end, second.end) == ("ab", 0.0, 0.18, 0.36)
    assert (first.score, second.score) == pytest.approx((1.0, 0.5), abs=0.01)
    crossing = (lattice.frames[lattice.starts] <= 20) & (lattice.frames[lattice.ends] > 20)
    assert lattice.posteriors()[crossing].sum() == pytest.approx(1)


def test_a_grammar_overrules_the_acoustics(tmp_path):
    rng = np.random.default_rng(0)
    (tmp_path / "g.jsgf").write_text("#JSGF V1.0; grammar g; public <s> = <x>+ [c]; <x> = /1/ ba | /3/ bah;")
    trans_model = make_trans_model(False, rng)
    grammar = read_grammar(tmp_path / "g.jsgf", LEXICON)
    decoder = decoder_for(grammar, trans_model)
    assert decoder.decode_scores([planted(["ba", "ba", "c"], trans_model, rng)[0]]).best_words() == ["bah", "bah", "c"]
    assert decoder.decode_scores([planted(["c", "c"], trans_model, rng)[0]]).best_words()[0] == "bah"
    assert decoder.decode_scores([np.zeros((2, 12), np.float32)]).best_words() == []


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def grammar_of(tmp_path):
    def read(rule):
        (tmp_path / "g.jsgf").write_text(f"public <s> = {rule};")
        return read_grammar(tmp_path / "g.jsgf", LEXICON)

    return read


@pytest.mark.parametrize(
    ("rule", "said", "heard", "reached_final"),
    [
        ("ab c", "ab c", "ab c", True),
        ("ab c ba ab ba ab", "ab c", "", False),
        ("(ab c ba)+", "ab c ba ab", "ab c ba", False),
    ],
)
def test_half_a_sentence_is_left_out_and_reported(grammar_of, rng, rule, said, heard, reached_final):
    trans_model = make_trans_model(False, rng)
    scores, _ = planted(said.split(), trans_model, rng)
    lattice = decoder_for(grammar_of(rule), trans_model, SearchOptions()).decode_scores([3 * scores])
    assert (lattice.best_words(), lattice.reached_final) == (heard.split(), reached_final)


def test_an_ngram_can_end_in_mid_word(rng):
    trans_model = make_trans_model(True, rng)
    scores, _ = planted(["ab", "ab"], trans_model, rng)
    decoder = decoder_for(from_arpa(estimate(SENTENCES, [], LmOptions())), trans_model, SearchOptions())
    assert all(decoder.decode_scores([3 * scores[:frames]]).reached_final for frames in range(len(scores)))


@pytest.mark.parametrize("contextual", [False, True])
def test_a_token_table_that_starts_too_small_changes_nothing(monkeypatch, rng, contextual):
    trans_model = make_trans_model(contextual, rng)
    blocks = np.array_split(rng.standard_normal((90, trans_model.size)).astype(np.float32), 7)
    decoder = decoder_for(from_arpa(estimate(SENTENCES, [], LmOptions())), trans_model, lattice_beam=5.0)
    roomy = decoder.decode_scores(blocks)
    monkeypatch.setattr(decoding, "_SPARE_TOKENS", 4 - 4 * decoder.options.max_active)
    assert len(decoder.start().tokens) == 4
    assert format_slf(decoder.decode_scores(blocks), "u") == format_slf(roomy, "u")
    monkeypatch.setattr(limits, "memory_bytes", lambda: 1000)
    with pytest.raises(InputError, match="Narrow --beam"):
        decoder.decode_scores(blocks)


def test_the_last_of_thousands_of_sentences_with_one_first_word_is_found(grammar_of, rng):
    trans_model = make_trans_model(False, rng)
    scores, _ = planted(["ab", "c"], trans_model, rng)
    grammar = grammar_of("ab ba | " * 3000 + "ab c")
    decoder = decoder_for(grammar, trans_model, SearchOptions(max_active=10))
    assert decoder.decode_scores([3 * scores]).best_words() == ["ab", "c"]


def test_an_slf_lattice_keeps_htks_rules_and_every_path(rng):
    trans_model = make_trans_model(False, rng)
    scores, _ = planted(["ab", "ba", "c"], trans_model, rng)
    lattice = decoder_for(word_loop(sorted(LEXICON.entries)), trans_model, lattice_beam=9.0).decode_scores([scores])
    lines = [dict(field.split("=") for field in line.split()) for line in format_slf(lattice, "u").splitlines()]
    _, _, weights, sizes = lines[:4]
    times = [float(line["t"]) for line in lines if "I" in line]
    links = [line for line in lines if "J" in line]
    assert (len(times), len(links)) == (int(sizes["N"]), int(sizes["L"]))
    assert {int(link["S"]) for link in links} == set(range(len(times) - 1))
    assert {int(link["E"]) for link in links} == set(range(1, len(times)))
    assert len({(link["E"], link["W"]) for link in links}) == len(times) - 1
    assert {"ba", "bah"} <= {link["W"] for link in links}

    total = np.append(0.0, np.full(len(times) - 1, -np.inf))
    for link in links:
        start, end = int(link["S"]), int(link["E"])
        assert start < end
        assert times[start] <= times[end]
        score = float(link["a"]) + float(weights["lmscale"]) * float(link["l"])
        score += float(weights["wdpenalty"]) * (link["W"] != "!NULL")
        total[end] = np.logaddexp(total[end], total[start] + SCALE * score)
    expected = np.append(0.0, np.full(len(lattice.frames) - 1, -np.inf))
    for start, end, word, acoustic, language in zip(
        lattice.starts, lattice.ends, lattice.words, lattice.acoustic, lattice.language
    ):
        score = SCALE * acoustic + language - PENALTY * (word >= 0)
        expected[end] = np.logaddexp(expected[end], expected[start] + score)
    assert total[-1] == pytest.approx(expected[-1], abs=0.01)
