"""YAML read as text, lists and mappings. The reader's caller knows the types, so `1e-5`, `no` and `on` survive."""

from pathlib import Path
from typing import Any

import yaml

from asrkit.formats.text import read_text
from asrkit.runtime.errors import InputError

_MOST_NODES = 100_000


class Section(dict[str, Any]):
    """A mapping that remembers where each key stands."""

    def __init__(self) -> None:
        super().__init__()
        self.where: dict[str, str] = {}


def read_yaml(path: Path) -> Section:
    """Only the syntax tree is built, so no tag can construct an object."""
    budget = iter(range(_MOST_NODES))

    def plain(node: yaml.Node) -> Any:
        if next(budget, None) is None:
            raise RecursionError
        if isinstance(node, yaml.SequenceNode):
            return [plain(item) for item in node.value]
        if not isinstance(node, yaml.MappingNode):
            return node.value
        section, inherited = Section(), Section()
        for key_node, value_node in node.value:
            key, value, where = plain(key_node), plain(value_node), f"{path}:{key_node.start_mark.line + 1}"
            if key == "<<" and isinstance(value, Section):
                inherited = value
            elif not isinstance(key, str):
                raise InputError(f"{where}: a key must be a word. Correct the line.")
            elif key in section:
                raise InputError(f'{where}: "{key}" is already at {section.where[key]}. Delete one of the two.')
            else:
                section[key], section.where[key] = value, where
        for key in inherited.keys() - section.keys():
            section[key], section.where[key] = inherited[key], inherited.where[key]
        return section

    try:
        root = yaml.compose(read_text(path).replace("\u00a0", " ").expandtabs(2), Loader=yaml.SafeLoader)
        content = plain(root) if root is not None else ""
    except RecursionError:
        raise InputError(f"{path}: nests too deeply or has too many entries. Simplify it.") from None
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f"{path}:{mark.line + 1}" if mark else str(path)
        raise InputError(
            f"{where}: not valid YAML ({getattr(error, 'problem', 'bad character')}). Correct it."
        ) from None
    if content == "":
        return Section()
    if not isinstance(content, Section):
        raise InputError(f'{path}: is not a mapping. Write lines of the form "name: value".')
    return content
