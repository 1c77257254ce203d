"""Per-pixel maps, from text, workbooks, files of arrays, and the lists of pixels that scanners write."""

import math
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path

import numpy as np

from qtwin_support.errors import InputError, InputWarning, naming, quoted, unknown_name
from qtwin_support.readers.arrays import array_format, is_netcdf, library_errors, open_arrays, open_netcdf
from qtwin_support.readers.columns import Column, as_meant, counts_rows, is_even, is_monotonic
from qtwin_support.readers.grid import MAX_CELLS, MAX_COLUMNS, CellBlock, read_grid
from qtwin_support.readers.headings import name_and_unit, stated_unit
from qtwin_support.readers.stored import Stored, dotted, unit_of
from qtwin_support.readers.text_columns import text_columns

_UNIT_SETTING = re.compile(r"(?i)(?:values? |z )?units?\s*[:=]\s*(\S+)")
# Fewer pixels than this may run in equal steps by chance.
_FEWEST_POSITIONS = 6

MOST_COLUMNS = 16

_POSITION = re.compile(
    r"(?i)(?:(?:pos(?:ition)?|galvo|stage|piezo|scan(?:ner)?)[ _]?)?([xyz])"
    r"(?:[ _]?(?:pos(?:ition)?|index|pixel))?|(row|col)(?:umn)?"
)
_FEWEST_UNNAMED = 9


@dataclass(frozen=True, eq=False)
class Map:
    """`values[y, x]`, with invalid pixels in place. `coords` may give 'y' and 'x', each with its unit.

    `dims` holds the file's own names for the rows and the columns, where it has any.
    """

    values: np.ndarray
    unit: str | None = None
    coords: dict[str, tuple[np.ndarray, str | None]] = field(default_factory=dict)
    dims: tuple[str, ...] = ()


def read_map(
    path: str | PathLike[str],
    *,
    shape: tuple[int, int] | None = None,
    variable: str | None = None,
    decimal: str | None = None,
) -> Map:
    """Read a map of up to 50 million pixels. The content tells the format.

    It may be a matrix, one line of values, or a list of pixels with x, y and the value on each line.

    Args:
        shape: (rows, columns). One column or row of values is folded to it, row by row.
        variable: the array, the workbook's sheet or the list's column, if there are several.
        decimal: 'point' or 'comma', where a text file is ambiguous.

    The result has `values`, of shape (rows, columns), in the `unit` that the file names, if any.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "t1.npy")
    ...     np.save(path, np.arange(6.0))
    ...     found = read_map(path, shape=(2, 3))
    >>> found.values.tolist()
    [[0.0, 1.0, 2.0], [3.0, 4.0, 5.0]]
    """
    path = Path(path)
    if shape is not None and (len(shape) != 2 or min(shape) < 1):
        raise InputError(f"a shape is rows and columns, as in 128x128, not {quoted(shape)}.")
    form = array_format(path)
    if form is None:
        with naming(path):
            return _shaped(_text(path, shape, variable, decimal), shape)
    with library_errors(path):
        if is_netcdf(path, form):
            return _shaped(_netcdf(path, variable), shape)
    with open_arrays(path, form) as arrays:
        return _shaped(_array(arrays, shape, None if form == "npy" else variable), shape)


def _shaped(found: Map, shape: tuple[int, int] | None) -> Map:
    values, found = found.values, replace(found, unit=as_meant("the map", found.unit))
    if values.dtype.kind not in "fiub" or not values.size:
        raise InputError("holds no real numbers. A map needs one for each pixel.")
    values = np.array(values if values.ndim == 2 else values.squeeze(), float)
    size = "x".join(map(str, values.shape))
    if values.ndim > 2:
        raise InputError(f"holds a {size} array. Save one two-dimensional slice of it.")
    flat = values.ndim < 2 or min(values.shape) == 1
    if shape is None and flat:
        side = math.isqrt(values.size)
        example = f"{side}x{side}" if side**2 == values.size else "ROWSxCOLUMNS"
        raise InputError(f"holds {values.size:,} values in one line. Give their shape: --shape {example}.")
    if shape is None or values.shape == tuple(shape):
        return replace(found, values=values)
    if not flat or values.size != math.prod(shape):
        raise InputError(f"holds {size} values, which do not make {shape[0]}x{shape[1]}. Check --shape.")
    return Map(values.reshape(shape), found.unit)


