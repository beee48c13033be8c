"""A JSGF grammar's rules, compiled to a word automaton with empty arcs."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from asrkit.lm.jsgf import NULL, VOID, Expression, Jsgf
from asrkit.runtime import limits
from asrkit.runtime.errors import InputError, suggestion


class Arc(NamedTuple):
    """An arc without a word is empty. `weight` is a log probability."""

    source: int
    target: int
    word: str | None
    weight: float


@dataclass
class WordAutomaton:
    """Starts in state START and accepts in state END. `source` names the grammar in messages."""

    START = 0
    END = 1

    source: str
    states: int = 2
    arcs: list[Arc] = field(default_factory=list)


def compile_jsgf(grammar: Jsgf) -> WordAutomaton:
    """The union of the public rules. A rule may refer to itself only at its end."""
    compiler = _Compiler(grammar)
    try:
        for name in grammar.public:
            compiler.add(Expression("rule", name), WordAutomaton.START, WordAutomaton.END)
    except RecursionError:
        raise InputError(f"{grammar.source}: the rules nest too deeply. Flatten them.") from None
    return compiler.automaton


def too_many_arcs(source: str) -> InputError:
    return InputError(f"{source}: expands to more than {limits.GRAMMAR_ARCS:,} arcs. Use an n-gram model.")


class _Compiler:
    """Thompson's construction. `open_rules` has the first and last state of each rule that is being expanded."""

    def __init__(self, grammar: Jsgf) -> None:
        self.grammar = grammar
        self.rules = {"NULL": NULL, "VOID": VOID, **grammar.rules}
        self.automaton = WordAutomaton(grammar.source)
        self.open_rules: dict[str, tuple[int, int]] = {}

    def _state(self) -> int:
        self.automaton.states += 1
        return self.automaton.states - 1

    def _state_after(self, source: int, weight: float = 0.0) -> int:
        state = self._state()
        self._arc(source, state, None, weight)
        return state

    def _arc(self, source: int, target: int, word: str | None = None, weight: float = 0.0) -> None:
        if len(self.automaton.arcs) >= limits.GRAMMAR_ARCS:
            raise too_many_arcs(self.grammar.source)
        self.automaton.arcs.append(Arc(source, target, word, weight))

    def add(self, expression: Expression, source: int, target: int) -> None:
        """Connect `source` to `target` by the expression."""
        kind, body = expression
        while kind == "tagged":  # Tags do not change what can be said.
            (kind, body), _ = body
        if kind == "word":
            self._arc(source, target, body)
        elif kind == "sequence" and body:
            points = [source, *(self._state() for _ in body[1:]), target]
            for item, start, end in zip(body, points, points[1:]):
                self.add(item, start, end)
        elif kind == "sequence":
            self._arc(source, target)
        elif kind == "choice" and body:
            total = sum(weight for weight, _ in body)
            for weight, item in body:
                start = self._state_after(source, math.log(weight) - math.log(total))
                self.add(item, start, target)
        elif kind == "choice":
            self._state_after(source)  # A dead end.
        elif kind == "optional":
            self._arc(source, target)
            self.add(body, source, target)
        elif kind == "repeat":
            start = self._state_after(source)
            end = self._state()
            self.add(body, start, end)
            self._arc(end, start)
            self._arc(end, target)
        else:
            self._expand(body, source, target)

    def _expand(self, name: str, source: int, target: int) -> None:
        if name not in self.rules:
            name = name.rpartition(".")[2]  # <grammar.rule>
        if name not in self.rules:
            advice = suggestion(name[:40], [known[:40] for known in self.rules])
            raise InputError(f"{self._where()}: rule <{name[:40]}> is not defined. {advice}")
        if name in self.open_rules:
            start, end = self.open_rules[name]
            if end != target:
                raise InputError(
                    f"{self._where()}: rule <{name[:40]}> refers to itself before its end. Rewrite it with * or +."
                )
            self._arc(source, start)
            return
        start = self._state_after(source)
        self.open_rules[name] = (start, target)
        self.add(self.rules[name], start, target)
        del self.open_rules[name]

    def _where(self) -> str:
        """The definition of the innermost rule that is being expanded."""
        innermost = next(reversed(self.open_rules))
        return f"{self.grammar.source}:{self.grammar.lines[innermost]}"
