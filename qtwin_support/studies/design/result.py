"""A design: its settings, how it stands against its specification, its budget, and cuts through it."""

import re
import textwrap
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qtwin_support.display.text_tables import (
    Block,
    TextTable,
    display_unit,
    number_text,
    typical_size,
    with_unit,
)
from qtwin_support.files import atomic_write
from qtwin_support.results.base import Outcome, json_values
from qtwin_support.results.budget import Budget
from qtwin_support.results.device_record import standalone_yaml
from qtwin_support.results.result import contents
from qtwin_support.studies.design.diagnosis import Diagnosis
from qtwin_support.studies.design.landscape import Landscape
from qtwin_support.studies.design.requirements import Requirement, design_units
from qtwin_support.units import format_quantity

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_WIDTH = 76


class Problem(NamedTuple):
    requirements: Sequence[Requirement]
    minimised: str | None
    traded: str | None
    loosened: bool
    """Whether the last range is that of a parameter whose loosest value is wanted."""

    @property
    def metrics(self) -> list[str]:
        named = [self.minimised, self.traded, *(r.metric for r in self.requirements)]
        return list(dict.fromkeys(filter(None, named)))


class Design(Outcome):
    """The result of `design`. It prints as a table. Do not call the class.

    Attributes:
        feasible: whether every requirement is met. If not, the rest describes the closest design.
        settings: the value of each varied parameter, in SI. A drift in per cent is a fraction.
        metrics: each metric at those settings, in SI. Under noise, `x` comes with `x_error`.
        binding: the requirements, the ends of ranges and the edges of the model that hold the design back.
        obstacles: for each metric that is too large, the mechanism or the drift in the way.
        cancellation: the two mechanisms whose biases must cancel for the design to work, or ().
        tolerance: with `loosest`, the least and the greatest value of that parameter that work; else None.
        notes: the edges, the obstacles and the cancellation in words, and any other caution.
        warnings: the cautions that no design in these ranges could avoid, as they were announced.
        device: the designed device.
        budget: its budget.
        front: with `pareto`, the budget of each design on the front, along `point`; else None.

    >>> import qtwin_support as qtwin
    >>> found = qtwin.design("nv-paper", vary={"tau": "0.1us:4us"})
    >>> found.feasible, list(found.settings)
    (True, ['tau'])
    """

    _kind = "design"

    def __init__(
        self,
        problem: Problem,
        landscape: Landscape,
        point: np.ndarray,
        acts: np.ndarray,
        binding: Sequence[Requirement],
        edges: Sequence[str],
        budget: Budget,
        diagnosis: Diagnosis,
        front: Budget | None,
        tolerance: tuple[float, float] | None,
        warnings: list[str],
    ) -> None:
        self._problem, self._landscape, self._point, self._acts = problem, landscape, point, acts
        self._binding, self._edges = list(binding), list(edges)
        self._units = {k: unit for k, unit in design_units(budget.device).items() if k in diagnosis.metrics}
        self.device, self.budget, self.front, self.tolerance = budget.device, budget, front, tolerance
        self.settings, self.metrics, self.warnings = landscape.settings(point), diagnosis.metrics, warnings

        missed = [r for r in problem.requirements if not r.is_met(self.metrics[r.metric])]
        missed.sort(key=lambda r: -r.load(self.metrics[r.metric]))
        self.feasible = not missed
        self.binding = [*map(str, binding), *self._ends_reached()]
        self.binding += [f"edge: {message.partition('. ')[0]}" for message in edges]
        obstacles = {r: diagnosis.obstacle(r) for r in missed}
        self.obstacles = {r.metric: found.names[0] for r, found in obstacles.items() if found.names}

        # A minimised metric is a requirement at the value that it reached.
        named = [problem.minimised] if problem.minimised and self.feasible else []
        reached = [Requirement(name, abs(self.metrics[name])) for name in named]
        balance = diagnosis.cancellation([*problem.requirements, *reached]) if self.feasible else None
        self.cancellation = balance.names if balance else ()
        findings = [found.text for found in (*obstacles.values(), balance) if found]
        self.notes = [*self._contradictions(), *self._edge_notes(), *findings, *self._sampling_cautions()]

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints, in SI.

        >>> import qtwin_support as qtwin
        >>> found = qtwin.design("nv-paper", vary={"tau": "0.1us:4us"})
        >>> found.to_dict()["units"]["tau"]
        's'
        """
        return {
            "feasible": self.feasible,
            "settings": self.settings,
            "metrics": {name: json_values(x) for name, x in self.metrics.items()},
            "units": {r.path: r.unit for r in self._landscape.ranges} | self._units,
            "binding": self.binding,
            "obstacles": self.obstacles,
            "cancellation": list(self.cancellation),
            "tolerance": self.tolerance and list(self.tolerance),
            "notes": self.notes,
            "warnings": self.warnings,
            "budget": self.budget.to_dict(),
            "front": self.front and self.front.to_dict(),
        }

    def save(self, path: str | PathLike[str]) -> None:
        """Write the front if there is one, or else the budget, as netCDF that `load_result` opens.

        >>> import qtwin_support as qtwin
        >>> found = qtwin.design("nv-paper", vary={"tau": "0.1us:4us"})
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     found.save(f"{folder}/design.nc")
        """
        (self.front or self.budget).save(path)

    def save_device(self, path: str | PathLike[str]) -> None:
        """Write the designed device as a device file that needs no other, with every digit.

        >>> import qtwin_support as qtwin
        >>> found = qtwin.design("nv-paper", vary={"tau": "0.1us:4us"})
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     found.save_device(f"{folder}/best.yaml")
        ...     qtwin.load(f"{folder}/best.yaml").tau == found.settings["tau"]
        True
        """
        standing = "meets" if self.feasible else "comes closest to, but MISSES,"
        lines = [f"A design that {standing} its specification.", *map(str, self._problem.requirements)]
        content = ("".join(f"# {line}\n" for line in lines) + standalone_yaml(self.device, path)).encode()
        with atomic_write(Path(path)) as scratch:
            scratch.write_bytes(content)

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """The front, or else the metrics along each parameter through the design. `path` saves it too.

        >>> import qtwin_support as qtwin
        >>> found = qtwin.design("nv-paper", vary={"tau": "0.1us:4us"})
        >>> len(found.plot().axes)
        1
        """
        from qtwin_support.plot.drawing import draw

        return draw(self, path)

    def _shown(self) -> list[Block]:
        verdict = _verdict(self)
        title = f"{self.device.name}: {verdict}" if self.device.name else verdict[0].upper() + verdict[1:]
        blocks: list[Block] = [title, _settings(self), _metrics(self), *self.notes]
        if self.front:
            blocks += _front(self, self.front)
        return [_wrapped(block) if isinstance(block, str) else block for block in blocks]

    def _ends_reached(self) -> Iterator[str]:
        for r, x, acts in zip(self._landscape.ranges, self._point, self._acts, strict=True):
            if acts and x in (0, 1):
                yield f"{r.path} {'<=' if x else '>='} {r.text(self.settings[r.path])}"

    def _edge_notes(self) -> Iterator[str]:
        held = "the front" if self.front else "the tolerance" if self.tolerance else "the design"
        effect = f"binds {held}" if self.feasible else "is in the way"
        for message in self._edges:
            yield f"An edge of the model {effect}. Beyond it: {message}."
        for fault in self._landscape.faults:
            if fault not in self._edges:
                yield f"Part of the ranges is left out, where {fault}."

    def _contradictions(self) -> Iterator[str]:
        bounds = self._problem.requirements
        for top, bottom in ((a, b) for a in bounds if a.upper for b in bounds if not b.upper):
            if top.metric == bottom.metric and top.limit < bottom.limit:
                yield f"{top} and {bottom} contradict each other."

    def _sampling_cautions(self) -> Iterator[str]:
        for r in self._problem.requirements:
            error = self.metrics.get(f"{r.metric}_error", 0.0)
            if error > 1e-6 * r.limit and abs(abs(self.metrics[r.metric]) - r.limit) < 2 * error:
                yield (
                    f"The {r.metric} is within two standard errors ({number_text(error, r.unit)} each) of "
                    "its limit, so another seed could put it on the other side. Raise realisations, or "
                    "leave a margin."
                )


def workings(design: Design) -> tuple[Problem, Landscape, np.ndarray]:
    """What was asked, where it was searched for, and the point that was found."""
    return design._problem, design._landscape, design._point


def _wrapped(paragraph: str) -> str:
    """Lines that keep each number with its unit."""
    tied = re.sub(r"(?<=\d) ", "\u00a0", paragraph)
    return textwrap.fill(tied, _WIDTH, break_on_hyphens=False).replace("\u00a0", " ")


def _verdict(design: Design) -> str:
    problem, loose = design._problem, design._landscape.ranges[-1]
    within = "in these ranges and within the model" if design._edges else "in these ranges"
    if not design.feasible:
        where = f", even at the tightest {loose.path}" if problem.loosened else ""
        return f"no design found {within} meets the specification{where}. This is the closest."
    if design.tolerance:
        low, high = map(loose.text, design.tolerance)
        whole = " That is its whole range." if design.tolerance == (loose.low, loose.high) else ""
        return f"the specification is met for every {loose.path} from {low} to {high}.{whole}"
    if not problem.minimised:
        return "the specification is met, with the widest margin."
    if not problem.requirements:
        return f"the best {problem.minimised} {within}."
    return f"the specification is met, with the best {problem.minimised} that it allows."


def _settings(design: Design) -> TextTable:
    rows = []
    for r, x, acts in zip(design._landscape.ranges, design._point, design._acts, strict=True):
        remark = {0: "at its low end", 1: "at its high end"}.get(x, "") if acts else "has no effect"
        rows.append([r.path, r.text(design.settings[r.path]), f"{r.text(r.low)} to {r.text(r.high)}", remark])
    if design.tolerance:
        rows[-1][-1] = "loosest"
    return TextTable(["Setting", "value", "range", ""], rows, "lrll")


def _metrics(design: Design) -> TextTable:
    problem, rows = design._problem, []
    for name, unit in design._units.items():
        number, error = design.metrics[name], design.metrics.get(f"{name}_error", 0.0)
        text = number_text(number, unit)
        if error > 1e-12 * abs(number):
            text += f" ± {format_quantity(error, unit, 2)}"
        asked = [[r.bound, _standing(design, r)] for r in problem.requirements if r.metric == name]
        if name == problem.minimised and design.feasible and not problem.loosened:
            asked.insert(0, ["least", ""])
        first, *others = asked or [["", ""]]
        rows += [[name, text, *first], *(["", "", *other] for other in others)]
    return TextTable(["Metric", "value", "wanted", ""], rows, "lrll")


def _standing(design: Design, requirement: Requirement) -> str:
    number = design.metrics[requirement.metric]
    if not requirement.is_met(number):
        return "MISSED"
    if requirement in design._binding:
        return "binds"
    return f"met, {100 * (1 - requirement.load(number)):.3g} % to spare"


def _front(design: Design, front: Budget) -> Iterator[Block]:
    variables, _, sweep, _ = contents(front)
    names, held = design._problem.metrics, variables | sweep.parameters
    if sweep.shape == (1,):
        yield f"There is no trade-off: this design has the best {names[0]} and the best {names[1]}."
        return
    displays: dict[str, Callable[[float], tuple[float, str]]] = {
        **{name: partial(display_unit, unit=design._units[name]) for name in names},
        **{r.path: r.display for r in design._landscape.ranges},
    }
    header, columns = [], []
    for name, display in displays.items():
        values = held[name].values
        factor, shown = display(typical_size(values))
        header.append(with_unit(name, shown))
        columns.append([number_text(x / factor, "" if shown else "1") for x in values])
    yield f"The Pareto front of {names[0]} against {names[1]}:"
    yield TextTable(header, [list(row) for row in zip(*columns, strict=True)], "r" * len(columns))


class Cut(NamedTuple):
    """One parameter's values in SI, each metric's excess over its floor, and where a requirement fails."""

    settings: np.ndarray
    excess: dict[str, np.ndarray]
    missed: np.ndarray
    warned: np.ndarray
    """Where it lies beyond an edge of the model."""


def cuts(design: Design) -> Iterator[Cut]:
    """A cut for each range in turn. They are solved only when a figure asks for them."""
    problem, landscape, point = workings(design)
    for k, varied in enumerate(landscape.ranges):
        # A point close on either side shows an edge that binds, however coarse the rest.
        near = np.clip(point[k] + np.array([-0.003, 0, 0.003]), 0, 1)
        positions = np.union1d(np.linspace(0, 1, 13 if landscape.costly else 241), near)
        points = np.tile(point, (len(positions), 1))
        points[:, k] = positions
        excess = {name: x[:, 0] for name, x in landscape.measure(points, problem.metrics).values.items()}
        missed = np.zeros(len(points), dtype=bool)
        for bound in problem.requirements:
            missed |= ~np.all([load <= 1 for load, _ in bound.loads(excess[bound.metric])], axis=0)
        yield Cut(varied.at(positions), excess, missed, landscape.edges.warned(points, point))
