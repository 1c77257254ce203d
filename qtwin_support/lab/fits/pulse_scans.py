"""The contrast of a whole scan of laser pulses, none of which need be fully bright or fully dark."""

import math

from qtwin_support.lab.fits import forms
from qtwin_support.lab.fits.estimates import Estimate
from qtwin_support.lab.fits.separable import Points, Solution, Values, solve

FEWEST_PULSES = 10
# A model describes the scan if it leaves under this part of its variance, or no more than its noise.
_LEFT = 0.1


def rabi_contrast(points: Points) -> Estimate | None:
    """The full swing of a damped oscillation in the gated counts, taken back to where it starts.

    `points.x` numbers the pulses from 0. It is None unless they follow such an oscillation.
    """

    def report(v: Values) -> dict[str, float]:
        size, phase = math.hypot(v["cos"], v["sin"]), math.atan2(-v["sin"], v["cos"])
        # The first pulse has some length, and so lies past an extreme by this many steps.
        past = max((phase + math.pi / 2) % math.pi - math.pi / 2, 0) / (2 * math.pi * v["rabi"])
        size *= math.exp(min(past / v["decay_time"], 10))
        return {"contrast": 2 * size / (v["offset"] + size)}

    found = solve(forms.rabi(points.x, points.y, 1.0)._replace(report=report), points)
    # Bright and dark pulses in turn are an oscillation too, at the highest frequency.
    if not _describes(found, points) or not 0.6 / points.x[-1] < found.values["rabi"] < 0.4:
        return None
    error = found.errors(points, max(found.reduced_chi_squared, 1))["contrast"]
    contrast = Estimate(report(found.values)["contrast"], error)
    return contrast if contrast.is_determined else None


def relaxes(points: Points) -> bool:
    """Whether the gated counts settle step by step on one level, as in a scan of T1 or of an echo."""
    found = solve(forms.decay(points.x, "time", None), points)
    return _describes(found, points) and 1 < found.values["time"] < points.x[-1]


def _describes(found: Solution, points: Points) -> bool:
    flat = (points.y - points.y.mean()) / points.sigma
    whole, left = flat @ flat, found.misfit @ found.misfit
    clear = whole - left > 40 * max(found.reduced_chi_squared, 1)
    return bool(clear and (left < _LEFT * whole or found.reduced_chi_squared < 2))
