"""The block of cells in a text file or a workbook, parted from the lines above and below it."""

import csv
import io
import re
import warnings
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path

import numpy as np

from qtwin_support.errors import InputError, InputWarning, naming, quoted
from qtwin_support.memory import check_fits
from qtwin_support.readers.dialect import SEPARATORS, Dialect, find_decimal, find_separator, is_number
from qtwin_support.readers.packed import content_text, signature
from qtwin_support.readers.sheets import SIGNATURES, sheet_lines

MAX_BYTES = 500_000_000
MAX_CELLS = 50_000_000
MAX_COLUMNS = 20_000
MAX_LONG_ROWS = 8

COMMENT = re.compile(r"""\s*"?(?:#(?![A-Z/0]+[!?]|N/A)|%|//|!)""")
_SPOILT = re.compile(r"(?:[~<>≈]|about|approx\.?|ca\.?) ?[\d.,-]+|-?\d[\w.,]*\W?")
_LIST_IN_JSON = re.compile(r"""\s*\{?\s*["'][^"']*["']\s*:\s*\[""")
_DECIMALS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}
# What a line costs besides its text: a Python string, and its place in a few lists.
_LINE_BYTES = 80
_CHUNK_CELLS = 200_000
_MANY_CELLS = 1_000_000
_SAMPLE_CHARACTERS = 60_000
# A small table of settings or of results has no more rows than this, and lies this near an end of the block.
_SMALL_TABLE, _NEAR_END = 2, 40


@dataclass(frozen=True)
class CellBlock:
    numbers: np.ndarray
    """(row, column), with NaN for blanks and text. Blank lines keep their rows."""
    texts: dict[int, np.ndarray]
    """The columns that hold text, by index."""
    lengths: np.ndarray
    """How many cells each row was written with."""
    blank: np.ndarray
    """Which rows have nothing written in any cell."""
    preamble: list[str]
    """The lines above the block: titles, comments and column names."""
    dialect: Dialect
    form: str
    trailing_separator: bool
    """Whether the last cell of every row is empty."""
    numbered: bool
    """Whether the first row is 0, 1, 2 and so on, in bare digits, perhaps after an empty corner."""
    interruptions: list[str]
    """The lines of text and the comments among the rows, each once."""
    turned: bool = False
    """Whether the columns were a few rows, too long for a table."""


def read_grid(path: Path, sheet: str | int | None = None, decimal: str | None = None) -> CellBlock:
    return parse_grid(path, *read_lines(path, sheet), decimal)


def read_lines(path: Path, sheet: str | int | None) -> tuple[list[str], str | None]:
    """The lines of a text file, or those of a sheet and its name."""
    if signature(path).startswith(SIGNATURES):
        return sheet_lines(path, sheet)
    text = content_text(path, MAX_BYTES)
    count = text.count("\n")
    with naming(path):
        check_size(count, 1)
        check_fits(2 * len(text) + _LINE_BYTES * count, f"a table of {count:,} lines", "Split the file.")
    return text.split("\n"), None


def parse_grid(path: Path, lines: list[str], sheet: str | None, decimal: str | None) -> CellBlock:
    """The block among `lines`, which are used up."""
    if decimal is not None and decimal.lower() not in _DECIMALS:
        raise InputError(f"the decimal mark is 'point' or 'comma', not {quoted(decimal)}.")
    decimal = decimal and _DECIMALS[decimal.lower()]
    try:
        if sheet is None and (separator := _turn_long_rows(lines, decimal)):
            grid = _parse(path, lines, None, decimal or ("." if separator == "," else None), "\t")
            return replace(grid, form=grid.form.replace("tabs", SEPARATORS[separator]), turned=True)
        return _parse(path, lines, sheet, decimal, None if sheet is None else "\t")
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def array_grid(values: np.ndarray, preamble: list[str], form: str) -> CellBlock:
    """A matrix, as if it had been saved as text below `preamble`."""
    height, width = values.shape
    lengths, blank = np.full(height, width), np.zeros(height, bool)
    return CellBlock(
        np.array(values, float), {}, lengths, blank, preamble, Dialect("\t"), form, False, False, []
    )


