"""What is reported of each fitted line, with its errors."""

import math

import numpy as np

from qtwin_support.lab.fits.columns import MeasuredCurve
from qtwin_support.lab.fits.estimates import Estimate
from qtwin_support.lab.fits.odmr.model import SpectrumModel
from qtwin_support.lab.fits.odmr.profiles import SINGLE
from qtwin_support.lab.fits.odmr.sampling import correlation_length
from qtwin_support.lab.fits.separable import standard_errors

Estimates = dict[str, Estimate]


def depth_of(line: Estimates) -> Estimate:
    return line.get("dip") or line["height"]


def line_estimates(spectrum: SpectrumModel, curve: MeasuredCurve) -> tuple[list[Estimates], Estimates]:
    """Each line's parameters, by rising frequency, and those that the lines share."""
    shape, count = spectrum.shape, len(spectrum.lines)
    blended = shape.multiplet != SINGLE and not spectrum.is_resolved
    values, errors = _reported(spectrum, blended), _errors(spectrum, curve, blended)
    units = {
        "centre": "Hz",
        "linewidth": "Hz",
        "dip": "",
        "height": curve.signal_unit,
        "level": curve.signal_unit,
    }
    # The data do not fix a centre or a width that presses on a bound.
    errors[: 2 * count][(spectrum.vector == spectrum.bounds).any(axis=0)[: 2 * count]] = math.inf
    found = [Estimate(float(value), float(error)) for value, error in zip(values, errors, strict=True)]
    lines = [
        {name: found[k * count + i]._replace(unit=unit) for k, (name, unit) in enumerate(units.items())}
        for i in np.argsort(spectrum.centres)
    ]
    lit = not shape.is_modulated and all(0 < line["dip"].value < 1 for line in lines)
    for line in lines:
        del line["height" if lit else "dip"]
    shared = {"hyperfine": found[-2]._replace(unit="Hz")} if shape.multiplet.splitting and not blended else {}
    return lines, shared | ({"gaussian": found[-1]} if shape.gaussian else {})


def _reported(spectrum: SpectrumModel, blended: bool) -> np.ndarray:
    """The centres, widths, dips, heights and levels, and then the splitting and the Gaussian part."""
    centres, widths, heights = np.transpose(spectrum.lines)
    whole, gains = np.transpose([_blend(spectrum, width) if blended else (width, 1) for width in widths])
    levels = spectrum.level(centres)
    dips = -gains * heights / np.where(levels, levels, 1e-100)
    # A derivative's height is half of its swing, if it is Lorentzian.
    swings = 3 * math.sqrt(3) / 8 * widths / whole if spectrum.shape.is_modulated else 1
    return np.r_[
        centres, whole, dips, gains * heights * swings, levels, spectrum.splitting, spectrum.gaussian
    ]


def _blend(spectrum: SpectrumModel, width: float) -> tuple[float, float]:
    """The full width and the height of a whole multiplet whose components have unit height."""
    offsets = np.linspace(0, width + 3 * spectrum.splitting, 300)
    flank = spectrum.shape._replace(form="peaks").profile(
        offsets, width, spectrum.splitting, spectrum.gaussian
    )
    outer = np.maximum.accumulate(flank[::-1])
    return 2 * float(np.interp(outer[-1] / 2, outer, offsets[::-1])), float(outer[-1])


def _errors(spectrum: SpectrumModel, curve: MeasuredCurve, blended: bool) -> np.ndarray:
    free, vector = spectrum.bounds[0] < spectrum.bounds[1], spectrum.vector
    # A magnitude's floor has no slope where it is zero.
    slopes = spectrum.slopes()
    free &= slopes.any(axis=1)
    variance = spectrum.squares / max(len(spectrum.misfit) - spectrum.size, 1)
    # Each step moves the curve by a small part of the signal, whatever the parameter's unit.
    size = 1e-6 * np.std(curve.y.values) / np.median(curve.points.sigma)
    steps = size / np.maximum(np.abs(slopes[free]).max(axis=1), 1e-100)
    steps = np.minimum(steps, np.where(vector[free], 1e-4 * np.abs(vector[free]), np.inf))
    values = _reported(spectrum, blended)
    gradients = [
        (_reported(spectrum.at(vector + step * direction), blended) - values) / step
        for step, direction in zip(steps, np.eye(len(vector))[free], strict=True)
    ]
    variance = max(variance * correlation_length(spectrum.misfit), float(curve.sigma is not None))
    deviations = None if curve.deviations is None else curve.deviations / curve.points.sigma
    return standard_errors(slopes[free], np.array(gradients), variance, deviations)
