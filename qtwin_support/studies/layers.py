"""Per-pixel layers of a device, from arrays or files, as a sweep that skips its invalid pixels.

The layers and the mask are paired by the names of their axes and by their coordinates.
"""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from qtwin_support.batch.sweep import Sweep, Variable, make_sweep
from qtwin_support.errors import InputError, InputWarning, naming
from qtwin_support.memory import check_fits
from qtwin_support.results.map import PIXEL_DIMS
from qtwin_support.sensors.device import Device
from qtwin_support.sensors.loading.device_file import parameter_name
from qtwin_support.units import Quantity, carried_unit, format_quantity, in_si

# A layer is taken for a bounded fit if this part of its pixels sits at an extreme, among this many values.
_PILE, _DISTINCT = 0.01, 50
# Symmetry alone can give this many pixels one value.
_SYMMETRIC = 8

UNNAMED = ("dim_0", "dim_1")
"""What xarray calls the axes of a bare array. Such a layer is paired by position."""

# Coordinates agree if they differ by less than this part of a pixel, as after rounding in a file.
_SAME_PLACE = 0.02


def pixel_sweep(
    device: Device,
    layers: Mapping[str, Any],
    mask: Any,
    shape: tuple[int, int] | None,
    mask_bounds: bool,
    decimal: str | None,
) -> tuple[Sweep, dict[str, np.ndarray], list[str]]:
    """The sweep, the layers in SI as they were given, and what there is to say about the pixels left out."""
    import xarray as xr

    if not layers:
        raise InputError("a map needs at least one layer, such as t2_star=FILE:us.")
    arrays: dict[str, Any] = {}
    for written, source in layers.items():
        path = parameter_name(written)
        with naming(f"layer {path}"):
            arrays[path] = _layer(source, device.quantity(path), shape, decimal)
    with naming("mask"):
        keep = None if mask is None else _layer(mask, Quantity(), shape, decimal)
    arrays = on_one_grid(arrays if keep is None else {**arrays, "mask": keep})
    keep = None if keep is None else arrays.pop("mask")

    reasons = {} if keep is None else {"by the mask": ~(np.abs(keep.values) > 0)}
    notes = []
    for path, layer in arrays.items():
        usable = device.quantity(path).allows(layer.values) & np.isfinite(layer.values)
        reasons[f"where {path} is missing or out of range"] = ~usable
        if (piled := _on_bounds(layer.values)).any():
            if mask_bounds:
                reasons[f"where {path} sits on a bound of its fit"] = piled
            else:
                notes.append(_bounds_note(path, layer, piled))
    valid = _left(reasons)

    def filled(valid: np.ndarray) -> Sweep:
        stand_in = np.unravel_index(valid.argmax(), valid.shape)
        whole = {name: xr.where(valid, x, x.values[stand_in], keep_attrs=False) for name, x in arrays.items()}
        return make_sweep(device, whole)

    for fault in filled(valid).batch().faults():
        reasons[f"where the device is impossible ({fault.message})"] = fault.applies & valid
    valid = _left(reasons)
    if not valid.all():
        notes.append(f"{(~valid).sum():,} of {valid.size:,} pixels are left out: {_counted(reasons)}.")
    for note in notes:
        warnings.warn(note, InputWarning, stacklevel=3)
    axes = {str(dim): x[dim] for x in arrays.values() for dim in x.indexes}
    labels = {dim: Variable((dim,), axis.values, axis.attrs) for dim, axis in axes.items()}
    given = {path: x.values for path, x in arrays.items()}
    return replace(filled(valid), valid=valid, labels=labels), given, notes


def _left(reasons: Mapping[str, np.ndarray]) -> np.ndarray:
    valid = ~np.any(list(reasons.values()), axis=0)
    if not valid.any():
        raise InputError(f"no pixel is left: {_counted(reasons)}. Check the units and the mask.")
    return np.asarray(valid)


def _counted(reasons: Mapping[str, np.ndarray]) -> str:
    return "; ".join(f"{where.sum():,} {reason}" for reason, where in reasons.items() if where.any())


