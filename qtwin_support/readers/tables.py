"""The table reader of every command: text, qudi files, workbooks and files of arrays."""

import re
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path

import numpy as np

from qtwin_support.errors import InputError, InputWarning, naming, quoted
from qtwin_support.readers import qudi
from qtwin_support.readers.array_columns import array_columns
from qtwin_support.readers.arrays import array_format, open_arrays
from qtwin_support.readers.columns import (
    COUNTER_NAME,
    ERROR_NAME,
    TICKS,
    Column,
    as_meant,
    counts_rows,
    is_bookkeeping,
    is_even,
    is_monotonic,
)
from qtwin_support.readers.grid import CellBlock, array_grid, check_size, parse_grid, read_lines
from qtwin_support.readers.headings import find_settings
from qtwin_support.readers.instruments import labone_sweeps, with_header_applied
from qtwin_support.readers.labview import is_lvm, lvm_columns
from qtwin_support.readers.text_columns import text_columns

__all__ = ["Column", "Selector", "Table", "read_table"]

Selector = str | int | None
"""A column by its name or by its number from 1. None leaves the choice to the reader."""

_BESIDE = 20


@dataclass(frozen=True, eq=False)
class Table:
    """The columns of a file. `preamble` holds the lines above them, where instruments note settings."""

    path: Path
    columns: list[Column]
    preamble: list[str]
    form: str
    ordered: bool = True
    """Whether the order of the columns is their author's. Named arrays have none."""

    @cached_property
    def settings(self) -> dict[str, str]:
        """The settings above the table, or a file's single values, as text under lower-case names."""
        return find_settings(self.preamble)

    @property
    def qudi(self) -> bool:
        """Whether qudi saved the file, in its old format or its current one."""
        return qudi.wrote(self.preamble)

    @property
    def synthetic(self) -> bool:
        """Whether the lines above the table call it synthetic data, so that figures can say so too."""
        return any(re.search(r"(?i)synthetic (stand-in|data|spectr)", line) for line in self.preamble)

    def column(self, selector: str | int) -> Column:
        """A column by its name, in any letter case and with or without its unit, or by its number from 1."""
        wanted = " ".join(str(selector).split())
        labels = [(c.heading, c.name, c.name.partition(" - ")[0]) for c in self.columns]
        if not isinstance(selector, int):
            for fold in (str, str.casefold):
                for label in zip(*labels, strict=True):
                    found = [
                        c for c, own in zip(self.columns, label, strict=True) if fold(own) == fold(wanted)
                    ]
                    if len(found) > 1:
                        raise InputError(
                            f"{self.path}: several columns are called {quoted(wanted)}. "
                            f"Choose by number: {self._listing()}."
                        )
                    if found:
                        return found[0]
        if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= len(self.columns):
            return self.columns[int(wanted) - 1]
        raise InputError(f"{self.path}: has no column {quoted(selector)}. Choose from: {self._listing()}.")

    def measured_in(self, *targets: str) -> int | None:
        """The number of the first column whose unit converts to one of the SI units `targets`."""
        return next((k for k, c in enumerate(self.columns, 1) if any(map(c.is_in, targets))), None)

    def abscissa(self, x: str | int | None = None) -> Column:
        """The column `x`. By default the first of numbers, unless that only counts the rows."""
        found = next(iter(self._numeric()), self.columns[0]) if x is None else self.column(x)
        if found.is_text:
            raise InputError(f"{self.path}: '{found}' holds text. Choose from: {self._listing()}.")
        return found

    def signals(self, across: Column) -> list[Column]:
        """The columns of numbers besides `across` and its repeats, which some exports give to each curve."""
        return [c for c in self._numeric() if c is not across and not _repeats(c, across)]

    def pair(self, x: str | int | None = None, y: str | int | None = None) -> tuple[Column, Column]:
        """Two columns of numbers as they stand: by default the first, and the next after it."""
        across, up = (None if selector is None else self.column(selector) for selector in (x, y))
        numeric = self._numeric()
        across = across or _first([c for c in numeric if c is not up])
        after = numeric.index(across) + 1 if across in numeric else 0
        others = [c for c in numeric[after:] + numeric[:after] if c is not across]
        others = [c for c in others if across and not _repeats(c, across)] or others
        up = up or _first(others)
        if across is None or up is None or across.is_text or up.is_text or across is up:
            raise InputError(f"{self.path}: a curve needs two columns of numbers. It has: {self._listing()}.")
        between = self.columns[self.columns.index(across) + 1 : self.columns.index(up)]
        if own := [c for c in between if _repeats(c, across)]:
            if x is None:
                across = own[-1]
            elif not np.array_equal(own[-1].values, across.values, equal_nan=True):
                raise InputError(
                    f"{self.path}: '{up}' has an abscissa of its own. "
                    f"Choose it with --x {self.columns.index(own[-1]) + 1}."
                )
        if y is None and not self.ordered and sum(not ERROR_NAME.fullmatch(c.name) for c in others) > 1:
            message = f"{self.path}: took '{up}' as the signal. Choose with --y among {self._listing()}."
            warnings.warn(message, InputWarning, stacklevel=2)
        return across, up

    def curve(self, x: str | int | None = None, y: str | int | None = None) -> tuple[Column, Column]:
        """`pair`, with a rising abscissa. Repeats are averaged, and rows with a blank are dropped."""
        across, up = self.pair(x, y)
        kept = np.isfinite(across.values) & np.isfinite(up.values)
        if not kept.any():
            raise InputError(f"{self.path}: no row has numbers in both '{across}' and '{up}'. Choose others.")
        points, group, repeats = np.unique(across.values[kept], return_inverse=True, return_counts=True)
        means = np.bincount(group, up.values[kept]) / repeats
        return replace(across, values=points), replace(up, values=means)

    def describe(self) -> str:
        """One line that says what was read."""
        return f"{self.path}: {len(self.columns[0].values):,} rows, {self.form}; columns {self._listing()}"

    def _numeric(self) -> list[Column]:
        numeric = [c for c in self.columns if not c.is_text and np.isfinite(c.values).any()]
        if len(numeric) > 2 and numeric[0].name.lower() == "chunk" and numeric[1].unit == TICKS:
            return numeric[1:]
        if numeric and numeric[-1].implied:
            return [numeric[-1], *numeric[:-1]]
        if len(numeric) > 2 and not any(c.heading for c in numeric):
            # Tektronix lists its settings beside the first rows.
            numeric = [c for c in numeric if np.isfinite(c.values[_BESIDE:]).any()] or numeric
        if len(numeric) == 2 and not any(c.heading for c in numeric):
            first, second = (c.values[:1000] for c in numeric)
            # No signal runs in even steps beside an abscissa that wanders.
            if len(second) >= 10 and is_even(second) and not is_monotonic(first):
                return numeric[::-1]
        return numeric[1:] if len(numeric) > 2 and _is_row_count(*numeric[:2]) else numeric

    def _listing(self) -> str:
        if not any(column.heading for column in self.columns):
            return f"1 to {len(self.columns)}, with no headings"
        shown = [f"{i} {quoted(str(c))}" for i, c in enumerate(self.columns[:12], 1)]
        more = f" and {len(self.columns) - 12} more" if len(self.columns) > 12 else ""
        return ", ".join(shown) + more


