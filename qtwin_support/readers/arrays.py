"""Files of named arrays: npy, npz, MATLAB, HDF5, netCDF, TDMS and JSON. Most are loaded only on demand."""

import errno
import io
import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qtwin_support.errors import InputError, naming, quoted
from qtwin_support.files import note_input
from qtwin_support.memory import check_fits
from qtwin_support.readers import matlab
from qtwin_support.readers.json_arrays import is_json, json_arrays
from qtwin_support.readers.packed import open_content, signature, source
from qtwin_support.readers.stored import MAX_ARRAYS, Stored, attributes_of, held, too_many, unit_of
from qtwin_support.readers.tdms import tdms_arrays

_SIGNATURES = {
    b"\x93NUMPY": "npy",
    b"MATLAB 7.3": "MATLAB 7.3",
    b"MATLAB 5.0": "MATLAB",
    b"\x89HDF": "HDF5",
    b"CDF\x01": "netCDF",
    b"CDF\x02": "netCDF",
    b"TDSm": "TDMS",
}


def array_format(path: Path) -> str | None:
    """The format of a file of arrays, by its content. Any other file gives None."""
    head = signature(path)
    if head.startswith(b"PK"):
        content = source(path)
        try:
            with zipfile.ZipFile(content) as archive:
                return "npz" if all(name.endswith(".npy") for name in archive.namelist()) else None
        except (OSError, zipfile.BadZipFile, NotImplementedError, ValueError):
            pass
    found = next((form for mark, form in _SIGNATURES.items() if head.startswith(mark)), None)
    if not found and matlab.is_version_4(head):
        return "MATLAB 4"
    if not found and is_json(path):
        return "JSON"
    # A damaged archive has lost its table of contents, and only the name tells what it was.
    return found or ("npz" if head and path.suffix.lower() == ".npz" else None)


@contextmanager
def library_errors(path: Path) -> Iterator[None]:
    """Turn whatever a format's library raises on a damaged file into one message."""
    note_input(path)
    with naming(path):
        try:
            yield
        except (InputError, Warning):
            raise
        except Exception as error:  # The libraries raise a dozen kinds, and plain Exception too.
            if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
                raise InputError("is larger than the memory. Crop or bin it.") from None
            raise InputError(
                f"cannot be read ({quoted(str(error), 100)}), and may be damaged. "
                "Save it again, as arrays of numbers."
            ) from None


@contextmanager
def open_arrays(path: Path, form: str) -> Iterator[list[Stored]]:
    """The arrays and the attributes of a file, which can be loaded inside the block."""
    with library_errors(path), ExitStack() as stack:
        arrays: list[Stored] = []
        for array in _OPENERS[form](path, stack):
            arrays += _fields(array)
            if len(arrays) > MAX_ARRAYS:
                raise too_many()
        yield arrays


def open_netcdf(path: Path) -> Any:
    """The dataset in a netCDF or HDF5 file, with its times left as numbers."""
    import xarray as xr

    classic = signature(path).startswith(b"CDF")
    options: dict[str, Any] = {"engine": "scipy"} if classic else {"engine": "h5netcdf", "phony_dims": "sort"}
    return xr.open_dataset(source(path), decode_times=False, decode_timedelta=False, **options)


def is_netcdf(path: Path, form: str) -> bool:
    """Whether a file names its dimensions and may pack its numbers. netCDF 4 is a kind of HDF5."""
    if form != "HDF5":
        return form == "netCDF"
    import h5py

    with h5py.File(source(path)) as file:
        items = (file[name] for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink))
        return any("DIMENSION_LIST" in item.attrs for item in items)


def _fields(array: Stored) -> list[Stored]:
    """Each field of an array of records, as an array of its own."""

    def load(field: str) -> np.ndarray:
        return array.load()[field]

    kinds = {field: array.dtype[field] for field in array.dtype.names or ()}
    return [
        Stored(f"{array.name}.{field}", array.shape + kind.shape, kind.base, partial(load, field))
        for field, kind in kinds.items()
    ] or [array]


def _npy_header(stream: Any) -> tuple[tuple[int, ...], np.dtype]:
    formats = np.lib.format
    first = formats.read_magic(stream) == (1, 0)
    shape, _, dtype = (formats.read_array_header_1_0 if first else formats.read_array_header_2_0)(stream)
    return shape, dtype


def _no_objects() -> InputError:
    return InputError("cannot be read: it holds Python objects, which are never loaded. Save plain arrays.")


def _npy(path: Path, stack: ExitStack) -> Iterator[Stored]:
    stream = stack.enter_context(open_content(path))
    shape, dtype = _npy_header(stream)
    if dtype.hasobject:
        raise _no_objects()
    if isinstance(stream, io.BytesIO):
        check_fits(math.prod(shape) * dtype.itemsize, "its array", "Crop or bin it.")
        stream.seek(0)
        yield held("", "array", np.load(stream, allow_pickle=False))
    else:
        yield held("", "array", np.load(path, mmap_mode="r", allow_pickle=False))


def _npz(path: Path, stack: ExitStack) -> Iterator[Stored]:
    archive = stack.enter_context(zipfile.ZipFile(source(path)))

    def load(member: str, dtype: np.dtype) -> np.ndarray:
        if dtype.hasobject:
            raise _no_objects()
        with archive.open(member) as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)

    for member in archive.namelist():
        with archive.open(member) as stream:
            shape, dtype = _npy_header(stream)
        yield Stored(member.removesuffix(".npy"), shape, dtype, partial(load, member, dtype))


def _hdf5(path: Path, stack: ExitStack) -> Iterator[Stored]:
    import h5py

    if is_netcdf(path, "HDF5"):
        yield from _netcdf(path, stack)
        return

    def load(item: Any) -> np.ndarray:
        values = np.asarray(item[()])
        # Packed numbers are in their unit only once they are scaled, as in netCDF.
        if {"scale_factor", "add_offset"} & item.attrs.keys():
            scale, offset = item.attrs.get("scale_factor", 1), item.attrs.get("add_offset", 0)
            values = values.astype(float) * scale + offset
        return values

    file = stack.enter_context(h5py.File(source(path)))
    items = [("", file)]

    def collect(name: str, item: Any) -> bool | None:
        items.append((name, item))
        return len(items) > 2 * MAX_ARRAYS or None

    # The walk follows no link, and so never leaves the file. It ends at the first true answer.
    if file.visititems(collect):
        raise too_many()
    for place, item in items:
        name = place.replace("/", ".")
        filled = isinstance(item, h5py.Dataset) and item.shape is not None
        if filled and not (item.external or item.is_virtual):
            yield Stored(name, item.shape, item.dtype, partial(load, item), unit_of(item.attrs))
        yield from attributes_of(name, item.attrs)


def _netcdf(path: Path, stack: ExitStack) -> Iterator[Stored]:
    data = stack.enter_context(open_netcdf(path))
    for name in (*data.coords, *data.data_vars):
        array = data[name]
        yield Stored(str(name), array.shape, array.dtype, array.to_numpy, unit_of(array.attrs))
    yield from attributes_of("", data.attrs)


_OPENERS: dict[str, Callable[[Path, ExitStack], Iterator[Stored]]] = {
    "npy": _npy,
    "npz": _npz,
    "MATLAB": matlab.version_5,
    "MATLAB 4": matlab.version_4,
    "MATLAB 7.3": matlab.version_7_3,
    "HDF5": _hdf5,
    "netCDF": _netcdf,
    "TDMS": tdms_arrays,
    "JSON": json_arrays,
}
