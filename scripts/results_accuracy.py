"""For results.py: the tables of accuracy. `runs` are a recipe's results under each seed."""

from statistics import fmean
from typing import Any

import learning_curve
from measuring import Results
from results_markdown import Table, markdown, places, span

Runs = list[Results]


def _of_each(runs: Runs, system: str, key: str = "wer") -> list[Any]:
    """`final` is whichever system each run chose."""
    return [run["systems"][run["final"] if system == "final" else system][key] for run in runs]


def _mean(runs: Runs, system: str, key: str = "wer") -> float:
    return fmean(_of_each(runs, system, key))


def _systems(runs: Runs, sphinx: Results | None = None) -> str:
    """One run shows the interval of its test set, and several show how their seeds differ."""
    rows: list[tuple[object, ...]] = []
    if sphinx:
        rows.append(("CMU Sphinx", None, sphinx["wer"], span(sphinx["interval"]) if len(runs) == 1 else None))
    for system in (*runs[0]["systems"], "final"):
        tests = _of_each(runs, system)
        spread = (min(tests), max(tests)) if len(runs) > 1 else _of_each(runs, system, "interval")[0]
        name = f"`{system}`"
        if system == "final":
            name += f": {', '.join(dict.fromkeys(run['final'] for run in runs))}"
        rows.append((name, _mean(runs, system, "dev_wer"), fmean(tests), span(spread)))
    return markdown(("System", "Dev", "Test", "Range of the seeds" if len(runs) > 1 else "95% interval"), rows)


def an4(runs: Runs, sphinx: Results) -> str:
    """Word error on AN4's own test set of 773 words, with its unigram, as the mean of three seeds. So small a set is
    uncertain by about two points either way. Kaldi's recipe reports 10.6 for monophones and 5.95 for speaker-adapted
    triphones, with its language weight picked on the test set. Under some seeds the lead of `triphone` on dev is not
    significant, and `final` is then the simpler `svm_sat`.
    """
    return _systems(runs, sphinx)


def children(runs: Runs, sphinx: Results) -> str:
    """Word error on 32 of speechocean762's test children, 3,619 words. All audio is 32 kbit/s Opus, and the language
    model is a trigram of the training text, so these are not figures of the corpus as it is published.
    """
    return _systems(runs, sphinx)


def fsdd(runs: Runs) -> str:
    """Errors in 1,000 isolated digits by two speakers. Dev is one speaker, so `final` is chosen with three folds.
    Most of the gain comes from adapting to the best repeats of each word.
    """
    return _systems(runs)


def timit(runs: Runs) -> str:
    """Phone error on 4 of the 16 speakers in NLTK's sample of TIMIT, as the mean of three seeds. It cannot be compared
    with figures of the whole corpus. Dev is two speakers, so `final` is chosen with three folds. On those the SVM
    does not lead significantly, so the simpler system stays.
    """
    return _systems(runs)


def refinement(an4: Results, children: Results) -> str:
    """Test WER from the recipes with `--all`, with one seed. The GMMs get the same layer as the SVMs, trained on the
    same frames, and each model is tuned for itself.
    """
    twins = {
        "GMM": [("gmm", "gmm_refined")] * 2,
        "Compact SVM": [("compact_unrefined", "compact"), ("svm_unrefined", "svm")],
        "Adapted GMM": [("gmm_sat", "gmm_sat_refined")] * 2,
        "Adapted SVM": [("svm_sat_unrefined", "svm_sat")] * 2,
        "Adapted triphone SVM": [("triphone_unrefined", "triphone")] * 2,
    }
    rows = []
    for title, pairs in twins.items():
        rates = [run["systems"][name]["wer"] for run, pair in zip((an4, children), pairs) for name in pair]
        rows.append((title, *rates))
    return markdown(("Model", "AN4, plain", "Refined", "Children, plain", "Refined"), rows)


def encoder(an4: Runs, children: Runs, timit: Runs) -> str:
    """The system `encoder` of the same recipes, with the same test sets and seeds. Its encoder has heard far more
    English than these training sets hold, so this shows what a user gets, and is no fair match for Sphinx or Kaldi.
    """
    corpora = {"AN4, words": an4, "Children, words": children, "TIMIT sample, phones": timit}
    rows = [(title, _mean(runs, "encoder", "dev_wer"), _mean(runs, "encoder")) for title, runs in corpora.items()]
    return markdown(("Errors", "Dev", "Test"), rows)


