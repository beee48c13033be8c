"""Plain-text tables for the terminal."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

Table = Iterable[Sequence[object]]  # The first row is the header.
_BESIDE_WER = ("wer", "evaluated", "seconds")


def cell_text(value: object) -> str:
    return "-" if value is None else f"{value:.2f}" if isinstance(value, float) else str(value)


def has_numbers(column: Iterable[object]) -> bool:
    return any(isinstance(value, Real) for value in column)


def format_columns(rows: Table) -> str:
    """A column with numbers in it is flush right, and any other flush left."""
    columns = []
    for values in zip(*rows):
        cells = [cell_text(value) for value in values]
        width = max(map(len, cells))
        justify = str.rjust if has_numbers(values) else str.ljust
        columns.append([justify(cell, width) for cell in cells])
    return "\n".join("  ".join(cells).rstrip() for cells in zip(*columns))


def figure_rows(results: Mapping[str, Any], name: str = "") -> list[tuple[str, str]]:
    """A row for each group of numbers in nested results, named by its path. A WER is shown without its counts."""
    shown = [key for key in results if key in _BESIDE_WER or "wer" not in results]
    line = "  ".join(f"{key} {results[key]:g}" for key in shown if isinstance(results[key], int | float))
    if "interval" in results:
        line += "  ({:.1f} to {:.1f})".format(*results["interval"])
    rows = [(name, line)] if line else []
    for key, value in results.items():
        if isinstance(value, dict) and key != "speakers":
            rows += figure_rows(value, f"{name}.{key}".lstrip("."))
    return rows


def format_figures(results: Mapping[str, Any]) -> str:
    return "\n".join(f"{name}: {line}" if name else line for name, line in figure_rows(results))
