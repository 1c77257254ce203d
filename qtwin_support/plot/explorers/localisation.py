"""How well an array places a dipole, against its noise and its errors of gain."""

from collections.abc import Mapping
from typing import Any
from warnings import warn

import numpy as np
from matplotlib.figure import Figure

from qtwin_support.display import palette
from qtwin_support.errors import InputError, PhysicsWarning, quoted
from qtwin_support.lab.cardiac import ErrorMap, Localiser, Sensors, error_map, example_array
from qtwin_support.lab.cardiac.dipoles import Kind
from qtwin_support.lab.cardiac.monte_carlo import TARGET
from qtwin_support.plot.explorers.explorer import COARSE, Explorer, round_values, slider
from qtwin_support.plot.explorers.markup import image_html, paragraph, plain_ticks, two_panels
from qtwin_support.plot.style import mark_synthetic, styled
from qtwin_support.units import format_quantity

_NOISES = round_values(1e-14, 1e-11, COARSE)
_DRAWS = 100
# The depth (m) at which the strength of the source is given.
_DEPTH = 0.07


def explore_localisation(sensors: Sensors | None = None, *, source: Kind = "current") -> Explorer:
    """The error in the position of a synthetic dipole that lies under the middle of an array.

    The sliders set its depth, its strength (the largest reading that it would give from 70 mm), the noise
    of one reading after averaging, and the scatter of the gains. Each point of the curve is 100 fits.

    Args:
        sensors: the array, such as a recording's `sensors`. By default, `example_array()`.
        source: 'current' or 'magnetic'.

    >>> explorer = explore_localisation()
    >>> repr(explorer).endswith("an explorer, which shows in a notebook")
    True
    """
    if not isinstance(sensors, Sensors | None):
        raise InputError(f"sensors: needs an array, such as a recording's sensors, but is {quoted(sensors)}.")
    model = Localiser(sensors or example_array(), source)
    along = model.region.frame[0]

    def under(depth: float) -> np.ndarray:
        return model.region.placed(np.array([0, 0, -depth]))

    def draw(settings: Mapping[str, Any]) -> str:
        moment = along * settings["peak"] / np.abs(model.field(under(_DEPTH), along)).max()
        position = under(settings["depth"])
        errors = error_map(model, position, moment, _NOISES, [settings["gain"]], _DRAWS)
        chosen = _NOISES.index(settings["noise"])
        if (walled := errors.on_bound[chosen, 0]) > 0.05:
            message = f"{walled:.0%} of the fits end on a wall of the search, which understates the error."
            warn(message, PhysicsWarning, stacklevel=1)
        figure = _figure(model, model.field(position, moment), errors, chosen)
        description = "The reading of each sensor, and the error of the fitted position against the noise."
        return image_html(figure, description) + paragraph(_summary(errors, chosen))

    controls = [
        slider("depth", "Depth", "m", np.arange(30, 151, 10) / 1e3, _DEPTH),
        slider("peak", "Strength", "T", round_values(1e-12, 2e-10, COARSE), 1e-11),
        slider("noise", "Noise", "T", _NOISES, 5e-13),
        slider("gain", "Gain error", "%", [0, *round_values(1e-3, 0.2, COARSE)], 0.01),
    ]
    few = {"depth": (0.05, 0.07, 0.1), "gain": (0.01, 0.05)}
    return Explorer(f"Localising a {model.kind} dipole", controls, draw, few=few)


def _summary(errors: ErrorMap, chosen: int) -> str:
    found = f"The fits miss by {1e3 * errors.rms[chosen, 0]:.3g} mm rms."
    allowed, target = errors.required_noise(TARGET, errors.gain[0]), f"The target of {1e3 * TARGET:g} mm"
    if np.isnan(allowed):
        return f"{found} {target} is {'missed' if errors.rms[0, 0] >= TARGET else 'met'} at every noise here."
    return f"{found} {target} allows a noise of {format_quantity(allowed, 'T', 3)}."


@styled
def _figure(model: Localiser, field: np.ndarray, errors: ErrorMap, chosen: int) -> Figure:
    figure, (array, curve) = two_panels()
    x, y, _ = 1e3 * model.region.local(model.sensors.positions).T
    top = 1e12 * np.abs(field).max()
    dots = array.scatter(x, y, 140, 1e12 * field, cmap="RdBu_r", vmin=-top, vmax=top, ec=palette.GREY)
    figure.colorbar(dots, ax=array, shrink=0.7).ax.set_title("pT")
    array.set(title="Readings", xlabel="along the dipole (mm)", ylabel="across it (mm)", aspect="equal")
    array.margins(0.12)

    noise, rms = 1e12 * errors.noise, 1e3 * errors.rms[:, 0]
    curve.loglog(noise, rms, color=palette.VIOLET)
    curve.plot(noise[chosen], rms[chosen], "o", color=palette.BLACK, label="this noise")
    curve.axhline(1e3 * TARGET, color=palette.GREY, linestyle="--", linewidth=1, label="target")
    curve.set(xlabel="noise of the mean (pT)", ylabel="rms error (mm)")
    curve.legend(loc="upper left")
    plain_ticks(curve.xaxis, curve.yaxis)
    mark_synthetic(curve)
    return figure
