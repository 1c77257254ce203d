"""The field that a set of lines gives, from the eigenvalues of D Sz^2 + gamma B.S."""

import math
from collections.abc import Iterator
from itertools import combinations, combinations_with_replacement
from typing import NamedTuple

import numpy as np

from qtwin_support.constants import NV_GYROMAGNETIC_RATIO as GAMMA
from qtwin_support.lab.fits.estimates import Estimate
from qtwin_support.lab.fits.odmr.profiles import HYPERFINE
from qtwin_support.lab.fits.separable import CurveModel, Points, Shape, Values, solve
from qtwin_support.sensors.nv.triplet import odmr_lines
from qtwin_support.units import format_quantity

# D near room temperature, how far a few tens of kelvin move it, and the range that is believed.
SPLITTING, _SPLITTING_ERROR, _SPLITTING_RANGE = 2.870e9, 2e6, (2.84e9, 2.885e9)
# Strain and electric fields split the line in no field at all, by up to about this much.
STRAIN = 20e6
# A feature with less than this part of a strong line's area may be a spur.
_FAINT = 0.3
# The orientations by falling projection, for a field with x >= y >= z >= 0.
_BY_PROJECTION = [0, 3, 2, 1]
_SHOULDERS = "lines so close, which no field explains, may be the shoulders of fewer. If so, give --lines"
_SYMMETRY = (
    "The lines are the same for any order and any signs of the field's three components in the crystal's "
    "frame, so they are given by size."
)


class Resonance(NamedTuple):
    centre: Estimate
    width: float
    area: float


class Field(NamedTuple):
    """What the lines say. `estimates` has `field` first, and is empty if they give none."""

    estimates: dict[str, Estimate]
    ambiguity: str
    caution: str = ""


def faint_ones(lines: list[Resonance]) -> list[int]:
    """The places in the list of those that may be spurs, the faintest first."""
    areas = np.array([line.area for line in lines])
    return [int(i) for i in np.argsort(areas) if areas[i] < _FAINT * np.quantile(areas, 0.75)]


def field_and_spurs(lines: list[Resonance], sweep: tuple[float, float]) -> tuple[Field, tuple[int, ...]]:
    """The field of all the lines or, failing that, of all but the fewest faint ones, and which those are."""
    whole, faint = field_of(lines, sweep), faint_ones(lines)[:4]
    if whole.estimates:
        return whole, ()
    for count in range(1, len(faint) + 1):
        for spurs in combinations(faint, count):
            field = field_of([line for i, line in enumerate(lines) if i not in spurs], sweep)
            if field.estimates:
                return field, spurs
    return whole, ()


def field_of(lines: list[Resonance], sweep: tuple[float, float]) -> Field:
    """The field from lines that rise in frequency, in a sweep between these two frequencies."""
    centres = [line.centre for line in lines]
    if len(centres) == 1:
        shift = abs(centres[0].value - SPLITTING)
        text = "One line gives no field, since D and the field's direction move it too."
        if STRAIN < shift < SPLITTING / 2:
            text += f" With D = 2.87 GHz, {format_quantity(shift / GAMMA, 'T', 3)} along the axis would do."
        return Field({}, text)
    if len(centres) == 2:
        return _from_pair(centres[0], centres[1], sweep)
    gaps = np.diff([centre.value for centre in centres])
    for multiplet in HYPERFINE[:2]:
        if 2 * (np.abs(gaps / multiplet.splitting - 1) < 0.05).sum() >= len(lines):
            return Field({}, "The lines are spaced as hyperfine components are. Try --hyperfine.")
    if gaps.sum() < STRAIN:
        return Field(
            {},
            "Strain and nuclear spins can spread lines as far as this, in no field at all.",
            _SHOULDERS,
        )
    fits = sorted(_vector_fits(lines), key=lambda fit: fit[0]) if len(lines) <= 8 else []
    if not fits:
        overlap = any(gap < line.width for gap, line in zip(gaps, lines, strict=False))
        return Field(
            {},
            f"No field puts the lines of four orientations at these {len(centres)} places. Some may lie "
            "outside the sweep or be too faint, or the light may come from separate centres or crystals.",
            _SHOULDERS if overlap else "",
        )
    best, caution = fits[0][1], ""
    if len(centres) < 8:
        caution = f"{len(centres)} lines give the field only if all eight lie in the sweep and some coincide"
        others = [fit["field"] for _, fit in fits[1:]]
        alternatives = [
            str(x) for x in others if abs(x.value - best["field"].value) > 2 * best["field"].error
        ]
        caution += f". Paired otherwise, they give {' or '.join(alternatives)}" if alternatives else ""
    return Field(best, f"This is the field's magnitude. {_SYMMETRY}", caution)


def _squares(lower: float, upper: float, splitting: float) -> np.ndarray:
    """The squares of gamma B along one axis and in all, from the invariants of its three levels."""
    zero = (2 * splitting - lower - upper) / 3
    low, high = zero + lower, zero + upper
    whole = splitting**2 - (zero * low + zero * high + low * high)
    return np.array([whole + zero * low * high / splitting, whole])


