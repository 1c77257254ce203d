"""Least squares for a weighted sum of curves whose shapes depend on a few parameters.

The weights are solved for exactly at every step (variable projection), so only the shapes need
starting values, and a whole grid of those is cheap to try.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

Values = Mapping[str, float]
_REFINED_STARTS = 3
# How much a parameter must lower the information criterion, beyond the criterion's own charge for it.
_EVIDENCE = 3.0


class Shape(NamedTuple):
    """A parameter: the values to start from, and its bounds. Without a `scale`, it moves by ratios."""

    starts: Sequence[float] | np.ndarray
    low: float
    high: float
    unit: str = ""
    scale: float = 0.0
    """The size of a change that matters, for a position or for anything that may be zero."""

    def moved(self, value: float, steps: float) -> float:
        return value + steps * self.scale if self.scale else value * math.exp(steps)

    def room(self, value: float) -> tuple[float, float]:
        """The steps from `value` to each bound."""
        if self.scale:
            return (self.low - value) / self.scale, (self.high - value) / self.scale
        return math.log(self.low / value), math.log(self.high / value)

    def inside(self, value: float) -> float:
        return min(max(value, self.moved(self.low, 0.01)), self.moved(self.high, -0.01))


class CurveModel(NamedTuple):
    description: str
    shapes: dict[str, Shape]
    terms: Callable[[np.ndarray, Values], dict[str, np.ndarray]]
    """The curves to add, each under the name of its weight."""
    report: Callable[[Values], dict[str, float]] = dict
    """The quantities to report, from the shapes and the weights."""
    held: Mapping[str, float | str] = {}
    """What the model takes as given, such as an exponent or an isotope."""

    def curve(self, x: np.ndarray, values: Values) -> np.ndarray:
        return np.sum([values[name] * term for name, term in self.terms(x, values).items()], axis=0)


@dataclass(frozen=True)
class Solution:
    model: CurveModel
    values: dict[str, float]
    misfit: np.ndarray
    """The residuals, over their standard deviations."""

    @property
    def reduced_chi_squared(self) -> float:
        return float(self.misfit @ self.misfit) / (len(self.misfit) - len(self.values))

    def cost(self, floor: float, correlated: float = 1.0) -> float:
        """The Bayesian information criterion, leaning to the simpler model. The least is best.

        Residuals below `floor` are rounding, and all as good. `correlated` of them count as one.
        """
        n = len(self.misfit)
        fit = n * math.log(max(np.mean(self.misfit**2), floor**2)) / correlated
        return fit + len(self.values) * (math.log(n) + _EVIDENCE)

    def at_bounds(self) -> list[str]:
        shapes = self.model.shapes.items()
        return [n for n, shape in shapes if min(map(abs, shape.room(self.values[n]))) < 0.002]

    def errors(
        self, points: "Points", variance: float, deviations: np.ndarray | None = None
    ) -> dict[str, float]:
        """The standard errors of the reported quantities, to first order. See `standard_errors`."""
        x, _, sigma = points
        model, size = self.model, max(abs(v) for n, v in self.values.items() if n not in self.model.shapes)
        slopes, gradients = [], []
        for name, value in self.values.items():
            scale = model.shapes[name].scale if name in model.shapes else 0
            step = 1e-4 * scale or 1e-6 * (abs(value) or size)
            up, down = ({**self.values, name: value + sign * step} for sign in (1, -1))
            exact = None if name in model.shapes else 2 * step * model.terms(x, self.values)[name]
            slopes.append((model.curve(x, up) - model.curve(x, down) if exact is None else exact) / sigma)
            gradients.append(np.subtract([*model.report(up).values()], [*model.report(down).values()]))
        scaled = None if deviations is None else deviations / sigma
        errors = standard_errors(np.array(slopes), np.array(gradients), variance, scaled)
        return dict(zip(model.report(self.values), errors.tolist(), strict=True))


def standard_errors(
    slopes: np.ndarray, gradients: np.ndarray, variance: float, deviations: np.ndarray | None
) -> np.ndarray:
    """The errors of some quantities, from noise of this variance or, if more, from the scatter of sweeps.

    Args:
        slopes: how the misfit follows each parameter, (parameters, points).
        gradients: how the quantities do, (parameters, quantities).
        deviations: the misfit of each sweep from their mean, (sweeps, points).
    """
    norms = np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-100)
    modes, singular, directions = np.linalg.svd((slopes / norms).T, full_matrices=False)
    spread = directions @ (gradients / norms) / np.maximum(singular, 1e-14)[:, None]
    errors = np.sqrt(variance) * np.linalg.norm(spread, axis=0)
    if deviations is None:
        return errors
    count = len(deviations)
    return np.maximum(
        errors, np.linalg.norm(deviations @ modes @ spread, axis=0) / math.sqrt(count**2 - count)
    )


class Points(NamedTuple):
    """What is fitted. `sigma` holds the standard deviations of `y`, or just their ratios."""

    x: np.ndarray
    y: np.ndarray
    sigma: np.ndarray

    @property
    def floor(self) -> float:
        """The misfit below which only rounding is left."""
        return float(1e-6 * np.std(self.y) / np.median(self.sigma))

    def where(self, kept: np.ndarray | slice) -> "Points":
        return Points(self.x[kept], self.y[kept], self.sigma[kept])


def solve(model: CurveModel, points: Points) -> Solution:
    """The best fit from the most promising of the model's starting values.

    It minimises sum_i ((y_i - sum_k w_k f_k(x_i; shapes)) / sigma_i)^2, where x, y and sigma are (points,).

    >>> x, shapes = np.linspace(0, 5, 20), {"t1": Shape([1.0], 0.1, 10.0)}
    >>> model = CurveModel("decay", shapes, lambda x, v: {"height": np.exp(-x / v["t1"])})
    >>> found = solve(model, Points(x, 3 * np.exp(-x / 2), np.ones(20)))
    >>> {name: round(value, 4) for name, value in found.values.items()}
    {'t1': 2.0, 'height': 3.0}
    """
    grids = (sorted(set(map(shape.inside, shape.starts))) for shape in model.shapes.values())
    starts = [dict(zip(model.shapes, start, strict=True)) for start in product(*grids)]
    return refine_best(model, points, starts, _REFINED_STARTS)[0]


def refine_best(model: CurveModel, points: Points, starts: Sequence[Values], count: int) -> list[Solution]:
    """The fits from the `count` most promising of `starts`, the best first."""
    if len(starts) > count:
        starts = sorted(starts, key=lambda start: np.linalg.norm(project(model, points, start).misfit))
    fits = (refine(model, points, start) for start in starts[:count])
    return sorted(fits, key=lambda found: found.misfit @ found.misfit)


def project(model: CurveModel, points: Points, shapes: Values) -> Solution:
    """The best weights for these shapes."""
    terms = model.terms(points.x, shapes)
    design, target = np.transpose([*terms.values()]) / points.sigma[:, None], points.y / points.sigma
    norms = np.maximum(np.linalg.norm(design, axis=0), 1e-100)
    weights = np.linalg.lstsq(design / norms, target, rcond=1e-10)[0] / norms
    misfit = target - design @ weights
    values = {name: float(shapes[name]) for name in model.shapes}
    return Solution(model, values | dict(zip(terms, weights.tolist(), strict=True)), misfit)


def refine(model: CurveModel, points: Points, start: Values) -> Solution:
    """The nearest minimum to `start`."""
    from scipy.optimize import least_squares

    origin = [(name, shape, shape.inside(start[name])) for name, shape in model.shapes.items()]
    size = np.std(points.y) / np.median(points.sigma)

    # Steps are taken from the start, so that they do not depend on the size of the unit.
    def at(*steps: float) -> Solution:
        moved = {name: shape.moved(x, step) for (name, shape, x), step in zip(origin, steps, strict=True)}
        return project(model, points, moved)

    if not origin:
        return at()
    found = least_squares(
        lambda steps: at(*steps).misfit / size,
        np.zeros(len(origin)),
        bounds=np.transpose([shape.room(x) for _, shape, x in origin]),
        max_nfev=60,
    )
    return at(*found.x)
