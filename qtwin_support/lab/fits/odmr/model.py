"""Lines of one shape on a smooth baseline, and the least squares that fits them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qtwin_support.lab.fits.odmr.profiles import FLAT_TOPPED, SINGLE, LineShape, pseudo_voigt
from qtwin_support.lab.fits.odmr.sampling import step_of
from qtwin_support.lab.fits.separable import Points

# The lines of one diamond are alike: the logarithms of their widths are expected to scatter by this much.
_WIDTH_SCATTER = 0.4
# Components that are wider than this many splittings leave next to no minima of their own.
_BLENDED = 1.2


class ModelLine(NamedTuple):
    centre: float
    width: float
    height: float


class SweptPoints:
    """The points that are fitted, with the baselines over them and the greatest width of a line."""

    def __init__(self, points: Points, ends: tuple[float, float], widest: float = math.inf) -> None:
        self.points, self.ends = points, ends
        self.span, self.step, self.floor = ends[1] - ends[0], step_of(points.x), points.floor
        self.widest = min(widest, 2 * self.span)
        self._bases: dict[int, np.ndarray] = {}

    def basis(self, size: int) -> np.ndarray:
        if size not in self._bases:
            self._bases[size] = spline_basis(self.points.x, self.ends, size)
        return self._bases[size]


def spline_basis(x: np.ndarray, ends: tuple[float, float], size: int) -> np.ndarray:
    """`size` smooth curves, (size, points): polynomials up to a cubic, and then cubic B-splines."""
    across = (x - ends[0]) / (ends[1] - ends[0])
    if size <= 4:
        return (2 * across - 1) ** np.arange(size)[:, None]
    distance = np.abs(np.clip(across, 0, 1) * (size - 3) - np.arange(-1, size - 1)[:, None])
    outer, inner = np.maximum(2 - distance, 0), np.maximum(1 - distance, 0)
    return (outer * outer * outer - 4 * inner * inner * inner) / 6


@dataclass(frozen=True, eq=False)
class SpectrumModel:
    """A model of a sweep. A magnitude is the hypotenuse of the lines on their baseline and `quadrature`."""

    sweep: SweptPoints
    shape: LineShape
    centres: np.ndarray
    widths: np.ndarray
    weights: np.ndarray
    """Of the shape's patterns, (lines, patterns)."""
    baseline: np.ndarray
    """The weights of `spline_basis`."""
    gaussian: float = 0.0
    splitting: float = 0.0
    quadrature: float = 0.0

    @property
    def components(self) -> np.ndarray:
        """The height of each component of each line."""
        return self.weights @ self.shape.patterns

    @cached_property
    def lines(self) -> list[ModelLine]:
        heights = [each[np.abs(each).argmax()] for each in self.components]
        return [ModelLine(*line) for line in zip(self.centres, self.widths, heights, strict=True)]

    @cached_property
    def typical_width(self) -> float:
        """The median width, by what each line tells of a frequency. Spurs and humps tell little."""
        order = np.argsort(self.widths)
        _, widths, heights = np.transpose(self.lines)[:, order]
        # The height of a feature that is a step or two wide is only a guess.
        told = np.cumsum(heights**2 * widths / (widths + 4 * self.sweep.step) ** 2)
        return float(self.widths[order[np.searchsorted(told, told[-1] / 2)]])

    @property
    def is_resolved(self) -> bool:
        """Whether the components of a line show one by one. It is decided for all lines at once."""
        return self.splitting > max(self.typical_width / _BLENDED, 2 * self.sweep.step)

    @cached_property
    def misfit(self) -> np.ndarray:
        _, y, sigma = self.sweep.points
        return (y - self._signal(self._profiles[1], self.baseline @ self._basis)) / sigma

    @cached_property
    def squares(self) -> float:
        """The sum of squares, or what rounding would leave."""
        return max(float(self.misfit @ self.misfit), len(self.misfit) * self.sweep.floor**2)

    @cached_property
    def unlikeness(self) -> np.ndarray:
        """How far each width lies from the others, in standard deviations of what is expected."""
        logs = np.log(self.widths)
        return (logs - logs.sum() / max(len(logs), 1)) / _WIDTH_SCATTER

    def deviance(self, correlated: float = 1.0) -> float:
        """Minus twice the log of the posterior, for unknown noise. `correlated` points count as one."""
        return len(self.misfit) / correlated * math.log(self.squares) + float(np.sum(self.unlikeness**2))

    def curve(self, f: np.ndarray) -> np.ndarray:
        flat = np.ravel(f)
        return self._signal(self._profiles_at(flat)[1], self.level(flat)).reshape(np.shape(f))

    def level(self, f: np.ndarray) -> np.ndarray:
        return self.baseline @ spline_basis(f, self.sweep.ends, len(self.baseline))

    @property
    def vector(self) -> np.ndarray:
        shared = [self.gaussian, self.splitting, self.quadrature]
        return np.concatenate([self.centres, self.widths, shared, self.weights.ravel(), self.baseline])

    def at(self, vector: np.ndarray) -> "SpectrumModel":
        n, end = len(self.centres), len(vector) - len(self.baseline)
        weights = vector[2 * n + 3 : end].reshape(self.weights.shape)
        shared = vector[2 * n : 2 * n + 3]
        return SpectrumModel(
            self.sweep, self.shape, vector[:n], vector[n : 2 * n], weights, vector[end:], *shared
        )

    @cached_property
    def bounds(self) -> np.ndarray:
        """The least and the greatest `vector`. They are equal for what is held."""
        sweep, shape, n = self.sweep, self.shape, len(self.centres)
        splitting = np.array([0.95, 1.05]) * shape.multiplet.splitting
        if shape.multiplet == FLAT_TOPPED:
            splitting = np.array([sweep.step / 10, sweep.span])
        free = (-math.inf, math.inf)
        shared = [(0, shape.gaussian), splitting, free if shape.form == "magnitude" else (0, 0)]
        rest = [free] * (self.weights.size + len(self.baseline))
        return np.transpose([*[sweep.ends] * n, *[(sweep.step, sweep.widest)] * n, *shared, *rest])

    @property
    def size(self) -> int:
        """The number of parameters."""
        return int((self.bounds[0] < self.bounds[1]).sum())

    def patterns(self) -> np.ndarray:
        """The curve that each of `weights` multiplies, (weights, points)."""
        return (self.shape.patterns @ self._profiles[1]).reshape(-1, len(self.sweep.points.x))

    def slopes(self) -> np.ndarray:
        """The curve's derivative in each entry of `vector`, over the points' errors: (entries, points)."""
        x, _, sigma = self.sweep.points
        (u, _, slope, change), heights = self._profiles, self.components
        along = slope * (-heights / self.widths[:, None])[..., None]
        shared = [
            heights.ravel() @ change.reshape(-1, len(x)),
            2 * self.shape.multiplet.places @ along.sum(axis=0),
            np.zeros_like(x),
        ]
        each = self.patterns()
        slopes = np.concatenate([2 * along.sum(axis=1), (along * u).sum(axis=1), shared, each, self._basis])
        if self.shape.form == "magnitude":
            in_phase = self.weights.ravel() @ each + self.baseline @ self._basis
            size = np.hypot(in_phase, self.quadrature) + 1e-300
            slopes *= in_phase / size
            slopes[2 * len(self.centres) + 2] = self.quadrature / size
        return slopes / sigma

    @property
    def _basis(self) -> np.ndarray:
        return self.sweep.basis(len(self.baseline))

    @cached_property
    def _profiles(self) -> tuple[np.ndarray, ...]:
        return self._profiles_at(self.sweep.points.x)

    def _profiles_at(self, f: np.ndarray) -> tuple[np.ndarray, ...]:
        """u, and what `pseudo_voigt` gives for it. Each is (lines, components, points)."""
        places = self.centres[:, None] + self.splitting * self.shape.multiplet.places
        u = (f - places[..., None]) * (2 / self.widths)[:, None, None]
        return u, *pseudo_voigt(u, self.gaussian, self.shape.is_modulated)

    def _signal(self, profiles: np.ndarray, level: np.ndarray) -> np.ndarray:
        in_phase = level + self.components.ravel() @ profiles.reshape(-1, len(level))
        return np.hypot(in_phase, self.quadrature) if self.shape.form == "magnitude" else in_phase