def _from_pair(lower: Estimate, upper: Estimate, sweep: tuple[float, float]) -> Field:
    gap, middle = upper.value - lower.value, (upper.value + lower.value) / 2
    inputs = np.array([lower.value, upper.value, SPLITTING])
    squares = _squares(*inputs)
    # A field across the axis raises both lines. So would two orientations whose partners were not swept.
    paired = middle - SPLITTING < 0.1 * gap + 3 * _SPLITTING_ERROR or sweep[0] < 2 * SPLITTING - upper.value
    if middle < _SPLITTING_RANGE[0] or upper.value > 2 * SPLITTING or not paired:
        return Field({}, "The two lines need not belong to one orientation. Sweep both sides of 2.87 GHz.")
    if gap < STRAIN or squares[0] <= 0:
        most = format_quantity(gap / 2 / GAMMA, "T", 3)
        return Field(
            {},
            "Strain, or a field across the axis, can split a line as far as this. "
            f"The field along the axis is at most about {most}.",
        )
    steps = np.diag([min(lower.error, gap), min(upper.error, gap), _SPLITTING_ERROR])
    spreads = np.linalg.norm([_squares(*inputs + x) - _squares(*inputs - x) for x in steps], axis=0) / 2
    sizes = np.sqrt([squares[0], squares.max()])
    axial, whole = (
        Estimate(float(size) / GAMMA, float(spread / (2 * size)) / GAMMA, "T")
        for size, spread in zip(sizes, spreads, strict=True)
    )
    return Field(
        {"field": axial, "magnitude": whole} if whole.error < 0.2 * whole.value else {"field": axial},
        "This is the field along the axis of one orientation, up to its sign, with no strain. The part "
        "across the axis rests on D, which is taken as 2870 ± 2 MHz, and its direction is unknown.",
    )


def _vector_fits(lines: list[Resonance]) -> Iterator[tuple[tuple[int, float], dict[str, Estimate]]]:
    """The field for each way to share four orientations among nested pairs of lines, after its rank.

    Lines that coincide by symmetry rank above those that would do so by chance.
    """
    centres, widths, _ = zip(*lines, strict=True)
    count, pairs, faint = len(lines), (len(lines) + 1) // 2, faint_ones(lines)
    for repeated in combinations_with_replacement(range(pairs), 4 - pairs):
        lower = np.sort([*range(pairs), *repeated])
        index = np.stack([lower, count - 1 - lower], axis=1).ravel()
        if (np.bincount(index)[faint] > 1).any():
            # Several transitions do not add up to a faint line.
            continue
        found, width = np.array([centres[i].value for i in index]), np.array(widths)[index]
        # Lines that were fitted as one may lie a part of its width apart.
        spread = np.where(np.bincount(index)[index] > 1, width / 6, 0)
        sigma = np.hypot([min(centres[i].error, widths[i]) for i in index], spread) + 1e-9 * SPLITTING
        points = Points(np.arange(8), found, sigma)
        solution = solve(_vector_model(found.reshape(4, 2)), points)
        values = solution.model.report(solution.values)
        close = np.abs(solution.misfit) * sigma < np.maximum(4 * sigma, np.maximum(width / 4, 1e6))
        if close.all() and _SPLITTING_RANGE[0] < values["splitting"] < _SPLITTING_RANGE[1]:
            errors = solution.errors(points, max(solution.reduced_chi_squared, 1))
            estimates = {
                n: Estimate(x, errors[n], "Hz" if n == "splitting" else "T") for n, x in values.items()
            }
            strays = ((values["splitting"] - SPLITTING) / (2 * _SPLITTING_ERROR)) ** 2
            misfit = float(solution.misfit @ solution.misfit) + strays
            yield (0 if misfit < 4 and np.bincount(lower).max() == 3 else 1, misfit), estimates


def _vector_model(pairs: np.ndarray) -> CurveModel:
    """The eight lines are D times a function of gamma B / D, so D is the model's one weight."""
    first, second, third, _ = (math.sqrt(max(_squares(a, b, SPLITTING)[0], 0)) for a, b in pairs)
    guess = math.sqrt(3) / 2 * np.array([second + third, first - third, first - second]) / SPLITTING
    shapes = {axis: Shape([x], -2, 2, scale=0.01) for axis, x in zip("xyz", guess, strict=True)}

    def terms(_: np.ndarray, v: Values) -> dict[str, np.ndarray]:
        return {"splitting": odmr_lines([v[axis] for axis in "xyz"], 1.0, 1.0)[_BY_PROJECTION].ravel()}

    def report(v: Values) -> dict[str, float]:
        parts = {f"field_{axis}": abs(v[axis]) * v["splitting"] / GAMMA for axis in "xyz"}
        return {"field": math.hypot(*parts.values()), **parts, "splitting": v["splitting"]}

    return CurveModel("", shapes, terms, report)
