"""The cautions that come with a fit."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qtwin_support.lab.fits.estimates import Estimate
from qtwin_support.lab.fits.separable import Points, Solution

# The rms of a pattern in the residuals over that of the curve, past which the model is another curve's.
_MOST_MISSED = 0.15


class FitCaution(NamedTuple):
    message: str
    is_grave: bool = False
    """Whether it leaves the fit undetermined."""


def first_grave(cautions: list[FitCaution]) -> str:
    """Why the fit is not determined, or nothing if it is."""
    return next((caution.message for caution in cautions if caution.is_grave), "")


def neighbour_correlation(misfit: np.ndarray) -> float:
    return float(misfit[1:] @ misfit[:-1] / max(misfit @ misfit, 1e-300))


def residual_cautions(best: Solution, points: Points, errors_known: bool) -> Iterator[FitCaution]:
    misfit, n = best.misfit, len(points.x)
    flat = (points.y - np.average(points.y, weights=points.sigma**-2)) / points.sigma
    if flat @ flat - misfit @ misfit < (4 * len(best.values) + 2 * math.log(n)) * best.reduced_chi_squared:
        yield FitCaution(
            "poor fit: the curve stands no clearer of the noise than chance would. Average for longer", True
        )
    exact = np.std(misfit) < 1e-4 * np.std(flat)
    patterned = not exact and neighbour_correlation(misfit) > max(0.3, 3 / math.sqrt(n))
    # Noise differs from each point to the next, and what a model misses does so only here and there.
    noise = np.quantile(np.abs(np.diff(misfit)), 0.68) ** 2 / 2
    if patterned and (missed := (np.mean(misfit**2) - noise) / np.mean(flat**2)) > _MOST_MISSED**2:
        yield FitCaution(
            f"poor fit: the residuals have a pattern, and the model misses {100 * math.sqrt(missed):.0f} % "
            "of the curve's swing. Look at it with --plot, and choose the part that it suits with --range",
            True,
        )
    elif patterned:
        yield FitCaution(
            "poor fit: the residuals have a pattern that the model misses, so the errors are too small"
        )
    elif errors_known and best.reduced_chi_squared > 2 + 4 * math.sqrt(2 / n):
        yield FitCaution(
            f"poor fit: chi-squared is {best.reduced_chi_squared:.1f} a point. The errors allow for it"
        )
    elif not exact and (outliers := np.abs(misfit) > 10 * np.quantile(np.abs(misfit), 0.8)).any():
        yield FitCaution(
            f"poor fit: {outliers.sum()} point(s) lie far off the curve. Look at them with --plot, and "
            "empty their cells if they are faults",
            bool(misfit[outliers] @ misfit[outliers] > 0.5 * misfit @ misfit),
        )


def parameter_cautions(best: Solution, fitted: dict[str, Estimate], x: np.ndarray) -> Iterator[FitCaution]:
    for name, shape in best.model.shapes.items():
        # A Rabi frequency is sound even if its oscillation never decays, whatever the exponent.
        # So is an envelope, whatever the shape of the revivals under it.
        if name in ("decay_time", "revival_width", "coupling_spread"):
            continue
        if not fitted[name].is_determined:
            remedy = "Hold it with --stretch" if name == "stretch" else "Measure over a range that suits it"
            yield FitCaution(
                f"the data do not determine {name}. {remedy}", name == "rabi" or "rabi" not in fitted
            )
        elif shape.unit not in ("", "Hz") and fitted[name].value > 1.5 * x[-1]:
            yield FitCaution(f"{name} lies beyond the last point, so it is an extrapolation. Measure further")
        elif name == "rabi" and fitted[name].value * np.ptp(x) < 0.75:
            yield FitCaution("the record holds less than one Rabi period. Measure longer pulses", True)
    if "t2_star" in fitted and "detuning" not in fitted:
        yield FitCaution("no detuning shows, and a small one passes for dephasing. Detune to be sure of T2*")
