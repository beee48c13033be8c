"""Tables as Markdown, for results.py."""

from collections.abc import Iterable, Sequence


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> str:
    """Floats get one decimal, and None is an empty cell."""
    rule = ["---"] * text_columns + ["--:"] * (len(header) - text_columns)
    lines = [f"| {' | '.join(map(_cell, row))} |" for row in (header, *rows)]
    lines.insert(1, f"|{'|'.join(rule)}|")
    return "\n".join(lines)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.1f}"
    if isinstance(value, int):
        return f"{value:,}"
    return "" if value is None else str(value)


def places(value: float, decimals: int = 2) -> str:
    return f"{value:.{decimals}f}"


def span(low_and_high: Sequence[float]) -> str:
    return "{:.1f} to {:.1f}".format(*low_and_high)