def _text(path: Path, shape: tuple[int, int] | None, variable: str | None, decimal: str | None) -> Map:
    grid = read_grid(path, variable, decimal)
    height, width = (~grid.blank).sum(), grid.numbers.shape[1]
    if 2 <= width <= MOST_COLUMNS and (height, width) != shape:
        with warnings.catch_warnings(action="ignore"):
            columns = text_columns(path, grid, may_turn=False)[0]
        if found := _scan(columns, None if grid.form.startswith("sheet") else variable):
            return found
        if grid.turned:
            raise InputError(f"a matrix may have {MAX_COLUMNS:,} columns. Crop or bin it.")
        if shape is None and any(column.unit for column in columns[1:]) and height > 2 * width:
            raise InputError(
                "is a table with headings, and it has no grid of positions. Head those x and y, "
                f"or give --shape {height}x{width} if every cell is a pixel."
            )
    elif height == 3 and (height, width) != shape:
        return _scan(_long_rows(grid.numbers[~grid.blank]), None) or _matrix(path, grid, shape)
    return _matrix(path, grid, shape)


def _long_rows(values: np.ndarray) -> list[Column]:
    """Three long rows as columns, since `savetxt(name, [x, y, value])` leaves a scan so. Else none."""
    if len(values) != 3 or values.shape[1] <= MOST_COLUMNS:
        return []
    return [Column(f"row {k}", None, x.real * 1.0) for k, x in enumerate(values, 1)]


def _scan(columns: list[Column], variable: str | None) -> Map | None:
    if (found := scan_map(columns, variable)) is None:
        return None
    y, x, value = found
    return Map(value.values, value.unit, {"y": (y.values, y.unit), "x": (x.values, x.unit)})


