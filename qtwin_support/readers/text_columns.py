"""From a block of cells to named columns, whichever way round it was saved."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from qtwin_support.errors import InputError, InputWarning, quoted
from qtwin_support.readers import qudi
from qtwin_support.readers.columns import Column, counts_rows, is_even, is_monotonic
from qtwin_support.readers.grid import COMMENT, CellBlock
from qtwin_support.readers.headings import (
    find_headings,
    is_doubtful,
    is_remark,
    is_setting,
    is_unit,
    name_and_unit,
)
from qtwin_support.units import split_quantity, to_si

_SHORTEST_CURVE, _LONG_CURVE = 5, 20
_MOST_INTERRUPTIONS = 1000


def text_columns(path: Path, grid: CellBlock, *, may_turn: bool = True) -> tuple[list[Column], bool]:
    """The columns, and whether they were the rows of the file."""
    rows = ~grid.blank if grid.blank.any() else slice(None)
    used = ~np.isnan(grid.numbers).all(axis=0)
    used[list(grid.texts)] = True
    if not used.any():
        raise InputError(f"{path}: every cell is blank or NaN. Check the export.")
    headings = _headings(path, grid, used)
    _check_one_table(path, grid, headings[: np.flatnonzero(used)[-1] + 1])
    if grid.dialect.separator == " " and np.ptp(grid.lengths[rows]):
        message = f"{path}: some rows are short of cells. Their last columns were taken to be the blank ones."
        warnings.warn(message, InputWarning, stacklevel=2)

    kept = [i for i, heading in enumerate(headings) if used[i] or heading]
    cells = [grid.texts[i][rows] if i in grid.texts else grid.numbers[rows, i] for i in kept]
    headings = [headings[i] for i in kept]
    if grid.numbered and not any(headings):
        cells = _without_numbering(path, cells)
    turned = may_turn and (qudi.pulses_in_rows(grid.preamble) or _along_rows(path, cells, headings))
    if turned:
        labels = cells.pop(0) if cells[0].dtype == object else [""] * len(cells[0])
        cells, headings = list(np.transpose(cells)), list(labels)
    columns = []
    for number, (values, heading) in enumerate(zip(cells, headings, strict=False), 1):
        name, unit = name_and_unit(heading or f"column {number}")
        columns.append(_with_cell_units(Column(name, unit, values, " ".join(heading.split()))))
    return columns, turned or grid.turned


def _check_one_table(path: Path, grid: CellBlock, headings: list[str]) -> None:
    """Refuse rows that go on under headings with other units."""
    units = [name_and_unit(heading)[1] for heading in headings]
    for line in grid.interruptions[:_MOST_INTERRUPTIONS] if any(units) else ():
        later = [name_and_unit(heading)[1] for heading in find_headings([line], grid.dialect, len(headings))]
        if any(old and new and old != new and is_unit(new) for old, new in zip(units, later, strict=False)):
            raise InputError(
                f"{path}: a second table, in other units, begins at {quoted(line)}. Give each its own file."
            )


def _without_numbering(path: Path, cells: list[np.ndarray]) -> list[np.ndarray]:
    """Take off the 0, 1, 2 that pandas writes over unnamed columns, unless those numbers are data."""
    if len(cells[0]) < 3 or any(column.dtype == object for column in cells):
        return cells
    if np.isnan(cells[0][0]):
        return [column[1:] for column in cells[1:]]
    if len(cells) >= _SHORTEST_CURVE and len(cells) > len(cells[0]):
        # Curves along rows may well be measured at 0, 1, 2.
        if not is_even(np.array([column[1] for column in cells])):
            return cells
    elif cells[0][1] != 0:
        # So may a curve start with the point (0, 1). It then runs on smoothly.
        steps = [np.abs(np.diff(column[:8])) for column in cells]
        if all(step[0] <= 3 * step[1:].max() for step in steps):
            return cells
    message = f"{path}: the first row counts 0, 1 and so on, so it was read as the numbers of the columns."
    warnings.warn(message, InputWarning, stacklevel=2)
    return [column[1:] for column in cells]


def _along_rows(path: Path, cells: list[np.ndarray], headings: list[str]) -> bool:
    """Whether the first row is the abscissa: the block is wide, and that row only rises or only falls."""
    labelled = cells[0].dtype == object
    numbers, height = cells[labelled:], len(cells[0])
    wide = (
        len(numbers) >= _SHORTEST_CURVE
        and len(numbers) > height
        and (height > 1 or len(numbers) >= _LONG_CURVE)
    )
    # A title with a comma in it heads the first columns only.
    named = sum(bool(name) and not name.isdecimal() for name in headings[labelled:]) > len(numbers) / 2
    if not wide or named or any(column.dtype == object for column in numbers):
        return False
    row = np.array([column[0] for column in numbers])
    if not is_monotonic(row):
        # So few rows are no curve, and so many columns are one whose settings repeat.
        return height < _SHORTEST_CURVE and len(numbers) >= _LONG_CURVE
    if labelled or height < _SHORTEST_CURVE or not is_monotonic(numbers[0]):
        return True
    if is_even(row) != is_even(numbers[0]):
        return is_even(row)
    message = f"{path}: its first row could be the abscissa too. Curves were read down the columns."
    warnings.warn(message, InputWarning, stacklevel=2)
    return False


def _headings(path: Path, grid: CellBlock, used: np.ndarray) -> list[str]:
    """One heading, perhaps empty, for each column of the grid."""
    width, blanks = int(np.flatnonzero(used)[-1]) + 1, [""] * len(used)
    if found := qudi.headings(grid.preamble, width):
        return (found + blanks)[: len(used)]
    by_qudi, grid = qudi.wrote(grid.preamble), replace(grid, preamble=qudi.below_header(grid.preamble))
    # R, and pandas when it prints, put no heading over the numbers of the rows.
    short = width > 2 and counts_rows(grid.numbers[~grid.blank, 0]) and len(grid.numbers) >= _SHORTEST_CURVE
    if short and not find_headings(grid.preamble[-1:], grid.dialect, width):
        found = find_headings(grid.preamble[-1:], grid.dialect, width - 1)
        if found and is_monotonic(grid.numbers[:, 1]):
            return ["", *found, *blanks][: len(used)]
    for count in (width, len(used)):
        if found := find_headings(grid.preamble, grid.dialect, count):
            if is_doubtful(found) and not by_qudi:
                _warn_if_lent(path, grid, found, count)
            return (found + blanks)[: len(used)]
    last = grid.preamble[-1] if grid.preamble else ""
    names = [] if COMMENT.match(last) else [name.strip() for name in grid.dialect.split(last)]
    named = sum(map(bool, names)) > 1 and not is_setting(names) and not is_remark(names)
    if grid.dialect.separator != " " and named:
        whole = (np.nan_to_num(grid.numbers[:1000, :-1]) % 1 == 0).all()
        if grid.dialect.separator == "," and whole and width <= 2 * len(names):
            raise InputError(
                f"{path}: has {len(names)} headings over {width} columns, so commas seem to mark both "
                "decimals and columns. Save it with semicolons or tabs between the columns."
            )
        return (names + blanks)[: len(used)]
    return blanks


def _warn_if_lent(path: Path, grid: CellBlock, headings: list[str], width: int) -> None:
    """Say so if these doubtful headings, and so their units, come from a comment."""
    plain = [line for line in grid.preamble if not COMMENT.match(line)]
    if find_headings(plain, grid.dialect, width) != headings:
        warnings.warn(
            f"{path}: the comment {quoted(', '.join(headings))} was taken for the headings, with its "
            "units. If that is right, remove the mark before it. If not, put headings below it.",
            InputWarning,
            stacklevel=2,
        )


def _with_cell_units(column: Column) -> Column:
    """A column of cells such as '0.5 mW' as numbers, in the unit of the first. Other text stays."""
    if not column.is_text:
        return column
    try:
        cells = {row: split_quantity(cell) for row, cell in enumerate(column.values) if cell}
        unit = next(iter(cells.values()))[1]
        if name_and_unit(f"value_{unit}")[0] != "value" or not unit or unit[0] in "([":
            return column
        values = np.full(len(column.values), np.nan)
        values[list(cells)] = [to_si(number, own, unit) for number, own in cells.values()]
    except (InputError, StopIteration):
        return column
    return replace(column, unit=unit.replace("\u03bc", "µ"), values=values)
