"""The search: a batched sample, then SLSQP from the best point of each valley.

Every point that is solved is kept, and an answer is the best of those. So a polish that fails to
converge can cost precision, but cannot give a design that misses its requirements or lies beyond an
edge that is held.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from threading import Thread
from typing import Any, NamedTuple

import numpy as np

from qtwin_support.errors import InputError
from qtwin_support.studies.design.edges import CLEARANCE
from qtwin_support.studies.design.landscape import Heights, Landscape
from qtwin_support.studies.design.requirements import Requirement, floor_of

Measure = Callable[[np.ndarray, Sequence[str], bool], Heights]
Ask = Callable[[Any], Any]
_Visited = dict[tuple[float, ...], Heights]

# The load that stands for a point that is no working sensor. It turns a line search back.
_BLIND = 1e6
# A position this close to an end of its range is at the end.
_AT_END = 1e-9
# A load that is over its limit by less than this can be mended in a few steps.
_JUST_OUTSIDE, _NEWTON_STEPS = 0.05, 3
_DONE = object()
# How many points that are clear of the edges a search makes sure to have.
_CLEAR_STARTS = 4


class _Finished(Exception):
    """Ends a descent whose steps have become too small or too many, or that will get no answer."""


class Task(NamedTuple):
    """Make the largest load of `goals` least, and keep every load of `requirements` under 1."""

    goals: Sequence[Requirement]
    requirements: Sequence[Requirement] = ()
    enough: float = 0.0
    """A load of the goals below which there is no need to go."""


def least(metric: str) -> list[Requirement]:
    """The goal of making a metric least. Its load is the size of the metric's excess."""
    return [Requirement(metric, floor_of(metric) + 1)]


def loads(bounds: Sequence[Requirement], heights: Heights) -> np.ndarray:
    """Every load of every bound in every case, (points, loads)."""
    count = len(next(iter(heights.values.values())))
    found = [load for bound in bounds for load, _ in bound.loads(heights.values[bound.metric])]
    return np.hstack([np.empty((count, 0)), *found])


def _load_gradients(bounds: Sequence[Requirement], heights: Heights) -> np.ndarray:
    """The gradients of `loads` at the first point, (loads, parameters)."""
    found = [
        slope[:, None] * heights.gradients[bound.metric][0]
        for bound in bounds
        for _, slope in bound.loads(heights.values[bound.metric][0])
    ]
    return np.nan_to_num(np.vstack(found), posinf=0, neginf=0)


