"""Echoes in natural diamond, which carbon-13 collapses and brings back every two of its Larmor periods."""

from collections.abc import Iterator

import numpy as np

from qtwin_support.lab.fits import forms
from qtwin_support.lab.fits.cautions import FitCaution
from qtwin_support.lab.fits.estimates import Estimate
from qtwin_support.lab.fits.frequencies import peaks
from qtwin_support.lab.fits.separable import CurveModel, Points, Shape, Values, solve
from qtwin_support.units import format_quantity

_CARBON_RATIO = 10.7084e6  # Hz/T
_FEWEST_SETTINGS = 15
# The collapse time goes as 1/sqrt(B) and the period as 1/B. In natural diamond, a collapse of 6 us
# revives at about 38 us, so the period is near the square of the collapse time over this (s).
_COLLAPSE_SCALE = 1e-6
# A 1/e time (s), and the exponent above which a faster fall may be a collapse. Strongly coupled nuclei make
# a fast one Gaussian, and a bath of electron spins gives no exponent over 3.
_COLLAPSES = ((15e-6, 1.8), (30e-6, 2.3), (100e-6, 3.3))


def echo_models(points: Points, stretch: float | None) -> Iterator[CurveModel]:
    """A plain decay, and that decay as the envelope of revivals.

    With p = pi t/period, a nucleus takes a part sin(p)^2 sin(r p)^2 of the echo, where r is the ratio of its
    frequencies in the two spin states. The bath has many, whose r are normally spread about 1.
    """
    x, y, _ = points
    plain = forms.decay(x, "t2", stretch)
    yield plain
    if (settings := np.unique(x)).size < _FEWEST_SETTINGS:
        return
    # Narrow revivals put as much into the harmonics of their rate, and a lone one shows only as a bump.
    found = solve(plain, points)
    bump = x[np.argmax(np.convolve(found.misfit * np.sign(found.values["amplitude"]), np.ones(3), "same"))]
    periods = [k / f for f in peaks(x, y) for k in (1, 2)] + [bump / k for k in (1, 2, 3)]
    shapes = plain.shapes | {
        "t2": plain.shapes["t2"]._replace(starts=[0.4 * x[-1], 1.5 * x[-1]]),
        "revival_period": Shape(periods, 3 * np.quantile(np.diff(settings), 0.25), 1.3 * x[-1], "s"),
        "revival_width": Shape([0.1, 0.3, 1.0], 0.005, 3),
        "coupling_spread": Shape([0.03, 1.0], 1e-3, 100),
    }

    def terms(t: np.ndarray, v: Values) -> dict[str, np.ndarray]:
        phase, envelope = np.pi * t / v["revival_period"], plain.terms(t, v)
        shifted = (1 - np.cos(2 * phase) * np.exp(-2 * (v["coupling_spread"] * phase) ** 2)) / 2
        bath = np.exp(-shifted * (np.sin(phase) / v["revival_width"]) ** 2)
        return envelope | {"amplitude": envelope["amplitude"] * bath}

    text = f"{plain.description}, times the collapses and revivals of carbon-13"
    yield plain._replace(description=text, shapes=shapes, terms=terms)


def revival_cautions(fitted: dict[str, Estimate], last: float) -> Iterator[FitCaution]:
    """Name the revivals of an echo that was measured up to the time `last`, or a collapse that lacks them."""
    t2, stretch = fitted["t2"], fitted.get("stretch")
    if period := fitted.get("revival_period"):
        field = format_quantity(2 / (_CARBON_RATIO * period.value), "T", 3)
        seen = period.value < last
        yield FitCaution(
            f"the echo revives every {period}, as carbon-13 makes it do in {field}. "
            + (
                "t2 is that of the revivals' envelope, and holds only for an echo that ends on one"
                if seen
                else "The scan ends before the top of the first revival, so it gives no t2. Measure further"
            ),
            not seen,
        )
        return
    steep = stretch and any(t2.value < time and stretch.value - stretch.error > x for time, x in _COLLAPSES)
    if steep and last < 2 * (expected := t2.value**2 / _COLLAPSE_SCALE):
        yield FitCaution(
            f"so fast and steep a fall (stretch = {stretch}) may be the first collapse that carbon-13 "
            f"causes, which is not T2. Measure past its revival, near {format_quantity(expected, 's', 3)} "
            "in natural diamond. If none comes, hold the exponent with --stretch",
            True,
        )
