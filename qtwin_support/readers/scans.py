"""A map from a list of pixels, as scanners write it: two positions and the value on each line."""

import re

import numpy as np

from qtwin_support.errors import InputError, unknown_name
from qtwin_support.readers.columns import Column, counts_rows

MOST_COLUMNS = 16

_POSITION = re.compile(
    r"(?i)(?:(?:pos(?:ition)?|galvo|stage|piezo|scan(?:ner)?)[ _]?)?([xyz])"
    r"(?:[ _]?(?:pos(?:ition)?|index|pixel))?|(row|col)(?:umn)?"
)
_FEWEST_UNNAMED = 9


def scan_map(columns: list[Column], variable: str | None) -> tuple[Column, Column, Column] | None:
    """The positions along y and x, rising, and the matrix of values; or None if this is no such list.

    The lines may come in any order. A pixel that has none is NaN.
    """
    varying = [c for c in columns if c.varies]
    # No position takes a new value on every line.
    varying = varying[1:] if len(varying) > 3 and counts_rows(varying[0].values) else varying
    named = [c for c in varying if _POSITION.fullmatch(c.name)]
    headed = len(named) > 1
    positions = (named if headed else varying)[:2]
    if len(positions) < 2 or not 3 <= len(columns) <= MOST_COLUMNS:
        return None
    if _is_vertical(positions[0]) and not positions[1].name.lower().startswith("z"):
        positions.reverse()
    (across, i), (down, j) = (_levels(c.values) for c in positions)
    count, pixels = len(i), len(across) * len(down)
    on_grid = np.isfinite([*across, *down]).all() and len(np.unique(j * len(across) + i)) == count
    if not (on_grid and (pixels <= 4 * count if headed else _FEWEST_UNNAMED <= count >= 0.75 * pixels)):
        # A raster holds one position still for a whole line, which the pixels of a narrow matrix do not.
        still = max(np.mean(np.diff(index) == 0) for index in (i, j))
        if headed or (still > 0.75 and min(len(across), len(down)) > 2):
            raise InputError(
                f"the columns '{positions[0]}' and '{positions[1]}' do not make a grid with one line for "
                "each pixel. Bin the scan onto one, or save it as a matrix."
            )
        return None
    # Among headed columns, one without a heading is the index that pandas writes.
    others = [c for c in columns if not c.is_text and c not in positions and (c.heading or not headed)]
    value = _value(columns, [c for c in others if c in varying] or others[-1:], variable)
    matrix = np.full((len(down), len(across)), np.nan)
    matrix[j, i] = value.values
    x, y = positions
    return (
        Column(y.name, y.unit, down),
        Column(x.name, x.unit, across),
        Column(value.name, value.unit, matrix),
    )


def _is_vertical(column: Column) -> bool:
    found = _POSITION.fullmatch(column.name)
    return found is not None and (found[1] or found[2]).lower() in ("y", "row")


def _levels(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct positions, and which of them each line has. A stage's readings scatter a little."""
    levels, index = np.unique(positions, return_inverse=True)
    if not np.isfinite(levels).all():
        return levels, index
    gaps = np.diff(levels)
    starts = np.r_[True, gaps > 0.3 * gaps.max()]
    ends = np.r_[starts[1:], True]
    exact = 2 * len(levels) <= len(positions) and gaps.min() > 0.1 * gaps.max()
    if exact or starts.all() or (levels[ends] - levels[starts]).max() > 0.5 * gaps[starts[1:]].min():
        return levels, index
    index = (np.cumsum(starts) - 1)[index]
    return np.bincount(index, positions) / np.bincount(index), index


def _value(columns: list[Column], candidates: list[Column], variable: str | None) -> Column:
    if variable is not None:
        known = {str(number): c for number, c in enumerate(columns, 1)}
        known |= {label.casefold(): c for c in columns for label in (c.heading, c.name)}
        if (found := known.get(variable.casefold())) is None or found.is_text:
            raise unknown_name("column", variable, [c.name for c in candidates])
        return found
    if len(candidates) != 1:
        listed = ", ".join(f"{columns.index(c) + 1} '{c}'" for c in candidates) or "none"
        raise InputError(f"needs one column of values, but has: {listed}. Name it, as in FILE:COLUMN:UNIT.")
    return candidates[0]
