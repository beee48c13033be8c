"""Plain-text tables for the terminal."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

_BESIDE_WER = ("wer", "evaluated", "seconds")


def cell_text(value: object) -> str:
    return f"{value:.2f}" if isinstance(value, float) else str(value)


def format_columns(header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> str:
    """The first `text_columns` are flush left, and the rest flush right."""
    table = [[cell_text(value) for value in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*table)]
    lines = []
    for cells in table:
        sized = list(zip(cells, widths))
        left = [cell.ljust(width) for cell, width in sized[:text_columns]]
        right = [cell.rjust(width) for cell, width in sized[text_columns:]]
        lines.append("  ".join(left + right).rstrip())
    return "\n".join(lines)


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
    lines = [f"{name}: {line}" if name else line for name, line in figure_rows(results)]
    return "\n".join(lines)
