"""Home Assistant's sentence templates. hassil parses them, and says what a recognised sentence means."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import hassil
import yaml
from hassil import expression as syntax
from hassil.intents import RangeSlotList, TextSlotList
from hassil.numbers import get_rbnf_engine
from hassil.parser import ParseError
from hassil.util import CJK, check_excluded_context, check_required_context

from asrkit.io.text import read_text
from asrkit.io.yaml import read_yaml
from asrkit.lm.automaton import Automaton, Interpreter, Meaning, Scope, Understanding
from asrkit.runtime.errors import InputError, suggestion

_MOST_NUMBERS = 11_000
_MOST_PERMUTED = 10
_COST_OF_A_SKIP = 2.0
_FROM_THE_CALLER = object()
_BOOLEANS = {"true": True, "false": False}


class _Loader(yaml.SafeLoader):
    """In a home, on and off are words."""


_Loader.add_constructor("tag:yaml.org,2002:bool", lambda _, node: _BOOLEANS.get(str(node.value).lower(), node.value))
_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: node.value)


class Templates(Interpreter):
    """The automaton has their sentences, and marks the optional words. It has no tags, since hassil fills the slots."""

    stored_as = "intents.yaml"

    def __init__(self, path: Path) -> None:
        read_yaml(path)  # It checks the syntax and the size, but gives numbers as text.
        text = read_text(path).replace("\u00a0", " ").expandtabs(2)
        try:
            self._intents = hassil.Intents.from_dict(_Loader(text).get_single_data())
            compiler = _Compiler(self._intents, str(path))
        except InputError:
            raise
        except RecursionError:
            raise InputError(f"{path}: an expansion rule refers to itself, or nests too deeply. Flatten it.") from None
        except KeyError as error:
            raise InputError(f"{path}: lacks the key {error}, which hassil's format needs. Add it.") from None
        except (ParseError, AssertionError, AttributeError, TypeError, ValueError, yaml.YAMLError) as error:
            advice = "Check the brackets and the indentation, and put quotes around numbers that are text."
            raise InputError(f"{path}: is not in hassil's format ({str(error)[:200]}). {advice}") from None
        super().__init__(compiler.automaton, text)
        self.language = self._intents.language
        self._stems = compiler.stems
        # A key that may have any value, such as the area of the satellite that heard the sentence
        needs = [need for data in compiler.blocks for need in data.requires_context.items()]
        values = [(key, need.get("value") if isinstance(need, Mapping) else need) for key, need in needs]
        self._callers_context = {key: _FROM_THE_CALLER for key, value in values if value is None}

    def meaning(self, words: Sequence[str], said: Sequence[str] = ()) -> Meaning:
        """An optional ending, as in light[s], makes no difference."""
        meaning = super().meaning(words)
        return meaning._replace(frame=[self._stems.get(word, word) for word in meaning.frame])

    def understand(self, words: Sequence[str], said: Sequence[str]) -> Understanding | None:
        for context in ({}, self._callers_context):
            if match := hassil.recognize_best(" ".join(said), self._intents, intent_context=dict(context)):
                values = {name: entity.value for name, entity in match.entities.items()}
                slots = {name: _plain(value) for name, value in values.items() if value is not _FROM_THE_CALLER}
                return Understanding(slots, match.intent.name)
        return None


def _plain(value: Any) -> Any:
    """hassil gives every number of a range as a float."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


class _Word(NamedTuple):
    """The `text` so far of a word that starts at `state`. Its `stem` ends with the last part that is not optional."""

    state: int
    text: str = ""
    stem: str = ""


_Open = dict[_Word, float]  # The words that are under way at one point of a template, with their weights


