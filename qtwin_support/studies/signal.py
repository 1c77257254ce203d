"""The signal of a device, and how far it can be driven, without the cost of a budget."""

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np

from qtwin_support.batch.evaluate import Study, announce, error_output, evaluate, sensitivity_cautions
from qtwin_support.batch.running import Run, RunOptions
from qtwin_support.batch.sweep import make_sweep
from qtwin_support.noise.cache import noise_cache
from qtwin_support.results.result import Result
from qtwin_support.sensors.channels.floor import floor_cautions
from qtwin_support.sensors.declarations import Caution, Output
from qtwin_support.sensors.device import Device
from qtwin_support.sensors.dynamic_range import CUT_SHORT, reach_of
from qtwin_support.sensors.loading.build import DeviceSource, load
from qtwin_support.sensors.metrics import metric_units, observe, sensitivity_of


def signal(
    device: DeviceSource, *, sweep: Mapping[str, Any] | None = None, **run: Unpack[RunOptions]
) -> Result:
    """The signal and the sensitivity of a device, averaged over its noise. The arguments are `budget`'s.

    An NV device gives `coherence`, `population` (of m_s = 0, at the end of one shot), `count_rate` and
    `sensitivity`, each with its standard error in `*_error`. The coherence is the length of the averaged
    transverse spin just before the last pulse; if the sequence does not close with a pulse, that of the
    whole spin at its end. The count rate (1/s) is that of the detected photons under steady light, with no
    microwaves, and the sensitivity is in T/√Hz. `cw` and `swept-odmr` add the relative `fluorescence`, and
    with a measured line they give no coherence or population.

    >>> data = signal("nv-paper", sweep={"tau": ["0.5 us", "1 us"]}).data
    >>> data.coherence.values.round(3)
    array([0.69 , 0.476])
    """
    return solve_signal(device, sweep, run)


def dynamic_range(
    device: DeviceSource, *, sweep: Mapping[str, Any] | None = None, **run: Unpack[RunOptions]
) -> Result:
    r"""What `signal` gives, with the `dynamic_range`, in the unit of what is sensed.

    That is how far the sensed quantity may move from its working point, in the worse direction, before the
    slope has fallen to half. For a Ramsey fringe at its steepest point it is :math:`1/(6\gamma\tau)`. If
    the model ends first, a lower bound is given, with a warning.

    >>> from qtwin_support import load
    >>> tuned = load("nv-paper", tau="1 us", field=0, temperature_offset=0)
    >>> round(float(dynamic_range(tuned).data.dynamic_range) * 1e6, 1)
    5.9
    """
    return solve_signal(device, sweep, run, ranged=True)


def solve_signal(
    device: DeviceSource, sweep: Mapping[str, Any] | None, run: Mapping[str, Any], ranged: bool = False
) -> Result:
    grid = make_sweep(load(device), sweep)
    options = Run.of(run, grid)
    whole = grid.batch()
    outputs = {
        **whole.signal_outputs,
        "sensitivity": Output(metric_units(whole)["sensitivity"], "sensitivity"),
    }
    study = Study(_signal_arrays, outputs, {}, readings=4, name="signal")
    if ranged:
        outputs["dynamic_range"] = Output(whole.quantity(whole.sensed).unit, "dynamic range")
        study = Study(_ranged_arrays, outputs | {"cut_short": Output("", "")}, {}, 4, name="dynamic range")
    with noise_cache():
        variables, coords = evaluate(study, grid, options)
        cautions = [*whole.cautions(), *floor_cautions(whole), *sensitivity_cautions(variables)]
        cautions += options.cautions(grid)
    if ranged:
        variables.pop("cut_short_error", None)
        cautions.append(Caution(variables.pop("cut_short").values > 0, CUT_SHORT))
    warnings = announce(cautions, grid)
    for name, output in outputs.items():
        exact = variables[name]._replace(values=np.zeros(grid.shape))
        attrs = exact.attrs | {"long_name": error_output(output).long_name}
        variables.setdefault(f"{name}_error", exact._replace(attrs=attrs))
    return Result(variables, coords, grid, warnings, options.backend)


def _signal_arrays(device: Device, _: int) -> dict[str, Any]:
    with np.errstate(all="ignore"):
        reading, observed = device.signal()
        return {**observed, "sensitivity": sensitivity_of(observe(device, reading, scatter=False))}


def _ranged_arrays(device: Device, ndim: int) -> dict[str, Any]:
    distance, cut_short = reach_of(device, ndim)
    return _signal_arrays(device, ndim) | {"dynamic_range": distance, "cut_short": 1.0 * cut_short}
