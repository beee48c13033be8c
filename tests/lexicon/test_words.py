"""From transcripts in many orthographies to a lexicon, an n-gram and a score, in the user's own spelling."""

# ruff: noqa: RUF001

import re
from pathlib import Path
from types import SimpleNamespace

import pytest

from asrkit.lexicon.lexicon import Lexicon, read_lexicon
from asrkit.lexicon.making import write_lexicon
from asrkit.lexicon.options import LexiconOptions
from asrkit.lm.ngram import read_sentences
from asrkit.runtime.errors import InputError
from asrkit.scoring.errors import score_files
from asrkit.scoring.options import ScoreOptions
from asrkit.text.orthography import Orthography

YORUBA = "bá bà ba ilé ilè ọkọ́ ọkọ̀ ọkọ ìlú ìkùn orí ń ṣe"
DISTINCT_WORDS = {
    "german": "maße masse",
    "turkish": "kır kir ılık ilik",
    "hawaiian": "ʻai ai kaʻu kau",
    "typed glottal stops": "'ai ai ka'u kau ta' ta",
    "ejectives": "t'anta tanta",
    "clicks": "!aa aa |aa ǂaa ǃaa //aa",
    "length": "ka:n kan ka: ka",
    "capitals": "kaTa kata rAma rama",
    "yoruba": YORUBA,
    "tone letters": "ba˥ ba˩",
    "tone numbers": "ma1 ma3",
    "hindi": "कि की कु क",
    "thai": "ไม่ ไม้",
}


@pytest.fixture
def made(tmp_path):
    """The lexicon that is made for some sentences, as it is read back."""

    def write(name, content):
        (tmp_path / name).write_text(content, encoding="utf-8")

    def make(*sentences, given=None, **options):
        write("text", "".join(f"u{number} {sentence}\n" for number, sentence in enumerate(sentences)))
        write("given.txt", given or "")
        extend = tmp_path / "given.txt" if given else None
        write_lexicon([tmp_path], extend, [], LexiconOptions(**options), SimpleNamespace(text=write))
        return read_lexicon(tmp_path / "lexicon.txt")

    return make


@pytest.fixture
def score(tmp_path):
    def score_lines(reference, hypothesis, suffix=".txt", lexicon=None):
        paths = [tmp_path / f"reference{suffix}", tmp_path / f"hypothesis{suffix}"]
        for path, content in zip(paths, (reference, hypothesis)):
            path.write_text(content, encoding="utf-8")
        return score_files(*paths, ScoreOptions(), lexicon=lexicon)

    return score_lines


@pytest.mark.parametrize("sentence", DISTINCT_WORDS.values(), ids=DISTINCT_WORDS)
def test_distinct_words_keep_their_spelling_and_sound_apart(made, score, sentence):
    words = sentence.split()
    lexicon = made(sentence)
    assert lexicon.spell(words) == words
    assert len({variants[0] for variants in lexicon.entries.values()}) == len(words)
    assert score(f"u {sentence}", f"u {' '.join([words[1], *words[1:]])}")["substitutions"] == 1


def test_capitals_that_only_start_a_sentence_make_no_new_word(made):
    lexicon = made("Işık yandı.", "İyi ışık, iyi iş!")
    assert set(lexicon.entries) == {"ışık", "yandı", "iyi", "iş"}
    assert set(made("Essen wir das Essen?", "Wir essen.").entries) == {"essen", "Essen", "wir", "das"}


def test_a_sign_can_be_declared_a_letter(made):
    assert set(made("-ma ma").entries) == {"ma"}
    assert made("-ma ma", letters="-").entries["-ma"] == [("u002d", "m", "a")]


@pytest.mark.parametrize(
    ("tones", "spellings"),
    [
        ("units", ["b a u0301", "ọ k ọ u0300", "n u0301"]),
        ("ignore", ["b a", "ọ k ọ", "n"]),
        ("letters", ["b á", "ọ k ọ̀", "ń"]),
    ],
)
def test_a_vowel_is_shared_between_its_tones(made, tones, spellings):
    entries = made(YORUBA, tones=tones).entries
    assert [" ".join(entries[word][0]) for word in ("bá", "ọkọ̀", "ń")] == spellings