def read_table(
    path: str | PathLike[str], *, sheet: str | int | None = None, decimal: str | None = None
) -> Table:
    r"""Read a table, whatever its encoding, separator, titles, comments and blank rows.

    The content tells the format, so the name needs no ending: text, JSON, xlsx, ods, npy, npz, MATLAB,
    HDF5, netCDF or TDMS, each perhaps packed with gzip.
    A table may have 500 MB and 50 million cells of text, or 200 million in arrays.
    Curves that were saved along rows become columns. A column without a heading is called 'column 1',
    'column 2' and so on.

    Args:
        sheet: a workbook's sheet, by name or by number from 1. By default, the first with numbers.
            In a file of arrays, a variable or a group. By default, the arrays that make the largest table.
            In a LabVIEW measurement file, the number of one segment.
        decimal: 'point' or 'comma'. It is needed only where the file is ambiguous, as in 1,234.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "data.csv")
    ...     _ = path.write_text("delay (ms);counts\n0,5;100\n1,5;80")
    ...     table = read_table(path)
    >>> table.column("delay").si("s").tolist()
    [0.0005, 0.0015]
    """
    table = _read(Path(path), sheet, decimal)
    return replace(table, columns=[replace(c, unit=as_meant(quoted(c.name), c.unit)) for c in table.columns])


