"""Sweeps: parameters that take many values, each along named axes."""

import math
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from qtwin_support.chunks import Chunk, cut_out
from qtwin_support.errors import InputError, InputWarning, naming, quoted
from qtwin_support.memory import check_fits
from qtwin_support.sensors.device import Device
from qtwin_support.sensors.exclusive import unset_in_sweep
from qtwin_support.sensors.loading.build import load
from qtwin_support.sensors.loading.device_file import parameter_name
from qtwin_support.units import Quantity, carried_unit, format_quantity, split_quantity

MAX_AXES = 12
CONCENTRATIONS = {"ppm": 1e-6, "ppb": 1e-9}
_PLACES_NAMED = 3
_RANGE = re.compile(r"([^:]*):([^:]*):\s*(\d{1,18})\s*(?::\s*(lin|log)\s*)?", re.IGNORECASE)


class Variable(NamedTuple):
    """An array with named axes, in the form that xarray takes."""

    dims: tuple[str, ...]
    values: np.ndarray
    attrs: dict[str, Any]

    @property
    def unit(self) -> str:
        return self.attrs.get("units", "")

    def text(self, number: float) -> str:
        """One of its values, with the unit."""
        if given := concentration(self.attrs):
            return f"{number / given[0]:.4g} {given[1]}"
        return format_quantity(number, self.unit)


def concentration(attrs: Mapping[Any, Any]) -> tuple[float, str] | None:
    """The factor and the unit in which to show swept values, if they were given as a concentration."""
    unit = str(attrs.get("given_in"))
    return (CONCENTRATIONS[unit], unit) if unit in CONCENTRATIONS else None


@dataclass(frozen=True)
class Sweep:
    """A device, and the values that some of its parameters run through.

    Its cells are the outer product of its axes. `batch` gives each parameter a shape that broadcasts to them:

    >>> sweep = make_sweep(load("nv-paper"), {"tau": "1us:2us:3", "t1": [1e-3, 2e-3]})
    >>> sweep.sizes, sweep.batch().get("tau").shape, sweep.batch().get("t1").shape
    ({'tau': 3, 't1': 2}, (3, 1), (1, 2))
    """

    device: Device
    parameters: dict[str, Variable] = field(default_factory=dict)
    labels: dict[str, Variable] = field(default_factory=dict)
    """Coordinates that came with the values, such as pixel positions."""
    valid: np.ndarray | None = None
    """Which cells count, if not all do. The others hold stand-in values, and their results are NaN."""

    @property
    def sizes(self) -> dict[str, int]:
        swept = self.parameters.values()
        return {dim: n for axis in swept for dim, n in zip(axis.dims, axis.values.shape, strict=True)}

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.sizes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    def aligned(self, variable: Variable) -> np.ndarray:
        """The values with one axis for each of the sweep's, of length 1 where they do not vary."""
        order = [variable.dims.index(dim) for dim in self.dims if dim in variable.dims]
        shape = [n if dim in variable.dims else 1 for dim, n in self.sizes.items()]
        return variable.values.transpose(order).reshape(shape)

    def batch(self, chunk: Chunk | None = None, spare_axis: bool = False) -> Device:
        """The device with an array in each swept parameter, for the whole sweep or a chunk of it."""
        arrays = {path: self.aligned(variable) for path, variable in self.parameters.items()}
        if chunk is not None:
            arrays = {path: cut_out(array, chunk) for path, array in arrays.items()}
        if spare_axis:
            arrays = {path: array[..., None] for path, array in arrays.items()}
        return self.device.with_values(arrays)

    def place(self, index: tuple[int, ...]) -> str:
        """One cell, named by its coordinates."""
        names = [f"{dim} {k}" for dim, k in zip(self.dims, index, strict=True) if dim not in self.parameters]
        for path, variable in self.parameters.items():
            number = np.broadcast_to(self.aligned(variable), self.shape)[index]
            names.append(f"{path} = {variable.text(number)}")
        return ", ".join(names)

    def places(self, mask: Any) -> str:
        """The cells where `mask` holds, as a phrase to put after a message."""
        mask = np.broadcast_to(mask, self.shape)
        if not self.shape or (mask.size > 1 and mask.all()):
            return ""
        found = np.flatnonzero(mask)
        listed = "; ".join(self.place(np.unravel_index(k, self.shape)) for k in found[:_PLACES_NAMED])
        more = "; ..." if len(found) > _PLACES_NAMED else ""
        return f" (in {len(found):,} of {mask.size:,} cells: {listed}{more})"