def bare(sweep: SweptPoints, shape: LineShape) -> SpectrumModel:
    """A model with no lines yet."""
    none, y = np.zeros(0), sweep.points.y
    weights = np.zeros((0, len(shape.patterns)))
    empty = SpectrumModel(sweep, shape, none, none, weights, np.zeros(1), 0, shape.multiplet.splitting)
    if shape.form == "magnitude":
        return replace(empty, quadrature=max(float(np.quantile(y, 0.1)), 1e-3 * y.max()))
    return on_baselines(empty, [2])[0]


def with_lines(old: SpectrumModel, lines: list[ModelLine], shape: LineShape | None = None) -> SpectrumModel:
    """The nearest fit to these lines, of the same shape or another."""
    shape = shape or old.shape
    centres, widths, heights = np.reshape(lines, (-1, 3)).T
    weights = np.outer(heights, np.eye(len(shape.patterns))[0])
    splitting = old.splitting if shape.multiplet == old.shape.multiplet else shape.multiplet.splitting
    if shape.multiplet not in (SINGLE, old.shape.multiplet) and not splitting:
        splitting = float(np.median(widths)) / 2
    start = replace(old, shape=shape, centres=centres, widths=widths, weights=weights, splitting=splitting)
    return refined(on_baselines(start.at(np.clip(start.vector, *start.bounds)), [len(old.baseline)])[0])


