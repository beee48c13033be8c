"""Configuration files: a section for each command, optional COMMAND/PROFILE sections, `profiles` and `cluster`."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from asrkit.io.text import legacy_encoding
from asrkit.runtime.errors import InputError, UsageError, listing, suggestion
from asrkit.runtime.executor import Executor, available_cores
from asrkit.runtime.options import BOOLEANS, convert, flag_name

if TYPE_CHECKING:
    from asrkit.io.yaml import Section

Fields = Mapping[str, dataclasses.Field]
Values = dict[str, Any]

_CONSTANTS = BOOLEANS | {"null": None, "~": None}


def use_encoding(name: str | None) -> None:
    """Read text files that are not Unicode in this encoding from now on."""
    try:
        "a".encode(name or "utf-8")
    except LookupError:
        raise UsageError(f'"{name}" is not an encoding that Python knows. Try cp1252 or latin-1.') from None
    legacy_encoding.set(name)


class Settings:
    """Every section is checked, whichever command runs, so that a recipe fails at its start and not hours in."""

    def __init__(self, paths: Sequence[Path], commands: Mapping[str, Fields]) -> None:
        self.paths = paths
        self.commands = commands
        self.cluster: Values = {}
        self.declared_profiles: set[str] = set()
        self._profile_headings: dict[str, str] = {}  # Where each profile has a section.
        self.files = [self._read(path) for path in paths]

    def values(self, command: str, profile: str | None) -> Values:
        """A command's options. Later files win, and within a file the profile's section does."""
        values: Values = {}
        for sections in self.files:
            values |= sections.get(command, {})
            if profile is not None:
                values |= sections.get(f"{command}/{profile}", {})
        return values

    def check_profiles(self, command: str, profile: str | None) -> None:
        """Refuse a misspelling, in --profile or in the heading of a section.

        A profile need not have a section for this command, since a recipe names one for every step of a system.
        """
        known = self.declared_profiles or set(self._profile_headings)
        for name, where in self._profile_headings.items():
            if name not in known:
                raise UsageError(f'{where}: "{name}" is not in the list `profiles`. {suggestion(name, known)}')
        if profile is not None and profile not in known:
            advice = suggestion(profile, known) if known else f'Give a --config with a section "{command}/{profile}".'
            raise UsageError(f'no configuration file has the profile "{profile}". {advice}')

    def executor(self, jobs: int | None, scheduler: str | None, may_use_cluster: bool, scratch: Path) -> Executor:
        """Workers at the address `scheduler`, or else on the configured cluster, or else on this machine."""
        jobs = jobs or available_cores()
        if not may_use_cluster or not (scheduler or self.cluster):
            return Executor(jobs)
        from asrkit.runtime.batch import batch_cluster
        from asrkit.runtime.cluster import DaskExecutor

        return DaskExecutor(jobs, scheduler or batch_cluster(self.cluster, scratch))

    def _read(self, path: Path) -> dict[str, Values]:
        """The checked options of each COMMAND and COMMAND/PROFILE in a file."""
        from asrkit.io.yaml import Section, read_yaml

        content = read_yaml(path)
        sections = {}
        for heading, section in content.items():
            where = content.where[heading]
            if heading == "profiles":
                self.declared_profiles.update(_profile_names(section, where))
                continue
            name, slash, profile = heading.partition("/")
            name = name.replace("_", "-")
            if name != "cluster" and name not in self.commands:
                raise InputError(f'{where}: "{heading}" is not a command. {self._heading_advice(name)}')
            if section == "":
                section = Section()
            if not isinstance(section, Section):
                raise InputError(f'{where}: "{heading}" holds no options. Write indented "name: value" lines below it.')
            if name == "cluster":
                self.cluster = _guess_types(section)
                continue
            sections[name + slash + profile] = _checked(section, name, self.commands[name])
            if slash:
                self._profile_headings[profile] = where
        return sections

    def _heading_advice(self, name: str) -> str:
        """An unknown heading is either an option that was not indented or a misspelling."""
        field_name = name.replace("-", "_")
        owners = [command for command, fields in self.commands.items() if field_name in fields]
        if owners:
            return f"Indent it under one of: {listing(sorted(owners))}."
        return suggestion(name, [*self.commands, "cluster", "profiles"])


def _profile_names(value: Any, where: str) -> list[str]:
    if isinstance(value, str):
        return value.replace(",", " ").split()
    if not isinstance(value, list) or not all(isinstance(name, str) for name in value):
        raise InputError(f'{where}: "profiles" is not a list of names. Write it as, say, profiles: [gmm, svm].')
    return value


def _checked(section: "Section", command: str, fields: Fields) -> Values:
    """A section's values, converted and keyed by field name."""
    known = {flag_name(field.name): field for field in fields.values()}
    values = {}
    for key, value in section.items():
        field = known.get(key.replace("_", "-"))
        if not field:
            raise InputError(f'{section.where[key]}: {command} has no option "{key}". {suggestion(key, known)}')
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
    if re.fullmatch("[0-9]{1,18}", value):
        return int(value)
    return _CONSTANTS.get(value.lower(), value)