def make_sweep(device: Device, requested: Mapping[str, Any] | None) -> Sweep:
    """A checked sweep. `budget` describes the forms that the values may take."""
    if not isinstance(requested, Mapping | None):
        raise InputError("a sweep maps parameters to values, as in {'tau': [1e-6, 2e-6]}.")
    swept: dict[str, Variable] = {}
    labels: dict[str, Variable] = {}
    for written, values in (requested or {}).items():
        path = parameter_name(str(written))
        with naming(f"sweep of {path}"):
            if path in swept:
                raise InputError("is swept twice. Keep one.")
            device, swept[path] = _read_axis(device, path, values)
            _add_labels(labels, values)
    sweep = Sweep(device, swept, {name: label for name, label in labels.items() if name not in swept})
    _check_axes(sweep)
    for message in unset_in_sweep({path: axis.values for path, axis in swept.items()}, device):
        warnings.warn(message, InputWarning, stacklevel=3)
    return sweep


def _read_axis(device: Device, path: str, values: Any) -> tuple[Device, Variable]:
    """The swept values in SI, and the device, which gains the drift if it is one that is swept."""
    texts = values.split(":")[:2] if isinstance(values, str) else None
    if isinstance(values, list | tuple) and any(isinstance(x, str) for x in values):
        texts = list(values)
    if path.startswith("drift."):
        items = texts or (values if isinstance(values, list | tuple) and values else [values])
        forms = {"%" in x if isinstance(x, str) else carried_unit(x) in ("%", "percent") for x in items}
        if len(forms) > 1:
            raise InputError("give every value in per cent, or none.")
        device = load(device, **{path: "0 %" if forms.pop() else 0.0})
    quantity = device.quantity(path)
    if isinstance(values, str):
        numbers = _range(values, quantity)
    elif texts:
        numbers = _parsed(texts, quantity)
    else:
        numbers = np.array(quantity.read(values), dtype=float)
    dims = tuple(map(str, getattr(values, "dims", (path,))))
    if numbers.size == 0 or numbers.ndim != len(dims):
        raise InputError("needs a list of one or more values, or a DataArray that names its axes.")
    quantity.check(numbers)
    return device, Variable(dims, numbers, {"units": quantity.unit or "1", **_given_in(texts or [values])})


def _given_in(written: Sequence[Any]) -> dict[str, str]:
    """The attribute by which a concentration is shown as it was given."""
    units = (split_quantity(x)[1] if isinstance(x, str) else carried_unit(x) for x in written)
    return next(({"given_in": unit} for unit in units if unit in CONCENTRATIONS), {})


def _parsed(texts: Sequence[Any], quantity: Quantity) -> np.ndarray:
    parsed = [quantity.parse(text) for text in texts]
    if keywords := [x for x in parsed if isinstance(x, str)]:
        raise InputError(f"needs real numbers, but got {quoted(keywords)}.")
    return np.array(parsed)


def _range(text: str, quantity: Quantity) -> np.ndarray:
    """START:STOP:N[:log]. A range in dB is even in dB."""
    if not (form := _RANGE.fullmatch(text)):
        raise InputError(f"{quoted(text)} is not a range. Write START:STOP:N or START:STOP:N:log.")
    ends, count, spacing = (form[1].strip(), form[2].strip()), int(form[3]), (form[4] or "lin").lower()
    start, stop = _parsed(ends, quantity)
    # No study keeps less than this for each point.
    check_fits(count * 64, f"a range of {count:,} points")
    if not math.isfinite(start + stop):
        raise InputError("the ends of a range must be finite.")
    if spacing == "lin" and not all(split_quantity(end)[1].lower().startswith("db") for end in ends):
        return np.linspace(start, stop, count)
    if start * stop <= 0:
        raise InputError("a logarithmic range cannot reach or cross zero. Move its start, or drop ':log'.")
    return np.geomspace(start, stop, count)


def _add_labels(labels: dict[str, Variable], values: Any) -> None:
    for name, coordinate in getattr(values, "coords", {}).items():
        label = Variable(coordinate.dims, coordinate.values, dict(coordinate.attrs))
        if not label.dims:
            continue
        known = labels.setdefault(str(name), label)
        positions = label.values
        if set(known.dims) == set(label.dims):
            positions = positions.transpose([label.dims.index(dim) for dim in known.dims])
        other_unit = known.unit and label.unit and known.unit != label.unit
        if other_unit or not np.array_equal(known.values, positions):
            raise InputError(
                f"its coordinate '{name}' differs from that of another parameter. Align them first."
            )


def _check_axes(sweep: Sweep) -> None:
    if len(sweep.dims) > MAX_AXES:
        raise InputError(f"a sweep may have {MAX_AXES} axes, but this one has {len(sweep.dims)}.")
    for path, variable in sweep.parameters.items():
        if path in sweep.dims and variable.dims != (path,):
            raise InputError(f"sweep of {path}: another axis has that name. Rename the axis.")
        for dim, length in zip(variable.dims, variable.values.shape, strict=True):
            if length != sweep.sizes[dim]:
                raise InputError(
                    f"sweep of {path}: has {length} values along '{dim}', where another parameter has "
                    f"{sweep.sizes[dim]}. Paired values need equal lengths."
                )
