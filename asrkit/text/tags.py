"""What in a transcript names a noise or marks a place, and so is not a word."""

import re
from collections import Counter
from collections.abc import Iterable

from asrkit.runtime.errors import listing
from asrkit.text.characters import fold

MARKERS = frozenset({"<s>", "</s>", "<sil>", "<eps>"})
_LISTED = 20

_TAG = re.compile(
    r"""
      <[^\s<>][^<>]{0,80}>                                  # <unk>
    | (?<!\w) \[{1,2} [^\[\]]{1,80} \]{1,2}                 # [laughter], [door slams]
    | \[ [^\[\]]{4,80} \]                                   # good[laughter], but not the cut-off wor[d]
    | (?<!\w) \{ [^\s{}] [^{}]{0,80} (?<!\s) \}             # {breath}, but not X-SAMPA's vowels { and }
    | (?<!\w) \(\( [^()]{0,80} \)\)                         # (( )), for speech that cannot be made out
    | (?<!\w) \( \s? [^\s()]{1,40} (?:\s[^\s()]{1,40}){0,3} \s? \) (?!\w)   # (cough); a longer aside is speech
    | \+\+ [^\s+] [^+]{0,80} \+\+                           # Sphinx's ++NOISE++
    | (?<![\w*]) \* [^\s*] [^*]{1,40} (?<!\s) \* (?![\w*])  # *laughs*
    | \u3010 [^\u3010\u3011]{1,20} \u3011                   # Chinese and Japanese brackets
    | \uff08 [^\uff08\uff09]{1,8} \uff09
    | (?<!\S) !SIL (?!\S)                                   # Kaldi's word for a pause
    """,
    re.VERBOSE,
)
_TAG_OPENING = re.compile(r"[<\[{(+*!\u3010\uff08]")


def is_tag(token: str) -> bool:
    """Whether a token names a noise or marks a place, and so is not a word."""
    return _TAG.fullmatch(token) is not None


def separate_tags(tokens: Iterable[str]) -> list[str]:
    """The tokens with each tag as one token of its own. A tag of several words is joined with underscores."""
    tokens = list(tokens)
    line = " ".join(tokens)
    if not _TAG_OPENING.search(line):
        return tokens
    return _TAG.sub(_as_one_token, line).split()


def _as_one_token(tag: re.Match[str]) -> str:
    joined = "_".join(tag[0].split())
    # Joining can make a tag longer than its pattern allows.
    return f" {joined} " if is_tag(joined) else f" [{joined[1:-1][:80]}] "


def without_tags(tokens: Iterable[str]) -> list[str]:
    """The tokens that are neither noise tags nor sentence markers."""
    return [token for token in separate_tags(tokens) if not is_tag(token)]


def count_tags(sentences: Iterable[Iterable[str]]) -> Counter[str]:
    """How often each noise tag occurs."""
    tokens = (token for sentence in sentences for token in separate_tags(sentence))
    return Counter(token for token in tokens if is_tag(token) and fold(token) not in MARKERS)


def by_frequency(words: Counter[str]) -> str:
    """The commonest words with their counts, for a message."""
    counted = [f"{word[:40]} ({count})" for word, count in words.most_common()]
    return listing(counted, _LISTED)
