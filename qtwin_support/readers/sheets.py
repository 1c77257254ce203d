"""One sheet of a workbook, as lines of tab-separated text."""

import io
import re
import warnings
import zipfile
from pathlib import Path

from qtwin_support.errors import InputError, InputWarning, unknown_name
from qtwin_support.files import read_bytes
from qtwin_support.readers.packed import source

MAX_UNPACKED_BYTES = 500_000_000
MAX_SHEET_CELLS = 20_000_000
SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def sheet_lines(path: Path, sheet: str | int | None) -> tuple[list[str], str]:
    """The rows and the name of `sheet` (a name, or a number from 1), or of the first with numbers."""
    from python_calamine import CalamineError, CalamineWorkbook

    found = source(path)
    content = read_bytes(path, MAX_UNPACKED_BYTES) if isinstance(found, Path) else found.getvalue()
    try:
        if content.startswith(SIGNATURES[0]):
            _check_size(path, content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names if sheet is None else [_sheet_name(path, book.sheet_names, str(sheet))]
        filled = [
            name
            for name in names
            if any(isinstance(c, float) for row in book.get_sheet_by_name(name).to_python() for c in row)
        ]
        name = (filled or names)[0]
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    except (CalamineError, zipfile.BadZipFile, IndexError):
        raise InputError(f"{path}: not a workbook that can be read. Save it as xlsx, ods or CSV.") from None
    if len(filled) > 1:
        message = f"{path}: read the sheet '{name}'. Choose among {', '.join(filled)} with --sheet."
        warnings.warn(message, InputWarning, stacklevel=2)
    return ["\t".join(map(_cell_text, row)) for row in rows], name


def _cell_text(cell: object) -> str:
    # An exponent keeps a stored 1.234 from being taken for a number with a thousands mark.
    if isinstance(cell, float) and cell.is_integer():
        return f"{cell:.0f}"
    if isinstance(cell, float):
        return repr(cell) if "e" in repr(cell) else f"{cell!r}e0"
    return " ".join(str(cell).replace('"', "'").split())


def _sheet_name(path: Path, names: list[str], wanted: str) -> str:
    known = {str(i): name for i, name in enumerate(names, 1)} | {name.casefold(): name for name in names}
    if wanted.casefold() not in known:
        raise InputError(f"{path}: {unknown_name('sheet', wanted, names)}")
    return known[wanted.casefold()]


def _check_size(path: Path, content: bytes) -> None:
    """A sheet is unpacked whole, with every empty cell up to its farthest corner."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        large = sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES
        for name in (name for name in archive.namelist() if name.startswith("xl/worksheets/")):
            with archive.open(name) as stream:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"', stream.read(4096))
            if corner:
                columns = sum((letter - 64) * 26**i for i, letter in enumerate(corner[1][::-1]))
                large |= columns * int(corner[2]) > MAX_SHEET_CELLS
    if large:
        raise InputError(
            f"{path}: a workbook may unpack to {MAX_UNPACKED_BYTES:,} bytes, and a sheet may span "
            f"{MAX_SHEET_CELLS:,} cells. Save the table alone, as CSV."
        )
