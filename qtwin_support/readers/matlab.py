"""MATLAB's files, from version 4 to 7.3, with their structs and cells."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from qtwin_support.errors import InputError
from qtwin_support.memory import check_fits
from qtwin_support.readers.packed import open_content, source
from qtwin_support.readers.stored import MAX_DEPTH, Stored, members, text_of, too_deep

MAX_BYTES = 2_000_000_000
MAX_MEMBERS = 20_000

_COMPRESSED = 15
_LONGEST_TEXT = 1000


def is_version_4(head: bytes) -> bool:
    """Such a file has no mark. It opens with a type, two sides, a flag for complex numbers, and a name."""
    for order, machine in (("<", 0), (">", 1000)) if len(head) > 20 else ():
        kind, rows, columns, imaginary, letters = struct.unpack(f"{order}5i", head[:20])
        if 0 <= kind - machine <= 52 and min(rows, columns) >= 0 and imaginary in (0, 1) and 1 < letters < 99:
            return head[20:21].isalpha()
    return False


def version_4(path: Path, stack: ExitStack) -> Iterator[Stored]:
    from scipy.io import loadmat

    check_fits(2 * path.stat().st_size, "this MATLAB file", "Save the data alone.")
    yield from members("", "", loadmat(stack.enter_context(open_content(path)), squeeze_me=True), {})


def version_5(path: Path, stack: ExitStack) -> Iterator[Stored]:
    """The format of versions 5 to 7."""
    from scipy.io import loadmat
    from scipy.io.matlab import varmats_from_mat

    stream = stack.enter_context(open_content(path))
    size = _unpacked_size(stream)
    if size > MAX_BYTES:
        raise InputError(f"a MATLAB file may unpack to {MAX_BYTES:,} bytes. Save it with -v7.3.")
    check_fits(2 * size, "this MATLAB file", "Save the data alone.")
    # One variable at a time, since SciPy cannot list a file that holds a string, a table or a datetime.
    with warnings.catch_warnings(action="ignore"):
        variables = {
            name: loadmat(variable, simplify_cells=True).get(name)
            for name, variable in varmats_from_mat(stream)
            if name not in ("", "None")
        }
    yield from members("", "", variables, {})


def _unpacked_size(stream: Any) -> int:
    """The bytes of all variables. Each has a tag with its size, and a compressed one a second inside."""
    tag = struct.Struct("<II" if stream.read(128).endswith(b"IM") else ">II")
    total = 0
    while len(head := stream.read(tag.size)) == tag.size:
        kind, size = tag.unpack(head)
        end = stream.tell() + size
        if kind == _COMPRESSED:
            size = tag.unpack(zlib.decompressobj().decompress(stream.read(4096), tag.size))[1]
        total += size
        stream.seek(end)
    stream.seek(0)
    return total


def version_7_3(path: Path, stack: ExitStack) -> Iterator[Stored]:
    """HDF5, in which a cell, and each field of a struct array, is an array of references."""
    import h5py

    file, visits = stack.enter_context(h5py.File(source(path))), count()

    def value(item: Any, depth: int) -> Any:
        """As SciPy gives it for older files, but with the arrays still on the disk."""
        if depth > MAX_DEPTH:
            raise too_deep()
        if next(visits) > MAX_MEMBERS:
            raise _too_many()
        kind = text_of(item.attrs.get("MATLAB_class", ""))
        if {"MATLAB_empty", "MATLAB_sparse", "MATLAB_object_decode"} & item.attrs.keys():
            return None
        if isinstance(item, h5py.Group):
            return fields(item, depth) if kind in ("", "struct") else None
        if not isinstance(item, h5py.Dataset) or item.shape is None or item.external or item.is_virtual:
            return None
        if h5py.check_ref_dtype(item.dtype):
            cells = referred(item, depth)
            return cells[0] if len(cells) == 1 else cells
        return _numbers_or_text(item, kind)

    def referred(item: Any, depth: int) -> list[Any]:
        if item.size > MAX_MEMBERS:
            raise _too_many()
        return [value(file[link], depth + 1) if link else None for link in np.ravel(item[()])]

    def fields(group: Any, depth: int) -> Any:
        # Other kinds of link may lead out of the file.
        own = (name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink))
        items = {name: group[name] for name in own if not name.startswith("#")}
        # A cell names its class. The field of a struct array does not.
        if items and all(
            isinstance(x, h5py.Dataset) and h5py.check_ref_dtype(x.dtype) and "MATLAB_class" not in x.attrs
            for x in items.values()
        ):
            rows = zip(*(referred(item, depth) for item in items.values()), strict=True)
            return [dict(zip(items, row, strict=True)) for row in rows]
        return {name: value(item, depth + 1) for name, item in items.items()}

    yield from members("", "", fields(file, 0), {})


def _too_many() -> InputError:
    return InputError(f"has more than {MAX_MEMBERS:,} cells and fields. Save the data as plain arrays.")


def _numbers_or_text(item: Any, kind: str) -> Any:
    def load() -> np.ndarray:
        # MATLAB stores columns first.
        values = np.asarray(item[()]).T
        return values["real"] + 1j * values["imag"] if is_complex else values

    is_complex = item.dtype.names == ("real", "imag")
    if kind == "char" and item.size <= _LONGEST_TEXT:
        return load().astype("<u2").tobytes().decode("utf-16-le", errors="replace")
    if not (kind in ("", "double", "single", "logical") or "int" in kind):
        return None
    if item.size == 1:
        return load().item()
    return Stored("", item.shape[::-1], np.dtype(complex) if is_complex else item.dtype, load)
