"""Configuration files: a section for each command, optional COMMAND/PROFILE sections, and `cluster`."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from asrkit.formats.text import legacy_encoding
from asrkit.formats.yaml import Section, read_yaml
from asrkit.runtime.errors import InputError, UsageError, listing, suggestion
from asrkit.runtime.executor import Executor, available_cores
from asrkit.runtime.options import convert, flag_name

Fields = Mapping[str, dataclasses.Field]


def use_encoding(name: str | None) -> None:
    try:
        "a".encode(name or "utf-8")
    except LookupError:
        raise UsageError(f'"{name}" is not an encoding that Python knows. Try cp1252 or latin-1.') from None
    legacy_encoding.set(name)


class Settings:
    """Every section is checked, whichever command runs, so that a recipe fails at its start and not hours in."""

    def __init__(self, paths: Sequence[Path], commands: Mapping[str, Fields]) -> None:
        self.files: list[dict[str, dict[str, Any]]] = []
        self.cluster: dict[str, Any] = {}
        for path in paths:
            content, sections = read_yaml(path), {}
            for heading, section in content.items():
                name, slash, profile = heading.partition("/")
                name, where = name.replace("_", "-"), content.where[heading]
                if name not in (*commands, "cluster"):
                    owners = [command for command, fields in commands.items() if name.replace("-", "_") in fields]
                    fix = (
                        f"Indent it under one of: {listing(sorted(owners))}."
                        if owners
                        else suggestion(name, [*commands, "cluster"])
                    )
                    raise InputError(f'{where}: "{heading}" is not a command. {fix}')
                if section != "" and not isinstance(section, Section):
                    raise InputError(
                        f'{where}: "{heading}" holds no options. Write indented "name: value" lines below it.'
                    )
                if name == "cluster":
                    self.cluster = _typed(section or {})
                elif section:
                    sections[name + slash + profile] = _checked(section, name, commands[name])
            self.files.append(sections)

    def values(self, command: str, profile: str | None) -> dict[str, Any]:
        """A profile that no file defines adds nothing, which lets recipes name one for every system."""
        headings = (command, f"{command}/{profile}")
        return {
            key: value for file in self.files for heading in headings for key, value in file.get(heading, {}).items()
        }

    def executor(self, jobs: int | None, scheduler: str | bool | None) -> Executor:
        """`scheduler` is False for a command that always runs on this machine."""
        jobs = jobs or available_cores()
        if scheduler is False or not (scheduler or self.cluster):
            return Executor(jobs)
        from asrkit.runtime.cluster import DaskExecutor, batch_cluster

        return DaskExecutor(jobs, scheduler or batch_cluster(self.cluster))


def _checked(section: Section, command: str, fields: Fields) -> dict[str, Any]:
    values, known = {}, {flag_name(field): field for field in fields.values()}
    for key, value in section.items():
        field = known.get(key.replace("_", "-"))
        if not field:
            raise InputError(f'{section.where[key]}: {command} has no option "{key}". {suggestion(key, known)}')
        try:
            values[field.name] = convert(field, value)
        except UsageError as error:
            raise InputError(f"{section.where[key]}: {error}") from None
    return values


def _typed(value: Any) -> Any:
    """Cluster settings belong to dask-jobqueue, so their types are guessed."""
    if isinstance(value, dict):
        return {key.replace("-", "_"): _typed(one) for key, one in value.items()}
    if isinstance(value, list):
        return [_typed(one) for one in value]
    return (
        int(value) if re.fullmatch("[0-9]+", value) else {"true": True, "false": False, "null": None}.get(value, value)
    )
