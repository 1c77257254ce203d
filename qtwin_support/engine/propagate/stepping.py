"""Preparing a modulated segment for the step loop, as plain arrays that any back end can run.

The loop alternates the exact propagator of the constant terms with kicks by the modulated ones
(Strang splitting). It is of second order in the step, and stiff constant rates cost nothing.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from qtwin_support.engine.jet import VALUE, Batched, Key, parts_of, product_rule
from qtwin_support.engine.modulation import Modulation
from qtwin_support.engine.propagate.reduction import Block
from qtwin_support.engine.segments import Segment
from qtwin_support.errors import InputError

# A kick is summed as a series, in as many parts as it has radians. Past this many it is refused.
STRONGEST_KICK = 1000.0


class StepPlan(NamedTuple):
    """A segment for the step loop. A row of the state is part x size + position."""

    steps: np.ndarray
    """(cells,)."""
    rule: np.ndarray
    """(products, 3): the product rule of the parts."""
    entries: np.ndarray
    """(entries, 3): modulation, row written and row read, for each element of the kicks, by row written."""
    elements: np.ndarray
    """(cells, entries)."""
    touched: np.ndarray
    """The rows that a kick reads or writes."""
    norms: np.ndarray
    """(cells, modulations): a bound on each kick at a weight of 1."""
    depth: int
    """How many more terms of a kick's series its tangents need."""
    clocks: np.ndarray
    """(cells, modulations, 5): cycles, phase, first row of noise (-1 without), rows spanned, noise step."""
    envelopes: np.ndarray
    """(modulations, points)."""
    table: Any
    """(rows, pairs), as in `Trace`."""


class StepMatrix(NamedTuple):
    """The propagator of one step, held only for the parts and the cells in which it differs."""

    values: np.ndarray
    """(matrices, size, parts x size): a matrix's elements run by part, row and column."""
    rule: np.ndarray
    """(products, 3): part written, part of `values` and part read, by part written."""
    of_cell: np.ndarray
    """(cells,): which of the matrices each cell takes."""


def step_matrix(matrix: Batched, keys: Sequence[Key], cells: tuple[int, ...]) -> StepMatrix:
    """From a propagator (size, size, *batch), for a state with the parts `keys`."""
    size, _, *batch = np.shape(matrix)
    held = {key: x for key, x in parts_of(matrix).items() if key == VALUE or x.any()}
    places, count = {keys.index(key): k for k, key in enumerate(held)}, math.prod(batch)
    values = np.empty((len(held), size, size, *batch))
    for k, part in enumerate(held.values()):
        values[k] = part
    rule = sorted((out, places[left], right) for out, left, right in product_rule(keys) if left in places)
    return StepMatrix(
        values.reshape(-1, count).T.copy().reshape(count, size, -1),
        np.array(rule, dtype=np.int64),
        np.broadcast_to(np.arange(count).reshape(batch), cells).flatten(),
    )


def acting_modulations(block: Block, segment: Segment) -> list[Modulation]:
    return [m for m in segment.modulations if not m.areas.keys().isdisjoint(block.terms)]


def needs_steps(block: Block, segment: Segment) -> bool:
    """Whether the order in time matters, or only the integral of each modulation."""
    return any(
        m.is_product() or not m.areas.keys() & set(block.terms) <= block.commuting
        for m in acting_modulations(block, segment)
    )


def plan_steps(
    block: Block, segment: Segment, keys: Sequence[Key], shape: tuple[int, ...], realisations: int
) -> StepPlan:
    cells = (*shape[:-1], 1) if realisations else shape

    def per_cell(arrays: Sequence[Any]) -> np.ndarray:
        columns = np.empty((*cells, len(arrays)))
        for k, array in enumerate(arrays):
            columns[..., k] = array
        return columns.reshape(math.prod(cells), len(arrays))

    modulations = acting_modulations(block, segment)
    areas = {
        (index, name, key): part
        for index, modulation in enumerate(modulations)
        for name in block.terms
        if name in modulation.areas
        for key, part in parts_of(modulation.areas[name]).items()
    }
    kicks = _kicks(block, tuple(areas), tuple(keys))
    elements = np.einsum("ca,ae->ce", per_cell(list(areas.values())), kicks.elements)
    sums = np.zeros((len(modulations), len(block.coordinates), len(elements)))
    for e, (index, row, _) in enumerate(kicks.entries.tolist()):
        if row < len(block.coordinates):
            sums[index, row] += np.abs(elements[:, e])
    clocks = per_cell([x for modulation in modulations for x in _clock(modulation, segment)])
    noises = [m.noise.table for m in modulations if m.noise]
    return StepPlan(
        steps=per_cell([segment.steps])[:, 0].astype(np.int64),
        rule=kicks.rule,
        entries=kicks.entries,
        elements=np.ascontiguousarray(elements),
        touched=kicks.touched,
        norms=sums.max(axis=1).T.copy(),
        depth=2 if any(key != VALUE for _, _, key in areas) else 0,
        clocks=clocks.reshape(len(clocks), len(modulations), 5),
        envelopes=_envelopes(modulations),
        table=noises[0] if noises else np.zeros((0, 0)),
    )


def check_kicks(strongest: float) -> None:
    if not strongest <= STRONGEST_KICK:
        raise InputError(
            f"the noise or the signal turns the state by {strongest:.3g} rad in one step. "
            "Check its size and unit, or shorten time_step."
        )


class _Kicks(NamedTuple):
    """What a plan takes from the operators alone. The segments of a long sequence share it."""

    rule: np.ndarray
    entries: np.ndarray
    elements: np.ndarray
    """(areas, entries): what one unit of each area adds."""
    touched: np.ndarray


@lru_cache(maxsize=256)
def _kicks(block: Block, areas: tuple[tuple[int, str, Key], ...], keys: tuple[Key, ...]) -> _Kicks:
    """Each of `areas` is a modulation, a term of it, and a part of that term's area."""
    size, rule = len(block.coordinates), product_rule(keys)
    elements: dict[tuple[int, int, int], np.ndarray] = {}
    for a, (index, name, key) in enumerate(areas):
        generator = block.generators[block.terms.index(name)]
        for out, _, right in (product for product in rule if keys[product[1]] == key):
            for i, j in np.argwhere(generator).tolist():
                entry = index, out * size + i, right * size + j
                elements.setdefault(entry, np.zeros(len(areas)))[a] = generator[i, j]
    ordered = sorted(elements, key=lambda entry: entry[1])
    entries = np.array(ordered, dtype=np.int64).reshape(-1, 3)
    mixing = np.reshape([elements[entry] for entry in ordered], (len(ordered), len(areas))).T.copy()
    return _Kicks(np.array(rule, dtype=np.int64), entries, mixing, np.unique(entries[:, 1:]))


def _clock(modulation: Modulation, segment: Segment) -> tuple[Any, ...]:
    noise = modulation.noise
    rows: tuple[Any, ...] = (-1, 0, 1)
    if noise:
        rows = noise.position(modulation.start), segment.duration / noise.step, noise.step
    return modulation.cycles, modulation.phase, *rows


def _envelopes(modulations: Sequence[Modulation]) -> np.ndarray:
    curves = [np.array([0.0, 1.0]) if m.envelope is None else m.envelope for m in modulations]
    if len(set(map(len, curves))) == 1:
        return np.array(curves)
    grid = np.linspace(0, 1, max(map(len, curves), default=2))
    resampled = [np.interp(grid, np.linspace(0, 1, len(curve)), curve) for curve in curves]
    return np.reshape(resampled, (len(curves), len(grid)))
