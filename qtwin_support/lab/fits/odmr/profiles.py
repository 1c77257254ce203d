"""The model of a spectrum: lines of one family on a baseline.

A line of full width w is (1 - g)/(1 + u^2) + g 2^(-u^2), with u = 2 (f - centre)/w. All lines share the
Gaussian part g and the hyperfine pattern. A lock-in sees the derivative in u.
"""

import math
from typing import NamedTuple

import numpy as np

from qtwin_support.constants import NITROGEN_HYPERFINE
from qtwin_support.lab.fits.separable import CurveModel, Points, Shape, Solution, Values, refine

FORMS = {"dips": -1, "peaks": 1, "derivative": 0}
"""The sign that a line's height must have. A lock-in's phase allows either."""

_LN2 = math.log(2)
# Beyond this u^2 a Gaussian is nothing, and its exponential would underflow slowly.
_FAR = 100.0


class Multiplet(NamedTuple):
    """The relative heights of a line's equally spaced components."""

    isotope: str
    heights: tuple[float, ...]
    label: str
    patterns: tuple[tuple[float, ...], ...] = ()
    """The ways in which each line's components may depart from those heights, as a polarised nucleus's do."""

    @property
    def splitting(self) -> float:
        return abs(NITROGEN_HYPERFINE[self.isotope][0])

    @property
    def places(self) -> np.ndarray:
        return np.arange(len(self.heights)) - (len(self.heights) - 1) / 2

    def weights(self, line: int) -> dict[str, tuple[float, ...]]:
        """The names of a line's weights, each with what it adds to the components."""
        return {f"height{line}": self.heights} | {f"uneven{line}_{k}": x for k, x in enumerate(self.patterns)}

    def components(self, line: int, values: Values) -> np.ndarray:
        """The fitted height of each component of a line."""
        weights = self.weights(line)
        return np.dot([values[name] for name in weights], [*weights.values()])


MULTIPLETS = (
    Multiplet("none", (1,), ""),
    Multiplet("14N", (1, 1, 1), "a triplet of 14N"),
    Multiplet("15N", (1, 1), "a doublet of 15N"),
    Multiplet("14N", (1 / 3, 2 / 3, 1, 2 / 3, 1 / 3), "the five of 14N under three tones"),
    Multiplet("15N", (1 / 2, 1, 1 / 2), "the three of 15N under two tones"),
    Multiplet("14N", (1, 1, 1), "an uneven triplet of 14N", ((-1, 0, 1), (1, -2, 1))),
    Multiplet("15N", (1, 1), "an uneven doublet of 15N", ((-1, 1),)),
)


class FittedLine(NamedTuple):
    centre: float
    width: float
    height: float = 0.0


