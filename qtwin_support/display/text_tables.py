"""Tables of text. One structure is printed on a terminal, shown in a notebook and set in a report."""

import html
import io
import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from qtwin_support.display.terminal import displayable
from qtwin_support.units import format_quantity, prefixed_unit
from qtwin_support.units.formatting import power_of_ten

# The characters in a printed line, and the rows of a sweep in a notebook.
WIDTH, NOTEBOOK_ROWS = 110, 11
_GAP = 2
_DEGREE = math.pi / 180
_NUMBER_STYLE = "text-align:right;white-space:nowrap"
_REMARK_STYLE = "text-align:left;padding:.15em .5em"
# Where the separator is a semicolon, a spreadsheet starts a new cell after one, quoted or not.
_FORMULA = re.compile(r"""(^|;)(?=[ "]*[=+\-@＝＋－＠])""")


class Remark(str):
    """Words that end a row, after a cell that is set right. They run across the columns that are left."""


@dataclass(frozen=True)
class TextTable:
    """Cells of plain text. The first cell of a row names it."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    justify: str = ""
    """'l' or 'r' for each column. By default only the first is set left."""
    sampled: bool = False
    """Whether the rows are points of a sweep, so that some can stand for all."""

    def text(self) -> str:
        """Aligned columns. If they are too wide the header is folded, and then the table is split."""
        rows = [[displayable(cell) for cell in row if not isinstance(cell, Remark)] for row in self.rows]
        columns = [
            _Column(displayable(title), side, [row[k] if k < len(row) else "" for row in rows])
            for k, (title, side) in enumerate(zip(self.header, self._sides(), strict=False))
        ]
        if _width(columns) > WIDTH:
            columns = [column.folded() for column in columns]
        first, *rest = _split(columns)
        lines = _aligned(first).split("\n")
        for k, row in enumerate(self.rows, -len(self.rows)):
            if isinstance(row[-1], Remark) and row[-1]:
                lines[k] += " " * _GAP + displayable(row[-1])
        return "\n\n".join(["\n".join(lines), *map(_aligned, rest)])

    def html(self) -> str:
        """A table with no colours of its own, so that it takes the theme of its page."""
        sides = self._sides()[: len(self.header)]

        def row_html(row: Sequence[str], heading: bool = False) -> str:
            cells = []
            indent = ";padding-left:1.6em" if row[0].startswith(" ") else ""
            weight = "bold" if isinstance(row[-1], Remark) else "normal"
            for k, side in enumerate(sides):
                tag, scope = ("th", "col") if heading else ("td", "") if k else ("th", "row")
                style = "text-align:left" if side == "l" else "text-align:right" if heading else _NUMBER_STYLE
                style += ";padding:.15em .5em" + (f";font-weight:{weight}{indent}" if scope == "row" else "")
                attributes = f'style="{style}" scope="{scope}"' if scope else f'style="{style}"'
                text = _escaped(row[k] if k < len(row) else "")
                if k == len(row) - 1 and isinstance(row[k], Remark):
                    cells.append(f'<td colspan="{len(sides) - k}" style="{_REMARK_STYLE}">{text}</td>')
                    break
                if heading and self.sampled:
                    # A browser would fold the heading at the slash in its unit.
                    text = text.replace(" (", " <br>(")
                cells.append(f"<{tag} {attributes}>{text}</{tag}>")
            return f"<tr>{''.join(cells)}</tr>"

        head = f"<thead>{row_html(self.header, heading=True)}</thead>" if any(self.header) else ""
        # Notebook themes style the class `dataframe`.
        body = f"<tbody>{''.join(map(row_html, self.rows))}</tbody>"
        table = f'<table class="dataframe" style="margin:0 0 .6em">{head}{body}</table>'
        return f'<div style="overflow-x:auto">{table}</div>'

    def _sides(self) -> str:
        return self.justify or "l" + "r" * len(self.header)


class Title(str):
    """A line that heads the blocks below it."""


Block = TextTable | str
"""A part of what a result shows. A plain string is a paragraph."""


def blocks_text(blocks: Iterable[Block]) -> str:
    return "\n\n".join(
        block.text() if isinstance(block, TextTable) else displayable(block) for block in blocks
    )


def block_html(block: Block) -> str:
    if isinstance(block, TextTable):
        return block.html()
    if isinstance(block, Title):
        return f"<p><strong>{_escaped(block)}</strong></p>"
    return f"<p>{_escaped(block)}</p>"


def notebook_html(blocks: Iterable[Block]) -> str:
    """The blocks as a cell's output, in which a pair of dollar signs is not typeset as mathematics."""
    parts = "".join(block_html(part) for block in blocks for part in _abridged(block))
    return f'<div class="qtwin-result tex2jax_ignore mathjax_ignore" style="font-size:.9em">{parts}</div>'


