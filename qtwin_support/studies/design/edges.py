"""The edges of a model: where, in the unit cube of a design, a fault or a caution begins to apply.

An edge is held only once an answer has crossed it, so a design that meets none pays for one look.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from qtwin_support.batch.sweep import Sweep
from qtwin_support.sensors import metrics
from qtwin_support.sensors.channels import floor
from qtwin_support.sensors.channels.noisy import shared_noise
from qtwin_support.sensors.declarations import Caution, Rule
from qtwin_support.sensors.device import Device
from qtwin_support.sensors.linearity import curvature_cautions
from qtwin_support.studies.design.boundary import Region, signed_distance

CLEARANCE = 1e-4
"""How far inside an edge a design stays, as a part of the ranges. Its printed digits then stay inside too."""
# No metric exists beyond a fault, so a search stalls this near to one and never crosses it.
_NEAR_FAULT = 0.02
# The most readings, in units of a plain one, for which cautions are worked out at once.
_BATCH_COST = 2**17


def possible_points(sweep: Sweep) -> np.ndarray:
    """Whether each point is a device at all."""
    possible = np.ones(sweep.shape, dtype=bool)
    for fault in sweep.batch().faults():
        possible &= np.logical_not(fault.applies)
    return possible


def _faults(device: Device) -> Iterable[Caution]:
    return device.faults()


def _aliasing(device: Device) -> Iterator[Caution]:
    if shared_noise(device):
        period = metrics.observe(floor.without_noise(device), scatter=False).period
        yield from floor.analysis_cautions(device, period)


# What a budget warns of. Each is asked only as far as needed, since a later caution may take a solve.
_CAUTIONS: tuple[Rule, ...] = (
    lambda device: device.cautions(),
    lambda device: device.bias_cautions(),
    floor.floor_cautions,
    _aliasing,
    partial(curvature_cautions, ndim=1),
)


class Edges:
    """The faults and cautions that a search keeps out of. Each is known by its message.

    Args:
        sweep: from points to their devices.
        works: from points to whether each is a sensor that responds.
        trials: points in general position. A caution is an edge only if one that works is clear of it.
        cost: that of one reading, against a plain one.
        costly: whether to ask about few points at a time.
    """

    def __init__(
        self,
        sweep: Callable[[np.ndarray], Sweep],
        works: Region,
        trials: np.ndarray,
        cost: float,
        costly: bool,
    ) -> None:
        self._sweep, self._batch, self._sections = sweep, max(int(_BATCH_COST / cost), 1), 4 if costly else 16
        self._works = works
        self.start_from(trials)

    def start_from(self, trials: np.ndarray) -> None:
        """Forget every edge."""
        self.trials = trials
        """Those that are clear of every edge that is held."""
        self.held: dict[str, Rule] = {}
        self.unavoidable: list[str] = []
        """Cautions that no trial escapes. They stay warnings."""

    def learn(self, answers: np.ndarray) -> bool:
        """Hold each edge that one of these points has crossed or run into. Whether any is new."""
        count, steps = len(self.held), np.kron([[-_NEAR_FAULT], [_NEAR_FAULT]], np.eye(answers.shape[1]))
        around = np.clip(answers[:, None] + steps, 0, 1).reshape(-1, answers.shape[1])
        for rule, points in [(_faults, around), *((rule, answers) for rule in _CAUTIONS)]:
            for message, applies in self._ask(rule, points).items():
                if applies.any() and message not in (*self.held, *self.unavoidable):
                    self._hold(message, rule)
            # The answers will change, so the costlier rules can wait.
            if len(self.held) > count:
                return True
        return False

    def crossed(self, points: np.ndarray) -> list[str]:
        """The held edges beyond which any of these points lies."""
        return [message for message in self.held if self._applies(message, points).any()]

    def way_in(self, starts: np.ndarray, step: np.ndarray) -> tuple[float, list[str]]:
        """The edges beyond which all of `starts` lie, and how much of `step` takes the first inside them."""
        while self.learn(starts[:1]):
            pass
        ways = {}
        for message in (message for message in self.held if self._applies(message, starts).all()):

            def region(parts: np.ndarray, message: str = message) -> np.ndarray:
                points = starts[0] + parts * step
                return self._applies(message, points) | ~possible_points(self._sweep(points))

            depth, normal = signed_distance(region, np.zeros((1, 1)), self._sections)
            if normal.any():
                ways[message] = float(depth[0]) + 2 * CLEARANCE
        longest = max(ways.values(), default=0.0)
        return min(longest, 1.0), [message for message, way in ways.items() if way == longest]

    def warned(self, points: np.ndarray, design: np.ndarray) -> np.ndarray:
        """Where a fault or a caution applies that does not at `design`, whether or not its edge is held."""
        both = np.vstack([design, points])
        regions = [x for rule in (_faults, *_CAUTIONS) for x in self._ask(rule, both).values() if not x[0]]
        return np.any([np.zeros(len(both), dtype=bool), *regions], axis=0)[1:]

    def load(self, message: str, points: np.ndarray, gradients: bool) -> tuple[np.ndarray, np.ndarray]:
        """A load that passes 1 at the edge's clearance, and its gradient. Without that it is only 0 or 2."""
        if not gradients:
            return 2.0 * self._applies(message, points), np.zeros(points.shape)
        distance, normal = signed_distance(partial(self._applies, message), points, self._sections)
        return 1 + CLEARANCE + distance, normal

    def _hold(self, message: str, rule: Rule) -> None:
        applies = self._ask(rule, self.trials, message).get(message, True)
        clear = self.trials[possible_points(self._sweep(self.trials)) & np.logical_not(applies)]
        # A search begins from the first, so only if that is blind need the others be solved.
        if len(clear) and not self._works(clear[:1]).all():
            clear = clear[self._works(clear)]
        if len(clear):
            self.held[message], self.trials = rule, clear
        elif rule is not _faults:
            self.unavoidable.append(message)

    def _applies(self, message: str, points: np.ndarray) -> np.ndarray:
        return self._ask(self.held[message], points, message).get(message, np.zeros(len(points), bool))

    def _ask(self, rule: Rule, points: np.ndarray, until: str = "") -> dict[str, np.ndarray]:
        """Where each of a rule's cautions applies. One with a single value for a batch marks no region."""
        rows = (
            np.arange(len(points))
            if rule is _faults
            else np.flatnonzero(possible_points(self._sweep(points)))
        )
        found: dict[str, np.ndarray] = {}
        for start in range(0, len(rows), self._batch):
            batch = rows[start : start + self._batch]
            with np.errstate(all="ignore"):
                for caution in rule(self._sweep(points[batch]).batch()):
                    if np.ndim(caution.applies) and not caution.advisory:
                        where = found.setdefault(caution.message, np.zeros(len(points), dtype=bool))
                        where[batch] |= np.asarray(caution.applies, dtype=bool)
                    if caution.message == until:
                        break
        return found
