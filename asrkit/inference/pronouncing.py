"""The words of some texts in the phones by which they are aligned and labelled: the model's, stressed, or the IPA's."""

import re
from collections.abc import Sequence
from pathlib import Path

from asrkit.align.phone_map import PhoneMap
from asrkit.inference.bundle import Bundle
from asrkit.io.text import read_text
from asrkit.lexicon.arpabet import ARPABET, is_foreign, with_stress
from asrkit.lexicon.g2p import Proposer
from asrkit.lexicon.lexicon import Lexicon, read_lexicon
from asrkit.lexicon.spoken import Word, spoken_words
from asrkit.lm.sphinx_lm import stressed_dictionary
from asrkit.runtime.progress import log
from asrkit.text.tags import is_tag

_ENGLISH_WORDS = 100_000  # A lexicon of ARPAbet with so many is CMUdict.
_ENOUGH_FOR_RULES = 200  # Spelling is more regular in most languages than in English.


class Pronouncer:
    """`words` has the words of each text, `lexicon` the entries of their readings, and `phone_map` its phones.

    A user's lexicon in the IPA that has most of the words is that of another language, and then serves alone.
    """

    def __init__(self, bundle: Bundle, texts: Sequence[str], file: Path | None, are_phones: bool) -> None:
        model = bundle.scorer("aligner")
        phones = model.trans_model.phones
        given = read_lexicon(file) if file else Lexicon({})
        tokens = [text.split() for text in texts]
        is_ipa = is_foreign(given, phones)
        words = [word for matches in given.match_all(tokens) for word, _ in matches] if is_ipa else []
        is_alone = 2 * sum(word in given.entries for word in words) > len(words)
        if are_phones:
            self._known = self._full = Lexicon.of(((phone, [phone]) for phone in phones), "the model's phone set")
        elif is_alone:
            log.info("%s is taken for the lexicon of another language, so no word is read as English", file)
            missing = [word for word in dict.fromkeys(words) if word not in given.entries]
            proposed = Proposer(given).supply(missing, "the text", len(given.entries) >= _ENOUGH_FOR_RULES)
            self._known, self._full = given, given.updated(proposed)
        else:
            self._known = bundle.lexicon_for(tokens).updated(given)
            others = [[word for word, _ in own if not given.find(word)] for own in self._known.match_all(tokens)]
            # A word with digits or signs in it is said piece by piece, as COVID-19 is.
            mixed = " ".join(word for own in others for word in own if not (word.isalpha() or is_tag(word)))
            others.append(re.findall(r"(?<![\w'])[^\W\d_]{3,}(?=[-./@0-9])|(?<=[-./@0-9])[^\W\d_]{3,}\b", mixed))
            self._full = bundle.proposing_lexicon_for(others).updated(given)
        self._fixed = self._known.entries if are_phones else {self._full.find(word) or "" for word in given.entries}
        self._full.spell_all(dict(zip(texts, tokens)))  # Reports the unknown words.
        self.words = {text: self.words_of(text) for text in texts}

        parts = (part for own in self.words.values() for word in own for part in word.parts)
        used = {entry for part in parts for reading in part for entry in reading if entry in self._full.entries}
        self.lexicon = Lexicon({entry: self._full.entries[entry] for entry in sorted(used)})
        is_english = set(phones) >= set(ARPABET) and len(bundle.lexicon.entries) > _ENGLISH_WORDS
        if is_english and not is_alone and not are_phones:
            text = "\n".join(read_text(path) for path in (file, stressed_dictionary()) if path)
            self.lexicon = with_stress(self.lexicon, text)
        self.phone_map = PhoneMap.of(model.trans_model, model.natural_scale, self.lexicon.phones)

    def words_of(self, text: str) -> list[Word]:
        return spoken_words(text, self._full, self._known.entries, self._fixed)
