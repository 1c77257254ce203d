"""The designs that share one sensitivity."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qtwin_support.batch.evaluate import sensitivities
from qtwin_support.batch.sweep import Sweep, Variable, make_sweep
from qtwin_support.errors import InputError
from qtwin_support.noise.cache import noise_cache
from qtwin_support.results.budget import Budget
from qtwin_support.sensors.loading.build import DeviceSource, load
from qtwin_support.sensors.metrics import metric_units
from qtwin_support.studies.budget import budget
from qtwin_support.units import Quantity, format_quantity


def iso_sensitivity(device: DeviceSource, sensitivity: float | str, *, sweep: Mapping[str, Any]) -> Budget:
    """The budget along the curve of one sensitivity, through the plane of two swept parameters.

    The curve is solved for, to rounding, wherever it crosses a line of the grid. The points lie
    along the axis `point`, in rising order of the first parameter. `sensitivity` is a text with its
    unit, or a number in SI (T/√Hz for a magnetometer).

    >>> plane = {"t2_star": "0.1us:10us:9:log", "leakage": "1e-5:1e-3:9:log"}
    >>> curve = iso_sensitivity("nv-paper", "100 pT/sqrt(Hz)", sweep=plane).data
    >>> bool(abs(curve.sensitivity / 100e-12 - 1).max() < 1e-9)
    True
    """
    import xarray as xr
    from scipy.optimize.elementwise import find_root

    grid = make_sweep(load(device), sweep)
    if len(grid.dims) != 2 or grid.dims != tuple(grid.parameters):
        raise InputError("a locus needs a sweep of two parameters, each along its own axis.")
    unit = metric_units(grid.device)["sensitivity"]
    target = Quantity(unit, positive=True).parse(sensitivity)
    with noise_cache():
        eta = sensitivities(grid)

        corners = np.array(np.broadcast_arrays(*map(grid.aligned, grid.parameters.values())))
        starts, ends = _crossed_edges(eta > target, corners)
        if not starts.size:
            lowest, highest = (format_quantity(x, unit) for x in (eta.min(), eta.max()))
            raise InputError(
                f"the sensitivity runs from {lowest} to {highest} in this plane. Choose one between."
            )

        def excess(along: np.ndarray, edge: np.ndarray) -> np.ndarray:
            points = (1 - along) * starts[:, edge.astype(int)] + along * ends[:, edge.astype(int)]
            paired = {name: Variable(("edge",), x, {}) for name, x in zip(grid.dims, points, strict=True)}
            return 1 - target / sensitivities(Sweep(grid.device, paired))

        along = find_root(excess, (0.0, 1.0), args=(np.arange(starts.shape[1], dtype=float),)).x
        points = np.unique((1 - along) * starts + along * ends, axis=1)
        curve = {
            name: xr.DataArray(values, dims="point") for name, values in zip(grid.dims, points, strict=True)
        }
        return budget(grid.device, sweep=curve)


def _crossed_edges(above: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two ends, (2, edges) each, of every edge of the grid across which `above` changes."""
    down, across = above[:-1] != above[1:], above[:, :-1] != above[:, 1:]
    starts = np.hstack([corners[:, :-1][:, down], corners[:, :, :-1][:, across]])
    ends = np.hstack([corners[:, 1:][:, down], corners[:, :, 1:][:, across]])
    finite = np.isfinite(starts + ends).all(axis=0)
    return starts[:, finite], ends[:, finite]
