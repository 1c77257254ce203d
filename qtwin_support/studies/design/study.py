"""From a specification to a design, or to the Pareto front of two metrics."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from qtwin_support.batch.evaluate import announce
from qtwin_support.batch.running import Run
from qtwin_support.batch.sweep import Sweep, Variable
from qtwin_support.errors import InputError, naming, whole_number
from qtwin_support.noise.cache import noise_cache
from qtwin_support.results.budget import Budget
from qtwin_support.sensors.declarations import Caution
from qtwin_support.sensors.device import Device, hooks
from qtwin_support.sensors.loading.build import DeviceSource, load
from qtwin_support.sensors.metrics import metric_units
from qtwin_support.studies.budget import budget, solve_budget
from qtwin_support.studies.design.diagnosis import Diagnosis
from qtwin_support.studies.design.landscape import Landscape
from qtwin_support.studies.design.ranges import Range, read_ranges
from qtwin_support.studies.design.requirements import (
    Requirement,
    design_units,
    floor_of,
    read_metric,
    read_requirements,
)
from qtwin_support.studies.design.result import Design, Problem
from qtwin_support.studies.design.search import Search, Task, least
from qtwin_support.studies.design.tolerance import find_tolerance

MAX_PARAMETERS, MAX_POINTS = 12, 200
# A front's tightest limit lies this part of the way above the least value, where a design has room to move.
_ROOM = 1e-4


def design(
    device: DeviceSource,
    *,
    vary: Mapping[str, Any] | None = None,
    require: str | Iterable[str] | Mapping[str, Any] | None = None,
    minimise: str | None = None,
    pareto: str | None = None,
    points: int = 15,
    loosest: Mapping[str, Any] | None = None,
) -> Design:
    r"""The settings at which a device meets a specification, or comes closest to it.

    .. math:: \min_x f(x) \quad\text{with}\quad |m_k(x)| \le L_k, \quad x \text{ in its ranges}

    The metrics are `sensitivity`, `bias`, `robustness`, `shot_noise`, `rmse` and `nrmse`, as in a
    budget, and `bias_under_drift`, the rms of the bias under the device's drifts. The
    `dynamic_range` can be required, as in "dynamic_range>=10uT".
    Settings and limits are texts with units, or numbers in SI.
    An impossible specification raises nothing: look at `feasible`.
    The design keeps out of settings that make no device, and of those at which a budget would warn that
    its model fails. Such an edge is named in `binding` if it holds the design back.

    Args:
        device: a loaded device, a preset or a device file.
        vary: a range for each of up to 12 numeric parameters, as "0.1us:4us" or (low, high). A range of
            a decade or more is searched in its logarithm; ":lin" or ":log" after it decides instead.
            A device with measured tables is varied over their range too, unless it names a point in them.
        require: bounds on the size of metrics, such as "bias<=10nT", or a mapping to upper limits.
        minimise: the metric whose size is made least. Without one, the requirements get the widest
            margin; if there are none, or for a front, it is the sensitivity.
        pareto: a second metric to trade against the first. The designs are in `front`.
        points: the most designs on the front, from 2 to 200.
        loosest: one more parameter with its range. The design is then the one that tolerates most of it:
            it meets the requirements at every value in `tolerance`.

    >>> found = design("nv-paper", vary={"tau": "0.1us:4us"}, require="bias<=60nT", minimise="sensitivity")
    >>> found.feasible, round(found.settings["tau"] * 1e6, 2), found.binding
    (True, 1.34, ['bias <= 60 nT'])
    """
    device, ranges = _all_ranges(load(device), vary, loosest)
    problem = _read_problem(device, require, minimise, pareto, bool(loosest))
    points = whole_number("points", points, 2, MAX_POINTS)
    with noise_cache():
        landscape = Landscape(device, ranges)
        varied = landscape.sweep(landscape.home[None]).batch()
        warnings = announce(hooks(device).design_cautions(varied), Sweep(device))
        requirements = problem.requirements
        goals = least(problem.minimised) if problem.minimised else requirements
        front, span = None, None
        if loosest:
            point, span, binding, edges, acts = find_tolerance(landscape, requirements, goals)
        else:
            search, task = Search(landscape, problem.metrics), Task(goals, requirements)
            along, edges = _inside_edges(landscape, search, task, problem.traded, points)
            if problem.traded and search.meets(task):
                front = _front_budget(landscape, along)
            point, acts = along[0], search.acts
        point, barred = _at_home_where_idle(landscape, point, acts, problem.metrics)
        if barred:
            edges, acts = list(dict.fromkeys([*edges, *barred])), acts | (point != landscape.home)
        found = budget(landscape.device_at(point), backend="cpu")
        if span:
            warnings += _announce_within_tolerance(landscape, found)
        diagnosis = Diagnosis(found, "dynamic_range" in problem.metrics)
        if not loosest:
            binding = [r for r in requirements if search.binds(r.load(diagnosis.metrics[r.metric]))]
        warnings = list(dict.fromkeys([*warnings, *found.warnings, *(front.warnings if front else ())]))
        return Design(
            problem, landscape, point, acts, binding, edges, found, diagnosis, front, span, warnings
        )


def _inside_edges(
    landscape: Landscape, search: Search, task: Task, traded: str | None, count: int
) -> tuple[np.ndarray, list[str]]:
    """The best point or the points of the front, none of them beyond an edge, and the edges that bind."""
    while True:
        search.keep_out(landscape.edges.trials)
        if landscape.edges.learn(search.solve(task)[None]):
            continue
        if not search.meets(task):
            tasks = [Task(task.requirements)]
        else:
            tasks = _front_tasks(search, task, traded, count) if traded else [task]
        along = np.array([search.best(each) for each in tasks])
        if not (traded and landscape.edges.learn(along)):
            edges = (x for pair in zip(tasks, along, strict=True) for x in search.binding_edges(*pair))
            return along, list(dict.fromkeys(edges))


def _announce_within_tolerance(landscape: Landscape, loosest: Budget) -> list[str]:
    """A caution that holds from the tight end on cannot be avoided, and may have ended by the loosest."""
    unsaid = [x for x in landscape.edges.unavoidable if f"{x}." not in loosest.warnings]
    return announce([Caution(True, f"within the tolerance, {x}") for x in unsaid], Sweep(landscape.device))


def _front_tasks(search: Search, first: Task, traded: str, count: int) -> list[Task]:
    """Up to `count` solved tasks, from `first` to the least of `traded`. No answer beats another."""
    last = first._replace(goals=least(traded))
    search.solve(last)
    high, low = search.best_size(first, traded), search.best_size(last, traded)
    if high - low <= 10 * search.margin * high:
        return [first]
    if low > _ROOM * high:
        limits = np.geomspace(high, low + _ROOM * min(low, high - low), count)[1:]
    else:
        limits = np.linspace(high, low + _ROOM * high, count)[1:]
    bounds = [Requirement(traded, floor_of(traded) + limit) for limit in limits]
    tasks = [Task(first.goals, [*first.requirements, bound]) for bound in bounds]
    search.polish(tasks)
    kept, reached = [], np.inf
    for task in (first, *tasks):
        # Where the front has a gap, several limits lead to one design.
        if (size := search.best_size(task, traded)) < reached * (1 - _ROOM):
            kept.append(task)
            reached = size
    return kept


def _front_budget(landscape: Landscape, points: np.ndarray) -> Budget:
    """The budget of each point, with its `bias_under_drift`."""
    variables, *rest = solve_budget(landscape.sweep(points), Run())
    name = "bias_under_drift"
    attrs = {"units": metric_units(landscape.device)[name], "long_name": "bias under drift"}
    variables[name] = Variable(("point",), landscape.measure(points, [name]).values[name][:, 0], attrs)
    return Budget(variables, *rest)  # type: ignore[arg-type]


def _all_ranges(device: Device, vary: Any, loosest: Any) -> tuple[Device, list[Range]]:
    """The ranges, with that of the loosest parameter last."""
    device, varied = read_ranges(device, vary, "vary")
    device, loose = read_ranges(device, loosest, "loosest")
    if len(loose) > 1:
        raise InputError(
            "loosest: takes one parameter, since two can be traded against each other. Keep one."
        )
    paths = [r.path for r in (*varied, *loose)]
    for path in paths:
        if paths.count(path) > 1:
            raise InputError(f"range of {path}: is given twice. Keep one.")
    unset = {path: (x.min(), x.max()) for path, x in device.default_sweep().items() if path not in paths}
    ranges = [*varied, *read_ranges(device, unset, "vary")[1], *loose]
    if not ranges:
        raise InputError("a design needs a parameter to vary, with its range, as in NAME=LOW:HIGH.")
    if len(ranges) > MAX_PARAMETERS:
        raise InputError(f"vary: a design may vary {MAX_PARAMETERS} parameters at most. Set the others.")
    return device, ranges


def _read_problem(device: Device, require: Any, minimise: Any, pareto: Any, loosened: bool) -> Problem:
    units = design_units(device)
    requirements = read_requirements(require, units)
    if minimise is None and (pareto is not None or not requirements):
        minimise = "sensitivity"
    with naming("minimise"):
        minimised = None if minimise is None else read_metric(minimise, units)
    with naming("pareto"):
        traded = None if pareto is None else read_metric(pareto, units)
    if "dynamic_range" in (minimised, traded):
        raise InputError(
            "the dynamic_range is better when it is larger. Require it, as in 'dynamic_range>=1uT'."
        )
    if traded and traded == minimised:
        raise InputError(f"pareto: {traded} is minimised already. Name another metric to trade against it.")
    if loosened and traded:
        raise InputError("loosest and pareto are separate questions. Ask one at a time.")
    if loosened and not requirements:
        raise InputError("loosest: needs a requirement to stay within, such as 'bias<=10nT'.")
    return Problem(requirements, minimised, traded, loosened)


def _at_home_where_idle(
    landscape: Landscape, point: np.ndarray, acts: np.ndarray, names: Sequence[str]
) -> tuple[np.ndarray, list[str]]:
    """A parameter that changes none of the metrics keeps the device's own value, unless edges bar it."""
    homely = np.where(acts, point, landscape.home)
    if np.array_equal(homely, point):
        return point, []
    while landscape.edges.learn(homely[None]):
        pass
    if barred := landscape.edges.crossed(homely[None]):
        return point, barred
    values = landscape.measure(np.array([point, homely]), names).values
    idle = all(np.allclose(x[0], x[1], rtol=1e-12, atol=0) for x in values.values())
    return homely if idle else point, []
