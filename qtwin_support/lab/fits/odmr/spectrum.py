"""From a spectrum's points to its reported lines, its field and the cautions about them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from qtwin_support.display.text_tables import Block, TextTable, Title
from qtwin_support.errors import InputError
from qtwin_support.lab.fits.cautions import FitCaution, first_grave
from qtwin_support.lab.fits.columns import MeasuredCurve
from qtwin_support.lab.fits.estimates import CurveFit, Estimate, estimates_json
from qtwin_support.lab.fits.odmr.field import Field, field_of
from qtwin_support.lab.fits.odmr.profiles import (
    MULTIPLETS,
    FittedLine,
    FittedSpectrum,
    LineShape,
    lines_of,
    step_of,
)
from qtwin_support.lab.fits.odmr.search import (
    MAX_LINES,
    correlation_length,
    find_lines,
    is_cut_off,
    point_scatter,
)
from qtwin_support.lab.fits.separable import Points, Values
from qtwin_support.units import format_quantity

Estimates = dict[str, Estimate]
_FEWEST_POINTS = 12
_DEEPEST = 0.6
# Components that are wider than this many splittings show no minima of their own.
_BLENDED = math.sqrt(3)


@dataclass(frozen=True, eq=False, repr=False)
class OdmrFit(CurveFit):
    """A fitted spectrum. `parameters` are those of the deepest of the `lines`, which rise in frequency.

    `field_estimates` has the `field`, with its components and D where the lines give them. `ambiguity` says
    what they leave open.
    """

    lines: list[Estimates]
    field_estimates: Estimates
    ambiguity: str

    @property
    def field(self) -> Estimate | None:
        return self.field_estimates.get("field")

    def to_dict(self) -> dict[str, Any]:
        found = estimates_json(self.field_estimates)
        field = {"field": found.pop("field") | found} if found else {}
        lines = [estimates_json(line) for line in self.lines]
        return super().to_dict() | {"lines": lines, **field, "ambiguity": self.ambiguity}

    def _shown(self) -> list[Block]:
        names = list(self.lines[0])
        rows = [
            [
                _in_megahertz(line["centre"]),
                *(str(line[name]) for name in names[1:]),
                "deepest" if line["centre"] == self.parameters["centre"] else "",
            ]
            for line in self.lines
        ]
        shared = {name: x for name, x in self.parameters.items() if name not in names} | self.field_estimates
        blocks: list[Block] = [
            Title(f"odmr: {self.model}"),
            TextTable([*names, ""], rows, "l" * len(rows[0])),
        ]
        if shared:
            blocks.append(TextTable(["", ""], [[name, str(x)] for name, x in shared.items()], "ll"))
        return [*blocks, self.ambiguity]


def _in_megahertz(frequency: Estimate) -> str:
    return f"{Estimate(frequency.value / 1e6, frequency.error / 1e6)} MHz"


def fit_spectrum(
    curve: MeasuredCurve, synthetic: bool, forms: list[str], isotopes: list[str], count: int | None
) -> OdmrFit:
    if np.unique(curve.x.values).size < (fewest := max(_FEWEST_POINTS, 4 * (count or 0) + 6)):
        raise InputError(f"this fit needs {fewest} frequencies or more. Sweep in finer steps.")
    spikes = _spikes(curve.y.values)
    curve = curve.where(~spikes)
    points, cautions = curve.points, []
    if spikes.any():
        cautions.append(
            FitCaution(f"{spikes.sum()} lone point(s) far from their neighbours were left out as spikes")
        )
    spectrum = find_lines(points, forms, isotopes, count) if np.ptp(points.y) else None
    found, shared = _estimates(spectrum, curve) if spectrum and spectrum.lines else ([], {})
    lines = [line for line in found if math.isfinite(line["centre"].error)]
    if spectrum is None or not lines:
        raise InputError(
            "no line stands clear of the noise, inside the sweep and wider than its step. "
            "Average for longer, sweep further or more finely, or check the columns."
        )
    if len(lines) < len(found):
        cautions.append(
            FitCaution("a feature at an end of the sweep is not counted as a line. Crop it with --range")
        )
    if len(lines) > MAX_LINES:
        cautions.append(FitCaution(f"it has more than {MAX_LINES} lines. Choose some with --range", True))
        lines = sorted(sorted(lines, key=_depth)[-MAX_LINES:], key=lambda line: line["centre"].value)
    deepest = max(lines, key=_depth)
    cautions += _cautions(spectrum, curve, lines, deepest)
    field = _field(spectrum.family, lines, points, first_grave(cautions))
    cautions += [FitCaution(field.caution)] if field.caution else []
    return OdmrFit(
        "odmr",
        _description(spectrum, len(lines)),
        deepest | shared,
        curve.read,
        synthetic,
        [caution.message for caution in cautions],
        curve.x,
        curve.y,
        partial(spectrum.solution.model.curve, values=spectrum.solution.values),
        lines,
        field.estimates,
        field.ambiguity,
        objection=first_grave(cautions),
    )


def _spikes(y: np.ndarray) -> np.ndarray:
    """Points that leap from the curve while their neighbours stay on it, as no sampled line does."""
    from scipy.ndimage import median_filter

    leap = np.abs(y - median_filter(y, 9, mode="mirror"))
    noise = max(point_scatter(y), 1e-3 * np.ptp(y))
    beside = np.maximum(np.r_[0, leap[:-1]], np.r_[leap[1:], 0])
    return (leap > 8 * noise) & (beside < 0.15 * leap)


def _depth(line: Estimates) -> float:
    return abs(line.get("dip", line.get("height", line["level"])).value)


def _is_blended(family: LineShape, width: float) -> bool:
    return 0 < _BLENDED * family.multiplet.splitting < width


def _blend(family: LineShape, width: float, v: Values) -> tuple[float, float]:
    """The full width and the height of a whole multiplet whose components have unit height."""
    offsets = np.linspace(0, width + 3 * family.multiplet.splitting, 1000)
    flank = family._replace(form="peaks").profile(offsets, width, v)
    return 2 * float(np.interp(-flank[0] / 2, -flank, offsets)), float(flank[0])


def _estimates(spectrum: FittedSpectrum, curve: MeasuredCurve) -> tuple[list[Estimates], Estimates]:
    """Each line's parameters, by rising frequency, and those that the lines share."""
    family, solution, points = spectrum.family, spectrum.solution, curve.points
    blended = [_is_blended(family, line.width) for line in spectrum.lines]
    tallest = [np.abs(family.multiplet.components(i, solution.values)).argmax() for i in range(len(blended))]

    def report(v: Values) -> dict[str, float]:
        values = {name: v[name] for name in ("hyperfine", "gaussian") if name in v}
        for i, (centre, width, _) in enumerate(lines_of(v)):
            height = float(family.multiplet.components(i, v)[tallest[i]])
            baseline = family.baseline(np.array([centre]), points.x[0], points.x[-1])
            level = sum(v[name] * float(term[0]) for name, term in baseline.items())
            whole, gain = _blend(family, width, v) if blended[i] else (width, 1.0)
            each = {"centre": centre, "linewidth": whole, "dip": -gain * height / (level or 1e-100)}
            # A derivative's height is half of its swing, if it is Lorentzian.
            swing = 3 * math.sqrt(3) / 8 * width / whole if family.form == "derivative" else 1
            each |= {"height": gain * height * swing, "level": level}
            values |= {f"{name}{i}": value for name, value in each.items()}
        return values

    variance = max(solution.reduced_chi_squared, float(curve.sigma is not None))
    reporting = replace(solution, model=solution.model._replace(report=report))
    errors = reporting.errors(points, variance * correlation_length(solution.misfit))
    errors |= {
        name.replace("width", "linewidth"): math.inf for name in solution.at_bounds() if name != "gaussian"
    }
    values, signal = report(solution.values), curve.signal_unit
    units = {"centre": "Hz", "linewidth": "Hz", "dip": "", "height": signal, "level": signal}
    lines = [
        {name: Estimate(values[f"{name}{i}"], errors[f"{name}{i}"], unit) for name, unit in units.items()}
        for i in range(len(blended))
    ]
    lit = family.form != "derivative" and all(0 < line["dip"].value < 1 for line in lines)
    for line in lines:
        del line["height" if lit else "dip"]
    shared = {
        n: Estimate(values[n], errors[n], u)
        for n, u in (("hyperfine", "Hz"), ("gaussian", ""))
        if n in values
    }
    return sorted(lines, key=lambda line: line["centre"].value), shared


