"""YAML read as text, lists and mappings. The reader's caller knows the types, so `1e-5`, `no` and `on` survive."""

from pathlib import Path
from typing import Any

import yaml

from asrkit.io.text import read_text
from asrkit.runtime import limits
from asrkit.runtime.errors import InputError


class Section(dict[str, Any]):
    """A mapping that remembers where each key stands."""

    def __init__(self) -> None:
        super().__init__()
        self.where: dict[str, str] = {}

    def add(self, key: str, value: Any, where: str) -> None:
        self[key] = value
        self.where[key] = where


def read_yaml(path: Path) -> Section:
    """Only the syntax tree is built, so no tag can construct an object."""
    root = _syntax_tree(path)
    if root is None:
        return Section()
    content = _TreeReader(path).read(root, depth=0)
    if content == "":
        return Section()
    if not isinstance(content, Section):
        raise InputError(f'{path}: is not a mapping. Write lines of the form "name: value".')
    return content


def _syntax_tree(path: Path) -> yaml.Node | None:
    text = read_text(path)
    if len(text) > limits.YAML_CHARACTERS:
        raise InputError(f"{path}: has over {limits.YAML_CHARACTERS:,} characters, too many for YAML. Check the path.")
    # YAML forbids indenting with tabs or no-break spaces, which editors and web pages put in.
    text = text.replace("\u00a0", " ").expandtabs(2)
    try:
        return yaml.compose(text, Loader=yaml.SafeLoader)
    except RecursionError:
        raise _too_large(path) from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:  # The last two are for escapes beyond Unicode.
        mark = getattr(error, "problem_mark", None)
        where = f"{path}:{mark.line + 1}" if mark else str(path)
        problem = getattr(error, "problem", "bad character")
        raise InputError(f"{where}: not valid YAML ({problem}). Correct it.") from None


def _too_large(path: Path) -> InputError:
    return InputError(f"{path}: nests too deeply or has too many entries. Simplify it.")


class _TreeReader:
    """Turns syntax nodes into plain values. It measures them, since aliases let a short file stand for a huge tree."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.characters = 0

    def read(self, node: yaml.Node, depth: int) -> Any:
        self.characters += 1
        if isinstance(node, yaml.ScalarNode):
            self.characters += len(node.value)
        if self.characters > limits.YAML_CHARACTERS or depth > limits.YAML_DEPTH:
            raise _too_large(self.path)
        if isinstance(node, yaml.SequenceNode):
            return [self.read(item, depth + 1) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, depth + 1)
        return node.value

    def _mapping(self, node: yaml.MappingNode, depth: int) -> Section:
        """Its own keys beat those that `<<` merges in, and among those the first wins."""
        section = Section()
        merged: list[Section] = []
        for key_node, value_node in node.value:
            key = self.read(key_node, depth)
            value = self.read(value_node, depth)
            where = f"{self.path}:{key_node.start_mark.line + 1}"
            if key == "<<":
                merged += _sections_to_merge(value, where)
            elif not isinstance(key, str):
                raise InputError(f"{where}: a key must be a word. Correct the line.")
            elif key in section:
                raise InputError(f'{where}: "{key}" is already at {section.where[key]}. Delete one of the two.')
            else:
                section.add(key, value, where)
        for other in merged:
            for key, value in other.items():
                if key not in section:
                    section.add(key, value, other.where[key])
        return section


def _sections_to_merge(value: Any, where: str) -> list[Section]:
    sections = value if isinstance(value, list) else [value]
    if not all(isinstance(section, Section) for section in sections):
        raise InputError(f'{where}: "<<" merges only sections. Write <<: *name, or <<: [*first, *second].')
    return sections
