"""Making a lexicon for the words of transcripts: from their letters, or by extending a given lexicon."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

from asrkit.formats.tables import read_transcripts
from asrkit.lexicon.alphabet import Alphabet
from asrkit.lexicon.bpe import learn_pieces
from asrkit.lexicon.further_words import absent_from, unused_words, with_further_words
from asrkit.lexicon.letters import find_tone_marks, letters
from asrkit.lexicon.lexicon import Lexicon, Match, read_lexicon, warn_of_numerals
from asrkit.lexicon.options import LexiconOptions
from asrkit.lexicon.proposals import Proposer
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.progress import log
from asrkit.runtime.staging import Writer
from asrkit.text.characters import plain_typography
from asrkit.text.orthography import Orthography, deliberate_spellings, lacks_spaces, split_unspaced
from asrkit.text.tags import by_frequency, count_tags, is_tag
from asrkit.text.vocabulary import Vocabulary

Sentences = Sequence[Sequence[str]]
NOISE = "NSN"

_LISTED = 30
_FEWEST_NOISES = 20
_REPEATS_OF_A_PHRASE = 3


def write_lexicon(
    data: Sequence[Path], extend: Path | None, lm_words: Sequence[str], options: LexiconOptions, out: Writer
) -> str:
    """Write the transcripts' words and any further ones, or else pieces of the transcripts' words."""
    sentences = [tokens for folder in data for tokens in read_transcripts(folder / "text").values()]
    orthography = _orthography(sentences, options)
    words = Counter(word for tokens in sentences for word in orthography.words(tokens))
    if not words:
        raise InputError(f"{data[0]}/text: has no words. Add transcripts.")
    _describe(words, orthography)
    deliberate = {word for tokens in sentences for word in deliberate_spellings(tokens, orthography)}
    given = read_lexicon(extend) if extend else None
    if given:
        known, proposed = _extend(given, sentences, deliberate, orthography, options)
        lexicon = Lexicon({**known.entries, **proposed.entries})
        out.text("proposed.txt", proposed.format())
        summary = _list_proposals(known, proposed)
    else:
        spelled = _spell_with_letters(_segmented(words), deliberate, orthography, options)
        if not spelled.entries:
            raise InputError(f"{data[0]}/text: has no words with letters. Write the transcripts in words.")
        lexicon = Lexicon({**spelled.entries, **_noises(sentences).entries})
        summary = f"{len(spelled.entries)} words, spelled with {len(spelled.phones) - 1} letters"
    found = Counter(word for matches in lexicon.match_all(sentences, orthography) for word, _ in matches)
    missing = Counter({word: count for word, count in found.items() if not (word in lexicon.entries or is_tag(word))})

    if options.pieces is not None:
        lexicon = _as_pieces(lexicon, found, options.pieces, extend or data[0])
        summary = f"{len(lexicon.entries)} pieces, spelled with {len(lexicon.phones) - 1} letters"
    elif further := _further_words(lexicon, given, lm_words, options).entries:
        before = len(lexicon.entries)
        lexicon = with_further_words(lexicon, Lexicon(further))
        summary += f"\n{len(lexicon.entries) - before} more words, which no transcript has"
    out.text("lexicon.txt", lexicon.format())
    if missing:
        out.text("missing.txt", "".join(f"{word} {count}\n" for word, count in missing.most_common()))
        summary += f"\n{len(missing)} words have no pronunciation, and are listed in missing.txt"
    return summary


def _orthography(sentences: Sentences, options: LexiconOptions) -> Orthography:
    """What the transcripts show, and what the user adds to it."""
    orthography = Orthography.of(sentences).with_letters(options.letters)
    if options.keep_case:
        return replace(orthography, case_is_phonemic=True)
    return orthography


def _describe(words: Counter[str], orthography: Orthography) -> None:
    """Say what was inferred about the transcripts, so that a wrong guess can be seen."""
    if orthography.letter_marks:
        log.info("these marks are taken for letters: %s", " ".join(orthography.letter_marks))
    if orthography.case_is_phonemic:
        log.info("capitals are taken for letters of their own")
    if orthography.digits_are_letters:
        numbered = Counter({word: count for word, count in words.items() if any(map(str.isdecimal, word))})
        log.info("digits in a word are taken for letters or tones: %s", by_frequency(numbered))


def _segmented(words: Counter[str]) -> Counter[str]:
    """Text without spaces is split into characters, unless it is a set of phrases that are said again and again."""
    if not lacks_spaces(words):
        return words
    if words.total() >= _REPEATS_OF_A_PHRASE * len(words):
        log.warning(
            "the transcripts repeat phrases that have no spaces, so each phrase is one word and no other can be "
            "recognised. For new phrases, put spaces between the words or give a lexicon to --extend."
        )
        return words
    log.info("the transcripts have no spaces between words, so each character is taken for a word")
    return Counter(character for word in words.elements() for character in split_unspaced(word))


def _noises(sentences: Sentences) -> Lexicon:
    """One unit for all noise tags, if there are enough of them to train it."""
    tags = count_tags(sentences)
    if tags.total() >= _FEWEST_NOISES:
        log.info("these tags are taken for noises, and share the unit %s: %s", NOISE, by_frequency(tags))
        return Lexicon.of((tag, [NOISE]) for tag in tags)
    if tags:
        log.info("these tags are taken for noises, too few to train a unit on: %s", by_frequency(tags))
    return Lexicon({})


def _as_pieces(lexicon: Lexicon, frequencies: Counter[str], count: int, source: Path) -> Lexicon:
    """Pieces of the lexicon's words, and its noises whole."""
    alphabet = Alphabet.of(lexicon)
    if not alphabet:
        raise InputError(f"{source}: does not spell words with their letters, which --pieces needs. Leave one out.")
    words = {word: frequencies[word] for word in alphabet.spell_all(lexicon.entries).entries}
    noises = {word: variants for word, variants in lexicon.entries.items() if is_tag(word)}
    return Lexicon({**learn_pieces(words, alphabet, count).entries, **noises})