def csv_text(text: str) -> str:
    """Text for a CSV cell: on one line, with an apostrophe before whatever a spreadsheet would compute.

    >>> print(csv_text("=1+1"), csv_text("bench 2;@SUM(A1)"), csv_text("NV-7"))
    '=1+1 bench 2;'@SUM(A1) NV-7
    """
    printable = "".join(character if character.isprintable() else " " for character in text)
    return _FORMULA.sub(r"\1'", printable)


def typical_size(values: np.ndarray) -> float:
    """The size by which to choose one unit for all of `values`."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.median(sizes)) if sizes.size else 0.0


def with_unit(title: str, unit: str) -> str:
    return f"{title} ({unit})" if unit else title


def display_unit(size: float, unit: str) -> tuple[float, str]:
    """`prefixed_unit`, but degrees for any angle that is not tiny."""
    return (_DEGREE, "deg") if _in_degrees(size, unit) else prefixed_unit(size, unit)


def common_unit(values: np.ndarray, unit: str) -> tuple[float, str]:
    """One unit in which the greatest of `values` has digits to show in a few decimals."""
    size = float(np.abs(values[np.isfinite(values)]).max(initial=0))
    factor, shown = display_unit(size, unit)
    if size and shown == prefixed_unit(1.0, unit)[1] and not 0.1 <= size / factor < 1e4:
        # This unit takes no prefix.
        return power_of_ten(3 * math.floor(math.log10(size) / 3), unit)
    return factor, shown


def number_text(number: float, unit: str, error: float = 0.0) -> str:
    """A value with its unit, and its standard error unless that is no more than rounding.

    A pure number near 1 keeps the digits that set it apart from 1.

    >>> number_text(1.0000234, "1"), number_text(math.pi / 2, "rad"), number_text(2e-6, "rad", 1.23e-7)
    ('1.0000234', '90 deg', '2 ± 0.12 µrad')
    """
    near_one = unit == "1" and 0 < abs(number - 1) < 0.1
    digits = min(3 - math.floor(math.log10(abs(number - 1))), 12) if near_one else 4
    if error > 1e-12 * abs(number):
        factor, shown = display_unit(number, unit)
        return f"{number / factor:.{digits}g} ± {float(f'{error / factor:.2g}'):g} {shown}".strip()
    return (
        f"{number / _DEGREE:.4g} deg" if _in_degrees(number, unit) else format_quantity(number, unit, digits)
    )


def _in_degrees(size: float, unit: str) -> bool:
    return unit == "rad" and not 0 < abs(size) < 0.01


class _Column(NamedTuple):
    title: str
    side: str
    cells: list[str]

    def width(self) -> int:
        return max((len(line) for cell in (self.title, *self.cells) for line in cell.splitlines()), default=0)

    def folded(self) -> Self:
        width = max(map(len, [*self.title.split(), *self.cells, " "]))
        return self._replace(title=textwrap.fill(self.title, width, break_on_hyphens=False))


def _width(columns: Sequence[_Column]) -> int:
    return sum(column.width() + _GAP for column in columns) - _GAP


def _split(columns: list[_Column]) -> list[list[_Column]]:
    """Parts that fit a line, each led by the first column. Words stay with the number to their left."""
    groups: list[list[_Column]] = []
    for column in columns[1:]:
        if column.side == "r" or not groups:
            groups.append([])
        groups[-1].append(column)
    parts = [columns[:1]]
    for group in groups:
        if len(parts[-1]) > 1 and _width(parts[-1] + group) > WIDTH:
            parts.append(columns[:1])
        parts[-1] += group
    return parts


def _aligned(columns: list[_Column]) -> str:
    from rich.console import Console
    from rich.table import Table as RichTable

    table = RichTable(box=None, show_header=any(column.title for column in columns), pad_edge=False)
    for column in columns:
        table.add_column(column.title, justify="left" if column.side == "l" else "right")
    for row in zip(*(column.cells for column in columns), strict=True):
        table.add_row(*row)
    stream = io.StringIO()
    options = {"force_jupyter": False, "force_terminal": False, "markup": False, "emoji": False}
    Console(file=stream, width=400, color_system=None, **options).print(table)  # type: ignore[arg-type]
    return "\n".join(line.rstrip() for line in stream.getvalue().splitlines())


def _abridged(block: Block) -> list[Block]:
    if not (isinstance(block, TextTable) and block.sampled and len(block.rows) > 1.5 * NOTEBOOK_ROWS):
        return [block]
    kept = np.linspace(0, len(block.rows) - 1, NOTEBOOK_ROWS).round().astype(int)
    note = f"These are {NOTEBOOK_ROWS} of {len(block.rows)} rows. Print the result to see them all."
    return [replace(block, rows=[block.rows[k] for k in kept]), note]


def _escaped(text: str) -> str:
    # On one line, since a blank one would end the HTML in a notebook that is exported to Markdown.
    return html.escape(" ".join(text.split()))