def _cautions(
    spectrum: FittedSpectrum, curve: MeasuredCurve, lines: list[Estimates], deepest: Estimates
) -> Iterator[FitCaution]:
    solution, points = spectrum.solution, curve.points
    for line in lines:
        where = f"the line at {format_quantity(line['centre'].value, 'Hz', 5)}"
        depth = line.get("dip") or line["height"]
        if line["linewidth"].value < 2 * step_of(points.x, line["centre"].value):
            yield FitCaution(f"{where} is under two steps wide. Sweep in finer steps", line is deepest)
        elif is_cut_off(FittedLine(line["centre"].value, line["linewidth"].value), points.x):
            yield FitCaution(f"{where} is cut off by the end of the sweep. Sweep further", line is deepest)
        elif not (line["linewidth"].is_determined and abs(depth.value) > 3 * depth.error):
            yield FitCaution(
                f"the data do not determine {where}. Average for longer, or sweep further", line is deepest
            )
    exact = math.sqrt(solution.reduced_chi_squared) < 100 * points.floor
    if not exact and (length := correlation_length(solution.misfit)) > 2.5:
        yield FitCaution(
            "the residuals have a pattern, from a lock-in's filter, a drift or a shape that the model lacks. "
            f"The errors are widened {math.sqrt(length):.1f} times for it. Look at it with --plot"
        )
    if "dip" in deepest and deepest["dip"].value > _DEEPEST:
        yield FitCaution(
            "no NV line is so deep, so the baseline is not the level of the light. Fit the raw signal", True
        )
    if "dip" not in deepest and spectrum.family.form != "derivative":
        yield FitCaution("the baseline is not the level of the light, so the lines have a height but no dip")