def _matrix(path: Path, grid: CellBlock, shape: tuple[int, int] | None) -> Map:
    lengths = grid.lengths[~grid.blank]
    if grid.texts:
        raise InputError(
            f"{path}: column {min(grid.texts) + 1} holds text. A map is a bare matrix of numbers."
        )
    if lengths.max() - lengths.min() > np.isnan(grid.numbers[:, -1]).all():
        raise InputError(
            f"{path}: its rows have from {lengths.min()} to {lengths.max()} cells. "
            "Write nan for each missing pixel."
        )
    # Blank lines, blank margins and trailing separators are pixels only if `shape` needs them.
    filled = np.flatnonzero(~grid.blank)
    inside = np.zeros(len(grid.blank), bool)
    inside[filled[0] : filled[-1] + 1] = True
    written = grid.lengths > 0
    in_sheet = grid.form.startswith("sheet")
    likeliest = written & inside if in_sheet or grid.preamble else written
    choices = [likeliest, ~grid.blank, inside, np.ones_like(inside)]
    used = np.flatnonzero(~np.isnan(grid.numbers).all(axis=0))
    spans = [slice(None)]
    if used.size and in_sheet:
        spans.insert(0, slice(used[0], used[-1] + 1))
    elif grid.trailing_separator:
        spans.insert(0, slice(-1))
    readings = (grid.numbers[rows, span] for span in spans for rows in choices)
    fitting = (r for r in readings if shape and r.size == math.prod(shape))
    values = next(fitting, grid.numbers[likeliest, spans[0]])
    if shape is None and min(values.shape) > 1 and grid.blank[likeliest][[0, -1]].any():
        message = (
            f"{path}: blank rows at its edge were kept as invalid pixels. If they are none, give --shape."
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    unit = _noted_unit(grid.preamble)
    return _without_axes(path, grid, values, unit) if values.shape != shape else Map(values, unit)


def _noted_unit(preamble: list[str]) -> str | None:
    """The unit that a line above a matrix names, or that of its heading. That of a setting is not it."""
    lines = [line.strip('#%!/ \t,;"') for line in preamble]
    if named := next(filter(None, map(_UNIT_SETTING.fullmatch, reversed(lines))), None):
        return name_and_unit(f"({named[1].strip('()[]')})")[1]
    return name_and_unit(lines[-1])[1] if lines and not stated_unit(lines[-1]) else None


def _without_axes(path: Path, grid: CellBlock, values: np.ndarray, unit: str | None) -> Map:
    """Take off the positions or the numbering that spreadsheets and pandas write round a matrix."""
    above = [grid.dialect.number(cell) for cell in grid.dialect.split((grid.preamble or [""])[-1])[1:]]
    if len(above) == values.shape[1] - 1 and None not in above and min(values.shape) > 2:
        # The corner holds a word, such as y/x, so the row of positions was taken for headings.
        framed = np.vstack([np.array([np.nan, *above], float), values])
        values, unit = (framed, None) if is_even(framed[0, 1:]) and is_even(values[:, 0]) else (values, unit)
    if np.isnan(values[0, 0]) and (min(values.shape) > 3 or grid.numbered):
        axes = {"y": values[1:, 0], "x": values[0, 1:]}
        if grid.numbered or all(map(is_even, axes.values())):
            message = f"{path}: its first row and column were read as positions."
            warnings.warn(message, InputWarning, stacklevel=2)
            return Map(values[1:, 1:], unit, {name: (axis, None) for name, axis in axes.items()})
    # A ramp may truly start with 0, 1, 2. Its next row then runs in the same steps.
    if grid.numbered and len(values) > 2 and not (np.diff(values[1]) == 1).all():
        message = f"{path}: its first row counts 0, 1 and so on, and was read as the numbers of the columns."
        warnings.warn(message, InputWarning, stacklevel=2)
        return Map(values[1:], unit)
    top, left = _is_ruler(values), _is_ruler(values.T)
    if top or left:
        edges = " and ".join(["row"] * top + ["column"] * left)
        message = f"{path}: left out its first {edges}, whose equal steps look like positions"
        size = "x".join(map(str, values.shape))
        warnings.warn(f"{message}. If they are pixels, give --shape {size}.", InputWarning, stacklevel=2)
    return Map(values[int(top) :, int(left) :], unit)


def _is_ruler(values: np.ndarray) -> bool:
    """Whether the first row, past its corner, runs in equal steps that the rows below do not carry on."""
    if len(values) < 3 or values.shape[1] <= _FEWEST_POSITIONS or not is_even(values[0, 1:]):
        return False
    leap, step = np.nansum(np.abs(np.diff(values[:3, 1:], axis=0)), axis=1)
    second = values[1, 1:]
    return bool(leap > 10 * step or (np.isfinite(second).all() and not is_monotonic(second)))


def _choose(shapes: Mapping[str, tuple[int, ...]], variable: str | None) -> str:
    """The array that was asked for, or the only one that can be a map."""
    if variable is None:
        ranks = {name: sum(n > 1 for n in shape) for name, shape in shapes.items()}
        lines = [n for n in ranks if ranks[n] and n.rpartition(".")[2].lower() not in ("x", "y")]
        names = [n for n in ranks if ranks[n] == 2] or lines
        if len(names) != 1:
            listed = ", ".join(names[:20]) or "none"
            raise InputError(f"needs one array of numbers, but has: {listed}. Name the variable to read.")
    else:
        wanted, plain = dotted(variable), {n: dotted(n) for n in shapes}
        names = [n for n in shapes if plain[n] == wanted]
        names = names or [n for n in shapes if plain[n].lower() == wanted.lower()]
        names = names or [n for n in shapes if plain[n].lower().endswith(f".{wanted.lower()}")]
        if len(names) != 1:
            raise unknown_name("variable", variable, shapes)
    if math.prod(shapes[names[0]]) > MAX_CELLS:
        raise InputError(f"a map may have {MAX_CELLS:,} pixels. Crop or bin it.")
    return names[0]


def _array(arrays: list[Stored], shape: tuple[int, int] | None, variable: str | None) -> Map:
    numeric = {a.name: a for a in arrays if a.dtype.kind in "fiubc"}
    array = numeric[_choose({name: a.shape for name, a in numeric.items()}, variable)]
    values, columns = array.load(), []
    if len(array.sides) == 1:
        beside = [a for a in numeric.values() if a.sides == array.sides and a.leaf.lower() in ("x", "y")]
        columns = [Column(a.leaf, a.unit, a.load().ravel().real * 1.0, a.leaf) for a in (*beside, array)]
    elif values.ndim == 2 and 3 <= values.shape[1] <= MOST_COLUMNS and values.shape != shape:
        columns = [Column(f"column {k}", None, x.real * 1.0) for k, x in enumerate(values.T, 1)]
    elif values.ndim == 2 and values.shape != shape:
        columns = _long_rows(values)
    found = _scan(columns, None) if array.dtype.kind != "c" else None
    return found or Map(values, array.label[1], _axes_beside(array, list(numeric.values())))


def _axes_beside(matrix: Stored, arrays: list[Stored]) -> dict[str, tuple[np.ndarray, str | None]]:
    """The positions of a matrix, if its group has a y for each row and an x for each column."""
    axes = {}
    for array in arrays:
        name, unit = array.label
        for axis, side in zip("yx", matrix.shape, strict=False):
            if (name.lower(), array.group, array.sides) == (axis, matrix.group, (side,)):
                axes[axis] = array.load().ravel().real * 1.0, unit
    return axes if len(axes) == 2 and all(is_monotonic(at) for at, _ in axes.values()) else {}


def _netcdf(path: Path, variable: str | None) -> Map:
    with open_netcdf(path) as data:
        array = data[_choose({str(name): a.shape for name, a in data.items()}, variable)]
        array = array.squeeze() if array.ndim > 2 else array
        if [str(dim).lower() for dim in array.dims] == ["x", "y"]:
            array = array.T
        coords = {
            axis: (array[dim].values.astype(float), unit_of(array[dim].attrs))
            for axis, dim in zip("yx", array.dims, strict=False)
            if dim in array.coords and array[dim].dtype.kind in "fiu"
        }
        dims = tuple(str(dim) for dim in array.dims if not str(dim).startswith("phony_dim"))
        return Map(array.values, unit_of(array.attrs), coords, dims)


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
