"""Choosing among the models of a decay, an oscillation or a saturation curve, and judging the best."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qtwin_support.errors import InputError
from qtwin_support.lab.fits.cautions import FitCaution, parameter_cautions, residual_cautions
from qtwin_support.lab.fits.columns import MeasuredCurve
from qtwin_support.lab.fits.estimates import Estimate
from qtwin_support.lab.fits.frequencies import among_aliases
from qtwin_support.lab.fits.separable import CurveModel, Points, Solution, refine, solve
from qtwin_support.units import format_quantity

Models = Callable[[Points], list[CurveModel]]
"""The models to try, with starting values that suit these points."""

_FREQUENCIES = ("rabi", "detuning", "frequency")
# k first points are out of line if they add more than k + 10 sqrt(k) to chi-squared: 7 standard deviations.
_OUT_OF_LINE = 10.0


class Judged(NamedTuple):
    """The best fit, the part of the curve that it used, and the time from which it counts."""

    solution: Solution
    parameters: dict[str, Estimate]
    cautions: list[FitCaution]
    curve: MeasuredCurve
    origin: float

    @property
    def points(self) -> Points:
        return self.curve.points._replace(x=self.curve.x.values - self.origin)


def best_fit(models: Models, curve: MeasuredCurve, from_first_point: bool, waits: float = 1.0) -> Judged:
    """The best of the models. A few points at either end that take it over are named.

    First points are left out if need be. Last ones never are, since they may start something new.

    `waits` is the ratio of the curve's abscissa to the file's, in which a range is given.
    """
    whole = _as_counts(models, _judged(models, curve, from_first_point), from_first_point)
    found = _without_first_points(models, whole, from_first_point, waits)
    if not (count := _points_out_of_line(models, found, last=True)):
        return found
    rest = _judged(models, found.curve.where(slice(-count)), from_first_point)
    for name, estimate in rest.parameters.items():
        own, allowed = found.parameters.get(name, estimate), max(2 * estimate.error, 0.05 * estimate.value)
        if name in rest.solution.model.shapes and abs(own.value - estimate.value) > allowed:
            message = (
                f"the last {count} point(s) take over the fit: {name} is {own} with them, and {estimate} "
                "without. If they are references or faults, leave them out with --range "
                f":{_before(found.curve, len(found.curve.x.values) - count, waits)}"
            )
            return found._replace(cautions=[FitCaution(message, True), *found.cautions])
    return found


def _as_counts(models: Models, plain: Judged, from_first_point: bool) -> Judged:
    """The fit with Poisson's errors, if the signal is whole counts that range widely and scatter so.

    With equal weights, the noise of the brightest points would pass for a fault.
    """
    curve, counts = plain.curve, plain.curve.y.values
    if curve.sigma is not None or not 0 <= counts.min() < counts.max() / 4 or (counts % 1).any():
        return plain
    expected = np.maximum(counts - plain.solution.misfit, 1)
    read = f"{curve.read} Took the signal for counts, with Poisson's errors."
    found = _judged(models, replace(curve, sigma=np.sqrt(expected), read=read), from_first_point)
    scatter = found.solution.misfit[expected > 3] ** 2
    return found if len(scatter) and 0.2 < scatter.mean() < 3 else plain


def _before(curve: MeasuredCurve, index: int, waits: float) -> str:
    """An end for --range, half-way to the point before, so that rounding cannot move it past one."""
    between = curve.x.values[max(index - 1, 0) : index + 1].mean() / waits
    return format_quantity(between, curve.x.unit or "", 6).replace(" ", "").replace("µ", "u")


def _without_first_points(models: Models, whole: Judged, from_first_point: bool, waits: float) -> Judged:
    curve, count = whole.curve, _points_out_of_line(models, whole, last=False)
    if not count:
        return whole
    rest = _judged(models, curve.where(slice(count, None)), from_first_point)
    shifts = {
        name: abs(whole.parameters[name].value / estimate.value - 1)
        for name, estimate in rest.parameters.items()
        if name in rest.solution.model.shapes and name in whole.parameters
        if abs(whole.parameters[name].value - estimate.value) > 4 * estimate.error
    }
    overwhelmed = whole.solution.reduced_chi_squared > 2 * rest.solution.reduced_chi_squared
    if not shifts or not (overwhelmed or max(shifts.values()) > 0.1):
        return whole
    name, start = next(iter(shifts)), _before(curve, count, waits)
    message = (
        f"the first {count} point(s) take over the fit: {name} is {whole.parameters[name]} with them, "
        f"and {rest.parameters[name]} without"
    )
    if overwhelmed and not curve.has_start and not any(caution.is_grave for caution in rest.cautions):
        remedy = f"They were left out, as by --range {start}: (to keep them, give --range a start)"
        read = f"{curve.read} The first {count} point(s) were left out."
        cautions = [FitCaution(f"{message}. {remedy}"), *rest.cautions]
        return rest._replace(cautions=cautions, curve=replace(rest.curve, read=read))
    caution = FitCaution(f"{message}. If they are not signal, leave them out with --range {start}:", True)
    return whole._replace(cautions=[caution, *whole.cautions])


def _points_out_of_line(models: Models, whole: Judged, last: bool) -> int:
    """How many first or last points disagree with a fit of the others, by Chow's test of prediction."""
    points, n = whole.points, len(whole.curve.x.values)

    def without(count: int) -> Points:
        return points.where(slice(n - count) if last else slice(count, None))

    few = max(min(n // 5, 5), n // 25)
    rest = without(few)
    if np.unique(rest.x).size < len(whole.solution.values) + 5 or np.ptp(rest.y) == 0:
        return 0
    # Points that take over a fit may have chosen its model too, but then they leave cautions.
    if last and not whole.cautions:
        found = refine(whole.solution.model, rest, whole.solution.values)
    else:
        own = whole.solution.model.description
        found = _chosen([m for m in models(rest) if whole.cautions or m.description == own], rest)[0]
    variance = max(found.reduced_chi_squared, points.floor**2)

    def agrees(other: Solution) -> bool:
        more = len(other.misfit) - len(found.misfit)
        added = other.misfit @ other.misfit - found.misfit @ found.misfit
        return bool(added <= variance * (more + _OUT_OF_LINE * math.sqrt(more)))

    def suffices(count: int) -> bool:
        return agrees(refine(found.model, without(count), found.values))

    if agrees(whole.solution):
        return 0
    count = bisect_left(range(few), True, key=suffices)
    # A range cannot part the repeats of one setting.
    inwards = -points.x[::-1] if last else points.x
    return int(np.searchsorted(inwards, inwards[count - 1], "right")) if count else 0


def _chosen(models: list[CurveModel], points: Points) -> tuple[Solution, list[Solution]]:
    """The simplest fit that the data allow, and its aliases."""
    fits = []
    for model in models:
        found = solve(model, points)
        if len(found.values) < len(points.x) - 1:
            name = next((name for name in _FREQUENCIES if name in model.shapes), None)
            fits.append(among_aliases(found, points, name) if name else (found, []))
    if not fits:
        raise InputError(f"{len(points.x)} points are too few for this fit. Measure more.")
    return min(fits, key=lambda fit: fit[0].cost(points.floor))


def _judged(models: Models, curve: MeasuredCurve, from_first_point: bool) -> Judged:
    origin = float(curve.x.values[0]) if from_first_point else 0.0
    points = curve.points._replace(x=curve.x.values - origin)
    best, aliases = _chosen(models(points), points)
    known = curve.sigma is not None
    errors = best.errors(points, max(best.reduced_chi_squared, float(known)), curve.deviations)
    errors |= dict.fromkeys(best.at_bounds(), math.inf)
    units = {name: shape.unit for name, shape in best.model.shapes.items()} | {"pi_pulse": "s"}
    others = [best.model.report(alias.values) for alias in aliases]
    parameters = {
        name: Estimate(
            value, max([errors[name], *(abs(o[name] - value) for o in others)]), units.get(name, "")
        )
        for name, value in best.model.report(best.values).items()
    }
    cautions = [*curve.cautions, *residual_cautions(best, points, known)]
    if aliases:
        name = next(name for name in _FREQUENCIES if name in parameters)
        listed = " or ".join(dict.fromkeys(format_quantity(other[name], "Hz") for other in others))
        message = (
            f"an alias fits as well: {name} may be {listed}, since the samples leave gaps. "
            "The errors cover that. Add samples in the gaps"
        )
        cautions.append(FitCaution(message, True))
    return Judged(
        best, parameters, [*cautions, *parameter_cautions(best, parameters, points.x)], curve, origin
    )
