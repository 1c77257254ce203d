"""A labelled result: it prints, plots, saves and opens as an xarray data set."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeVar

import numpy as np

from qtwin_support.batch.evaluate import check_json_fits
from qtwin_support.batch.sweep import Sweep, Variable
from qtwin_support.display.text_tables import Block, Title
from qtwin_support.results.base import FORMAT, Labelled, json_values
from qtwin_support.results.csv_export import write_csv
from qtwin_support.results.summary import summary_table
from qtwin_support.sensors.device import Device
from qtwin_support.sensors.loading.build import Layer, build
from qtwin_support.version import __version__

if TYPE_CHECKING:
    import xarray as xr

R = TypeVar("R", bound="Result")


class Result(Labelled):
    """The outcome of a study. Studies and `load_result` make these; do not call the class.

    Attributes:
        device: the device, before any sweep.
        warnings: the cautions about the result, as they were announced.
        backend: what computed it.

    >>> import qtwin_support as qtwin
    >>> result = qtwin.signal("nv-paper", sweep={"tau": "1us:2us:3"})
    >>> result.data.coherence.dims, result.warnings
    (('tau',), [])
    """

    _kind = "result"

    def __init__(
        self,
        variables: dict[str, Variable],
        coords: dict[str, Variable],
        sweep: Sweep,
        warnings: Sequence[str] = (),
        backend: str = "cpu",
        version: str = __version__,
    ) -> None:
        # A saved result keeps the labels of its sweep among its coordinates.
        labels = {
            k: c
            for k, c in coords.items()
            if k not in sweep.parameters and c.dims and c.dims[0] in sweep.dims
        }
        self._sweep = replace(sweep, labels=labels)
        self._variables, self._coords, self._version = variables, coords, version
        self.device, self.warnings, self.backend = sweep.device, list(warnings), backend

    @cached_property
    def data(self) -> "xr.Dataset":  # type: ignore[override]
        """Every variable in SI, with a `units` attribute.

        >>> import qtwin_support as qtwin
        >>> qtwin.budget("nv-paper").data.shot_noise.units
        'T'
        """
        # xarray takes a second to import, and a printed budget does not need it.
        import xarray as xr

        attrs = provenance(self._kind, self.device, self.warnings, self.backend, self._version)
        attrs["swept"] = json.dumps(list(self._sweep.parameters))
        variables, coords = (
            {name: tuple(v) for name, v in group.items()} for group in (self._variables, self._coords)
        )
        return xr.Dataset(variables, coords, attrs)

    def save_csv(self, path: str | PathLike[str]) -> None:
        """Write a row for each cell of the sweep, in SI and in full precision, with units in the header.

        >>> import tempfile, qtwin_support as qtwin
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     qtwin.budget("nv-paper", sweep={"tau": "1us:2us:3"}).save_csv(f"{folder}/budget.csv")
        ...     Path(folder, "budget.csv").read_text(encoding="utf-8").split(",")[0]
        'tau (s)'
        """
        write_csv(Path(path), self._sweep, self._variables | self._text_columns(), self._coords)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints: a labelled axis is a dictionary, a sweep a list, and infinity "inf".

        >>> import qtwin_support as qtwin
        >>> qtwin.signal("nv-paper", sweep={"tau": [1e-6, 2e-6]}).to_dict()["sweep"]
        {'tau': [1e-06, 2e-06]}
        """
        swept, count = self._sweep, sum(variable.values.size for variable in self._variables.values())
        check_json_fits(count)
        return {
            **{name: self._nested(variable) for name, variable in self._variables.items()},
            "units": {name: variable.unit for name, variable in (self._variables | swept.parameters).items()},
            "sweep_axes": list(swept.dims),
            "sweep": {name: json_values(variable.values) for name, variable in swept.parameters.items()},
            "warnings": self.warnings,
            "backend": self.backend,
        }

    @classmethod
    def _opened(cls, data: "xr.Dataset", origin: str) -> Self:
        variables, coords = (
            {str(k): Variable(tuple(map(str, x.dims)), x.values, dict(x.attrs)) for k, x in group.items()}
            for group in (data.data_vars, data.coords)
        )
        attrs = data.attrs
        device = build([Layer(json.loads(attrs["device"]), origin)])
        sweep = Sweep(device, {name: coords[name] for name in json.loads(attrs["swept"])})
        warnings = json.loads(attrs["warnings"])
        return cls(variables, coords, sweep, warnings, attrs["backend"], attrs["qtwin_version"])

    def _shown(self) -> list[Block]:
        parts = [self.device.name, "from synthetic data" if self.device.synthetic else "", self._extent()]
        title = ", ".join(filter(None, parts))
        blocks = [*self._summary(), *self._details()]
        return [Title(title), *blocks] if title else blocks

    def _extent(self) -> str:
        sizes = self._sweep.sizes.items()
        axes = " and ".join(f"{n:,} {'value' if n == 1 else 'values'} of {dim}" for dim, n in sizes)
        return axes and f"swept over {axes}"

    def _summary(self) -> list[Block]:
        """The metrics. With `_details`, this is what a terminal and a notebook show."""
        metrics = {name: v for name, v in self._variables.items() if v.dims == self._sweep.dims}
        return [summary_table(metrics, self._sweep)]

    def _details(self) -> list[Block]:
        return []

    def _text_columns(self) -> dict[str, Variable]:
        """Columns of text for the CSV."""
        return {}

    def _nested(self, variable: Variable) -> Any:
        if not variable.dims or variable.dims[0] in self._sweep.dims:
            return json_values(variable.values)
        rows = zip(self._coords[variable.dims[0]].values, variable.values, strict=True)
        return {str(label): self._nested(Variable(variable.dims[1:], row, {})) for label, row in rows}


class Contents(NamedTuple):
    """What a result holds, as plain arrays in SI. Reading it does not import xarray."""

    variables: dict[str, Variable]
    coords: dict[str, Variable]
    sweep: Sweep
    version: str


# Figures read a result through these functions. As methods, they would be promises to users.
def contents(result: Result) -> Contents:
    return Contents(result._variables, result._coords, result._sweep, result._version)


def summary(result: Result) -> list[Block]:
    """The metrics, as a terminal shows them."""
    return result._summary()


def slice_at(result: R, index: Mapping[str, int]) -> R:
    """The result at one position on some axes. A parameter that then has one value goes into the device."""

    def cut(group: Mapping[str, Variable]) -> dict[str, Variable]:
        return {
            name: Variable(
                tuple(dim for dim in v.dims if dim not in index),
                np.asarray(v.values[tuple(index.get(dim, slice(None)) for dim in v.dims)]),
                v.attrs,
            )
            for name, v in group.items()
        }

    variables, coords, whole, version = contents(result)
    swept = cut(whole.parameters)
    device = result.device.with_values({path: float(v.values) for path, v in swept.items() if not v.dims})
    sweep = Sweep(device, {path: v for path, v in swept.items() if v.dims})
    return type(result)(cut(variables), cut(coords), sweep, result.warnings, result.backend, version)


def provenance(
    kind: str, device: Device, warnings: Sequence[str], backend: str = "cpu", version: str = __version__
) -> dict[str, Any]:
    """The attributes that say where a saved result of a device came from."""
    return {
        "qtwin_format": FORMAT,
        "qtwin_version": version,
        "kind": kind,
        "device": json.dumps(device.settings()),
        "backend": backend,
        "seed": device.seed,
        "warnings": json.dumps(list(warnings)),
    }
