"""The optical cycle of an NV device as a study."""

from collections.abc import Mapping
from typing import Any

from qtwin_support.batch.evaluate import Study, announce, check_possible, evaluate
from qtwin_support.batch.sweep import make_sweep
from qtwin_support.errors import InputError
from qtwin_support.results.result import Result
from qtwin_support.sensors.declarations import Output
from qtwin_support.sensors.loading.build import DeviceSource, load
from qtwin_support.sensors.members import member_count
from qtwin_support.sensors.nv.device import NVDevice
from qtwin_support.sensors.nv.optics import optical_contrast, polarisation
from qtwin_support.sensors.nv.parts import diamond, laser
from qtwin_support.sensors.nv.parts.common import OF_SPIN

_OUTPUTS = {
    "contrast": Output("", "optical contrast"),
    "effective_contrast": Output("", "contrast with the undriven centres"),
    "polarisation": Output("", "steady m_s = 0 population"),
}


def contrast(device: DeviceSource, *, sweep: Mapping[str, Any] | None = None) -> Result:
    """The readout contrast and the steady polarisation that the ten-level model predicts.

    The contrast is 1 - dark/bright over the readout window. It is always computed, even if the
    device gives a number for its budget. All are pure numbers. `sweep` is as for `budget`.

    >>> round(float(contrast("nv-paper").data.polarisation), 2)
    0.7
    """
    grid = make_sweep(load(device), sweep)
    whole = grid.batch()
    if not isinstance(whole, NVDevice):
        raise InputError(f"only an NV device has an optical contrast, but this is a {whole.sensor} sensor.")
    if whole.measured:
        check_possible(grid)
    # The steady state holds a whole matrix for each cell, where a reading holds a few numbers.
    readings = (16 if whole.excited_state == "secular" else 256) * member_count(whole, OF_SPIN)
    variables, coords = evaluate(Study(_optical_arrays, _OUTPUTS, {}, readings, reads_device=False), grid)
    return Result(
        variables, coords, grid, announce([*laser.cautions(whole), *diamond.optical_cautions(whole)], grid)
    )


def _optical_arrays(device: Any, _: int) -> dict[str, Any]:
    optical = optical_contrast(device)
    return {
        "contrast": optical,
        "effective_contrast": optical * device.charge_fraction() * device.driven_share(),
        "polarisation": polarisation(device),
    }