def own_corpora(figures: Results) -> str:
    """`asrkit recipe custom --encoder`. The forty Arabic commands (Ghandoura et al., 2021) are a folder for each word,
    with 18 training and 6 test speakers. `scripts/librispeech_subset.py` cuts half an hour from three speakers, and six
    more minutes of them to test on. It has no lexicon, so letters are the units. That is English, the encoder's own
    language, so expect more errors in another.
    """
    rows = []
    for title, key in (("Arabic commands", "arabic"), ("Half an hour, by letters", "letters")):
        for name, system in figures[key]["systems"].items():
            mark = ", the `final`" if name == figures[key]["final"] else ""
            rows.append((title, f"`{name}`{mark}", system["wer"], system["cer"]))
    return markdown(("Corpus", "System", "Test WER", "Test CER"), rows, text_columns=2)


def curve(figures: Results) -> str:
    """Test WER on the children. Each point is one draw of whole speakers, adults among them, without the dev speakers.
    All systems are monophones, with smaller models and narrower beams than the recipe's. The SVMs are refined and the
    GMM is not. Moonshine tiny is the model whose encoder this is, with no training and without the trigram.
    """
    minutes = figures["minutes"]
    rows = [(title, *rates) for title, rates in figures["wer"].items()]
    rows.append(("Moonshine tiny, end to end", *[figures["end_to_end"]] * len(minutes)))
    picture = "![Test error against minutes of training speech](images/learning-curve.png)"
    return f"{picture}\n\n{markdown(('Minutes of speech', *(f'{one:.0f}' for one in minutes)), rows)}"


def recordings(figures: Results) -> str:
    """WER of `asrkit transcribe` on AN4's test set. `scripts/pad_data.py` adds ten seconds at both ends of each file.
    Alone, each file of about three seconds is an unknown speaker. The AUC is that of the words' confidences, in telling
    right words from wrong ones.
    """
    rows = []
    for name, own in figures.items():
        rates = [own[key] for key in ("trimmed", "zeros", "room-tone", "alone")]
        rows.append((f"`{name}`", *rates, places(own["confidence_auc"])))
    return markdown(("Bundle", "As recorded", "With zeros", "With room tone", "Each file alone", "AUC"), rows)


def noise(an4: Results) -> str:
    """WER on AN4's test set with noise added, for models trained on clean speech. Each is uncertain by about five."""
    figures = an4["tasks"]["noise"]
    levels = ("12dB", "9dB", "6dB", "3dB")
    rows = [
        (kind.capitalize(), f"`{name}`", *(figures[kind][name][level]["wer"] for level in levels))
        for kind in ("white", "babble")
        for name in ("gmm", "svm", "compact")
    ]
    return markdown(("Noise", "System", *(level.replace("dB", " dB") for level in levels)), rows, text_columns=2)


def steps(ablation: Results) -> str:
    """`scripts/ablate.sh` changes one thing at a time in a small compact SVM, and tunes it on AN4's dev speakers.
    Differences under about a point are noise.
    """
    titles = {
        "baseline": "None",
        "refined": "Refinement",
        "lda": "LDA to 64 dimensions",
        "speeds": "Speed perturbation",
        "fmllr": "fMLLR",
        "vtln": "VTLN",
        "tri-shared": "Triphones, with shared trees",
        "realigned": "Realigning with the SVM",
        "hard-frames": "Hard frames",
        "multi-condition": "Training in noise, tested clean",
        "random-basis": "A random basis",
        "one-state": "One state a phone",
    }
    return markdown(("Change", "Dev WER"), [(title, ablation[name]) for name, title in titles.items()])


def no_gain(an4: Results, children: Results, ablation: Results, large_sets: Results) -> str:
    """The first rows are from the recipes with `--all`, the next two from `scripts/ablate.sh`, and the last two from
    `scripts/bench_large_sets.py`, on one pair of the children's phones with at most 4,000 vectors.

    Once rare states are guarded, few pairs can be tied. Selection skips most machines, but the kernel values are needed
    either way, and single machines run far below BLAS speed. The ball machine fails where classes overlap this much.
    """
    wer = {name: system["wer"] for name, system in an4["systems"].items()}
    dense, selective = (an4["tasks"]["selection"][name] for name in ("dense", "1e3"))
    untied, *_, most_tied = an4["tying"]["curve"]
    exact, core, ball = (large_sets[solver][-1] for solver in ("smo", "cvm", "bvm"))
    on_frames = f"Accuracy, trained on {exact['frames']:,} frames"
    rows = [
        (f"Tying {most_tied['tied']} pairs", "AN4, dev WER", untied["wer"], most_tied["wer"]),
        ("Tying", "Children, test WER", children["systems"]["svm"]["wer"], children["systems"]["svm_tied"]["wer"]),
        ("Dynamic selection, lambda 1,000", "AN4, test WER", dense["wer"], selective["wer"]),
        ("The same", "Machines evaluated, %", 100.0, selective["evaluated"]),
        ("The same", "Time to decode", "1", places(selective["seconds"] / dense["seconds"])),
        ("Segmental rescoring", "AN4, test WER", wer["triphone"], wer["segmental"]),
        ("An ALD basis, in place of k-means", "AN4, dev WER", ablation["baseline"], ablation["ald-basis"]),
        ("Pair trees, in place of shared ones", "AN4, dev WER", ablation["tri-shared"], ablation["tri-product"]),
        ("The core machine, in place of the exact", on_frames, exact["accuracy"], core["accuracy"]),
        ("The ball machine, in place of the exact", on_frames, exact["accuracy"], ball["accuracy"]),
    ]
    return markdown(("Method", "Measure", "Without", "With"), rows, text_columns=2)


