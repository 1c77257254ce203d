"""The budget of every pixel of a device that varies across its field of view."""

import itertools
from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np

from qtwin_support.batch.running import Run, RunOptions
from qtwin_support.batch.sweep import Variable
from qtwin_support.noise.cache import noise_cache
from qtwin_support.results.limiters import leader
from qtwin_support.results.map import PIXEL_DIMS, BudgetMap
from qtwin_support.sensors.device import hooks
from qtwin_support.sensors.loading.build import DeviceSource, load
from qtwin_support.studies.budget import solve_budget
from qtwin_support.studies.layers import pixel_sweep


def budget_map(
    device: DeviceSource,
    layers: Mapping[str, Any],
    *,
    mask: Any = None,
    shape: tuple[int, int] | None = None,
    mask_bounds: bool = False,
    decimal: str | None = None,
    **run: Unpack[RunOptions],
) -> BudgetMap:
    """The budget of each pixel. Invalid pixels are masked and counted, and do not affect the others.

    Besides the variables of a budget, the result has `valid`, and `sensitivity_limiter`, `rmse_limiter`
    and `robustness_limiter`, which are numbers into their `flag_meanings`. An NV device adds
    `strain_bias` and `control_bias`, the shares of stress and of pulse errors.

    Layers and the mask are paired by the names of their axes and by their coordinates, where they have
    them, and otherwise by position. Layers that cover different places are refused.

    Args:
        device: gives every parameter that has no layer.
        layers: for any numeric parameters, a 2-D array in SI, a `DataArray` with `units`, or the text
            ``FILE:UNIT`` or ``FILE:VARIABLE:UNIT`` of any file that `lab.read_map` reads.
        mask: an array or a file that is non-zero at the pixels to keep.
        shape: (rows, columns), for a file that holds one long column.
        mask_bounds: whether to leave out pixels that are piled up on the bounds of a fit.
        decimal: 'point' or 'comma', where a text file is ambiguous.
        run: `backend`, `executor` and the other `RunOptions`.

    >>> result = budget_map("nv-paper", {"stress": [[0.0, 1e6]]})
    >>> result.data.rmse_limiter.flag_meanings.split()[result.data.rmse_limiter.values[0, 1]]
    'stress'
    """
    grid, given, notes = pixel_sweep(load(device), layers, mask, shape, mask_bounds, decimal)
    options = Run.of(run, grid, coalitions=True)
    with noise_cache():
        variables, coords, _, warnings = solve_budget(grid, options)
    coords |= {path: coords[path]._replace(values=values) for path, values in given.items()}
    mechanisms, drifts = (list(map(str, coords[dim].values)) for dim in ("mechanism", "drift"))
    bias = variables["bias"]
    valid, known = ~np.isnan(bias.values), {mechanism.name for mechanism in grid.device.known_mechanisms}

    for (name, mechanism), suffix in itertools.product(hooks(grid.device).bias_maps.items(), ("", "_error")):
        if mechanism in known and (source := variables.get(f"bias_share{suffix}")):
            absent = mechanism not in mechanisms
            values = np.where(valid, 0.0, np.nan) if absent else source.values[mechanisms.index(mechanism)]
            attrs = bias.attrs | {"long_name": f"{name}{suffix}".replace("_", " ")}
            variables[name + suffix] = Variable(PIXEL_DIMS, values, attrs)
    # A large share that another cancels does not limit the RMSE; the shot noise then does.
    shot_limited = variables["shot_noise"].values > np.abs(bias.values)
    causes = {
        "sensitivity": (mechanisms, leader(variables, "sensitivity")),
        "rmse": (
            [*mechanisms, "shot_noise"],
            np.where(shot_limited, len(mechanisms) + 1, leader(variables, "bias")),
        ),
        "robustness": (drifts, leader(variables, "robustness")),
    }
    for metric, (names, flags) in causes.items():
        attrs = {
            "flag_values": np.arange(len(names) + 1, dtype=np.int8),
            "flag_meanings": " ".join(["none", *names]),
        }
        variables[f"{metric}_limiter"] = Variable(PIXEL_DIMS, flags.astype(np.int8), {"units": "1", **attrs})
    variables["valid"] = Variable(
        PIXEL_DIMS, valid.astype(np.int8), {"units": "1", "long_name": "valid pixel"}
    )
    return BudgetMap(variables, coords, grid, [*notes, *warnings], options.backend)