def _field(family: LineShape, lines: list[Estimates], points: Points, undetermined: str) -> Field:
    centres = [line["centre"] for line in lines]
    if undetermined:
        return Field({}, "The fit is not determined, so it gives no field.")
    if not family.multiplet.splitting and len(lines) > 2:
        gaps = np.diff([centre.value for centre in centres])
        for multiplet in MULTIPLETS[1:3]:
            if 2 * (np.abs(gaps / multiplet.splitting - 1) < 0.05).sum() >= len(lines):
                return Field({}, f"The lines may be the hyperfine components of {multiplet.isotope}.")
    return field_of(centres, [line["linewidth"].value for line in lines], (points.x[0], points.x[-1]))


def _description(spectrum: FittedSpectrum, count: int) -> str:
    family = spectrum.family
    shape = "partly Gaussian" if family.gaussian else "Lorentzian"
    noun = {"dips": "dip", "peaks": "peak", "derivative": "line"}[family.form] + "s" * (count > 1)
    text = f"{count} {shape} {noun} on a {'curved' if family.curved else 'sloping'} baseline"
    text = f"the derivative of {text}" if family.form == "derivative" else text
    if not family.multiplet.label:
        return text
    blends = [_is_blended(family, line.width) for line in spectrum.lines]
    sizes = "the whole blend" if all(blends) else "its deepest component"
    mixed = ", or of the whole where they blend" if any(blends) and not all(blends) else ""
    return f"{text}. Each is {family.multiplet.label}, with the width and depth of {sizes}{mixed}"
