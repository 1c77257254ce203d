"""What every kind of result shares: how it prints, its JSON numbers, and its netCDF and CSV files."""

import csv
import io
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from qtwin_support.display.text_tables import Block, blocks_text, csv_text, notebook_html, with_unit
from qtwin_support.errors import InputError, quoted, system_failures
from qtwin_support.files import atomic_write, note_input
from qtwin_support.memory import check_fits, memory_size

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_CSV, _PAGE = "--csv (save_csv)", "--report (save_report)"
_OTHER_FORMATS = {".csv": _CSV, ".html": _PAGE, ".htm": _PAGE}
_NETCDF_OVERHEAD_BYTES = 10**7
_ROOT, _STORED_ROOT = "sqrt(Hz)", "Hz^0.5"

FORMAT = 1
KINDS: dict[str, type["Labelled"]] = {}
"""The class that opens each kind of saved result."""


class Outcome:
    """The base of every result. A terminal and a notebook show the same blocks, those of `_shown`.

    `_kind` names the kind of result in a saved file, and the module of `plot` that draws it.
    """

    _kind: ClassVar[str]

    def __repr__(self) -> str:
        return blocks_text(self._shown())

    def _repr_html_(self) -> str:
        return notebook_html(self._shown())

    def _shown(self) -> Iterable[Block]:
        raise NotImplementedError


class Labelled(Outcome):
    """A result that is saved, opened by `load_result`, drawn and reported. It need have no device.

    A new kind is a subclass in a file of `results` or `lab`, with its own `_kind`, and the file of that
    name in `plot`, with the functions `figure` and `page`. A result with a device extends `Result`.
    """

    data: "xr.Dataset"
    warnings: list[str]

    def __init_subclass__(cls) -> None:
        KINDS.setdefault(cls._kind, cls)

    def save(self, path: str | PathLike[str]) -> None:
        """Write `data` as netCDF, in SI, under exactly this name. An older file survives a failure.

        >>> import tempfile, qtwin_support as qtwin
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     qtwin.budget("nv-paper").save(f"{folder}/budget.nc")
        ...     qtwin.load_result(f"{folder}/budget.nc").data.bias.units
        'T'
        """
        check_netcdf_name(Path(path))
        write_netcdf(self.data, path)

    def save_report(self, path: str | PathLike[str]) -> None:
        """Write one HTML page that needs no other file: the numbers, figures, warnings and device.

        >>> import tempfile, qtwin_support as qtwin
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     qtwin.contrast("nv-lab").save_report(f"{folder}/contrast.html")
        """
        self._save_report(Path(path))

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """Bars for one device, curves for one swept axis, maps for two. With `path`, save the figure too.

        >>> import qtwin_support as qtwin
        >>> len(qtwin.budget("nv-paper").plot().axes)
        3
        """
        from qtwin_support.plot.drawing import draw

        return draw(self, path)

    def _save_report(self, path: Path, **options: Any) -> None:
        from qtwin_support.plot.report import save_report

        save_report(self, path, **options)

    @classmethod
    def _opened(cls, data: "xr.Dataset", origin: str) -> Self:
        """The result whose `data` this is. `origin` names the file in messages."""
        raise NotImplementedError


def kind_of(result: Outcome) -> str:
    return result._kind


def json_values(numbers: Any) -> Any:
    """A float, or lists of floats, that strict JSON can hold.

    >>> json_values([1.0, math.inf, math.nan])
    [1.0, 'inf', None]
    """
    values = np.asarray(numbers)
    if np.isfinite(values).all():
        return values.tolist()
    if values.ndim:
        return [json_values(row) for row in values]
    return None if math.isnan(values) else str(float(values))


def check_netcdf_name(path: Path) -> None:
    """Refuse a name under which other programs would take netCDF for something else."""
    if remedy := _OTHER_FORMATS.get(path.suffix.lower()):
        raise InputError(f"{path}: would hold netCDF, despite its ending. Use {remedy}, or end it in .nc.")


def write_netcdf(data: "xr.Dataset", path: str | PathLike[str], for_pint: str = "units") -> None:
    """Write under exactly this name. An older file survives if the writing fails.

    Pint has no `sqrt`, so a unit with one is stored as a power, in the attribute `for_pint`.
    """
    data = _respelt(data, _ROOT, _STORED_ROOT, for_pint)
    if slashed := [name for name in (*data.dims, *data.variables) if "/" in str(name)]:
        raise InputError(f"netCDF cannot hold the name {quoted(slashed[0])}. Rename it without the slash.")
    with atomic_write(Path(path)) as scratch:
        # HDF5 crashes the interpreter when a disk fills, so it writes to memory where that has room.
        if 4 * data.nbytes < memory_size():
            image = io.BytesIO()
            data.to_netcdf(image, engine="h5netcdf")
            scratch.write_bytes(image.getbuffer())
        else:
            _check_room(scratch, data.nbytes + _NETCDF_OVERHEAD_BYTES)
            data.to_netcdf(scratch, engine="h5netcdf")


def _respelt(data: "xr.Dataset", old: str, new: str, attribute: str = "units") -> "xr.Dataset":
    """A copy that shares its numbers with `data`."""
    data = data.copy()
    for variable in data.variables.values():
        if isinstance(unit := variable.attrs.get("units"), str) and old in unit:
            variable.attrs[attribute] = unit.replace(old, new)
    return data


def _check_room(scratch: Path, size: int) -> None:
    """Raise OSError unless the disk, the quota and `ulimit` allow a file of this size."""
    with scratch.open("wb") as stream:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(stream.fileno(), 0, size)
        else:
            stream.truncate(size)


def open_netcdf(path: Path) -> Any:
    """The whole data set in a netCDF-4 file, if it fits in memory."""
    import xarray as xr

    note_input(path)
    with system_failures():
        if not path.is_file():
            raise InputError(f"{path}: no such file. Check the path.")
    try:
        with xr.open_dataset(path, engine="h5netcdf", decode_timedelta=False, phony_dims="access") as data:
            check_fits(data.nbytes, str(path))
            return _respelt(data.load(), f"/{_STORED_ROOT}", f"/{_ROOT}")
    except InputError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError):
        raise InputError(f"{path}: is not a netCDF-4 file, or is damaged.") from None


def write_columns(path: str | PathLike[str], data: "xr.Dataset", dims: Sequence[str], synthetic: Any) -> None:
    """Write the numbers along each of `dims` as CSV, side by side. Shorter columns end in blanks."""
    columns = dict(column for dim in dims for column in _columns(data, dim))
    rows = max(map(len, columns.values()))
    columns |= {"synthetic": [int(synthetic)] * rows, "qtwin_format": [FORMAT] * rows}
    with atomic_write(Path(path)) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(map(csv_text, columns))
        writer.writerows([x if x == x else None for x in row] for row in zip_longest(*columns.values()))


def _columns(data: "xr.Dataset", dim: str) -> Iterator[tuple[str, list[float]]]:
    for name in (*data.coords, *data.data_vars):
        array = data[name]
        if array.dims[-1:] == (dim,) and array.dtype.kind in "fi":
            unit = "" if array.units == "1" else array.units
            labels = [f"{name}.{x}" for x in array[array.dims[0]].values] if array.ndim > 1 else [str(name)]
            for label, values in zip(labels, array.values.reshape(len(labels), -1), strict=True):
                yield with_unit(label, unit), values.tolist()