@pytest.mark.parametrize(
    "sounds",
    [
        ["t͡sʰ ə́ k ɯ̃̀ ə", "m aː r̥ í", "k͡p a t̪"],
        ["m a˥ n", "m a˧˥ m a˩", "ŋ˩"],
        ["m a3 n", "m a1 m a3", "h u4"],
        ["b u0032", "k a: n", "k a n", "n a"],
    ],
)
def test_a_letter_with_its_marks_is_one_sound(made, sounds):
    words = [re.sub(r"([˥˧˩\d]+)n", r"n\1", one.replace("u0032", "2").replace(" ", "")) for one in sounds]
    assert made(" ".join(words)).entries == {word: [tuple(one.split())] for word, one in zip(words, sounds)}


def test_stress_is_silent_and_a_rare_sound_takes_a_plainer_unit(made):
    entries = made(*["ˈtʰãsá kàta"] * 200, "t͡sʰâ tʰã́").entries
    spellings = {word: " ".join(units) for word, (units,) in entries.items()}
    assert spellings == {"ˈtʰãsá": "tʰ ã s á", "kàta": "k à t a", "t͡sʰâ": "t s a", "tʰã́": "tʰ ã"}


@pytest.mark.parametrize("sentence", ["été père là où pâte fête île côte sûr", "dá lék bílý móda úl děd čaj"])
def test_accents_that_are_not_tones_stay_on_their_letters(made, sentence):
    assert all(variants == [tuple(word)] for word, variants in made(sentence).entries.items())


def test_match_gives_the_lexicons_word_and_the_users():
    lexicon = Lexicon.of((word, ["x"]) for word in ("ENTER", "TWENTY", "ONE", "DR.", "STRASSE"))
    matches = lexicon.match(["<s>", '"Enter', 'twenty-one,"', "[door", "slams]", "Dr.", "Straße", "—", "yak!"])
    assert matches == [
        ("ENTER", "Enter"),
        ("TWENTY", "twenty"),
        ("ONE", "one"),
        ("[door_slams]", "[door_slams]"),
        ("DR.", "Dr."),
        ("STRASSE", "Straße"),
        ("yak", "yak"),
    ]


def test_an_extended_lexicon_is_in_the_transcripts_spelling(made):
    lexicon = made("The cat, the Paris cat.", given="THE DH AH\nCAT K AE T\nPARIS P EH R IH S\n")
    assert set(lexicon.entries) == {"the", "cat", "Paris"}


def test_noises_share_a_unit_when_there_are_enough_to_train_it(made, tmp_path):
    sentence = "good [laughter] day (cough)"
    rare = made(sentence)
    assert set(rare.entries) == {"good", "day"}
    assert read_sentences(tmp_path, False, rare) == [["good", "day"]]
    common = made(*[sentence] * 10)
    assert common.entries["[laughter]"] == common.entries["(cough)"] == [("NSN",)]
    assert read_sentences(tmp_path, False, common)[0] == sentence.split()


def test_numerals_are_listed_and_not_spelled(made, tmp_path, caplog):
    assert set(made("we sold 25 boxes in 1987, all 25").entries) == {"we", "sold", "boxes", "in", "all"}
    assert "25 (2), 1987 (1)" in caplog.text
    assert (tmp_path / "missing.txt").read_text() == "25 2\n1987 1\n"


def test_text_without_spaces_is_split_into_a_lexicons_words_or_into_characters(made):
    # Taking the longest word first would leave the last character over.
    lexicon = Lexicon.of((word, ["x"]) for word in ("研究", "研究生", "生命"))
    assert lexicon.spell(["研究生命。"]) == ["研究", "生命"]
    assert set(made("今天天气很好。").entries) == set("今天气很好")
    assert set(made("今天 天气 很好", "巴塞罗那人").entries) == {"今天", "天气", "很好", "巴塞罗那人"}


def test_text_without_spaces_is_scored_by_character(score):
    result = score("u 今天天气，很好。", "u 今天 天汽 很好")
    assert (result["words"], result["substitutions"], result["cer"]) == (6, 1, 16.67)


def test_case_punctuation_and_tags_are_not_errors(score):
    result = score("u “KIR ılık,” [door slams] he said... 'Hello' <unk>", "u kır ılık he said hello")
    assert (result["words"], result["wer"], result["cer"]) == (5, 0, 0)


@pytest.mark.parametrize("suffix", [".trn", ".txt"])
def test_trn_files_are_paired_by_their_final_ids(score, suffix):
    result = score("a cat (s1-1)\na dog (cough) (s1-2)\n", "a dog (s1-2)\na cap (s1-1 -2071)\n", suffix)
    assert (result["words"], result["substitutions"], result["cer"]) == (4, 1, 12.5)


