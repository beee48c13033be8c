"""Tags: what in a transcript names a noise or marks a place, and so is not a word."""

import re
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache

from asrkit.runtime.errors import listing
from asrkit.text.characters import fold

MARKERS = frozenset({"<s>", "</s>", "<sil>", "<eps>"})
_LISTED = 20

TAG = re.compile(
    r"""
      <[^\s<>][^<>]{0,80}>                                  # <unk>
    | (?<!\w) \[{1,2} [^\[\]]{1,80} \]{1,2}                 # [laughter], [door slams]
    | \[ [^\[\]]{4,80} \]                                   # good[laughter], but not the cut-off wor[d]
    | (?<!\w) \{ [^\s{}] [^{}]{0,80} (?<!\s) \}             # {breath}, but not X-SAMPA's vowels { and }
    | (?<!\w) \(\( [^()]{0,80} \)\)                         # (( )), for speech that cannot be made out
    | \+\+ [^\s+] [^+]{0,80} \+\+                           # Sphinx's ++NOISE++
    | \u3010 [^\u3010\u3011]{1,20} \u3011                   # Chinese and Japanese brackets
    | (?<!\S) !SIL (?!\S)                                   # Kaldi's word for a pause
    | (?P<aside>                                            # These marks also enclose words that were said.
          (?<!\w) \( [^()]{1,80} \) (?!\w)                      # (cough)
        | (?<![\w*]) \* [^\s*] [^*]{1,40} (?<!\s) \* (?![\w*])  # *laughs*
        | \uff08 [^\uff08\uff09]{1,20} \uff09
      )
    """,
    re.VERBOSE,
)

_MOST_NAMES = 4
_NOISE = r"""(?x)
      (?: applau[ds] | bang | bark | beep | breath | burp | buzz | cheer | chuckl | clap | click | cough | cr[iy]
        | exhal | gasp | giggl | groan | grunt | hiccup | hum | inhal | knock | laugh | moan | mumbl | murmur | mutter
        | nois | overlap | paus | ring | rustl | scream | shout | sigh | sing | slam | smack | sneez | sniff | sniffl
        | snor | snort | sob | stutter | swallow | whisper | whistl | yawn ) (?: e | s | es | [bmp]?ed | [bmp]?ing )?
    | crosstalk | footsteps | inaudible | incomprehensible | indistinct | laughter | lipsmack | music | silence
    | chatter | hesitation | horn | static | throat | unclear | unintelligible | nsn | sil | spn | unk | xx+
    | erm? | hm+ | uh | uh?m
    | aplausos | applaudissements | applaus | applausi | husten | lachen | lacht | m[uú]sica | musik | musique | rires?
    | risas | risate | risos | ruido | toux | unverständlich | аплодисменты | смех
    | 咳 | 咳嗽 | 拍手 | 掌声 | 笑 | 笑い | 笑声
"""
# Words of sentences, which no description of a noise needs.
_SPEECH = r"""(?x)
      not? | never | nor | without | \w+n't | cannot | do | does | did | is | are | was | were | can | will | must
    | should | please | stop | play | turn | the | any | more | less | only | but | or | if | to | off | we | you | your
"""


def is_tag(entry: str) -> bool:
    """Whether a lexicon's entry, or a recognised one, is a tag. A word there has no brackets of any kind."""
    return TAG.fullmatch(entry) is not None


@lru_cache(1024)
def is_noise(token: str, noises: tuple[str, ...] = ()) -> bool:
    """Whether a transcript's token is a tag. `noises` has further names of noises.

    An aside must name a noise, as (coughs twice) does. In square brackets anything is a tag, but for [do not].
    """
    tag = TAG.fullmatch(token)
    if not tag:
        return False
    names = names_in(token)
    spoken = [name for name in names if re.fullmatch(_SPEECH, name)]
    if not tag["aside"]:
        return not spoken or spoken != names
    names_a_noise = any(name in noises or re.fullmatch(_NOISE, name) for name in names)
    return names_a_noise and not spoken and len(names) <= _MOST_NAMES


def names_in(tag: str) -> list[str]:
    return re.findall(r"[^\s_,.()\[\]*\uff08\uff09-]+", fold(tag))


def separate_tags(tokens: Iterable[str], noises: tuple[str, ...] = ()) -> list[str]:
    """The tokens with each tag as one token of its own. A tag of several words is joined with underscores."""

    def as_one_token(tag: re.Match[str]) -> str:
        if is_noise(tag[0], noises):
            return f" {'_'.join(tag[0].split())} "
        return tag[0][0] + TAG.sub(as_one_token, tag[0][1:])

    return TAG.sub(as_one_token, " ".join(tokens)).split()


def count_tags(sentences: Iterable[Iterable[str]], noises: tuple[str, ...] = ()) -> Counter[str]:
    """How often each noise tag occurs."""
    tokens = (token for sentence in sentences for token in separate_tags(sentence, noises))
    return Counter(token for token in tokens if is_noise(token, noises) and fold(token) not in MARKERS)


def by_frequency(words: Counter[str]) -> str:
    """The commonest words with their counts, for a message."""
    return listing([f"{word[:40]} ({count})" for word, count in words.most_common()], _LISTED)
