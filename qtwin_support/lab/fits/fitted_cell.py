"""What a fitted free decay means for a vapour cell.

A measured 1/T2 is no parameter of a cell: the nucleus slows spin destruction, and exchange and the probe add
to it. So the cell's own decay is fitted in the same way, and `wall_relaxation` takes what is missing.
"""

from typing import cast

import numpy as np

from qtwin_support.engine.jet import value
from qtwin_support.lab.fits.estimates import CurveFit, Estimate
from qtwin_support.lab.fits.fitted import Findings, Found
from qtwin_support.lab.fits.separable import CurveModel, Points, Shape, solve
from qtwin_support.sensors.loading.build import load
from qtwin_support.sensors.vapour.decay import solve_decay
from qtwin_support.sensors.vapour.device import CaesiumDevice
from qtwin_support.units import format_quantity

_ROUNDS = 6
# Beyond this many lifetimes, a decay has no weight in its fit.
_LIFETIMES = 8


def cell_findings(fit: CurveFit, cell: CaesiumDevice) -> Findings:
    """The field, the relaxation and the readout with which `cell` gives the fitted decay."""
    frequency, t2, amplitude, noise = (fit.parameters[n] for n in ("frequency", "t2", "amplitude", "noise"))
    span, ratio = float(np.ptp(fit.x.values)), cell.species.gyromagnetic_ratio
    interval, duration = span / (len(fit.x.values) - 1), min(span, _LIFETIMES * t2.value)
    field, walls, rate_error = frequency.value / ratio, 0.0, t2.error / t2.value**2
    stretch = fit.parameters["stretch"].value if "stretch" in fit.parameters else float(fit.held["stretch"])
    for _ in range(_ROUNDS):
        changes = {"field": field, "wall_relaxation": walls, "window": duration, "sample_interval": interval}
        twin = cast(CaesiumDevice, load(cell, **changes))
        own_frequency, own_rate, spin = _as_fitted(twin, t2.value, stretch)
        field += (frequency.value - own_frequency) / ratio
        walls = max(walls + 1 / t2.value - own_rate, 0.0)

    found: Found = {"field": Estimate(field, frequency.error / ratio, "T")}
    cautions = []
    if not 0.5 * field < cell.field < 2 * field:
        cautions.append(
            f"its field was {format_quantity(cell.field, 'T')}. The new one holds only if the record is of "
            "the precession itself, neither mixed down nor undersampled"
        )
    if walls == 0 and own_rate - 1 / t2.value > 3 * rate_error:
        cautions.append(
            f"even with no walls it decays in {format_quantity(1 / own_rate, 's', 3)}, faster than the "
            f"measured {t2}, so its relaxation stays as it was. Check cell_temperature, the probe and "
            "spin_destruction"
        )
    else:
        found["wall_relaxation"] = Estimate(walls, rate_error, "1/s")
    measured = spin * noise.value / amplitude.value
    if not cell.derives("readout_noise"):
        error = measured * float(np.hypot(noise.error / noise.value, amplitude.error / amplitude.value))
        found |= {
            "readout_noise": Estimate(measured, error),
            "sample_interval": format_quantity(interval, "s", 6),
        }
    elif not 1 / 1.3 < (excess := measured / float(twin.number("readout_noise"))) < 1.3:
        cautions.append(
            f"against the signal, the record has {excess:.3g} times the probe's shot noise. To use it, set "
            f"'readout_noise: {measured:.3g}' and 'sample_interval: {format_quantity(interval, 's')}'"
        )
    return Findings(found, cautions)


def _as_fitted(cell: CaesiumDevice, lifetime: float, stretch: float) -> tuple[float, float, float]:
    """The frequency (Hz), 1/T2 (1/s) and amplitude that a fit finds in the cell's own decay."""
    decay, times = solve_decay(cell, cell.window), np.linspace(0, cell.window, 200)
    model = CurveModel(
        "",
        {"t2": Shape([lifetime], 1e-4 * lifetime, 1e6 * lifetime)},
        lambda t, v: {"amplitude": np.exp(-((t / v["t2"]) ** stretch))},
    )
    found = solve(model, Points(times, np.abs(value(decay.spin.at(times))), np.ones_like(times))).values
    return float(value(decay.frequency(cell.window))), 1 / found["t2"], found["amplitude"]