class LineShape(NamedTuple):
    """All that the lines of one model share."""

    form: str
    multiplet: Multiplet
    gaussian: bool = True
    curved: bool = False

    def profile(self, offset: np.ndarray, width: float, shared: Values) -> np.ndarray:
        """One line of unit height, at `offset` (Hz) from its centre."""
        return np.dot(self.multiplet.heights, self._components(offset, width, shared))

    def model(self, points: Points, lines: list[FittedLine]) -> CurveModel:
        """The model with as many lines as `lines`, whose widths set the size of a step."""
        low, high = points.x[0], points.x[-1]
        narrowest, shapes = step_of(points.x), {}
        for i, line in enumerate(lines):
            shapes[f"centre{i}"] = Shape([], low, high, "Hz", line.width)
            shapes[f"width{i}"] = Shape([], narrowest, 2 * (high - low), "Hz")
        if lines and self.gaussian:
            shapes["gaussian"] = Shape([], 0, 1, scale=1)
        if lines and (nominal := self.multiplet.splitting):
            shapes["hyperfine"] = Shape([], 0.95 * nominal, 1.05 * nominal, "Hz", 0.2 * nominal)

        def terms(f: np.ndarray, v: Values) -> dict[str, np.ndarray]:
            found = self.baseline(f, low, high)
            for i in range(len(lines)):
                each = self._components(f - v[f"centre{i}"], v[f"width{i}"], v)
                found |= {name: np.dot(x, each) for name, x in self.multiplet.weights(i).items()}
            return found

        return CurveModel("", shapes, terms, slopes=self._slopes)

    def baseline(self, f: np.ndarray, low: float, high: float) -> dict[str, np.ndarray]:
        across = (2 * f - low - high) / (high - low)
        level = {"offset": np.ones_like(f), "slope": across}
        return level | {"curvature": across**2} if self.curved else level

    def _components(self, offset: np.ndarray, width: float, shared: Values) -> np.ndarray:
        u = self._reduced(offset, width, shared)
        return _mixed(u, int(self.form == "derivative"), shared.get("gaussian", 0))

    def _reduced(self, offset: np.ndarray, width: float, shared: Values) -> np.ndarray:
        """u for each component, (components, points)."""
        splitting = shared.get("hyperfine", self.multiplet.splitting)
        return (offset - splitting * self.multiplet.places[:, None]) * (2 / width)

    def _slopes(self, f: np.ndarray, v: Values) -> list[np.ndarray]:
        order = int(self.form == "derivative")
        slopes, shared = [], {"gaussian": np.zeros_like(f), "hyperfine": np.zeros_like(f)}
        for i, (centre, width, _) in enumerate(lines_of(v)):
            u, heights = self._reduced(f - centre, width, v), self.multiplet.components(i, v)
            along = _mixed(u, order + 1, v.get("gaussian", 0)) / -width
            slopes += [2 * heights @ along, heights @ (along * u)]
            shared["hyperfine"] += 2 * (heights * self.multiplet.places) @ along
            if self.gaussian:
                shared["gaussian"] += heights @ (_gaussian(u, order) - _lorentzian(u, order))
        return slopes + [slope for name, slope in shared.items() if name in v]


class FittedSpectrum(NamedTuple):
    """One fitted model."""

    family: LineShape
    solution: Solution

    @property
    def lines(self) -> list[FittedLine]:
        return lines_of(self.solution.values)


def fitted(
    family: LineShape, points: Points, lines: list[FittedLine], gaussian: float = 0.1
) -> FittedSpectrum:
    """The nearest fit to these lines."""
    start = {"gaussian": min(max(gaussian, 0.05), 0.95), "hyperfine": family.multiplet.splitting}
    for i, line in enumerate(lines):
        start |= {f"centre{i}": line.centre, f"width{i}": line.width}
    return FittedSpectrum(family, refine(family.model(points, lines), points, start))


def lines_of(values: Values) -> list[FittedLine]:
    count = sum(name.startswith("centre") for name in values)
    return [FittedLine(*(values[f"{name}{i}"] for name in FittedLine._fields)) for i in range(count)]


def step_of(x: np.ndarray, near: float | None = None) -> float:
    """The distance between two frequencies of a sweep: `near` one, or in the sweep's finer parts."""
    distinct = np.diff(x) > 1e-9 * np.ptp(x)
    steps = np.diff(x)[distinct]
    if near is None:
        return float(np.quantile(steps, 0.1))
    nearest = int(np.abs(x[1:][distinct] - near).argmin())
    return float(np.mean(steps[max(nearest - 2, 0) : nearest + 3]))


def _mixed(u: np.ndarray, order: int, gaussian: float) -> np.ndarray:
    lorentzian = _lorentzian(u, order)
    return lorentzian + gaussian * (_gaussian(u, order) - lorentzian) if gaussian else lorentzian


def _lorentzian(u: np.ndarray, order: int) -> np.ndarray:
    """1/(1 + u^2), or its first or second derivative."""
    line = 1 / (1 + u * u)
    return line if order == 0 else line * line * (-2 * u if order == 1 else 6 - 8 * line)


def _gaussian(u: np.ndarray, order: int) -> np.ndarray:
    line = np.exp(-_LN2 * np.minimum(u * u, _FAR))
    return line if order == 0 else line * (2 * _LN2) * (-u if order == 1 else 2 * _LN2 * u * u - 1)
