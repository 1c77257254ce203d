"""The ODMR spectrum of an NV device as a study."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from qtwin_support.batch.evaluate import announce
from qtwin_support.batch.sweep import Sweep, Variable
from qtwin_support.errors import InputError
from qtwin_support.results.odmr import ODMR
from qtwin_support.sensors.channels.floor import without_noise
from qtwin_support.sensors.channels.noisy import shared_noise
from qtwin_support.sensors.declarations import Caution
from qtwin_support.sensors.loading.build import DeviceSource, load
from qtwin_support.sensors.nv.device import NVDevice
from qtwin_support.sensors.nv.odmr import Lines
from qtwin_support.sensors.nv.wire import AXES
from qtwin_support.units import format_quantity
from qtwin_support.units.points import positive_points

MAX_FREQUENCIES = 100_000
# The drive (Hz) for a device that names none, and whose spin does not dephase.
_LEAST_DRIVE = 1e4


def odmr(device: DeviceSource, *, frequencies: Any = None) -> ODMR:
    r"""The ODMR spectrum of an NV device, its eight lines, and its sensitivity along x, y and z.

    The `lines` (Hz) come from the eigenvalues of :math:`D S_z^2 + \gamma\,\mathbf B\cdot\mathbf S` on each
    of the four axes, with any `ground_strain`. Each has the shape of the device's own line: a Lorentzian if
    it was measured, and if it is solved, the sum over the centres of the ensemble, which need not be one. The
    `vector_sensitivity` (T/√Hz) counts photon noise alone, with the lines read in turn. It is
    :math:`\sqrt3` times that of one line if all eight are separate.

    Args:
        device: a loaded device, a preset or a device file. Its `bias_vector` separates the lines.
        frequencies: in Hz, as a list or as 'START:STOP:N'. By default they cover every line.

    >>> from qtwin_support import load
    >>> data = odmr(load("nv-cw", bias_vector=["1 mT", "2.2 mT", "4.1 mT"])).data
    >>> (data.lines.values[[0, -1]] / 1e6).round().tolist()
    [2754.0, 2990.0]
    """
    given = load(device)
    if not isinstance(given, NVDevice):
        raise InputError(f"only an NV device has an ODMR spectrum, but this is a {given.sensor} sensor.")
    asked = (
        None if frequencies is None else positive_points("frequencies", frequencies, "Hz", MAX_FREQUENCIES)
    )
    driven = _continuous(given)
    lines = Lines.of(driven)
    frequency = _covering(lines) if asked is None else asked
    fluorescence = lines.fluorescence(frequency)
    if min(fluorescence.min(), lines.fluorescence(lines.centres).min()) <= 0:
        raise InputError("the lines overlap, and their dips add up to all of the light. Raise the bias.")
    sensitivity = (
        lines.vector_sensitivity(float(without_noise(given).bright_rate()) / given.reference_cost)
        / given.flux_gain
    )

    def described(dim: str, values: Any, unit: str, name: str) -> Variable:
        return Variable((dim,) if dim else (), np.asarray(values), {"units": unit, "long_name": name})

    variables = {
        "lines": described("line", lines.centres, "Hz", "centre of the line"),
        "dips": described("line", lines.dips, "1", "dip of the line alone"),
        "linewidth": described("", lines.width, "Hz", "full width at half depth"),
        "fluorescence": described("frequency", fluorescence, "1", "relative fluorescence"),
        "vector_sensitivity": described("component", sensitivity, "T/sqrt(Hz)", "sensitivity"),
    }
    coords = {
        "frequency": described("frequency", frequency, "Hz", "microwave frequency"),
        "orientation": Variable(("line",), np.array(list(AXES))[lines.axes], {}),
        "component": Variable(("component",), np.array(list("xyz")), {}),
    }
    return ODMR(
        variables, coords, Sweep(given), announce(_cautions(given, driven, sensitivity), Sweep(given))
    )


def _continuous(device: NVDevice) -> NVDevice:
    """The device under continuous light and microwaves, where no noise is sampled."""
    running = without_noise(device).scheme.under_steady_light()
    if running.has_measured_line or np.isfinite(device.number("rabi")):
        return running
    return running.with_values({"rabi": max(float(running.dephasing_rate()) / np.pi, _LEAST_DRIVE)})


def _covering(lines: Lines) -> np.ndarray:
    """An even grid, with more points on each line."""
    members = (lines.centres[:, None] + lines.offsets).ravel()
    margin = 6 * lines.width + 0.05 * np.ptp(members)
    near = np.add.outer(members, lines.width * np.linspace(-3, 3, 49))
    even = np.linspace(members.min() - margin, members.max() + margin, 801)
    return np.unique(np.concatenate([even, near.ravel()]))


def _cautions(given: NVDevice, driven: NVDevice, sensitivity: np.ndarray) -> Iterator[Caution]:
    # Only those of the parts, since a spectrum sweeps the carrier and runs no scheme.
    yield from driven.part_cautions()
    yield Caution(
        bool(shared_noise(given)),
        "vector_sensitivity counts photon noise alone, and leaves out `noise`. `qtwin spectrum` includes it",
    )
    if given.pulses and not driven.has_measured_line:
        drive = format_quantity(driven.number("rabi"), "Hz", 3)
        yield Caution(
            True,
            f"this device is pulsed, so the widths and dips are those of its laser left on, with a drive "
            f"of {drive}. Set sequence: cw, with rabi or with linewidth and dip",
        )
    if given.orientations == 1:
        yield Caution(True, "orientations: 1 leaves two of the lines, which give no vector. Set it to 4")
    else:
        yield Caution(
            np.isinf(sensitivity).any(),
            "lines coincide, so they do not give every component of the field. Set a bias_vector that has a "
            "different projection on each axis, such as [1 mT, 2.2 mT, 4.1 mT]",
        )
    yield Caution(given.flux_gain != 1, "flux_gain is taken to be the same along x, y and z")
    yield Caution(
        np.linalg.norm(given.crystal_bias()) > 0.01,
        "a field of over 10 mT across an axis lowers the dips of that orientation, which is left out",
    )
