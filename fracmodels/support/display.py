"""Results as sentences and tables: plain text, or HTML in a notebook."""

import io
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

Progress: TypeAlias = Callable[[int, int], None]
"""Called with the steps done and the steps in all."""

MAX_ROWS = 200


class Table(NamedTuple):
    """`align` has a letter for each column, l or r. Unless `whole`, a long table is cut short."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str
    whole: bool = False


Block: TypeAlias = str | Table


def no_progress(done: int, total: int) -> None:
    """The default for callers who want no progress reports."""


def format_number(value: float | None, decimals: int = 6) -> str:
    """Fixed decimals, unless they would hide the number; a dash for none."""
    if value is None or math.isnan(value):
        return "-"
    if value == 0 or 10 ** (2 - max(decimals, 4)) <= abs(value) < 1e9:
        return f"{value + 0:.{decimals}f}"
    return f"{value:.{min(decimals, 5) + 1}g}"


def finite(value: float | None) -> float | None:
    """The value for JSON, which has neither NaN nor infinity."""
    return float(value) if value is not None and math.isfinite(value) else None


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def spans(values: Sequence[int]) -> str:
    """Rising whole numbers, with runs shortened: `3, 8 to 11`."""
    runs: list[list[int]] = []
    for value in values:
        if runs and runs[-1][1] == value - 1:
            runs[-1][1] = value
        else:
            runs.append([value, value])
    return ", ".join(str(a) if a == b else f"{a} to {b}" for a, b in runs)


def of_records(records: Sequence[Mapping[str, object]]) -> Table:
    """A row for each record, and a column for each key that any of them has."""
    keys = list(dict.fromkeys(key for record in records for key in record))
    rows = [[str(record.get(key, "")) for key in keys] for record in records]
    return Table(keys, rows, "l" * len(keys))


def _shortened(blocks: Sequence[Block]) -> list[Block]:
    result: list[Block] = []
    for block in blocks:
        if isinstance(block, Table) and not block.whole and len(block.rows) > MAX_ROWS:
            more = f"... and {len(block.rows) - MAX_ROWS:,} more rows: JSON and CSV have all."
            result += [block._replace(rows=block.rows[:MAX_ROWS]), more]
        elif block:
            result.append(block)
    return result


def to_text(blocks: Sequence[Block], width: int = 80) -> str:
    """Plain text. A cell that is too long is folded, never cut, and never read as markup."""
    from rich import box
    from rich.console import Console
    from rich.table import Table as Grid
    from rich.text import Text

    rule = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)
    parts = []
    for block in _shortened(blocks):
        out = io.StringIO()
        console = Console(file=out, width=width, color_system=None, force_jupyter=False)
        if isinstance(block, Table):
            grid = Grid(box=rule, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
            for title, side in zip(block.header, block.align, strict=True):
                justify: Any = "right" if side == "r" else "left"
                grid.add_column(Text(title), justify=justify, overflow="fold")
            for row in block.rows:
                grid.add_row(*map(Text, row))
            console.print(grid)
        else:
            console.print(Text(block))
        parts.append("\n".join(line.rstrip() for line in out.getvalue().splitlines()))
    return "\n\n".join(parts)


def to_markdown(table: Table) -> str:
    def line(cells: Sequence[str]) -> str:
        escaped = ("".join("\\" + c if c in "\\`*_[]<>|$&" else c for c in cell) for cell in cells)
        return f"| {' | '.join(escaped)} |"

    rule = "|" + "".join("--:|" if side == "r" else "---|" for side in table.align)
    return "\n".join([line(table.header), rule, *map(line, table.rows)])


def to_html(blocks: Sequence[Block]) -> str:
    from html import escape

    def row(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    parts = [
        f"<table>{row(block.header, 'th')}{''.join(row(r, 'td') for r in block.rows)}</table>"
        if isinstance(block, Table)
        else f'<p style="white-space: pre-wrap">{escape(block)}</p>'
        for block in _shortened(blocks)
    ]
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


class Result:
    """A result that prints as the command line does, and shows as tables in a notebook."""

    def _blocks(self) -> list[Block]:
        raise NotImplementedError

    def __str__(self) -> str:
        return to_text(self._blocks())

    def _repr_html_(self) -> str:
        return to_html(self._blocks())
