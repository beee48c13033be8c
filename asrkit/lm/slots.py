"""Slots: what the tags of a grammar make of a sentence, read from its best path through the automaton.

The tag {name} after an item puts the words that the item matched into that slot, and {name=value} puts in the value.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from asrkit.lm.automaton import WILDCARD, Arc, Automaton, Scope
from asrkit.text.characters import fold


class Meaning(NamedTuple):
    """What a program learns from a sentence: its slots, and its `frame`, the other words that the grammar requires.

    `keywords` has the positions of the words of both. The rest are optional and untagged, as "please" may be, or free.
    """

    slots: dict[str, str]
    frame: list[str]
    keywords: list[int]


class Understanding(NamedTuple):
    """What the user is told of a sentence. Only templates have intents."""

    slots: dict[str, Any]
    intent: str | None = None


class _Way(NamedTuple):
    """The cost of some arcs in a row, and their numbers."""

    cost: float
    arcs: tuple[int, ...]

    def rank(self) -> tuple[float, tuple[int, ...]]:
        """The likeliest comes first, and of equals that which takes the earlier arc where they part."""
        return round(self.cost, 6), self.arcs


class Interpreter:
    """Remembers where each state leads, so that a sentence costs no more for a long list of names.

    `text` is the grammar as it was written, which a bundle keeps in the file `stored_as`.
    """

    stored_as = "tagged.jsgf"
    language: str | None = None

    def __init__(self, automaton: Automaton, text: str) -> None:
        self.automaton = automaton
        self.text = text
        self._closures: dict[int, dict[int, tuple[float, int]]] = {}
        self._next_arcs: dict[int, dict[str, list[int]]] = {}

    def understand(self, words: Sequence[str], said: Sequence[str]) -> Understanding | None:
        """`words` has WILDCARD where `said` has a free word. None if the sentence turns out to mean nothing."""
        return Understanding(self.meaning(words, said).slots)

    def meaning(self, words: Sequence[str], said: Sequence[str] = ()) -> Meaning:
        """A slot that is filled twice keeps the last. Words that are no sentence fill none."""
        slots = {}
        tagged: set[int] = set()
        optional: set[int] = set()
        scopes: list[tuple[Scope, int]] = []  # Those that are open, each with its first word.
        position = 0
        for arc in self._best_path(words):
            position += arc.word is not None
            if arc.scope:
                scopes.append((arc.scope, position))
            while scopes and scopes[-1][0].end == arc.target:
                scope, start = scopes.pop()
                name, has_value, value = map(str.strip, (scope.tag or "").partition("="))
                if scope.tag is None:
                    optional.update(range(start, position))
                elif name and (has_value or start < position):
                    slots[name] = value if has_value else " ".join((said or words)[start:position])
                    tagged.update(range(start, position))
        fixed = {index for index, word in enumerate(words) if word != WILDCARD}
        required = fixed - tagged - optional
        return Meaning(slots, [words[index] for index in sorted(required)], sorted(required | (tagged & fixed)))

    def _best_path(self, words: Sequence[str]) -> list[Arc]:
        arcs = self.automaton.arcs
        best = {Automaton.START: _Way(0.0, ())}
        for word in map(fold, words):
            before, best = best, {}
            for state, way in before.items():
                for number in self._arcs_after(state).get(word, []):
                    cost, taken = self._continued(way, state, arcs[number].source)
                    longer = _Way(cost - arcs[number].weight, (*taken, number))
                    best[arcs[number].target] = min(longer, best.get(arcs[number].target, longer), key=_Way.rank)
        finals = [state for state in best if Automaton.END in self._closure(state)]
        ways = [self._continued(best[state], state, Automaton.END) for state in finals]
        return [arcs[number] for number in min(ways, key=_Way.rank).arcs] if ways else []

    def _continued(self, way: _Way, source: int, target: int) -> _Way:
        """A way into `source`, and on by empty arcs to `target`."""
        closure = self._closure(source)
        cost, _ = closure[target]
        backwards = []
        while target != source:
            _, last = closure[target]
            backwards.append(last)
            target = self.automaton.arcs[last].source
        return _Way(way.cost + cost, (*way.arcs, *reversed(backwards)))

    def _closure(self, state: int) -> dict[int, tuple[float, int]]:
        if state not in self._closures:
            self._closures[state] = self.automaton.closure(state)
        return self._closures[state]

    def _arcs_after(self, state: int) -> dict[str, list[int]]:
        """The arcs for each word that can come next."""
        if state not in self._next_arcs:
            by_word: dict[str, list[int]] = {}
            for reached in self._closure(state):
                for number in self.automaton.leaving[reached]:
                    if word := self.automaton.arcs[number].word:
                        by_word.setdefault(fold(word), []).append(number)
            self._next_arcs[state] = by_word
        return self._next_arcs[state]
