"""A labelled result: it prints, plots, saves and opens as an xarray data set."""

import json
import math
from collections.abc import Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from qtwin_support.files import atomic_write
from qtwin_support.studies.sweep import Sweep, Variable
from qtwin_support.studies.tables import summary_text
from qtwin_support.version import __version__

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

FORMAT = 1


class Result:
    """The outcome of a study. Studies and `load_result` make these; do not call the class.

    Attributes:
        device: the device, before any sweep.
        warnings: the reasons to doubt the result, as they were announced.
        backend: what computed it.
    """

    _kind: ClassVar[str] = "result"

    def __init__(
        self,
        variables: dict[str, Variable],
        coords: dict[str, Variable],
        sweep: Sweep,
        warnings: Sequence[str] = (),
        backend: str = "cpu",
        version: str = __version__,
    ) -> None:
        self._variables, self._coords, self._sweep, self._version = variables, coords, sweep, version
        self.device, self.warnings, self.backend = sweep.device, list(warnings), backend

    @cached_property
    def data(self) -> "xr.Dataset":
        """Every variable in SI, with a `units` attribute."""
        # xarray takes a second to import, and a printed budget does not need it.
        import xarray as xr

        attrs = {
            "qtwin_format": FORMAT,
            "qtwin_version": self._version,
            "kind": self._kind,
            "device": json.dumps(self.device.settings()),
            "swept": json.dumps(list(self._sweep.fields)),
            "backend": self.backend,
            "seed": self.device.seed,
            "warnings": json.dumps(self.warnings),
        }
        variables, coords = (
            {name: tuple(v) for name, v in group.items()} for group in (self._variables, self._coords)
        )
        return xr.Dataset(variables, coords, attrs)

    def save(self, path: str | PathLike[str]) -> None:
        """Write netCDF under exactly this name. An older file survives if the writing fails."""
        with atomic_write(Path(path)) as scratch:
            self.data.to_netcdf(scratch, engine="h5netcdf")

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """Bars for one device, curves for one swept axis, maps for two. With `path`, save the figure too."""
        from qtwin_support.plot.results import plot_result

        return plot_result(self, path)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints: a labelled axis is a dictionary, a sweep a list, and infinity "inf"."""
        swept = self._sweep
        return {
            **{name: self._nested(variable) for name, variable in self._variables.items()},
            "units": {name: variable.unit for name, variable in (self._variables | swept.fields).items()},
            "sweep_axes": list(swept.dims),
            "sweep": {name: json_values(variable.values) for name, variable in swept.fields.items()},
            "warnings": self.warnings,
            "backend": self.backend,
        }

    def __repr__(self) -> str:
        sweep = self._sweep
        metrics = {name: v for name, v in self._variables.items() if v.dims == sweep.dims}
        return summary_text(metrics, sweep)

    def _nested(self, variable: Variable) -> Any:
        if not variable.dims or variable.dims[0] in self._sweep.dims:
            return json_values(variable.values)
        rows = zip(self._coords[variable.dims[0]].values, variable.values, strict=True)
        return {str(label): self._nested(Variable(variable.dims[1:], row, {})) for label, row in rows}


def json_values(values: np.ndarray) -> Any:
    """Lists of floats that strict JSON can hold."""
    if np.isfinite(values).all():
        return values.tolist()
    if values.ndim:
        return [json_values(row) for row in values]
    return None if math.isnan(values) else str(float(values))