def _read(path: Path, sheet: str | int | None, decimal: str | None) -> Table:
    if form := array_format(path):
        with open_arrays(path, form) as arrays:
            header, array = qudi.header_beside(path) if form == "npy" else [], next(iter(arrays), None)
            if header and array and len(array.shape) in (1, 2) and array.dtype.kind in "fiub" and array.size:
                check_size(array.size, 1)
                values = array.load().reshape(array.shape[0], -1)
                return _from_grid(path, array_grid(values, header, "an npy array with qudi's header"))
            columns, notes, ordered = array_columns(path, arrays, None if sheet is None else str(sheet))
        return Table(path, columns, notes, f"{form} arrays", ordered)
    lines, sheet_name = read_lines(path, sheet)
    if is_lvm(lines):
        with naming(path):
            return Table(path, *lvm_columns(path, lines, None if sheet_name else sheet), "LabVIEW's format")
    return _from_grid(path, parse_grid(path, lines, sheet_name, decimal))


def _from_grid(path: Path, grid: CellBlock) -> Table:
    if sweeps := labone_sweeps(grid):
        return Table(path, sweeps, grid.preamble, f"{grid.form}, saved along rows", ordered=False)
    columns, turned = text_columns(path, grid)
    columns = with_header_applied(path, columns, grid)
    return Table(path, columns, grid.preamble, grid.form + (", saved along rows" if turned else ""))


def measured_pair(table: Table, x: Selector, y: Selector) -> tuple[Column, Column]:
    """`Table.pair` for a measurement, whose default signal is no setting, counter or further clock."""
    across, up = table.pair(x, y)
    if y is None and is_bookkeeping(up, across):
        measured = [c for c in table.signals(across) if not is_bookkeeping(c, across)]
        if (signal := _first(measured)) and not ERROR_NAME.fullmatch(signal.name):
            return across, signal
    return across, up


def _first(columns: list[Column]) -> Column | None:
    """The first column that does not hold standard errors, or else the first."""
    return min(columns, key=lambda column: bool(ERROR_NAME.fullmatch(column.name)), default=None)


def _repeats(column: Column, axis: Column) -> bool:
    """Whether a column is the abscissa over again: the same numbers, or the same name and unit."""
    if column.is_text:
        return False
    same_name = axis.heading and column.name.partition(" - ")[0] == axis.name.partition(" - ")[0]
    if same_name and column.unit == axis.unit:
        return True
    # The first rows settle it for nearly all columns, and spare a long record a copy.
    return all(np.array_equal(column.values[:n], axis.values[:n], equal_nan=True) for n in (100, None))


def _is_row_count(column: Column, following: Column) -> bool:
    """Whether a column only numbers the rows, as the index that pandas writes does."""
    surely = column.heading.casefold() in ("", "#", "index", "no", "no.", "nr", "row", "pixel")
    # A column of samples or steps may be the only abscissa that there is.
    likely = COUNTER_NAME.fullmatch(column.heading) and is_monotonic(following.values[:_BESIDE])
    return bool(following.heading and (surely or likely)) and counts_rows(column.values)
