"""Word automata with empty arcs, and the compilation of a grammar's rules to one."""

import heapq
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from asrkit.runtime import limits
from asrkit.runtime.errors import InputError, suggestion

WILDCARD = "<wildcard>"  # As a word of an automaton, it stands for one phone of any free speech.
_COST_OF_A_FREE_PHONE = 4.0


class Expression(NamedTuple):
    """The body of a "word" or a "rule" is its name, of an "optional" or a "repeat" an expression, of a "sequence" a
    list of them, of a "choice" a list of (weight, expression), and of a "tagged" an (expression, tag).
    """

    kind: str
    body: Any


NULL = Expression("sequence", ())
VOID = Expression("choice", ())


def tagged(item: Expression, tag: str) -> Expression:
    """The tag of an optional item is optional with it."""
    if item.kind == "optional":
        return Expression("optional", Expression("tagged", (item.body, tag)))
    return Expression("tagged", (item, tag))


@dataclass
class Rules:
    """`text` is what was parsed, and `lines` has the line on which each rule is defined."""

    source: str
    text: str
    has_tags: bool = False
    definitions: dict[str, Expression] = field(default_factory=dict)
    public: list[str] = field(default_factory=list)
    lines: dict[str, int] = field(default_factory=dict)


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

    def add_wildcard(self, source: int, target: int) -> int:
        """One or more of WILDCARD. Returns the target."""
        start = self.add_arc(source, self.add_state())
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


def compile_rules(rules: Rules) -> Automaton:
    """The union of the public rules. A rule may refer to itself only at its end."""
    compiler = _Compiler(rules)
    try:
        for name in rules.public:
            compiler.add(Expression("rule", name), Automaton.START, Automaton.END)
    except RecursionError:
        raise InputError(f"{rules.source}: the rules nest too deeply. Flatten them.") from None
    return compiler.automaton


class _Compiler:
    """Thompson's construction. `open_rules` has the first and last state of each rule that is being expanded."""

    def __init__(self, rules: Rules) -> None:
        self.lines = rules.lines
        self.definitions = {"NULL": NULL, "VOID": VOID, "WILDCARD": Expression("wildcard", None), **rules.definitions}
        self.automaton = Automaton(rules.source)
        self.open_rules: dict[str, tuple[int, int]] = {}

    def _state_after(self, source: int, weight: float = 0.0, scope: Scope | None = None) -> int:
        return self.automaton.add_arc(source, self.automaton.add_state(), None, weight, scope)

    def add(self, expression: Expression, source: int, target: int) -> None:
        """Connect `source` to `target` by the expression."""
        automaton = self.automaton
        match expression:
            case "word", word:
                automaton.add_arc(source, target, word)
            case "sequence", []:
                automaton.add_arc(source, target)
            case "sequence", items:
                points = [source, *(automaton.add_state() for _ in items[1:]), target]
                for item, start, end in zip(items, points, points[1:]):
                    self.add(item, start, end)
            case "choice", []:
                self._state_after(source)  # A dead end.
            case "choice", branches:
                total = sum(weight for weight, _ in branches)
                for weight, item in branches:
                    self.add(item, self._state_after(source, math.log(weight) - math.log(total)), target)
            case "optional", item:
                self.add(item, self._state_after(source, scope=Scope(target)), target)
                automaton.add_arc(source, target)
            case "tagged", (item, tag):
                self.add(item, self._state_after(source, scope=Scope(target, tag)), target)
            case "repeat", item:
                start = self._state_after(source)
                end = automaton.add_state()
                self.add(item, start, end)
                automaton.add_arc(end, start)
                automaton.add_arc(end, target)
            case "wildcard", _:
                automaton.add_wildcard(source, target)
            case "rule", name:
                self._expand(name, source, target)

    def _expand(self, name: str, source: int, target: int) -> None:
        if name not in self.definitions:
            name = name.rpartition(".")[2]  # <grammar.rule>
        if name not in self.definitions:
            advice = suggestion(name[:40], [known[:40] for known in self.definitions])
            raise self._error(f"rule <{name[:40]}> is not defined. {advice}")
        if name in self.open_rules:
            start, end = self.open_rules[name]
            if end != target:
                raise self._error(f"rule <{name[:40]}> refers to itself before its end. Rewrite it with * or +.")
            self.automaton.add_arc(source, start)
            return
        start = self._state_after(source)
        self.open_rules[name] = (start, target)
        self.add(self.definitions[name], start, target)
        del self.open_rules[name]

    def _error(self, message: str) -> InputError:
        """At the definition of the innermost rule that is being expanded."""
        innermost = next(reversed(self.open_rules))
        return InputError(f"{self.automaton.source}:{self.lines[innermost]}: {message}")
