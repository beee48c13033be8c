"""Plain-text tables for the terminal."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

_BESIDE_WER = ("wer", "evaluated", "seconds")


def cell_text(value: object) -> str:
    return f"{value:.2f}" if isinstance(value, float) else str(value)


def format_columns(header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> str:
    """The first `text_columns` are flush left, and the rest flush right."""
    cells = [list(header), *([cell_text(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells)]
    lines = (
        "  ".join(
            cell.ljust(width) if k < text_columns else cell.rjust(width)
            for k, (cell, width) in enumerate(zip(row, widths))
        )
        for row in cells
    )
    return "\n".join(line.rstrip() for line in lines)


def figure_rows(results: Mapping[str, Any], name: str = "") -> list[tuple[str, str]]:
    """A row for each group of numbers in nested results, named by its path."""
    figures = {key: value for key, value in results.items() if isinstance(value, int | float)}
    line = "  ".join(f"{key} {value:g}" for key, value in figures.items() if "wer" not in figures or key in _BESIDE_WER)
    line += "  ({:.1f} to {:.1f})".format(*results["interval"]) if "interval" in results else ""
    groups = ((key, value) for key, value in results.items() if isinstance(value, dict) and key != "speakers")
    return [(name, line)] * bool(line) + [
        row for key, value in groups for row in figure_rows(value, f"{name}.{key}".lstrip("."))
    ]


def format_figures(results: Mapping[str, Any]) -> str:
    return "\n".join(f"{name}: {line}" if name else line for name, line in figure_rows(results))