def _further_words(
    lexicon: Lexicon, given: Lexicon | None, lm_words: Sequence[str], options: LexiconOptions
) -> Lexicon:
    """Pronunciations of a language model's other words or, without one, of the given lexicon's."""
    if lm_words:
        words = absent_from(lexicon, lm_words)
    else:
        words = unused_words(given, lexicon, options.unused) if given else []
    source = given or lexicon
    known = {word: source.entries[entry] for word in words if (entry := source.find(word))}
    new_words = [word for word in words if word not in known and not lexicon.orthography.is_numeral(word)]
    return Lexicon({**known, **_propose(new_words, source, options).entries})


def _distinct_words(spellings: Counter[str], deliberate: Collection[str], orthography: Orthography) -> list[str]:
    """One spelling for each word. "The" at the start of a sentence is "the", but "US" inside one is not "us"."""
    commonest_first = [spelling for spelling, _ in spellings.most_common()]
    chosen: dict[str, str] = {}
    for spelling in commonest_first:
        if spelling in deliberate or spelling.islower():
            chosen.setdefault(plain_typography(spelling), spelling)
    words = list(chosen.values())
    vocabulary = Vocabulary(words, orthography)
    for spelling in sorted(commonest_first, key=str.isupper):
        if not vocabulary.find(spelling):
            vocabulary.add(spelling)
            words.append(spelling)
    return sorted(words)


def _spell_with_letters(
    words: Counter[str], deliberate: Collection[str], orthography: Orthography, options: LexiconOptions
) -> Lexicon:
    numerals = Counter({word: count for word, count in words.items() if orthography.is_numeral(word)})
    if 2 * numerals.total() > words.total():
        log.warning(
            "most words are numerals, so each digit is taken for one sound: %s. "
            "Write them in words, as they were said, for better recognition.",
            by_frequency(numerals),
        )
    elif numerals:
        warn_of_numerals(numerals)
        words = words - numerals
    distinct = _distinct_words(words, deliberate, orthography)
    tones = "" if options.tones == "letters" else find_tone_marks(distinct)
    if tones:
        log.info("these accents are taken for tones: %s", " ".join(f"a{mark}" for mark in tones))
    spelled = {word: letters(word, orthography, tones, keep_tones=options.tones == "units") for word in distinct}
    if signs := [word for word, units in spelled.items() if not units]:
        log.warning("these signs have no letters: %s. Write them in words, as they were said.", listing(signs, 20))
    return Lexicon.of((word, units) for word, units in spelled.items() if units)


def _extend(
    given: Lexicon, sentences: Sentences, deliberate: Collection[str], orthography: Orthography, options: LexiconOptions
) -> tuple[Lexicon, Lexicon]:
    """The transcripts' words that the lexicon has, and proposals for the rest, all in the transcripts' spelling."""
    orthography = orthography.with_letters(given.orthography.letter_marks)
    matches: Counter[Match] = Counter()
    for sentence in given.match_all(sentences, orthography):
        matches.update(sentence)
    spellings_of: dict[str, Counter[str]] = {}
    missing: Counter[str] = Counter()
    for (word, spelling), count in matches.items():
        if word in given.entries:
            spellings_of.setdefault(word, Counter())[spelling] = count
        elif not is_tag(word):
            missing[spelling] = count
    known = {}
    for word, spellings in spellings_of.items():
        for spelling in _distinct_words(spellings, deliberate, orthography):
            known[spelling] = given.entries[word]
    numerals = Counter({word: count for word, count in missing.items() if orthography.is_numeral(word)})
    if numerals:
        warn_of_numerals(numerals)
    new_words = _distinct_words(missing - numerals, deliberate, orthography)
    return Lexicon(known), _propose(new_words, given, options)


def _propose(words: list[str], given: Lexicon, options: LexiconOptions) -> Lexicon:
    proposed = Proposer(given, options.neighbours).propose(words)
    if hopeless := [word for word in words if word not in proposed.entries]:
        log.warning("no pronunciation can be proposed for: %s. Add them to %s.", listing(hopeless, 20), given.source)
    return proposed


def _list_proposals(known: Lexicon, proposed: Lexicon) -> str:
    proposals = [f"{word} {' '.join(variants[0])}" for word, variants in proposed.entries.items()]
    lines = [f"{len(known.entries)} words found, {len(proposals)} pronunciations proposed", *proposals[:_LISTED]]
    if len(proposals) > _LISTED:
        lines.append(f"and {len(proposals) - _LISTED} more, in proposed.txt")
    return "\n".join(lines)
