"""The cautions about a fitted spectrum."""

import math
from collections.abc import Iterator

import numpy as np

from qtwin_support.lab.fits.cautions import FitCaution
from qtwin_support.lab.fits.odmr.field import SPLITTING, STRAIN
from qtwin_support.lab.fits.odmr.lines import Estimates, depth_of
from qtwin_support.lab.fits.odmr.model import SpectrumModel
from qtwin_support.lab.fits.odmr.sampling import correlation_length, point_scatter, step_of
from qtwin_support.lab.fits.odmr.search import is_cut_off
from qtwin_support.units import format_quantity

_DEEPEST, _BROADEST = 0.6, 60e6
# The rms misfit beyond the noise, over the deepest line's height, that is too much: there, or anywhere.
_MISSED_AT_LINE, _MISSED = 0.04, 0.18


def line_cautions(
    spectrum: SpectrumModel, lines: list[Estimates], deepest: Estimates
) -> Iterator[FitCaution]:
    """A doubt about the deepest line is grave, since that is the one that a device takes."""
    sweep = spectrum.sweep
    for line in lines:
        centre, width, depth = line["centre"].value, line["linewidth"].value, depth_of(line)
        where, doubt = f"the line at {format_quantity(centre, 'Hz', 5)}", ""
        if width < 2 * step_of(sweep.points.x, centre):
            doubt = f"{where} is under two steps wide. Sweep in finer steps"
        elif is_cut_off(centre, width, sweep.ends):
            doubt = f"{where} is cut off by the end of the sweep. Sweep further"
        elif width > min(_BROADEST, 0.7 * sweep.span):
            doubt = f"{where} is so broad that it may be the baseline. Sweep further, or lower the power"
        elif not (line["linewidth"].is_determined and abs(depth.value) > 3 * depth.error):
            doubt = f"the data do not determine {where}. Average for longer, or sweep further"
        if doubt:
            yield FitCaution(doubt, line is deepest)
    partner = 2 * SPLITTING - deepest["centre"].value
    is_missing = len(lines) == 1 and abs(partner - SPLITTING) > STRAIN
    if is_missing and sweep.ends[0] < partner < sweep.ends[1] and len(spectrum.baseline) > 2:
        yield FitCaution(
            f"the line should have a partner near {format_quantity(partner, 'Hz', 4)}, which the curved "
            "baseline may have taken up. Look at it with --plot, and try --lines"
        )
    if "dip" in deepest and deepest["dip"].value > _DEEPEST:
        yield FitCaution(
            "no NV line is so deep, so the baseline is not the level of the light. Fit the raw signal", True
        )
    if "dip" not in deepest and not spectrum.shape.is_modulated:
        yield FitCaution("the baseline is not the level of the light, so the lines have a height but no dip")


def misfit_cautions(spectrum: SpectrumModel, deepest: Estimates) -> Iterator[FitCaution]:
    x, _, sigma = points = spectrum.sweep.points
    height = abs(
        deepest["height"].value if "height" in deepest else deepest["dip"].value * deepest["level"].value
    )
    reach = deepest["linewidth"].value + spectrum.splitting * spectrum.is_resolved
    missed = _excess(spectrum, reach) * np.median(sigma) / height
    at_line = int(np.abs(x - deepest["centre"].value).argmin())
    # Filtered noise leaves an excess everywhere.
    wrong_shape = missed[at_line] > _MISSED_AT_LINE + min(3 * np.median(missed), _MISSED_AT_LINE)
    worst = at_line if wrong_shape else int(missed.argmax())
    exact = np.std(spectrum.misfit) < 100 * points.floor
    if wrong_shape or missed[worst] > _MISSED:
        yield FitCaution(
            f"poor fit: near {format_quantity(x[worst], 'Hz', 5)} the model misses the spectrum by "
            f"{100 * missed[worst]:.0f} % of the deepest line. Look at the lines and the baseline with "
            "--plot, and try --range, --form or --lines",
            True,
        )
    elif not exact and (length := correlation_length(spectrum.misfit)) > 2.5:
        yield FitCaution(
            "the residuals have a pattern, from a lock-in's filter, a drift or a shape that the model lacks. "
            f"The errors are widened {math.sqrt(length):.1f} times for it. Look at it with --plot"
        )
    level = spectrum.level(x)
    if np.ptp(level - np.polynomial.Polynomial.fit(x, level, 1)(x)) > 2 / 3 * height:
        yield FitCaution(
            "the baseline has swells about as tall as the lines, or taller, which may be lines too. "
            "Look at it with --plot"
        )


def _excess(spectrum: SpectrumModel, reach: float) -> np.ndarray:
    """The rms misfit within `reach` of each point, beyond what noise could leave there."""
    x, misfit = spectrum.sweep.points.x, spectrum.misfit
    first, last = np.searchsorted(x, x - reach), np.searchsorted(x, x + reach, "right")
    count, white = last - first, point_scatter(misfit) ** 2

    def local(z: np.ndarray) -> np.ndarray:
        total = np.r_[0, np.cumsum(z)]
        return (total[last] - total[first]) / count

    # Noise may grow with the signal, as that of a magnitude does.
    noise = np.clip(local(np.pad(np.diff(misfit, 2), 1) ** 2 / 6), white, 2.5 * white)
    return np.sqrt(np.maximum(local(misfit**2) - noise * (1 + 4 * np.sqrt(2 / count + 6 / len(x))), 0))