def _layer(source: Any, quantity: Quantity, shape: tuple[int, int] | None, decimal: str | None) -> Any:
    """A DataArray in SI. Its two axes keep their own names, if they have any."""
    import xarray as xr

    if isinstance(source, str | PathLike):
        source = _read_layer(str(source), quantity, shape, decimal)
    # No study keeps less than this for each pixel.
    pixels = getattr(source, "size", 0)
    check_fits(64 * pixels, f"a map of {pixels:,} pixels", "Crop or bin it.")
    values = np.array(quantity.read(source), dtype=float)
    if values.ndim != 2 or not values.size:
        raise InputError(f"needs rows and columns, but has the shape {values.shape}.")
    dims = source.dims if isinstance(source, xr.DataArray) else UNNAMED
    coords = {dim: source[dim].variable for dim in dims if dim in getattr(source, "coords", ())}
    if hasattr(source, "iloc"):
        dims, coords = _frame_axes(source)
    return xr.DataArray(values, coords, dims, attrs={"units": quantity.unit or "1"})


def _frame_axes(frame: Any) -> tuple[Any, dict[Any, Any]]:
    """The names of a DataFrame's axes, and their positions unless those only count from 0."""
    names = tuple(axis.name for axis in frame.axes)
    dims = names if all(isinstance(name, str) for name in names) and len(set(names)) == 2 else UNNAMED
    return dims, {
        dim: axis.to_numpy()
        for dim, axis in zip(dims, frame.axes, strict=True)
        if axis.dtype.kind == "f" or (axis.dtype.kind in "iu" and list(axis) != list(range(len(axis))))
    }


def _read_layer(text: str, quantity: Quantity, shape: tuple[int, int] | None, decimal: str | None) -> Any:
    """FILE, FILE:UNIT or FILE:VARIABLE:UNIT. A colon that is part of the file's name is left to it."""
    import xarray as xr

    from qtwin_support.readers.columns import warn_if_overruled
    from qtwin_support.readers.maps import read_map

    splits = [text.rsplit(":", count) for count in range(3)]
    name, *options = next((split for split in splits if Path(split[0]).is_file()), splits[1])
    found = read_map(
        Path(name), shape=shape, variable=options[0] if len(options) == 2 else None, decimal=decimal
    )
    unit = (options[-1] if options else "") or found.unit or "1"
    if found.unit:
        warn_if_overruled(f"the map {name}", found.unit, unit, quantity.unit)
    if unit == "1" and quantity.unit:
        raise InputError(
            f"{name} does not give its unit. Add it after the name, as in {name}:{quantity.unit}."
        )
    names = found.dims if len(set(found.dims)) == 2 else PIXEL_DIMS if found.coords else UNNAMED
    dims = dict(zip(PIXEL_DIMS, names, strict=True))
    coords = {
        dims[axis]: (dims[axis], at, {"units": own} if own else {})
        for axis, (at, own) in found.coords.items()
    }
    return xr.DataArray(found.values, coords, tuple(dims.values()), attrs={"units": unit})


def _on_bounds(values: np.ndarray) -> np.ndarray:
    """The pixels that are piled up at the least or the greatest value, as those of a bounded fit are."""
    finite = values[np.isfinite(values)]
    piled = np.zeros(values.shape, dtype=bool)
    if len(np.unique(finite)) >= _DISTINCT:
        for bound in (finite.min(), finite.max()):
            at_bound = np.isclose(values, bound, rtol=1e-6, atol=0)
            # A smooth layer that varies along one axis has whole rows at its extremes.
            in_lines = at_bound.all(axis=0) | at_bound.all(axis=1, keepdims=True)
            if (at_bound & ~in_lines).sum() > max(_PILE * finite.size, _SYMMETRIC):
                piled |= at_bound
    return piled


def _bounds_note(path: str, layer: Any, piled: np.ndarray) -> str:
    ends = dict.fromkeys(format_quantity(x(layer.values[piled]), layer.units, 3) for x in (np.min, np.max))
    return (
        f"{100 * piled.mean():.1f} % of the pixels of {path} sit at {' or '.join(ends)}, "
        "like the bounds of a fit. Leave them out with --mask-bounds (mask_bounds=True)."
    )


