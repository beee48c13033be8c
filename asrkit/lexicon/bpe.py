"""Learning word pieces by byte-pair encoding (Sennrich et al., 2016), so that any word of the same letters is known."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from itertools import pairwise

from asrkit.lexicon.alphabet import STRESS, Alphabet
from asrkit.lexicon.lexicon import Lexicon
from asrkit.lexicon.pieces import TIE, cut, is_continuation
from asrkit.text.unspaced import is_unspaced
from asrkit.text.vocabulary import LONGEST_PART, Vocabulary

Pair = tuple[str, str]

_FEWEST_OCCURRENCES = 2


def learn_pieces(words: Mapping[str, int], alphabet: Alphabet, count: int) -> Lexicon:
    """Each letter, to start a word and to continue one, and up to `count` longer pieces. `words` has frequencies."""
    split = {word: _marked(alphabet.graphemes(word)) for word in words}
    singles = _in_both_places({piece for pieces in split.values() for piece in pieces}, alphabet)
    merged = _merge([(split[word], frequency) for word, frequency in words.items()], count)
    known = {piece: piece for piece in (*singles, *merged)}
    # Many a piece was only a step towards a longer one.
    used = {piece for word in words for piece in cut(word, known.get)}
    return alphabet.spell_all(sorted(singles | used))


def _marked(graphemes: list[str]) -> list[str]:
    return graphemes[:1] + [TIE + grapheme for grapheme in graphemes[1:]]


def _in_both_places(seen: Collection[str], alphabet: Alphabet) -> set[str]:
    """The letters, also where no word had them. Those that come with punctuation stay where they were seen."""
    singles = set(seen)
    vocabulary = Vocabulary(sorted(seen), alphabet.orthography)
    # In text without spaces each character is a word, and stays one.
    is_segmented = any(is_continuation(piece) and is_unspaced(piece[1]) for piece in seen)
    letters = [piece.removeprefix(TIE) for piece in sorted(seen, reverse=True)]  # Small letters come before capitals.
    for letter in [*letters, *(letter[1:] for letter in letters if letter[0] in STRESS and letter[1:])]:
        if is_unspaced(letter[0]) and not is_segmented:
            continue
        for form in (letter, TIE + letter):
            if (letter[0].isalpha() or alphabet.spell(letter[0])) and not vocabulary.find(form):
                vocabulary.add(form)
                singles.add(form)
    return singles


def _merge(words: list[tuple[list[str], int]], count: int) -> list[str]:
    """Join the commonest pair of neighbouring pieces, `count` times. Returns the pieces that this makes."""
    occurrences: Counter[Pair] = Counter()
    holders: dict[Pair, set[int]] = defaultdict(set)

    def tally(index: int, sign: int) -> None:
        pieces, frequency = words[index]
        for pair in pairwise(pieces):
            if len(_joined(pair)) <= LONGEST_PART:
                occurrences[pair] += sign * frequency
                holders[pair].add(index)

    for index in range(len(words)):
        tally(index, 1)
    made: list[str] = []
    while occurrences and len(made) < count:
        pair = max(occurrences, key=occurrences.__getitem__)
        if occurrences[pair] < _FEWEST_OCCURRENCES:
            break
        for index in sorted(holders.pop(pair)):
            tally(index, -1)
            pieces, frequency = words[index]
            words[index] = _with_joined(pieces, pair), frequency
            tally(index, 1)
        made.append(_joined(pair))
    return made


def _joined(pair: Pair) -> str:
    return pair[0] + pair[1].removeprefix(TIE)


def _with_joined(pieces: list[str], pair: Pair) -> list[str]:
    joined: list[str] = []
    for piece in pieces:
        if joined and (joined[-1], piece) == pair:
            joined[-1] = _joined(pair)
        else:
            joined.append(piece)
    return joined