class Search:
    """The points of a landscape that have been solved, and the means to find better ones."""

    def __init__(self, landscape: Landscape, names: Sequence[str], measure: Measure | None = None) -> None:
        self._landscape, self._names, self._measure = landscape, list(names), measure or landscape.measure
        # An average over noise is grainy, and is known to far less than this anyway.
        self._tolerance, self._resolution = (5e-5, 2e-3) if landscape.random else (1e-10, 1e-8)
        self._most_solves = 20 if landscape.random else 80
        self.margin = 2e-4 if landscape.random else 1e-6
        """The part of each allowance that is left unused, so that rounding cannot break a requirement."""
        self._starts = 2 if landscape.costly else 12
        self._points = landscape.sample(landscape.sample_size)
        self._values = self._measure(self._points, self._names, False).values
        self.acts = np.zeros(len(landscape.ranges), dtype=bool)
        """Which parameters have been seen to move a metric."""
        if np.isnan(self._values[self._names[0]]).any(axis=1).all():
            raise InputError("the signal does not respond anywhere in these ranges. Look at a budget first.")
        self._edges: list[Requirement] = []

    def keep_out(self, clear: np.ndarray) -> None:
        """From now on, stay inside the edges that the landscape holds. The points `clear` do."""
        if not (new := [message for message in self._landscape.edges.held if message not in self._values]):
            return
        self._names += new
        self._edges += [Requirement(message, 1.0) for message in new]
        self._values |= self._measure(self._points, new, False).values
        # An edge is found by bisection, and the design stays short of it anyway.
        self._tolerance, self._resolution = max(self._tolerance, 1e-7), max(self._resolution, CLEARANCE / 10)
        if np.isfinite(self._misses(Task(()))).sum() < _CLEAR_STARTS:
            self._visit(clear[:_CLEAR_STARTS], gradients=False)

    def binding_edges(self, task: Task, point: np.ndarray) -> list[str]:
        """The edges that `point` touches, and those that alone shut out a better point."""
        if not (messages := [edge.metric for edge in self._edges]):
            return []
        there = self._measure(point[None], messages, True).values
        touched = np.array([there[x].max() > 1 - max(10 * self.margin, 5 * CLEARANCE) for x in messages])
        misses, costs, best = self._misses(task, anywhere=True), self._costs(task), self._ranking(task)[0]
        better = (misses <= misses[best]) & (costs < costs[best] * (1 - self.margin))
        beyond = np.column_stack([self._values[x][better].max(axis=1) > 1 for x in messages])
        binds = touched | beyond[beyond.sum(axis=1) == 1].any(axis=0)
        return [messages[k] for k in np.flatnonzero(binds if binds.any() else beyond.any(axis=0))]

    def solve(self, task: Task) -> np.ndarray:
        """The best point that meets the requirements or, if none does, the one that comes closest."""
        if not self.meets(task):
            self.polish([Task(task.requirements, enough=0.99)])
        if self.meets(task):
            self.polish([task])
        else:
            task = Task(task.requirements)
        self._try_ends(task)
        return self.best(task)

    def best(self, task: Task) -> np.ndarray:
        return self._points[self._ranking(task)[0]].copy()

    def best_size(self, task: Task, metric: str) -> float:
        """The size of a metric's excess at the best point."""
        return float(np.abs(self._values[metric][self._ranking(task)[0]]).max())

    def meets(self, task: Task) -> bool:
        return bool(self._misses(task).min() == 0)

    def binds(self, load: float) -> bool:
        """Whether a requirement with this load is met with nothing to spare."""
        return bool(1 - max(10 * self.margin, 1e-4) <= load <= 1)

    def polish(self, tasks: Sequence[Task]) -> None:
        """Run SLSQP on each task, from the points that have no better neighbour."""
        from scipy.spatial import KDTree

        spacing = self._landscape.sample_size ** (-1 / self._points.shape[1])
        pairs = KDTree(self._points).query_pairs(min(1.5 * spacing, 0.3), np.inf, output_type="ndarray")
        runs = []
        for task in tasks:
            order = self._ranking(task)
            rank = np.argsort(order)
            beaten = np.isinf(self._misses(task))
            beaten[order[rank[pairs].max(axis=1)]] = True
            starts = order[~beaten[order]][: self._starts if len(tasks) == 1 else 1 + self._starts // 6]
            inside = task._replace(requirements=[*task.requirements, *self._edges])
            runs += [partial(self._descend, inside, self._points[k]) for k in starts]
        in_lockstep(runs, self._answer)

    def _misses(self, task: Task, anywhere: bool = False) -> np.ndarray:
        """By how much each point misses the requirements: without end if it is blind or beyond an edge."""
        heights = Heights(self._values, {})
        worst = loads(task.requirements, heights).max(axis=1, initial=0)
        blind = np.isnan(self._values[self._names[0]]).any(axis=1)
        beyond = (loads(() if anywhere else self._edges, heights) > 1 + CLEARANCE / 2).any(axis=1)
        return np.where(blind | beyond, np.inf, np.maximum(worst - (1 - self.margin / 2), 0))

    def _costs(self, task: Task) -> np.ndarray:
        return loads(task.goals, Heights(self._values, {})).max(axis=1)

    def _ranking(self, task: Task) -> np.ndarray:
        return np.lexsort((self._costs(task), self._misses(task)))

    def _visit(self, points: np.ndarray, gradients: bool) -> Heights:
        found = self._measure(points, self._names, gradients)
        self._points = np.vstack([self._points, points])
        self._values = {name: np.vstack([x, found.values[name]]) for name, x in self._values.items()}
        for name in found.gradients.keys() - self._landscape.edges.held:
            slopes = found.gradients[name]
            self.acts |= (np.abs(slopes) > 1e-13 * np.abs(found.values[name][..., None])).any(axis=(0, 1))
        return found

    def _answer(self, points: list[np.ndarray]) -> list[Heights]:
        found = self._visit(np.array(points), gradients=True)
        return [
            Heights(*({name: x[k : k + 1] for name, x in group.items()} for group in found))
            for k in range(len(points))
        ]

    def _try_ends(self, task: Task) -> None:
        """SLSQP stops on a slope that is all but flat. Such a parameter belongs at an end of its range."""
        for _ in self._landscape.ranges:
            best = self.best(task)
            moves = [(k, end) for k in np.flatnonzero(self.acts) for end in (0, 1) if 0 < best[k] < 1]
            if not moves:
                return
            trials = np.tile(best, (len(moves), 1))
            for trial, (k, end) in zip(trials, moves, strict=True):
                trial[k] = end
            self._visit(trials, gradients=False)
            if np.array_equal(self.best(task), best):
                return

    def _descend(self, task: Task, start: np.ndarray, ask: Ask) -> None:
        """Minimise one more variable, a ceiling on the goals' loads. That makes their largest smooth."""
        from scipy.optimize import minimize

        known: _Visited = {}
        bounds = [*task.goals, *task.requirements]

        def at(x: np.ndarray) -> Heights:
            point = np.where(x < _AT_END, 0.0, np.where(x > 1 - _AT_END, 1.0, x))
            if (key := tuple(point)) not in known:
                if len(known) >= self._most_solves or any(settled(point, *old) for old in known.items()):
                    raise _Finished
                known[key] = ask(point)
            return known[key]

        def settled(point: np.ndarray, old: tuple[float, ...], there: Heights) -> bool:
            near = np.abs(point - old).max() < self._resolution
            return bool(near and (loads(task.requirements, there) <= 1 - self.margin / 2).all())

        first = loads(task.goals, at(start))[0]
        if not (scale := first.max()) > 0:
            return
        is_goal = np.arange(loads(bounds, at(start)).shape[1]) < len(first)
        scales = np.where(is_goal, scale, 1.0)

        def room(x: np.ndarray) -> np.ndarray:
            used = np.nan_to_num(loads(bounds, at(x[:-1]))[0] / scales, nan=_BLIND)
            return np.where(is_goal, x[-1], 1 - self.margin) - used

        def room_gradients(x: np.ndarray) -> np.ndarray:
            return np.column_stack([-_load_gradients(bounds, at(x[:-1])) / scales[:, None], is_goal])

        upwards = np.eye(len(start) + 1)[-1]
        with suppress(_Finished):
            minimize(
                lambda x: x[-1],
                np.append(start, 1.0),
                jac=lambda _: upwards.copy(),
                method="SLSQP",
                bounds=[*[(0, 1)] * len(start), (min(task.enough / scale, 1), None)],
                constraints={"type": "ineq", "fun": room, "jac": room_gradients},
                options={"ftol": self._tolerance},
            )
        if task.requirements:
            self._step_inside(task, known, scale, ask)

    def _step_inside(self, task: Task, known: _Visited, scale: float, ask: Ask) -> None:
        """SLSQP can run along a curved limit from just outside. Newton steps bring its best point back in."""

        def excess(there: Heights) -> np.ndarray:
            return np.maximum(loads(task.requirements, there)[0] - (1 - self.margin), 0)

        def merit(there: Heights) -> float:
            return np.nan_to_num(loads(task.goals, there).max() / scale + 2 * excess(there).max(), nan=np.inf)

        key = min(known, key=lambda key: merit(known[key]))
        point, there = np.array(key), known[key]
        for _ in range(_NEWTON_STEPS):
            over = excess(there)
            if not self.margin / 2 < over.max() < _JUST_OUTSIDE:
                return
            slopes = _load_gradients(task.requirements, there)[over > 0] * ((point > 0) & (point < 1))
            point = np.clip(point - np.linalg.lstsq(slopes, over[over > 0])[0], 0, 1)
            there = ask(point)


def in_lockstep(runs: Sequence[Callable[[Ask], None]], answer: Callable[[list[Any]], Sequence[Any]]) -> None:
    """Call each run with a function `ask`. In each round, `answer` gets the questions of all runs.

    A solve costs little more for twenty points than for one. SciPy's optimisers call their function and
    cannot be paused, so each waits in a thread. Only one runs at a time, and the outcome is repeatable.
    """
    questions: SimpleQueue[Any] = SimpleQueue()
    inboxes: list[SimpleQueue[Any]] = [SimpleQueue() for _ in runs]

    def work(run: Callable[[Ask], None], inbox: SimpleQueue[Any]) -> None:
        def wait() -> Any:
            if (reply := inbox.get()) is _DONE:
                raise _Finished
            return reply

        def ask(question: Any) -> Any:
            questions.put(question)
            return wait()

        try:
            wait()
            run(ask)
            questions.put(_DONE)
        except Exception as error:
            questions.put(error)

    replies: dict[int, Any] = dict.fromkeys(range(len(runs)))
    try:
        for run, inbox in zip(runs, inboxes, strict=True):
            Thread(target=work, args=(run, inbox), daemon=True).start()
        while replies:
            asked = {}
            for k, reply in replies.items():
                inboxes[k].put(reply)
                if isinstance(question := questions.get(), Exception):
                    raise question
                if question is not _DONE:
                    asked[k] = question
            replies = dict(zip(asked, answer(list(asked.values())), strict=True)) if asked else {}
    finally:
        for inbox in inboxes:
            inbox.put(_DONE)
