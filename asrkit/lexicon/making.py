"""Making a lexicon for the words of transcripts: from their letters, by extending another, or with whole-word units."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

from asrkit.io.kaldi.tables import read_transcripts
from asrkit.lexicon.alphabet import APOSTROPHE, Alphabet, sounds_apostrophes
from asrkit.lexicon.g2p import Proposer
from asrkit.lexicon.lexicon import Lexicon, Pronunciation, own_units, read_lexicon, without_numerals
from asrkit.lexicon.options import LexiconOptions
from asrkit.lexicon.pieces import LINK, learn_pieces, unlinked
from asrkit.runtime.errors import InputError, listing
from asrkit.runtime.progress import log
from asrkit.runtime.staging import Writer
from asrkit.text.characters import APOSTROPHES, fold, lacks_spaces, plain_typography, split_unspaced
from asrkit.text.orthography import PLACES_OF_LETTERS, Orthography, Vocabulary
from asrkit.text.tags import by_frequency, count_tags, is_tag, separate_tags
from asrkit.text.tokens import Token, tokenise

Sentences = Sequence[Sequence[str]]
NOISE = "NSN"

_LISTED = 30
_FEWEST_NOISES = 20
_FEWEST_RECORDINGS = 3
_SENTENCE_END = re.compile("[.!?:\u2026\u3002\u0964\u061f]\\W{0,3}$")
_QUOTATION_MARKS = '"\u201c\u201e\u00ab\u00bf\u00a1'


def write_lexicon(
    data: Sequence[Path], extend: Path | None, lm_words: Sequence[str], options: LexiconOptions, out: Writer
) -> str:
    """Write the transcripts' words and any further ones, or else pieces of the transcripts' words."""
    sentences = [tokens for folder in data for tokens in read_transcripts(folder / "text").values()]
    given = read_lexicon(extend) if extend else None
    orthography = _decide_rules(sentences, given, options)
    tokenised = [[token for token in tokenise(sentence, orthography) if not token.is_tag] for sentence in sentences]
    words = Counter(token.word for tokens in tokenised for token in tokens if token.word)
    if not words:
        raise InputError(f"{data[0]}/text: has no words. Add transcripts.")
    _report_doubts({token for tokens in tokenised for token in tokens if token.word}, words, orthography)
    deliberate = {word for tokens in tokenised for word in _deliberate_spellings(tokens)}
    if given:
        proposer = Proposer(replace(given, rules=orthography), options.neighbours)
        known, unknown = _look_up(sentences, proposer.given, deliberate)
        proposed = proposer.propose(_distinct_words(without_numerals(unknown, orthography), deliberate, orthography))
        lexicon = Lexicon({**known.entries, **proposed.entries}, rules=orthography)
        out.text("proposed.txt", proposed.format())
        proposals = [f"{word} /{' '.join(variants[0])}/" for word, variants in proposed.entries.items()]
        summary = f"{len(known.entries)} words found, {len(proposals)} pronunciations proposed"
        summary += f" in proposed.txt: {listing(proposals, _LISTED)}" if proposals else ""
    else:
        if lacks_spaces(sentences):
            log.info("the transcripts have no spaces between words, so each character is taken for a word")
            words = Counter(character for word in words.elements() for character in split_unspaced(word))
        spelled = _spell_with_letters(words, deliberate, orthography, options)
        if not spelled.entries:
            raise InputError(f"{data[0]}/text: has no words with letters. Write the transcripts in words.")
        lexicon = Lexicon({**spelled.entries, **_noises(sentences, orthography).entries}, rules=orthography)
        proposer = Proposer(lexicon, options.neighbours)
        summary = f"{len(spelled.entries)} words, spelled with {len(spelled.phones) - 1} letters"
    found = Counter(word for matches in lexicon.match_all(sentences) for word, _ in matches)
    missing = Counter({word: count for word, count in found.items() if not (word in lexicon.entries or is_tag(word))})

    if options.pieces is not None:
        lexicon = _as_pieces(lexicon, found, options.pieces, extend or data[0])
        summary = f"{len(lexicon.entries)} pieces, spelled with {len(lexicon.phones) - 1} letters"
    elif further := _further_words(lexicon, proposer, lm_words, options.unused).entries:
        lexicon = replace(lexicon, entries={**further, **lexicon.entries})
        summary += f"\n{len(further)} more words, which no transcript has"
    lexicon.save(out)
    if missing:
        out.text("missing.txt", "".join(f"{word} {count}\n" for word, count in missing.most_common()))
        summary += f"\n{len(missing)} words with no pronunciation are listed in missing.txt: {by_frequency(missing)}"
    return summary


def _decide_rules(sentences: Sentences, given: Lexicon | None, options: LexiconOptions) -> Orthography:
    """What the user declares, what the given lexicon has, and what the transcripts prove."""
    inherited = given.orthography if given else Orthography()
    shown = Orthography.shown_by(sentences)
    if telling := [*shown.letters, *["capitals"] * shown.keep_case]:
        log.info("these tell words apart, so they are letters of their own: %s", " ".join(telling))
    return Orthography(
        letters="".join(sorted({*plain_typography(options.letters), *inherited.letters, *shown.letters} - {" "})),
        keep_case=options.keep_case or inherited.keep_case or shown.keep_case,
        dotless_i=inherited.dotless_i or shown.dotless_i,
        noises=tuple(sorted({*fold(options.noises).split(), *inherited.noises})),
    )


def _report_doubts(tokens: set[Token], words: Collection[str], orthography: Orthography) -> None:
    """Name the spellings that the rules may misread, and the option that would settle each."""
    for mark, place in PLACES_OF_LETTERS.items():
        dropped = sorted(token.written for token in tokens if token.written.count(mark) > token.word.count(mark))
        if dropped and any(re.search(place, word) for word in words):
            message = '%s is taken for punctuation in %s. If it is a letter there too, give --letters "%s".'
            log.warning(message, mark, listing(dropped), mark)
    recased = sorted(word for word in words if not (word.islower() or word.isupper() or word[1:] == word[1:].lower()))
    if recased and not orthography.keep_case:
        log.info("capitals sound like small letters in %s. If they do not, give --keep-case.", listing(recased))
    if numbered := sorted(word for word in words if re.search(r"\d", word) and not orthography.is_numeral(word)):
        log.info("digits are taken for letters or tones in %s. Write any number in words.", listing(numbered))


def _deliberate_spellings(tokens: Sequence[Token]) -> list[str]:
    """The words of a transcript whose case is their own, and not that of a sentence's start or of the whole line."""
    line = " ".join(token.written for token in tokens)
    if line.isupper() or line.istitle():
        return []
    deliberate = []
    starts_sentence = True
    for written, word, _ in tokens:
        only_first_is_capital = word[:1].istitle() and word[1:] == word[1:].lower()
        opens_quotation = written[0] in _QUOTATION_MARKS + APOSTROPHES and not word.startswith(written[0])
        if word and not (only_first_is_capital and (starts_sentence or opens_quotation)):
            deliberate.append(word)
        starts_sentence = bool(_SENTENCE_END.search(written)) or (starts_sentence and not word)
    return deliberate


