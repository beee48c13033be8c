"""YAML read as text, lists and mappings. The reader's caller knows the types, so `1e-5`, `no` and `on` survive."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import yaml

from asrkit.io.text import read_text
from asrkit.runtime import limits
from asrkit.runtime.errors import InputError


class Section(dict[str, Any]):
    """A mapping that remembers `where` each key stands. Its own keys beat those of `<<`, and there the first wins."""

    def __init__(self, entries: Iterable[tuple[Any, Any, str]] = ()) -> None:
        self.where: dict[str, str] = {}
        merged = []
        for key, value, where in entries:
            if key == "<<":
                merged += [(other, where) for other in (value if isinstance(value, list) else [value])]
                continue
            if not isinstance(key, str):
                raise InputError(f"{where}: a key must be a word. Correct the line.")
            if key in self:
                raise InputError(f'{where}: "{key}" is already at {self.where[key]}. Delete one of the two.')
            self[key] = value
            self.where[key] = where
        for other, where in merged:
            if not isinstance(other, Section):
                raise InputError(f'{where}: "<<" merges only sections. Write <<: *name, or <<: [*a, *b].')
            self.update(other | self)
            self.where = other.where | self.where


def read_yaml(path: Path) -> Section:
    """Only the syntax tree is built, so no tag can construct an object."""
    # YAML forbids indenting with tabs or no-break spaces, which editors and web pages put in.
    text = read_text(path).replace("\u00a0", " ").expandtabs(2)
    if len(text) > limits.YAML_CHARACTERS:
        raise InputError(f"{path}: has over {limits.YAML_CHARACTERS:,} characters, too many for YAML. Check the path.")
    too_large = InputError(f"{path}: nests too deeply or has too many entries. Simplify it.")
    characters = 0

    def value_of(node: yaml.Node, depth: int) -> Any:
        nonlocal characters
        characters += len(node.value)  # Aliases let a short file stand for a huge tree.
        if characters > limits.YAML_CHARACTERS or depth > limits.YAML_DEPTH:
            raise too_large
        if isinstance(node, yaml.ScalarNode):
            return node.value
        if isinstance(node, yaml.SequenceNode):
            return [value_of(item, depth + 1) for item in node.value]
        return Section(
            (value_of(key, depth + 1), value_of(value, depth + 1), f"{path}:{key.start_mark.line + 1}")
            for key, value in node.value
        )

    try:
        root = yaml.compose(text, Loader=yaml.SafeLoader)
    except RecursionError:
        raise too_large from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:  # The last two are for escapes beyond Unicode.
        mark = getattr(error, "problem_mark", None)
        where = f"{path}:{mark.line + 1}" if mark else str(path)
        problem = getattr(error, "problem", "bad character")
        raise InputError(f"{where}: not valid YAML ({problem}). Correct it.") from None
    content = value_of(root, 0) if root and root.value else Section()
    if not isinstance(content, Section):
        raise InputError(f'{path}: is not a mapping. Write lines of the form "name: value".')
    return content