def on_baselines(spectrum: SpectrumModel, sizes: list[int]) -> list[SpectrumModel]:
    """The best heights for the same lines, on a baseline of each size. A magnitude stays as it is."""
    if spectrum.shape.form == "magnitude":
        return [spectrum]
    _, y, sigma = spectrum.sweep.points
    lines, count, found = spectrum.patterns() / sigma, spectrum.weights.size, []
    for size in sizes:
        design = np.concatenate([lines, spectrum.sweep.basis(size) / sigma])
        best = _damped_solve(design @ design.T, design @ (y / sigma), 1e-13)
        weights = best[:count].reshape(spectrum.weights.shape)
        found.append(replace(spectrum, weights=weights, baseline=best[count:]))
        # The profiles are the costly part, and have not changed.
        vars(found[-1])["_profiles"] = spectrum._profiles
    return found


def refined(spectrum: SpectrumModel, finish: bool = False) -> SpectrumModel:
    """The nearest minimum of the deviance, by Levenberg and Marquardt's steps within the bounds.

    A search makes a hundred such fits, in which SciPy's decomposition at every step would cost the most.
    """
    (low, high), n, damping = spectrum.bounds, len(spectrum.centres), 1e-4
    widths = slice(n, 2 * n)
    # A search compares deviances that differ by tens.
    tolerance, steps = (1e-3, 50) if finish else (0.5, 12)
    for _ in range(steps):
        vector, slopes = spectrum.vector, spectrum.slopes()
        variance = spectrum.squares / len(spectrum.misfit)
        gram, pull = slopes @ slopes.T / variance, slopes @ spectrum.misfit / variance
        likeness = (np.eye(n) - 1 / max(n, 1)) / (_WIDTH_SCATTER * spectrum.widths)
        gram[widths, widths] += likeness.T @ likeness
        pull[widths] -= spectrum.unlikeness @ likeness
        free = np.where(pull > 0, vector < high, vector > low)
        gram, pull, before = gram[np.ix_(free, free)], pull[free], spectrum.deviance()
        while True:
            moved = vector.copy()
            moved[free] += _damped_solve(gram, pull, damping)
            moved[widths] = np.clip(moved[widths], spectrum.widths / 2, 2 * spectrum.widths)
            trial = spectrum.at(np.clip(moved, low, high))
            if trial.deviance() <= before:
                break
            if (damping := 10 * damping) > 1e4:
                return spectrum
        spectrum, damping = trial, damping / 5
        if before - trial.deviance() < tolerance:
            break
    return spectrum


def _damped_solve(gram: np.ndarray, pull: np.ndarray, damping: float) -> np.ndarray:
    norms = np.sqrt(np.maximum(gram.diagonal(), 1e-200))
    return np.linalg.solve(gram / np.outer(norms, norms) + damping * np.eye(len(pull)), pull / norms) / norms
