"""Configuration files: a section for each command, optional COMMAND/PROFILE sections, `profiles` and `cluster`."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from asrkit.io.yaml import Section, read_yaml
from asrkit.runtime.errors import InputError, UsageError, suggestion
from asrkit.runtime.options import BOOLEANS, convert, flag_name

Commands = Mapping[str, Mapping[str, dataclasses.Field]]
Values = dict[str, Any]

_CONSTANTS = BOOLEANS | {"null": None, "~": None}


def read_settings(
    paths: Sequence[Path], commands: Commands, command: str, profile: str | None
) -> tuple[Values, Values]:
    """The options of `command`, and the cluster's. Later files win, and within a file the profile's section does.

    Every section is checked, whichever command runs, so that a recipe fails at its start and not hours in.
    """
    values: Values = {}
    cluster: Values = {}
    declared: list[str] = []
    headed: dict[str, str] = {}  # Where each profile has a section
    for content in map(read_yaml, paths):
        names = content.get("profiles", "")
        if isinstance(names, dict):
            raise InputError(f'{content.where["profiles"]}: "profiles" is not a list of names. Write, say, [gmm, svm].')
        declared += names.replace(",", " ").split() if isinstance(names, str) else map(str, names)
        sections = {}
        for heading in [heading for heading in content if heading != "profiles"]:
            name, slash, own_profile = heading.partition("/")
            name = name.replace("_", "-")
            sections[name + slash + own_profile] = _checked(content[heading], content.where[heading], name, commands)
            if slash:
                headed[own_profile] = content.where[heading]
        values |= sections.get(command, {}) | sections.get(f"{command}/{profile}", {})
        cluster = sections.get(f"cluster/{profile}", sections.get("cluster", cluster))

    # A profile need not have a section for this command, since a recipe names one for every step of a system.
    known = declared or list(headed)
    for name, where in headed.items():
        if name not in known:
            raise UsageError(f'{where}: "{name}" is not in the list `profiles`. {suggestion(name, known)}')
    if profile is not None and profile not in known:
        advice = suggestion(profile, known) if known else f'Give a --config with a section "{command}/{profile}".'
        raise UsageError(f'no configuration file has the profile "{profile}". {advice}')
    return values, cluster


def _checked(section: Any, where: str, name: str, commands: Commands) -> Values:
    """A section's values, converted and keyed by field name."""
    section = Section() if section == "" else section
    if not isinstance(section, Section):
        raise InputError(f'{where}: "{name}" holds no options. Indent each "name: value" line below its command.')
    if name == "cluster":
        return _guess_types(section)
    if name not in commands:
        raise InputError(f'{where}: "{name}" is not a command. {suggestion(name, [*commands, "cluster", "profiles"])}')
    known = {flag_name(field.name): field for field in commands[name].values()}
    values = {}
    for key, value in section.items():
        if not (field := known.get(key.replace("_", "-"))):
            raise InputError(f'{section.where[key]}: {name} has no option "{key}". {suggestion(key, known)}')
        try:
            values[field.name] = convert(field, value)
        except UsageError as error:
            raise InputError(f"{section.where[key]}: {error}") from None
    return values


def _guess_types(value: Any) -> Any:
    """Cluster settings belong to dask-jobqueue, so we have no declaration of their types."""
    if isinstance(value, dict):
        return {key.replace("-", "_"): _guess_types(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_guess_types(item) for item in value]
    return int(value) if re.fullmatch("[0-9]{1,18}", value) else _CONSTANTS.get(value.lower(), value)
