"""From a spectrum's points to its reported lines, its field and the cautions about them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from qtwin_support.display.text_tables import Block, TextTable, Title
from qtwin_support.errors import InputError
from qtwin_support.lab.fits.cautions import FitCaution, first_grave
from qtwin_support.lab.fits.columns import MeasuredCurve
from qtwin_support.lab.fits.estimates import CurveFit, Estimate, estimates_json
from qtwin_support.lab.fits.odmr.cautions import line_cautions, misfit_cautions
from qtwin_support.lab.fits.odmr.field import Field, Resonance, faint_ones, field_and_spurs, field_of
from qtwin_support.lab.fits.odmr.lines import Estimates, depth_of, line_estimates
from qtwin_support.lab.fits.odmr.model import SpectrumModel
from qtwin_support.lab.fits.odmr.profiles import SINGLE
from qtwin_support.lab.fits.odmr.sampling import spikes
from qtwin_support.lab.fits.odmr.scan import MAX_LINES
from qtwin_support.lab.fits.odmr.search import find_lines
from qtwin_support.units import format_quantity

_FEWEST_POINTS = 12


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
    lone, cautions = spikes(curve.y.values), list(curve.cautions)
    if lone.any():
        curve = curve.where(~lone)
        cautions.append(
            FitCaution(f"{lone.sum()} lone point(s) far from their neighbours were left out as spikes")
        )
    spectrum = find_lines(curve.points, forms, isotopes, count) if np.ptp(curve.y.values) else None
    found, shared = line_estimates(spectrum, curve) if spectrum and spectrum.lines else ([], {})
    lines = [line for line in found if math.isfinite(line["centre"].error)]
    if spectrum is None or not lines:
        raise InputError(
            "no line stands clear of the noise and the baseline, inside the sweep and wider than its step. "
            "Average for longer, sweep further or more finely, or check the columns. For a lock-in's "
            "signal with a large offset, give --form derivative."
            + "".join(f" Also, {caution.message}." for caution in curve.cautions)
        )
    if len(lines) < len(found):
        cautions.append(
            FitCaution("a feature at an end of the sweep is not counted as a line. Crop it with --range")
        )
    field, lines, left_out = _counted(lines, spectrum.sweep.ends, may_drop=count is None)
    deepest = max(lines, key=_depth)
    cautions += [*left_out, *misfit_cautions(spectrum, deepest), *line_cautions(spectrum, lines, deepest)]
    if first_grave(cautions):
        field = Field({}, "The fit is not determined, so it gives no field.")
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
        spectrum.curve,
        lines,
        field.estimates,
        field.ambiguity,
        objection=first_grave(cautions),
    )


def _depth(line: Estimates) -> float:
    return abs(depth_of(line).value)


def _counted(
    features: list[Estimates], ends: tuple[float, float], may_drop: bool
) -> tuple[Field, list[Estimates], list[FitCaution]]:
    """The field, the features that count as lines, and what to say of the others."""
    found = [
        Resonance(line["centre"], line["linewidth"].value, _depth(line) * line["linewidth"].value)
        for line in features
    ]
    field, spurs = field_and_spurs(found, ends) if may_drop else (field_of(found, ends), ())
    spurs = spurs or tuple(faint_ones(found)[: max(len(found) - MAX_LINES, 0)])
    lines, cautions = [line for i, line in enumerate(features) if i not in spurs], []
    if spurs:
        places = " and ".join(format_quantity(found[i].centre.value, "Hz", 5) for i in sorted(spurs))
        message = f"what is faint at {places} does not belong with the lines, and is fitted but not counted"
        cautions.append(FitCaution(message))
    if len(lines) > MAX_LINES:
        cautions.append(FitCaution(f"it has more than {MAX_LINES} lines. Choose some with --range", True))
        lines = sorted(sorted(lines, key=_depth)[-MAX_LINES:], key=lambda line: line["centre"].value)
    return field, lines, cautions


def _description(spectrum: SpectrumModel, count: int) -> str:
    shape = spectrum.shape
    kind = "partly Gaussian" if shape.gaussian else "Lorentzian"
    if shape.multiplet != SINGLE and not spectrum.is_resolved:
        kind = "flat-topped"
    noun = {"dips": "dip", "peaks": "peak"}.get(shape.form, "line") + "s" * (count > 1)
    ground = {1: "level", 2: "sloping"}.get(len(spectrum.baseline), "curved")
    text = f"{count} {kind} {noun} on a {ground} baseline"
    text = f"the derivative of {text}" if shape.is_modulated else text
    text = f"the magnitude of {text}" if shape.form == "magnitude" else text
    if not (shape.multiplet.label and spectrum.is_resolved):
        return text
    pattern = f"{'an uneven' if shape.uneven else 'a'} {shape.multiplet.label}"
    return f"{text}. Each is {pattern}, with the width and depth of its deepest component"
