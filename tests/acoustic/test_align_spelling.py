import shutil
from pathlib import Path

from asrkit.acoustic.alignments import AlignmentSet
from asrkit.io.labels.intervals import read_ctm


def test_aligned_words_keep_the_transcripts_spelling(sh):
    shutil.copytree("data/dev", "cased")
    text = dict(line.split(maxsplit=1) for line in Path("cased/text").read_text().splitlines())
    Path("cased/text").write_text("".join(f"{name} {words.title()} !\n" for name, words in text.items()))
    sh("features cased cased-feats")
    sh("align gmm data/lexicon.txt cased-feats out")
    timed = read_ctm(Path("out/words.ctm"))
    stored = AlignmentSet.open(Path("out")).transcripts
    for name, words in text.items():
        assert [word.label for word in timed[name]] == words.title().split()
        assert stored[name] == words.split()