class _Compiler:
    """Templates join letters and not words, as in light[s] or never[ ]mind. So an arc is added only at a space."""

    def __init__(self, intents: hassil.Intents, source: str) -> None:
        self.automaton = Automaton(source)
        self.stems: dict[str, str] = {}
        self._intents = intents
        self.blocks = [data for intent in intents.intents.values() for data in intent.data]
        sentences = [(data, sentence) for data in self.blocks for sentence in data.sentences]
        start = self._space({_Word(Automaton.START): 0.0}, may_skip=True)
        end = self.automaton.add_state()
        self.automaton.add_arc(end, Automaton.END)
        self._allow_skips(end)
        for data, sentence in sentences:
            self._data = data
            self._where = f'{source}: "{str(sentence.text)[:80]}"'
            self._close(self._add(sentence.expression, _less_likely(start, len(sentences))), end)

    def _add(self, item: syntax.Expression, words: _Open, optional: bool = False, in_list: bool = False) -> _Open:
        """The words that are under way after the item."""
        match item:
            case syntax.TextChunk(text=text):
                if self._intents.settings.ignore_whitespace:
                    text = re.sub(f"[{CJK}]", r" \g<0> ", text)
                for part in re.findall(r"\s+|\S+", text):
                    words = self._space(words, not in_list) if part.isspace() else _longer(words, part, optional)
                return words
            case syntax.Alternative(items=choices, is_optional=is_optional):
                start = _less_likely(words, len(choices) - is_optional)
                optional = optional or is_optional
                return self._union([self._add(choice, start, optional, in_list) for choice in choices])
            case syntax.Permutation(items=parts):
                if len(parts) > _MOST_PERMUTED:
                    raise InputError(f"{self._where} has over {_MOST_PERMUTED} parts in any order. Fix their order.")
                after = {frozenset[int](): words}  # For each set of parts, whatever their order
                for size in range(1, len(parts) + 1):
                    for said in map(frozenset, combinations(range(len(parts)), size)):
                        ways = [self._add(parts[last], after[said - {last}], optional, in_list) for last in said]
                        after[said] = self._space(self._union(ways), may_skip=False)
                return after[frozenset(range(len(parts)))]
            case syntax.Group(items=parts):
                for part in parts:
                    words = self._add(part, words, optional, in_list)
                return words
            case syntax.RuleReference(rule_name=name):
                rules = self._intents.expansion_rules | self._data.expansion_rules
                return self._add(self._look_up(name, rules, "expansion_rules").expression, words, optional, in_list)
        assert isinstance(item, syntax.ListReference)
        return self._add_list(item, words)

    def _add_list(self, reference: syntax.ListReference, words: _Open) -> _Open:
        if inline := reference.get_inline_range():
            found = RangeSlotList(None, *inline)
        else:
            found = self._look_up(reference.list_name, self._intents.slot_lists | self._data.slot_lists, "lists")
        if isinstance(found, TextSlotList):
            values = self._in_context(found)
        elif isinstance(found, RangeSlotList):
            values = list(map(syntax.TextChunk, self._numbers(found)))
        else:
            (before,) = self._space(words, may_skip=False)
            return {_Word(self.automaton.add_wildcard(before.state, self.automaton.add_state())): 0.0}
        return self._add(syntax.Alternative(values), words, optional=False, in_list=True)

    def _look_up(self, name: str, defined: Mapping[str, Any], section: str) -> Any:
        if name not in defined:
            advice = suggestion(name, defined) if defined else "Add it."
            raise InputError(f'{self._where} needs "{name}", which is not under {section}. {advice}')
        return defined[name]

    def _in_context(self, found: TextSlotList) -> list[syntax.Expression]:
        """The values that these sentences may have: a lamp cannot be locked."""
        keys = {key for value in found.values for key in value.context or ()}
        required = {key: value for key, value in self._data.requires_context.items() if key in keys}
        return [
            value.text_in
            for value in found.values
            if check_required_context(required, value.context)
            and check_excluded_context(self._data.excludes_context, value.context)
        ]

    def _numbers(self, found: RangeSlotList) -> Iterator[str]:
        """In digits where the lexicon can read those aloud, which is in English. Otherwise in hassil's words."""
        language = found.words_language or self._intents.language
        for count, number in enumerate(found.get_numbers()):
            if count == _MOST_NUMBERS:
                raise InputError(f"{self._where} has a range of over {_MOST_NUMBERS:,} numbers. Give it a step.")
            if found.digits and (language.startswith("en") or not found.words):
                yield str(round(number, 1))
            else:
                spellings = get_rbnf_engine(language).format_number(number).text_by_ruleset.values()
                yield from sorted({spelling.replace("-", " ") for spelling in spellings})

    def _union(self, ways: list[_Open]) -> _Open:
        words = {word: weight for way in ways for word, weight in way.items()}
        self.automaton.require_at_most(len(words))
        return words

    def _space(self, words: _Open, may_skip: bool) -> _Open:
        state = self.automaton.add_state()
        self._close(words, state)
        if may_skip:
            self._allow_skips(state)
        return {_Word(state): 0.0}

    def _close(self, words: _Open, target: int) -> None:
        automaton = self.automaton
        for (state, text, stem), weight in words.items():
            if text and not stem:
                state = automaton.branch(state, scope=Scope(target))
            elif stem != text:
                self.stems[text] = stem
            automaton.add_arc(state, target, text or None, weight)

    def _allow_skips(self, state: int) -> None:
        automaton = self.automaton
        phrases = [phrase.split() for phrase in self._intents.skip_words if phrase.strip()]
        for *first, last in phrases:
            weight = -_COST_OF_A_SKIP - math.log(len(phrases))
            before = automaton.branch(state, weight, Scope(state))
            for word in first:
                before = automaton.add_arc(before, automaton.add_state(), word)
            automaton.add_arc(before, state, last)


def _longer(words: _Open, letters: str, optional: bool) -> _Open:
    return {
        _Word(state, text + letters, stem if optional else text + letters): weight
        for (state, text, stem), weight in words.items()
    }


def _less_likely(words: _Open, choices: int) -> _Open:
    return {word: weight - math.log(max(choices, 1)) for word, weight in words.items()}