def _turn_long_rows(lines: list[str], decimal: str | None) -> str | None:
    """Rewrite a few rows that are too long for a table as columns between tabs. Give their separator."""
    long = [i for i, line in enumerate(lines) if len(line) > 2 * MAX_COLUMNS and not COMMENT.match(line)]
    if not 0 < len(long) <= MAX_LONG_ROWS:
        return None
    if sum(bool(line.strip()) and not COMMENT.match(line) for line in lines[long[0] :]) > len(long):
        return None
    # The last cell of each beginning may be cut in two.
    beginnings = [re.sub(r"[\t;|, ]+[^\t;|, ]*$", "", lines[i].lstrip()[:2000]) for i in long]
    dialect = Dialect(find_separator(beginnings, decimal))
    size = sum(map(len, (lines[i] for i in long)))
    count = size * sum(len(dialect.split(part)) for part in beginnings) // max(1, sum(map(len, beginnings)))
    check_size(count, 1)
    check_fits(2 * size + 2 * _LINE_BYTES * count, f"a table of {count:,} cells", "Split the file.")
    rows = [dialect.split(lines[i].rstrip(f" {dialect.separator}")) for i in long]
    if max(map(len, rows)) < MAX_COLUMNS:
        return None
    # Numbers above the rows are settings, and must not pass for the first samples.
    above = [line if re.match(r"\W*[^\W\d]|\s*$", line) else f"# {line}" for line in lines[: long[0]]]
    lines[:] = [*above, *map("\t".join, zip_longest(*rows, fillvalue=""))]
    return dialect.separator


