"""Plain-text tables for the terminal."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

_BESIDE_WER = ("wer", "evaluated", "seconds")


def cell_text(value: object) -> str:
    return f"{value:.2f}" if isinstance(value, float) else str(value)


def format_columns(header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> str:
    """The first `text_columns` are flush left, and the rest flush right."""
    table = [list(header)]
    for row in rows:
        table.append([cell_text(value) for value in row])
    widths = [max(map(len, column)) for column in zip(*table)]
    lines = []
    for cells in table:
        sized = list(zip(cells, widths))
        left = [cell.ljust(width) for cell, width in sized[:text_columns]]
        right = [cell.rjust(width) for cell, width in sized[text_columns:]]
        lines.append("  ".join(left + right).rstrip())
    return "\n".join(lines)


def figure_rows(results: Mapping[str, Any], name: str = "") -> list[tuple[str, str]]:
    """A row for each group of numbers in nested results, named by its path."""
    line = _figure_line(results)
    rows = [(name, line)] if line else []
    for key, value in results.items():
        if isinstance(value, dict) and key != "speakers":
            path = f"{name}.{key}".lstrip(".")
            rows += figure_rows(value, path)
    return rows


def _figure_line(results: Mapping[str, Any]) -> str:
    """The numbers at the top level of `results`. A word error rate is shown without the counts behind it."""
    figures = {key: value for key, value in results.items() if isinstance(value, int | float)}
    if "wer" in figures:
        figures = {key: value for key, value in figures.items() if key in _BESIDE_WER}
    line = "  ".join(f"{key} {value:g}" for key, value in figures.items())
    if "interval" in results:
        low, high = results["interval"]
        line += f"  ({low:.1f} to {high:.1f})"
    return line


def format_figures(results: Mapping[str, Any]) -> str:
    lines = [f"{name}: {line}" if name else line for name, line in figure_rows(results)]
    return "\n".join(lines)