def _noises(sentences: Sentences, orthography: Orthography) -> Lexicon:
    """One unit for all noise tags, if there are enough of them to train it."""
    tags = count_tags(sentences, orthography.noises)
    are_enough = tags.total() >= _FEWEST_NOISES
    if tags:
        outcome = f"and share the unit {NOISE}" if are_enough else "too few to train a unit on"
        log.info("these tags are taken for noises, %s: %s", outcome, by_frequency(tags))
    return Lexicon.of((tag, [NOISE]) for tag in tags if are_enough)


def _as_pieces(lexicon: Lexicon, frequencies: Counter[str], count: int, source: Path) -> Lexicon:
    """Pieces of the lexicon's words, and its noises whole."""
    alphabet = Alphabet.of(lexicon)
    if not alphabet:
        raise InputError(f"{source}: does not spell words with their letters, which --pieces needs. Leave one out.")
    words = {word: frequencies[word] for word in alphabet.spell_all(lexicon.entries)}
    noises = {word: variants for word, variants in lexicon.entries.items() if is_tag(word)}
    return replace(lexicon, entries={**learn_pieces(words, alphabet, count), **noises})


def _further_words(lexicon: Lexicon, proposer: Proposer, listed: Sequence[str], unused: int) -> Lexicon:
    """The other words that a language model has `listed` or, without one, those of the given lexicon.

    They are written like the lexicon's own, and have only its phones, since no other will be trained.
    """
    source = proposer.given
    words = [word for word in listed or source.entries if not is_tag(word) and not lexicon.find(word)]
    if not listed and len(words) > unused:
        if unused:
            message = "left out the other %d words of %s, which would slow decoding. To keep them, raise --unused."
            log.info(message, len(words), source.source)
        return Lexicon({})
    known = {word: source.entries[entry] for word in words if (entry := source.find(word))}
    new_words = [word for word in words if word not in known and not lexicon.orthography.is_numeral(word)]
    further = {**known, **proposer.propose(new_words).entries}
    if hopeless := [word for word in new_words if word not in further]:
        log.warning("no pronunciation can be proposed for: %s. Add them to %s.", listing(hopeless, 20), source.source)

    phones = set(lexicon.phones)
    in_capitals = "".join(word for word in lexicon.entries if not is_tag(word)).isupper()
    recased = {word: lexicon.orthography.normalise(word) if word.isupper() else word for word in further}
    usable = [(word, variant) for word, variants in further.items() for variant in variants if phones >= set(variant)]
    return Lexicon.of((word.upper() if in_capitals else recased[word], variant) for word, variant in usable)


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
    numerals = Counter(filter(orthography.is_numeral, words.elements()))
    if 2 * numerals.total() > words.total():
        message = "most words are numerals, so each digit is taken for one sound: %s. Write them as they were said."
        log.warning(message, by_frequency(numerals))
    else:
        words = without_numerals(words, orthography)
    distinct = _distinct_words(words, deliberate, orthography)
    alphabet = Alphabet.for_words(words, orthography, options.tones)
    if alphabet.tones:
        log.info("these accents are taken for tones: %s", " ".join(f"a{mark}" for mark in alphabet.tones))
    spelled = {word: alphabet.spell(word) for word in distinct}
    if "'" not in orthography.letters and not sounds_apostrophes(distinct):
        if marked := [word for word, units in spelled.items() if APOSTROPHE in units]:
            log.info('the apostrophe is silent in %s. If it is a sound, give --letters "\'".', listing(marked))
        spelled = {word: tuple(unit for unit in units if unit != APOSTROPHE) for word, units in spelled.items()}
    return Lexicon.of((word, units) for word, units in spelled.items() if units)


