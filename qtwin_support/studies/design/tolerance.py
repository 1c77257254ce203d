"""The inverse question: how far one parameter may stray before no design meets the specification.

A tolerance is of use only if everything inside it works. So one setting of the other parameters must meet
the specification at every value from the tightest to the loosest, and a lucky cancellation does not count.
The parameter is the last of the landscape's. In the search, its position is the *reach* from the tight end.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from qtwin_support.studies.design.landscape import NUDGE, Heights, Landscape
from qtwin_support.studies.design.requirements import Requirement, metrics_of
from qtwin_support.studies.design.search import Search, Task, least, loads

# 2 less the reach: a metric to be made least, which keeps clear of zero.
_TIGHTNESS = "tightness"
# How often the search is repeated with one more value that its last answer missed.
_ROUNDS = 5


class Tolerance(NamedTuple):
    point: np.ndarray
    """The design at the loosest value, or the closest design at the tightest."""
    span: tuple[float, float] | None
    """The least and the greatest value that meet the specification."""
    binding: list[Requirement]
    """The requirements that are only just met somewhere in the span."""
    edges: list[str]
    """The edges of the model that bind."""
    acts: np.ndarray


class _Path(NamedTuple):
    """From the tightest position outwards: in one direction, or in two if the range lies about it."""

    landscape: Landscape
    tight: float
    signs: tuple[int, ...]

    def positions(self, reaches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The positions, (points, directions x reaches), and their derivatives in the reach."""
        longest = max(1 - self.tight if sign > 0 else self.tight for sign in self.signs)
        steps = [sign * longest for sign in self.signs]
        free = np.hstack([self.tight + step * reaches for step in steps])
        slopes = np.repeat(steps, reaches.shape[1]) * (np.abs(free - 0.5) <= 0.5 + 1e-12)
        return np.clip(free, 0, 1), slopes

    def cases(self, point: np.ndarray, reaches: np.ndarray) -> np.ndarray:
        """The points of the landscape that one design becomes at these reaches."""
        positions = self.positions(reaches[None])[0][0]
        return np.column_stack([np.tile(point[:-1], (len(positions), 1)), positions])

    def measure(
        self, stops: np.ndarray, whole: bool, points: np.ndarray, names: Sequence[str], gradients: bool
    ) -> Heights:
        """The cases of a point are the `stops` within its reach. With `whole`, every reach is 1."""
        reach = np.ones((len(points), 1)) if whole else points[:, -1:]
        positions, slopes = self.positions(np.minimum(reach, stops))
        moves = np.tile(((reach < stops) | (stops == 1)) & (not whole), positions.shape[1] // len(stops))
        cases = np.repeat(points[:, None], positions.shape[1], axis=1)
        cases[..., -1] = positions
        metrics = [name for name in names if name != _TIGHTNESS]
        flat = self.landscape.measure(cases.reshape(-1, points.shape[1]), metrics, gradients)
        found = Heights(
            {name: x.reshape(positions.shape) for name, x in flat.values.items()} | {_TIGHTNESS: 2 - reach},
            {name: x.reshape(cases.shape) for name, x in flat.gradients.items()},
        )
        for x in found.gradients.values():
            x[..., -1] *= slopes * moves
        if gradients:
            found.gradients[_TIGHTNESS] = np.tile(-np.eye(points.shape[1])[-1], (len(points), 1, 1))
        return found

    def worst(self, point: np.ndarray, reaches: np.ndarray, bounds: Sequence[Requirement]) -> np.ndarray:
        """The largest load of each bound, (bounds, directions, reaches)."""
        heights = self.measure(reaches, True, point[None], metrics_of(bounds), gradients=False)
        by_case = Heights({name: x.T for name, x in heights.values.items() if name != _TIGHTNESS}, {})
        found = np.nan_to_num([loads([bound], by_case).max(axis=1) for bound in bounds], nan=np.inf)
        return found.reshape(len(bounds), -1, len(reaches))


def find_tolerance(
    landscape: Landscape, requirements: Sequence[Requirement], goals: Sequence[Requirement]
) -> Tolerance:
    """If the whole range meets the requirements, the other parameters are left free to serve `goals`."""
    names = metrics_of([*requirements, *goals])
    path, at_start = _path_within_model(landscape, _tight_position(landscape, requirements))
    stops, checks = (np.linspace(0, 1, n) for n in ((2, 9) if landscape.costly else (5, 257)))
    edges = landscape.edges

    def solve(search: Search, task: Task, whole: bool) -> np.ndarray:
        while True:
            search.keep_out(np.column_stack([edges.trials[:, :-1], np.zeros(len(edges.trials))]))
            point = search.solve(task)
            point[-1] = (1 if whole else point[-1]) if search.meets(task) else 0
            if not edges.learn(path.cases(point, point[-1] * checks)):
                return point

    for _ in range(_ROUNDS):
        search = Search(landscape, [*names, _TIGHTNESS], partial(path.measure, stops, False))
        point = solve(search, task := Task(least(_TIGHTNESS), requirements), whole=False)
        decided = search, task if search.meets(task) else Task(requirements)
        if point[-1] == 1 and len(point) > 1:
            free = Search(landscape, names, partial(path.measure, stops, True))
            found = solve(free, task := Task(goals, requirements), whole=True)
            if free.meets(task):
                point, decided = found, (free, task)
        reaches = point[-1] * checks
        used = path.worst(point, reaches, [*requirements, *(Requirement(x, 1.0) for x in edges.held)])
        worst = used.max(axis=(0, 1))
        if worst.max() <= 1 or point[-1] == 0:
            break
        stops = np.union1d(stops, reaches[worst.argmax()])
    binding_edges = list(dict.fromkeys([*at_start, *decided[0].binding_edges(decided[1], point)]))
    # The span ends before the first value that fails, should the rounds have run out.
    last = max(int(np.cumprod(worst <= 1).sum()) - 1, 0)
    ends = path.positions(reaches[None, last : last + 1])[0][0]
    point[-1] = ends[used[:, :, last].max(axis=0).argmax()]
    values = landscape.ranges[-1].at(np.append(ends, path.tight))
    span = (float(values.min()), float(values.max())) if worst[0] <= 1 else None
    peaks = used[: len(requirements), :, : last + 1].max(axis=(1, 2))
    binding = [bound for bound, peak in zip(requirements, peaks, strict=True) if search.binds(peak)]
    return Tolerance(point, span, binding, binding_edges, np.append(search.acts[:-1], True))


def _path_within_model(landscape: Landscape, tight: float) -> tuple[_Path, list[str]]:
    """The path, which begins at the edges that no setting avoids at the tight end, and those edges."""
    edges, signs = landscape.edges, tuple(sign for sign, end in ((1, 1), (-1, 0)) if tight != end)
    starts, passed = np.vstack([landscape.home, edges.trials]), list[str]()
    if len(signs) == 1:
        starts[:, -1] = tight
        way, passed = edges.way_in(starts, signs[0] * np.eye(starts.shape[1])[-1])
        tight += signs[0] * way
    # Every span holds the tight end, so from here on a caution is an edge only if it can be avoided there.
    starts[:, -1] = np.clip(tight + signs[0] * NUDGE, 0, 1)
    edges.start_from(starts[1:])
    return _Path(landscape, tight, signs), passed


def _tight_position(landscape: Landscape, requirements: Sequence[Requirement]) -> float:
    """Where the parameter does least harm: nearest to no mechanism, no drift or no offset, or by trial."""
    device, loose = landscape.device, landscape.ranges[-1]
    for mechanism in device.known_mechanisms:
        if loose.path in mechanism.off:
            return loose.position(mechanism.off[loose.path])
    quantity = device.quantity(loose.path)
    if quantity.difference or (quantity.low < 0 and loose.low <= 0):
        return loose.position(0.0)
    points = np.repeat(landscape.sample(4 if landscape.costly else 64), 2, axis=0)
    points[:, -1] = np.arange(len(points)) % 2
    used = loads(requirements, landscape.measure(points, metrics_of(requirements)))
    return float(np.nan_to_num(used.max(axis=1), nan=np.inf).argmin() % 2)