def _parse(
    path: Path, lines: list[str], sheet: str | None, decimal: str | None, separator: str | None
) -> CellBlock:
    if sheet is not None and not any("\t" in line.strip() for line in lines):
        # A CSV file that was opened with the wrong separator sits in one column.
        lines, separator = [line.strip() for line in lines], None
    lines = _mend_quotes(lines)
    sample = _sample(lines)
    dialect = Dialect(separator or find_separator(sample, decimal))
    rows = [_cells(line, dialect) for line in sample]
    numeric = _numeric_columns(rows, dialect)
    start, stop = _extent(path, lines, dialect, numeric)
    decimal = find_decimal([r for r in rows if _is_data(r, dialect, numeric)], dialect.separator, decimal)
    dialect = dialect._replace(decimal=decimal)

    if listed := next(filter(_LIST_IN_JSON.match, lines[max(0, start - 1) : start + 1]), None):
        raise InputError(
            f"{quoted(listed)} looks like JSON. Remove whatever stands before the first bracket."
        )
    footer = [line for line in lines[stop:] if re.search(r"\d", line) and not COMMENT.match(line)]
    body, preamble = lines[start:stop], [line for line in lines[:start] if re.search(r"\w", line)]
    width = max(map(len, rows))
    step = max(1, _CHUNK_CELLS // width)
    check_size(len(body), width)
    large = len(body) * width > _MANY_CELLS
    chunks, between = [], list[str]()
    for i in range(0, len(body), step):
        part = body[i : i + step]
        quick = _clean_chunk(part, dialect) if large and all(numeric.values()) else None
        chunks.append(quick or _chunk(part, start + i, dialect, numeric, between))
    if footer := footer + [line for line in between if not COMMENT.match(line)]:
        message = f"{path}: skipped {len(footer)} line(s) of text among or below the numbers"
        warnings.warn(f"{message}, such as {quoted(footer[0])}.", InputWarning, stacklevel=2)
    form = f"separated by {SEPARATORS[dialect.separator]}" if sheet is None else f"sheet '{sheet}'"
    ends = (line.rstrip(" ")[-1:] for line in body if not COMMENT.match(line))
    trailing = all(end in ("", dialect.separator) for end in ends)
    first = next(cells for line in body if any(cells := [c.strip() for c in _cells(line, dialect)]))
    labels = first[not first[0] :]
    numbered = labels == [str(i) for i in range(len(labels))] and len(labels) > 1
    del lines[:], body[:]  # Frees the text before the numbers are copied into one block.
    if decimal == ",":
        form += ", decimal commas"
    return CellBlock(*_join(chunks), preamble, dialect, form, trailing, numbered, [*dict.fromkeys(between)])


def check_size(rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS or columns > MAX_COLUMNS:
        raise InputError(f"a table may hold {MAX_CELLS:,} cells in {MAX_COLUMNS:,} columns. Split the file.")


def _mend_quotes(lines: list[str]) -> list[str]:
    """Join a heading that is broken inside its quotes, and unwrap lines that are quoted whole."""
    for i in range(min(len(lines) - 1, 50)):
        if lines[i].count('"') % 2 and lines[i + 1].count('"') % 2 and not COMMENT.match(lines[i]):
            lines[i : i + 2] = "", f"{lines[i]} {lines[i + 1]}"
    if all(re.fullmatch(r'"[^"]*"|', line) for line in lines):
        return [line[1:-1] for line in lines]
    return lines


def _sample(lines: list[str]) -> list[str]:
    """Lines from all over the file, in order, without comments."""
    content = [line for line in lines if line and not line.isspace() and not COMMENT.match(line)]
    size = sum(map(len, content))
    check_size(1, max(map(len, content), default=0) // 50)
    step = max(1, min(size // _SAMPLE_CHARACTERS, len(content) // 8))
    return content[:3] + content[3::step]


def _cells(line: str, dialect: Dialect) -> list[str]:
    if not line.strip(" ") or COMMENT.match(line):
        return []
    return dialect.split(line.partition(" # ")[0])


def _numeric_columns(rows: list[list[str]], dialect: Dialect) -> dict[int, bool]:
    """For each column that is in use, whether it holds numbers. The commonest kind of row decides."""
    weights: Counter[tuple[tuple[int, bool], ...]] = Counter()
    for row in rows:
        kinds = ((i, is_number(cell)) for i, cell in enumerate(row))
        layout = tuple((i, ok) for i, ok in kinds if ok or dialect.number(row[i]) is None)
        weights[layout] += sum(ok for _, ok in layout) ** 2
    if not weights.total():
        raise InputError("holds no table of numbers. Give a text, CSV, xlsx or ods file with one.")
    return dict(weights.most_common(1)[0][0])


def _is_data(cells: list[str], dialect: Dialect, numeric: dict[int, bool]) -> bool:
    judged = [cell for i, cell in enumerate(cells) if numeric.get(i) and cell.strip()]
    if not judged:
        return any(map(is_number, cells)) and all(dialect.number(cell) is not None for cell in cells)
    found = sum(map(is_number, judged))
    if all(is_number(c) or (dialect.number(c) is not None and "--" not in c) for c in judged):
        return True
    # A full row with one spoilt cell is data too, so that the cell is reported and the row not lost.
    full = len(judged) == sum(numeric.values()) and len(cells) <= max(numeric) + 2
    dated = not numeric.get(0) and cells[0][:1].isdigit()
    lone = found == len(judged) - 1 and (found or dated)
    spoilt = is_number(judged[0]) or (lone and _SPOILT.fullmatch(judged[0].strip()))
    return bool(full and spoilt) and dialect.separator != " "


def _extent(path: Path, lines: list[str], dialect: Dialect, numeric: dict[int, bool]) -> tuple[int, int]:
    """The first line of the block, and the line after its last."""

    def data(i: int) -> bool:
        return _is_data(_cells(lines[i], dialect), dialect, numeric)

    def opens_block(i: int) -> bool:
        # A lone number above the column names is a title or a count of rows.
        full = sum(map(is_number, _cells(lines[i], dialect))) >= min(2, sum(numeric.values()))
        units = set(lines[i]) <= set(f"-?{dialect.separator} ")
        return data(i) and not units and (full or i + 1 == len(lines) or data(i + 1))

    start = next((i for i in range(len(lines)) if opens_block(i)), None)
    if start is None:
        raise InputError("holds no table of numbers. Put one record on each line.")
    stop = next(i for i in reversed(range(len(lines))) if data(i)) + 1
    if inner := _past_small_table(lines, range(start, stop), dialect, numeric):
        if any(_is_like(line, lines[stop - 1], dialect) for line in lines[start:inner]):
            message = f"{path}: the numbers above {quoted(lines[inner])} were taken for settings."
            warnings.warn(message, InputWarning, stacklevel=2)
        start = next(i for i in range(inner, stop) if data(i))
    if inner := _past_small_table(lines, range(start, stop)[::-1], dialect, numeric):
        stop = next(i for i in reversed(range(inner)) if data(i)) + 1
    # Blank rows at the edges may be pixels of a map.
    while start and not lines[start - 1].strip(f' "{dialect.separator}'):
        start -= 1
    while stop < len(lines) - (not lines[-1]) and not lines[stop].strip(f' "{dialect.separator}'):
        stop += 1
    return start, stop


def _past_small_table(
    lines: list[str], rows: range, dialect: Dialect, numeric: dict[int, bool]
) -> int | None:
    """The line of new headings that parts the first few of `rows` from the table proper, if there is one."""
    found, passed = None, 0
    for i in rows[: min(_NEAR_END, len(rows) // 3)]:
        passed += _is_like(lines[i], lines[rows[len(rows) // 2]], dialect)
        if passed > _SMALL_TABLE:
            break
        cells = _cells(lines[i], dialect)
        words = [dialect.number(cell) is None for k, cell in enumerate(cells) if numeric.get(k)]
        # The same headings over again open a further run.
        headings = len(numeric) > 1 and len(words) == sum(numeric.values()) and all(words)
        if headings and not cells[0][:1].isdigit() and lines.index(lines[i]) == i:
            found = i
    beyond = () if found is None else rows[rows.index(found) :]
    return found if any(_is_data(_cells(lines[i], dialect), dialect, numeric) for i in beyond) else None


def _is_like(line: str, typical: str, dialect: Dialect) -> bool:
    """Whether a line has numbers, and words only where a typical row has them. A setting has more."""
    cells = _cells(line, dialect)
    own, usual = (
        {i for i, cell in enumerate(row) if cell.strip(' "')[:1].isalpha() and dialect.number(cell) is None}
        for row in (cells, _cells(typical, dialect))
    )
    return any(map(is_number, cells)) and own <= usual


_Chunk = tuple[np.ndarray, dict[int, np.ndarray], np.ndarray, np.ndarray]


def _clean_chunk(lines: list[str], dialect: Dialect) -> _Chunk | None:
    """Rows of numbers alone, by pandas: five times as fast as `_chunk`, and good to ten digits."""
    import pandas as pd

    text, spaced = "\n".join(lines), dialect.separator == " "
    # pandas keeps 17 digits, and counts leading zeros among them.
    if f"{dialect.decimal}000000" in text and re.search(r"0[.,]0{6}\d{11}", text):
        return None
    if not spaced and len({line.count(dialect.separator) for line in lines}) > 1:
        return None
    try:
        options = {"sep": r"\s+" if spaced else dialect.separator, "decimal": dialect.decimal}
        block = pd.read_csv(io.BytesIO(text.encode()), header=None, dtype=float, **options).to_numpy()
    except ValueError:
        return None
    missing = np.isnan(block)
    if len(block) != len(lines) or (missing.any() if spaced else missing.all(axis=1).any()):
        return None
    return block, {}, np.full(len(block), block.shape[1]), np.zeros(len(block), bool)


def _chunk(
    lines: list[str], first: int, dialect: Dialect, numeric: dict[int, bool], skipped: list[str]
) -> _Chunk:
    """The numbers, texts, lengths and blankness of some rows. Prose and comments go to `skipped`."""
    rows, places = [], []
    for place, line in enumerate(lines, first + 1):
        cells = _cells(line, dialect)
        readable = any(map(is_number, cells)) or all(dialect.number(c) is not None for c in cells)
        if not (readable or _named(cells, numeric)) or (not cells and line.strip()):
            skipped.append(line)
        else:
            rows.append(cells)
            places.append(place)
    lengths = np.array([len(row) for row in rows], int)
    check_size(len(rows), lengths.max(initial=0))
    block, texts = np.full((len(rows), lengths.max(initial=0)), np.nan), {}
    for i, column in enumerate(zip_longest(*rows, fillvalue="")):
        values = column_numbers(column, dialect) if numeric.get(i, True) else [None]
        if None not in values:
            block[:, i] = values
        elif numeric.get(i):
            row = values.index(None)
            raise InputError(
                f"line {places[row]}, column {i + 1}: {quoted(column[row])} is not a number. "
                "Correct it, empty the cell, or put a # before the line."
            )
        else:
            texts[i] = np.array([cell.strip() for cell in column], object)
    return block, texts, lengths, np.array([not any(map(str.strip, row)) for row in rows], bool)


def _named(cells: list[str], numeric: dict[int, bool]) -> bool:
    """Whether a row has its columns of text filled in, and only its numbers left out."""
    return not any(cell.strip() for i, cell in enumerate(cells) if numeric.get(i, True))


def column_numbers(cells: tuple[str, ...], dialect: Dialect) -> list[float | None]:
    joined = "\n".join(cells)
    if "_" not in joined and (dialect.decimal == "." or "." not in joined):
        with suppress(ValueError):
            return [float(cell or "nan") for cell in joined.replace(dialect.decimal, ".").split("\n")]
    return [dialect.number(cell) for cell in cells]


def _join(chunks: list[_Chunk]) -> _Chunk:
    lengths, blank = np.concatenate([c[2] for c in chunks]), np.concatenate([c[3] for c in chunks])
    check_size(len(lengths), lengths.max())
    numbers, row = np.full((len(lengths), lengths.max()), np.nan), 0
    texts = {i: np.full(len(lengths), "", object) for i in {i for chunk in chunks for i in chunk[1]}}
    for block, words, *_ in chunks:
        numbers[row : row + len(block), : block.shape[1]] = block
        for i, column in words.items():
            texts[i][row : row + len(block)] = column
        row += len(block)
    return numbers, texts, lengths, blank
