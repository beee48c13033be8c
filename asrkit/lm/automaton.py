"""Word automata with empty arcs, and the slots that a sentence's best path through one fills.

The tag {name} after an item puts the words that the item matched into that slot, and {name=value} puts in the value.
"""

import heapq
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

from asrkit.runtime import limits
from asrkit.runtime.errors import InputError
from asrkit.text.characters import fold

WILDCARD = "<wildcard>"  # As a word of an automaton, it stands for one phone of any free speech.
_COST_OF_A_FREE_PHONE = 4.0
_Way = tuple[float, tuple[int, ...]]  # The cost of some arcs in a row, and their numbers


class Scope(NamedTuple):
    """An item with a `tag`, or else an optional one. It lasts until the path next reaches the state `end`."""

    end: int
    tag: str | None = None


class Arc(NamedTuple):
    """`weight` is a log probability. An arc without a word is empty, and may be the way into a scope."""

    source: int
    target: int
    word: str | None
    weight: float
    scope: Scope | None


class Automaton:
    """Of the arcs that leave a state, the earlier is preferred: the first alternative, or an item over its absence.

    `source` names the grammar in messages.
    """

    START = 0
    END = 1

    def __init__(self, source: str) -> None:
        self.source = source
        self.arcs: list[Arc] = []
        self.leaving: list[list[int]] = [[], []]

    def add_state(self) -> int:
        self.leaving.append([])
        return len(self.leaving) - 1

    def add_arc(
        self, source: int, target: int, word: str | None = None, weight: float = 0.0, scope: Scope | None = None
    ) -> int:
        """Returns its target."""
        self.require_at_most(len(self.arcs) + 1)
        self.leaving[source].append(len(self.arcs))
        self.arcs.append(Arc(source, target, word, weight, scope))
        return target

    def branch(self, source: int, weight: float = 0.0, scope: Scope | None = None) -> int:
        """A new state, which an empty arc leads to."""
        return self.add_arc(source, self.add_state(), None, weight, scope)

    def add_wildcard(self, source: int, target: int) -> int:
        """One or more of WILDCARD. Returns the target."""
        start = self.branch(source)
        end = self.add_arc(start, self.add_state(), WILDCARD, -_COST_OF_A_FREE_PHONE)
        self.add_arc(end, start)
        return self.add_arc(end, target)

    def require_at_most(self, arcs: float) -> None:
        if arcs > limits.GRAMMAR_ARCS:
            raise InputError(f"{self.source}: expands to more than {limits.GRAMMAR_ARCS:,} arcs. Use an n-gram model.")

    def closure(self, start: int) -> dict[int, tuple[float, int]]:
        """Each state that empty arcs lead to, with the cost and the last arc of its best way (Dijkstra's algorithm)."""
        ways: dict[int, tuple[float, int]] = {}
        frontier = [(0.0, start, -1)]
        while frontier:
            cost, state, last = heapq.heappop(frontier)
            if state in ways:
                continue
            ways[state] = cost, last
            for number in self.leaving[state]:
                arc = self.arcs[number]
                if arc.word is None:
                    heapq.heappush(frontier, (cost - arc.weight, arc.target, number))
        return ways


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


class Interpreter:
    """Remembers where each state leads, so that a sentence costs no more for a long list of names.

    `text` is the grammar as it was written, which a bundle keeps in the file `stored_as`.
    """

    stored_as = "tagged.jsgf"
    language: str | None = None

    def __init__(self, automaton: Automaton, text: str) -> None:
        self.automaton = automaton
        self.text = text
        self._steps = cache(self._steps_from)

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
        """The likeliest, and of equals that which takes the earlier arc where they part."""
        best: dict[int, _Way] = {Automaton.START: (0.0, ())}
        for word in [*map(fold, words), None]:
            before, best = best, {}
            for state, (cost, taken) in before.items():
                for target, (more, further) in self._steps(state).get(word, []):
                    way = cost + more, taken + further
                    best[target] = min(way, best.get(target, way), key=lambda way: (round(way[0], 6), way[1]))
        return [self.automaton.arcs[number] for _, taken in best.values() for number in taken]

    def _steps_from(self, state: int) -> dict[str | None, list[tuple[int, _Way]]]:
        """For each word that can come next, the states that it leads to and the ways there. None ends the sentence."""
        arcs = self.automaton.arcs
        steps: dict[str | None, list[tuple[int, _Way]]] = {}
        paths: dict[int, tuple[int, ...]] = {}
        for reached, (cost, last) in self.automaton.closure(state).items():
            paths[reached] = path = () if reached == state else (*paths[arcs[last].source], last)
            if reached == Automaton.END:
                steps[None] = [(reached, (cost, path))]
            for number in self.automaton.leaving[reached]:
                _, target, word, weight, _ = arcs[number]
                if word:
                    steps.setdefault(fold(word), []).append((target, (cost - weight, (*path, number))))
        return steps