def test_a_table_whose_lines_end_in_tags_is_not_taken_for_trn(score):
    assert score("u1 a cat (cough)\nu2 a dog (laugh)\n", "u1 a cat\nu2 a dog\n")["wer"] == 0


def test_alternatives_in_a_trn_file_are_refused(score):
    with pytest.raises(InputError, match=":1: has alternatives"):
        score("{ a / the } cat (u)", "a cat (u)", ".trn")


@pytest.mark.parametrize(
    ("reference", "hypothesis", "errors"),
    [
        ("please (do not) open it", "please open it", 2),
        ("please (do not) open it", "please do not open it", 0),
        ("it is (not) here, *never* there", "it is here there", 2),
        ("[do not] go [no speech] (no music) (coughs twice)", "go", 4),
        ("(do not laugh)", "", 3),
        ("别（不）去", "别 去", 1),
        ("it is -5 outside", "it is 5 outside", 1),
        ("it is (−5), or –6.", "it is -5 or -6", 0),
        ("owes -$5 or .5 or 5% or 5 %", "owes $5 or 5 or 5 or 5", 4),
        ("wait...5 --6 - 7 -eight", "wait...5 6 7 eight", 0),
        ("salt & pepper", "salt pepper", 1),
        ("a (clears throat) b *laughs* (Door slams) (coughing) (risas) ((maybe)) {lipsmack}", "a b", 0),
        ("so (he said [cough] no)", "so he said no", 0),
        ("ΚΑΛΟΣ STRASSE", "καλός Straße", 0),
    ],
)
def test_scoring_keeps_what_changes_the_meaning(score, reference, hypothesis, errors):
    result = score(f"u1 {reference}\nu2 more", f"u1 {hypothesis}\nu2 more")
    assert result["substitutions"] + result["deletions"] + result["insertions"] == errors
    assert (result["cer"] > 0) == (errors > 0)


def test_declared_rules_are_stored_and_scoring_uses_them(made, score, tmp_path):
    lexicon = made("qaH ta: (se ríe) ma.", keep_case=True, letters=":", noises="se ríe")
    assert set(lexicon.entries) == {"qaH", "ta:", "ma"}
    assert lexicon.spell(["QaH", "ta:,", "(se", "ríe)"]) == ["QaH", "ta:", "(se_ríe)"]
    pair = "u qaH ta: (se ríe) ma.", "u QaH ta ma"
    declared, default = score(*pair, lexicon=tmp_path / "lexicon.txt"), score(*pair)
    assert (declared["substitutions"], declared["deletions"]) == (2, 0)
    assert (default["substitutions"], default["deletions"]) == (0, 2)


def test_a_lexicon_without_stored_rules_shows_them_in_its_units(made, tmp_path):
    rules = made("qaH ta: -ma kır. (toses)", *["(toses)"] * 20, keep_case=True, letters=":-", noises="toses").rules
    (tmp_path / "lexicon.orthography.json").unlink()
    assert read_lexicon(tmp_path / "lexicon.txt").orthography == rules


def test_a_mark_that_may_be_a_letter_is_named(made, caplog):
    assert set(made("ma:ta kuku: pa.").entries) == {"ma:ta", "kuku", "pa"}
    assert 'kuku:. If it is a letter there too, give --letters ":"' in caplog.text


def test_a_foreign_name_changes_no_rule(made):
    assert made("I met Yıldız in İzmir.").entries["I"] == [("i",)]
    assert made("Open iPhone iphone eBay YouTube youtube").entries["Open"] == [tuple("open")]


def test_an_apostrophe_is_a_unit_only_in_a_language_that_has_it_as_a_sound(made):
    assert made("don't say 'go home' ma'am").entries["don't"] == [tuple("dont")]
    assert made("ma'a b'ix").entries["b'ix"] == [("b", "u0027", "i", "x")]


def test_a_word_does_not_match_one_without_its_glottal_stop(made):
    assert made("ma'a ai dogs").spell(["dogs'", "'ai"]) == ["dogs", "'ai"]


def test_a_decode_is_scored_by_its_lexicons_rules(sh, here):
    Path("cased.txt").write_text(Path("data/lexicon.txt").read_text().replace("mask ", "MASK "))
    Path("cased.orthography.json").write_text(Orthography(keep_case=True).format())
    sh("decode gmm data/lexicon.txt feats/test plain")
    sh("decode gmm cased.txt feats/test cased")
    plain, cased = (sh(f"score data/test {name} --json").json["wer"] for name in ("plain", "cased"))
    assert plain < cased == sh("info cased --score --json").json["wer"]