def large_margin(timit: Results, an4: Results) -> str:
    """Boundaries and frames are those of the TIMIT sample's test speakers, against the corpus's own labels. Spotting is
    over AN4's words of three or more phones that training never used; its few training keywords teach little.
    """
    tasks = timit["tasks"]
    limits = (10, 20, 30, 40)
    aligners = {"GMM, Viterbi": "gmm", "SVM, Viterbi": "svm", "Large margin": "large_margin"}
    rows = [(title, *(tasks["alignment"][key][f"within_{ms}ms"] for ms in limits)) for title, key in aligners.items()]
    boundaries = markdown(("Boundaries within", *(f"{ms} ms" for ms in limits)), rows)
    rows = [(name.capitalize(), places(one["tree_error"]), one["error"]) for name, one in tasks["hierarchy"].items()]
    frames = markdown(("Frame classifier", "Tree-induced error", "Error"), rows)
    spotting = an4["tasks"]["spotting"]
    others = [
        ("Phone error of `sequence`", timit["systems"]["sequence"]["wer"]),
        ("Mean AUC of the large-margin spotter", places(spotting["large_margin"]["auc"], 4)),
        ("That of the keyword HMM, on the same scores", places(spotting["hmm"]["auc"], 4)),
    ]
    return "\n\n".join([boundaries, frames, markdown(("Sequences", ""), others)])


def pronunciation(on_mfccs: Results, on_encoder: Runs) -> str:
    """The 3,619 words of the test children, against the ratings of the corpus's five experts. A word rated 6 or less is
    wrong. Errors, precision and recall are at the default threshold of 0.5 unless another is named, after calibration
    on the training children. Pearson's correlation is between the rating and the probability that the word is right.
    GOPT's published 0.55 (Gong et al., 2022) is over the whole test set, adults included.
    """
    mfcc = on_mfccs["tasks"]["pronunciation"]
    encoded = on_encoder[0]["tasks"]["pronunciation"]
    measures = {
        "GOP": mfcc["gop"],
        "Graph posterior": mfcc["graph"],
        "Frame posterior": mfcc["frame"],
        "Segmental posterior": mfcc["segmental"],
        "Combined": mfcc["combined"],
        "Combined, on the encoder": encoded["combined"],
    }
    rows: list[tuple[object, ...]] = [("Accepting everything", mfcc["accept_all"]["der"], *[None] * 5)]
    for title, one in measures.items():
        rates = [one[key] for key in ("der", "precision", "recall", "eer")]
        rows.append((title, *rates, places(one["auc"], 3), places(one["pearson"])))
    for threshold, one in encoded["thresholds"].items():
        rows.append((f"The same, at {threshold}", one["der"], one["precision"], one["recall"], *[None] * 3))
    return markdown(("Measure", "Errors", "Precision", "Recall", "Equal error", "AUC", "Pearson"), rows)


_ENGLISH_TASKS = {
    "commands": "Nine commands as `--phrases`",
    "an4": "AN4, with its own language model",
    "dictation": "Dictation of LibriSpeech",
}


def english(figures: Results) -> str:
    """Whole processes on one core, beside PocketSphinx's English model with its default search. The commands are a
    sample of Speech Commands (Warden, 2018), less the third of its speakers who served as dev. Dictation is every fifth
    of 613 utterances of `test-clean`, with the same trigram of 72,000 words on both sides. Both sets are in Opus. The
    way of [placing boundaries](methods.md#boundaries) was chosen on 12 of the TIMIT sample's 16 speakers. Our SVMs were
    trained on none of these sets, but we cannot vouch for what the encoder heard.
    """
    rows = []
    for task, title in _ENGLISH_TASKS.items():
        ours, theirs = figures[task]["asrkit"], figures[task]["pocketsphinx"]
        ratio = places(figures[task]["cpu_vs_pocketsphinx"])
        rows.append((title, ours["words"], ours["wer"], theirs["wer"], ratio, ours["peak_mb"] / 1000))
    header = ("Word error", "Words", "`english`", "PocketSphinx", "CPU time, ours over theirs", "Our GB")
    ends = figures["word-ends"]
    shares = [(f"Within {ms} ms", *(ends[name][f"within_{ms}ms"] for name in ends)) for ms in (25, 50)]
    return f"{markdown(header, rows)}\n\n{markdown(('Word ends in TIMIT', '`english`', 'PocketSphinx'), shares)}"