def _look_up(sentences: Sentences, given: Lexicon, deliberate: Collection[str]) -> tuple[Lexicon, Counter[str]]:
    """The transcripts' words that the lexicon has, and those that it lacks, all in the transcripts' spelling."""
    spellings_of: dict[str, Counter[str]] = defaultdict(Counter)
    unknown: Counter[str] = Counter()
    for word, spelling in chain.from_iterable(given.match_all(sentences)):
        if word in given.entries:
            spellings_of[word][spelling] += 1
        elif not is_tag(word):
            unknown[spelling] += 1
    known: dict[str, list[Pronunciation]] = {}
    for word, spellings in spellings_of.items():
        known |= dict.fromkeys(_distinct_words(spellings, deliberate, given.orthography), given.entries[word])
    return Lexicon(known), unknown


def write_whole_words(data: Sequence[Path], extend: Path | None, units: int, out: Writer) -> str:
    """Each transcript is one word, even "zoom in": as spoken, it may share no sound with "zoom out".

    It gets `units` units of its own, unless the lexicon `extend` pronounces it.
    """
    transcripts = [tokens for folder in data for tokens in read_transcripts(folder / "text").values() if tokens]
    words = Counter(LINK.join(separate_tags(tokens)) for tokens in transcripts)
    if not words:
        raise InputError(f"{data[0]}/text: has no words. Add transcripts.")
    if tags := count_tags(transcripts):
        log.warning("these are taken for noises, and never printed: %s. Rename any that is a word.", by_frequency(tags))

    given = read_lexicon(extend) if extend else Lexicon({})
    entries: dict[str, list[Pronunciation]] = {}
    whole: Counter[str] = Counter()
    for phrase, count in words.items():
        parts = unlinked(phrase)
        if entry := given.find(phrase) or given.find("_".join(parts)):  # Spaces in a lexicon's words are read so.
            entries[phrase] = given.entries[entry]
        elif all(map(given.find, parts)):
            entries |= {word: given.entries[entry] for word in parts if (entry := given.find(word))}
        else:
            entries[phrase] = [own_units(phrase, units)]
            whole[phrase] = count
    if extend and whole:
        log.warning("%s lacks these words, so they get units of their own: %s", extend, listing(sorted(whole)))
    if rare := Counter({word: count for word, count in whole.items() if count < _FEWEST_RECORDINGS}):
        log.warning("these words have few recordings, and will often be missed: %s. Add some.", by_frequency(rare))

    lexicon = Lexicon(entries)
    lexicon.save(out)
    return f"{len(words)} words, {len(whole)} of them modelled whole; {len(lexicon.phones) - 1} units"