def on_one_grid(layers: Mapping[str, Any]) -> dict[str, Any]:
    """Two-dimensional DataArrays, each over (y, x) and in the order of the first that has coordinates."""
    import xarray as xr

    turned = _turned_alike(layers)
    if len({x.shape for x in turned.values()}) > 1:
        listed = ", ".join(f"{name} is {x.shape[0]}x{x.shape[1]}" for name, x in turned.items())
        raise InputError(f"the layers differ in size: {listed}. Bring them to one grid.")
    values = {name: x.values for name, x in turned.items()}
    coords = {}
    for axis, dim in enumerate(PIXEL_DIMS):
        placed = {name: x[x.dims[axis]] for name, x in turned.items() if x.dims[axis] in x.coords}
        if not placed:
            continue
        first, grid = next(iter(placed.items()))
        coords[dim] = (dim, grid.values, grid.attrs)
        for name, positions in placed.items():
            with naming(f"the coordinate '{positions.name}' of {name} differs from that of {first}"):
                if (order := _order(positions, grid)) is None:
                    continue
                if bare := [other for other in turned if other not in placed]:
                    raise InputError(
                        f"they run in different orders, and {bare[0]} has no coordinates to say which it "
                        "follows. Sort them alike first."
                    )
                values[name] = values[name].take(order, axis)
    return {name: xr.DataArray(values[name], coords, PIXEL_DIMS, attrs=x.attrs) for name, x in turned.items()}


def _turned_alike(layers: Mapping[str, Any]) -> dict[str, Any]:
    """The layers, transposed where need be so that an axis of one name lies the same way in all."""
    places = {dim: axis for axis, dim in enumerate(PIXEL_DIMS)}
    named = {name: [str(dim).lower() for dim in x.dims] for name, x in layers.items() if _is_named(x)}
    # The first layer with other names than y and x sets their order for the rest.
    turned = dict(layers)
    for name, dims in named.items():
        if any(places.get(dim, axis) != axis for axis, dim in enumerate(dims)):
            turned[name], dims = layers[name].T, dims[::-1]
        if any(places.setdefault(dim, axis) != axis for axis, dim in enumerate(dims)):
            raise InputError(f"the axes of {name} do not match those of the other layers. Name them y and x.")
    if len({frozenset(dims) for dims in named.values()}) > 1 and not _share_a_direction(named, turned):
        listed = ", ".join(f"{name} has {' and '.join(map(str, layers[name].dims))}" for name in named)
        message = f"the axes are paired by position, since {listed}. Name them y and x in each."
        warnings.warn(message, InputWarning, stacklevel=5)
    return turned


def _is_named(layer: Any) -> bool:
    return not all(str(dim).startswith(("dim_", "phony_dim_")) for dim in layer.dims)


def _share_a_direction(named: Mapping[str, list[str]], turned: Mapping[str, Any]) -> bool:
    """Whether one name is common to all, or the map is not square, so that only one pairing fits."""
    rows, columns = turned[next(iter(named))].shape
    return bool(rows != columns or set.intersection(*map(set, named.values())))


def _order(positions: Any, grid: Any) -> np.ndarray | None:
    """The index that puts `positions` in the order of `grid`, or None if they are in it."""
    own, wanted = positions.values, grid.values
    units = {carried_unit(positions), carried_unit(grid)}
    if len(units - {None, ""}) > 1:
        own, wanted = in_si(positions, None), in_si(grid, None)
    order = np.empty(len(wanted), dtype=int)
    order[np.argsort(wanted, kind="stable")] = np.argsort(own, kind="stable")
    if own.dtype.kind in "iuf" and wanted.dtype.kind in "iuf":
        gaps = np.diff(np.unique(wanted))
        slack = _SAME_PLACE * gaps.min() if gaps.size else 1e-6 * abs(wanted[0])
        same = np.allclose(own[order], wanted, rtol=0, atol=slack, equal_nan=True)
    else:
        same = np.array_equal(own[order], wanted)
    if not same:
        raise InputError("they cover different places. Bring them to one grid, as with `interp_like`.")
    return None if (order == np.arange(len(order))).all() else order