def commands(figures: Results) -> str:
    """`scripts/bench_commands.py` runs `english` at its defaults, on the two thirds of each set that chose none.
    The orders and wake phrases are from Picovoice's benchmarks, and as there, a signal-to-noise ratio compares the
    loudest frames. Rejection has five of Speech Commands as `--phrases`. Clatter is one word amid four seconds of
    kitchen noise at 6 dB, under a grammar of any number of words.

    Wake phrases are at 10 dB, with `--false-alarms 0.5`, and false hits are counted in 1.4 hours of read speech. Short
    keywords, of three to five phones, exceed the promised rate. Here a hit also counts as false where a keyword's
    phones lie inside another word.
    """
    orders, rejection, clatter, wake, live, waiting = figures.values()
    shares = {
        "Coffee orders with every slot right": orders["clean"],
        "The same, in kitchen noise at 12 dB": orders["12dB"],
        "At 6 dB": orders["6dB"],
        "At 6 dB, with `--reject`": orders["6dB_rejecting"],
        "With `--reject`: commands accepted and right": rejection["commands_accepted_and_right"],
        "Other words accepted": rejection["other_words_accepted"],
        "Read speech accepted": rejection["talk_accepted"],
        "Everyday sounds accepted": rejection["noise_accepted"],
        "Clatter that adds words": clatter["with_words_from_noise"],
        "The same, with `--reject`": clatter["with_words_from_noise_rejecting"],
        "Wake phrases that `spot` misses": wake["missed"],
        "Those that `listen` misses": waiting["missed_live"],
        "Live orders with the same result as from a file": live["same_as_file"],
        "Those that are final within 0.5 s of the last word": live["within_half_a_second"],
    }
    rates = {
        "False hits per keyword and hour: six wake phrases": wake["false_alarms"],
        "Seven ordinary words": wake["ordinary_false_alarms"],
        "Ten short words": wake["short_false_alarms"],
        "Percent of a core, waiting for a wake phrase in talk": waiting["percent_of_a_core_on_talk"],
        "The encoder alone, on that talk": waiting["percent_for_the_encoder_alone"],
        "Waiting in silence": waiting["percent_of_a_core_in_silence"],
    }
    first = markdown(("", "Percent", "Of"), [(title, one["percent"], one["of"]) for title, one in shares.items()])
    return f"{first}\n\n{markdown(('Listening', ''), [(title, places(rate)) for title, rate in rates.items()])}"


def readme_english(figures: Results) -> str:
    rows = [
        (title, figures[task]["pocketsphinx"]["wer"], figures[task]["asrkit"]["wer"])
        for task, title in _ENGLISH_TASKS.items()
    ]
    return markdown(("With no training", "PocketSphinx", "`english`"), rows)


def readme_trained(
    an4: Runs, an4_encoder: Runs, an4_sphinx: Results, children: Runs, children_encoder: Runs, children_sphinx: Results
) -> str:
    def row(title: str, runs: Runs, encoded: Runs, sphinx: Results) -> tuple[object, ...]:
        return title, sphinx["wer"], _mean(runs, "gmm_sat"), _mean(runs, "final"), _mean(encoded, "encoder")

    rows = [
        row("AN4", an4, an4_encoder, an4_sphinx),
        row("speechocean762, 32 children", children, children_encoder, children_sphinx),
    ]
    return markdown(("Trained on the corpus", "CMU Sphinx", "Our adapted GMM", "SVMs", "SVMs on the encoder"), rows)


_HEADLINE = ("an4", "an4-encoder", "an4-sphinx", "children", "children-encoder", "children-sphinx")
TABLES = [
    Table("english", ("english",), english),
    Table("commands", ("commands",), commands),
    Table("an4", ("an4", "an4-sphinx"), an4),
    Table("children", ("children", "children-sphinx"), children),
    Table("fsdd", ("fsdd",), fsdd),
    Table("timit", ("timit",), timit),
    Table("refinement", ("an4-all", "children-all"), refinement),
    Table("encoder", ("an4-encoder", "children-encoder", "timit-encoder"), encoder),
    Table("own-corpora", ("own-corpora",), own_corpora),
    Table("learning-curve", ("learning-curve",), curve, learning_curve.draw),
    Table("recordings", ("recordings",), recordings),
    Table("noise", ("an4-all",), noise),
    Table("steps", ("ablation",), steps),
    Table("no-gain", ("an4-all", "children-all", "ablation", "large-sets"), no_gain),
    Table("large-margin", ("timit-all", "an4-all"), large_margin),
    Table("pronunciation", ("children-all", "children-encoder"), pronunciation),
    Table("readme-english", ("english",), readme_english),
    Table("readme-trained", _HEADLINE, readme_trained),
]
