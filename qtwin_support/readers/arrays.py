"""Files of named arrays: npy, npz, MATLAB, HDF5, netCDF and TDMS. An array is loaded only when asked for."""

import errno
import logging
import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qtwin_support.errors import InputError, naming, quoted
from qtwin_support.files import note_input
from qtwin_support.memory import check_fits
from qtwin_support.readers.grid import signature
from qtwin_support.readers.headings import name_and_unit

MAX_ARRAYS = 10_000
MAX_DEPTH = 16
MAX_MATLAB_BYTES = 2_000_000_000

_SIGNATURES = {
    b"\x93NUMPY": "npy",
    b"MATLAB 7.3": "MATLAB 7.3",
    b"MATLAB 5.0": "MATLAB",
    b"\x89HDF": "HDF5",
    b"CDF\x01": "netCDF",
    b"CDF\x02": "netCDF",
    b"TDSm": "TDMS",
}
_MATLAB_COMPRESSED = 15


@dataclass(frozen=True, eq=False)
class Stored:
    """An array in a file. Dots in `name` part groups or structs. `clock` is a waveform's start and step."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[], np.ndarray]
    unit: str | None = None
    clock: tuple[float, float, str] | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def sides(self) -> tuple[int, ...]:
        """The shape without its axes of length 1, which MATLAB gives to every vector."""
        return tuple(n for n in self.shape if n != 1)

    @property
    def leaf(self) -> str:
        """The name within its group."""
        return self.name.removeprefix(f"{self.group}.")

    @property
    def label(self) -> tuple[str, str | None]:
        """The leaf without any unit; and the unit, from an attribute or else from the leaf."""
        name, unit = name_and_unit(self.leaf)
        return name, self.unit or (unit if unit != name else None)

    @property
    def group(self) -> str:
        # The dots in 'signal (a.u.)' part nothing.
        return self.name.partition("(")[0].partition("[")[0].rpartition(".")[0]


def array_format(path: Path) -> str | None:
    """The format of a file of arrays, by its content. Any other file gives None."""
    head = signature(path)
    if head.startswith(b"PK"):
        try:
            with zipfile.ZipFile(path) as archive:
                return "npz" if all(name.endswith(".npy") for name in archive.namelist()) else None
        except (OSError, zipfile.BadZipFile, NotImplementedError, ValueError):
            pass
    found = next((form for mark, form in _SIGNATURES.items() if head.startswith(mark)), None)
    if not found and _is_matlab_4(head):
        return "MATLAB 4"
    # A damaged archive has lost its table of contents, and only the name tells what it was.
    return found or ("npz" if head and path.suffix.lower() == ".npz" else None)


def _is_matlab_4(head: bytes) -> bool:
    """Such a file has no mark. It opens with a type, two sides, a flag for complex numbers, and a name."""
    for order, machine in (("<", 0), (">", 1000)) if len(head) > 20 else ():
        kind, rows, columns, imaginary, letters = struct.unpack(f"{order}5i", head[:20])
        if 0 <= kind - machine <= 52 and min(rows, columns) >= 0 and imaginary in (0, 1) and 1 < letters < 99:
            return head[20:21].isalpha()
    return False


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
                raise InputError(f"is past the limit of {MAX_ARRAYS:,} arrays. Save the data alone.")
        yield arrays


def open_netcdf(path: Path) -> Any:
    """The dataset in a netCDF or HDF5 file, with its times left as numbers."""
    import xarray as xr

    classic = signature(path).startswith(b"CDF")
    options: dict[str, Any] = {"engine": "scipy"} if classic else {"engine": "h5netcdf", "phony_dims": "sort"}
    return xr.open_dataset(path, decode_times=False, decode_timedelta=False, **options)


def is_netcdf(path: Path, form: str) -> bool:
    """Whether a file names its dimensions and may pack its numbers. netCDF 4 is a kind of HDF5."""
    if form != "HDF5":
        return form == "netCDF"
    import h5py

    with h5py.File(path) as file:
        items = (file[name] for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink))
        return any("DIMENSION_LIST" in item.attrs for item in items)


def unit_of(attributes: Mapping[Any, Any]) -> str | None:
    found = (attributes[key] for key in attributes if str(key).lower() in ("units", "unit", "unit_string"))
    return text_of(next(found, "")).partition(" since ")[0].strip() or None


def text_of(value: Any) -> str:
    value = np.ravel(value)[0] if np.size(value) == 1 else value
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _held(name: str, value: Any) -> Stored:
    array = np.asarray(value)
    return Stored(name, array.shape, array.dtype, lambda: array)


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
    if _npy_header(stack.enter_context(path.open("rb")))[1].hasobject:
        raise _no_objects()
    yield _held("array", np.load(path, mmap_mode="r", allow_pickle=False))


def _npz(path: Path, stack: ExitStack) -> Iterator[Stored]:
    archive = stack.enter_context(zipfile.ZipFile(path))

    def load(member: str, dtype: np.dtype) -> np.ndarray:
        if dtype.hasobject:
            raise _no_objects()
        with archive.open(member) as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)

    for member in archive.namelist():
        with archive.open(member) as stream:
            shape, dtype = _npy_header(stream)
        yield Stored(member.removesuffix(".npy"), shape, dtype, partial(load, member, dtype))


def _matlab(path: Path, stack: ExitStack) -> Iterator[Stored]:
    from scipy.io import loadmat
    from scipy.io.matlab import varmats_from_mat

    stream = stack.enter_context(path.open("rb"))
    size = _unpacked_size(stream)
    if size > MAX_MATLAB_BYTES:
        raise InputError(f"a MATLAB file may unpack to {MAX_MATLAB_BYTES:,} bytes. Save it with -v7.3.")
    check_fits(2 * size, "this MATLAB file", "Save the data alone.")
    # One variable at a time, since SciPy cannot list a file that holds a string, a table or a datetime.
    for name, variable in varmats_from_mat(stream):
        if name not in ("", "None"):
            with warnings.catch_warnings(action="ignore"):
                value = loadmat(variable, simplify_cells=True).get(name)
            yield from _members(name, value, 0)


def _matlab_4(path: Path, stack: ExitStack) -> Iterator[Stored]:
    from scipy.io import loadmat

    check_fits(2 * path.stat().st_size, "this MATLAB file", "Save the data alone.")
    for name, value in loadmat(stack.enter_context(path.open("rb")), squeeze_me=True).items():
        yield from _members(name, value, 0)


def _unpacked_size(stream: Any) -> int:
    """The bytes of all variables. Each has a tag with its size, and a compressed one a second inside."""
    tag = struct.Struct("<II" if stream.read(128).endswith(b"IM") else ">II")
    total = 0
    while len(head := stream.read(tag.size)) == tag.size:
        kind, size = tag.unpack(head)
        end = stream.tell() + size
        if kind == _MATLAB_COMPRESSED:
            size = tag.unpack(zlib.decompressobj().decompress(stream.read(4096), tag.size))[1]
        total += size
        stream.seek(end)
    stream.seek(0)
    return total


def _members(name: str, value: Any, depth: int) -> Iterator[Stored]:
    """The arrays in a MATLAB variable, through its structs and cells."""
    if depth > MAX_DEPTH:
        raise InputError(f"its structs are nested more than {MAX_DEPTH} deep. Save the data alone.")
    is_cell = isinstance(value, list) or (type(value) is np.ndarray and value.dtype == object)
    if is_cell or isinstance(value, dict):
        items = value.ravel() if isinstance(value, np.ndarray) else value
        for key, item in items.items() if isinstance(items, dict) else enumerate(items, 1):
            yield from _members(f"{name}.{key}", item, depth + 1)
    elif np.asarray(value).dtype.kind in "fiubcU":
        yield _held(name, value)


def _hdf5(path: Path, stack: ExitStack, matlab: bool = False) -> Iterator[Stored]:
    import h5py

    if not matlab and is_netcdf(path, "HDF5"):
        yield from _netcdf(path, stack)
        return

    def load(item: Any) -> np.ndarray:
        values = np.asarray(item[()])
        # Packed numbers are in their unit only once they are scaled, as in netCDF.
        if {"scale_factor", "add_offset"} & item.attrs.keys():
            scale, offset = item.attrs.get("scale_factor", 1), item.attrs.get("add_offset", 0)
            values = values.astype(float) * scale + offset
        # MATLAB stores columns first.
        return values.T if matlab else values

    file = stack.enter_context(h5py.File(path))
    items = [("", file)]

    def collect(name: str, item: Any) -> bool | None:
        items.append((name, item))
        return len(items) > 2 * MAX_ARRAYS or None

    # The walk follows no link, and so never leaves the file. It ends at the first true answer.
    if file.visititems(collect):
        raise InputError(f"is past the limit of {MAX_ARRAYS:,} arrays. Save the data alone.")
    for place, item in items:
        name, kind = place.replace("/", "."), text_of(item.attrs.get("MATLAB_class", "double"))
        if place.startswith("#") or not (kind in ("double", "single", "logical") or "int" in kind):
            continue
        if (
            isinstance(item, h5py.Dataset)
            and item.shape is not None
            and not (item.external or item.is_virtual)
        ):
            shape = item.shape[::-1] if matlab else item.shape
            if "MATLAB_empty" not in item.attrs:
                yield Stored(name, shape, item.dtype, partial(load, item), unit_of(item.attrs))
        if not matlab:
            yield from _attributes(name, item.attrs)


def _attributes(owner: str, attributes: Mapping[Any, Any]) -> Iterator[Stored]:
    for key, value in attributes.items():
        if isinstance(value, str | bytes | int | float | np.generic) or getattr(value, "size", 0) == 1:
            yield _held(f"{owner}.{key}".lstrip("."), value)


def _netcdf(path: Path, stack: ExitStack) -> Iterator[Stored]:
    data = stack.enter_context(open_netcdf(path))
    for name in (*data.coords, *data.data_vars):
        array = data[name]
        yield Stored(str(name), array.shape, array.dtype, array.to_numpy, unit_of(array.attrs))
    yield from _attributes("", data.attrs)


def _tdms(path: Path, stack: ExitStack) -> Iterator[Stored]:
    try:
        from nptdms import TdmsFile
    except ImportError:
        raise InputError("a TDMS file needs npTDMS. Install it with: pip install nptdms") from None

    # The reader logs that a file is cut short, which is refused below.
    log, quiet = logging.getLogger("nptdms.reader"), logging.Filter("nothing")
    log.addFilter(quiet)
    stack.callback(log.removeFilter, quiet)
    file = stack.enter_context(TdmsFile.open(stack.enter_context(path.open("rb"))))
    if file.file_status.incomplete_final_segment:
        raise InputError(
            "is cut short, as if it was still being written. Close it in LabVIEW, and copy again."
        )
    yield from _attributes("", file.properties)
    for group in file.groups():
        for channel in group.channels():
            notes, clock = channel.properties, None
            if "wf_increment" in notes:
                # LabVIEW's waveforms count in seconds unless they say otherwise.
                unit = str(notes.get("wf_xunit_string") or "s")
                clock = float(notes.get("wf_start_offset", 0)), float(notes["wf_increment"]), unit
            name = f"{group.name}.{channel.name}"
            yield Stored(name, (len(channel),), channel.dtype, channel.read_data, unit_of(notes), clock)


_OPENERS: dict[str, Callable[[Path, ExitStack], Iterator[Stored]]] = {
    "npy": _npy,
    "npz": _npz,
    "MATLAB": _matlab,
    "MATLAB 4": _matlab_4,
    "MATLAB 7.3": partial(_hdf5, matlab=True),
    "HDF5": _hdf5,
    "netCDF": _netcdf,
    "TDMS": _tdms,
}
