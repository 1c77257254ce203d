"""The tuned path on a GPU. The state is made on the device, and only the readout comes back.

A matrix of jets is a list of *entries*: the (part, row, column) that can be non-zero. Products follow a
table of entries that is worked out beforehand, so one kernel serves every model and skips every zero.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qtwin_support.engine.gpu.launch import constant, launch, stacked
from qtwin_support.engine.jet import Batched, Key, parts_of, product_rule, unpacked
from qtwin_support.engine.model import Model
from qtwin_support.engine.propagate.exponential import SCALED_NORM, TAYLOR
from qtwin_support.engine.propagate.reduction import Block
from qtwin_support.engine.propagate.stepping import (
    STRONGEST_KICK,
    acting_modulations,
    check_kicks,
    needs_steps,
    plan_steps,
)
from qtwin_support.engine.segments import Segment, batch_shape, realisations_of, whole_batch
from qtwin_support.engine.solve import prepare

SOURCE = Path(__file__).with_name("kernels.cu")


class Tables(NamedTuple):
    assembly: np.ndarray
    """(entry, part, term) for each non-zero element of a generator."""
    elements: np.ndarray
    """The value of each of those elements."""
    products: np.ndarray
    """(left, right) entries, in order of the entry that their product adds to."""
    ends: np.ndarray
    """Where in `products` each entry's share begins, and where the last ends."""
    columns: np.ndarray
    """The column of each entry; -1 in a derivative, which does not count towards the norm."""
    wanted: np.ndarray
    """(parts, outputs, inputs): the entry to return, or -1 for a zero."""


def entry_tables(block: Block, weights: Sequence[Batched], keys: Sequence[Key]) -> Tables:
    """The tables for the exponential of sum_k weights_k generators_k, with the parts `keys`."""
    present = np.array([[key in parts_of(weight) for weight in weights] for key in keys])
    return _tables(block, present.tobytes(), tuple(product_rule(keys)))


@lru_cache(maxsize=256)
def _tables(block: Block, present_bytes: bytes, rule: tuple[tuple[int, int, int], ...]) -> Tables:
    present = np.frombuffer(present_bytes, dtype=bool).reshape(-1, len(block.terms))
    sources = present[:, :, None, None] & (block.generators != 0)
    pattern = sources.any(axis=1)
    while True:
        filled = pattern.copy()
        for out, left, right in rule:
            filled[out] |= pattern[left] @ pattern[right]
        if (filled == pattern).all():
            break
        pattern = filled
    entry = np.full(pattern.shape, -1)
    entry[pattern] = np.arange(pattern.sum())

    products = []
    for out, left, right in rule:
        i, j, k = np.nonzero(pattern[left][:, None, :] & pattern[right].T)
        products.append(np.column_stack([entry[out, i, j], entry[left, i, k], entry[right, k, j]]))
    table = np.concatenate(products)
    table = table[np.argsort(table[:, 0], kind="stable")]
    part, term, row, column = np.nonzero(sources)
    owner, _, columns = np.nonzero(pattern)
    return Tables(
        assembly=np.column_stack([entry[part, row, column], part, term]),
        elements=block.generators[term, row, column],
        products=np.ascontiguousarray(table[:, 1:], dtype=np.int32),
        ends=np.searchsorted(table[:, 0], np.arange(len(owner) + 1)),
        columns=np.where(owner == 0, columns, -1),
        wanted=entry[:, block.outputs[:, None], block.inputs],
    )


class CupyBackend:
    holds_noise = True

    def propagate(
        self, model: Model, initial: Any, segments: Sequence[Segment], rows: np.ndarray
    ) -> list[Batched]:
        import cupy

        reduction, start = prepare(model, initial, segments, rows)
        keys, shape = whole_batch(start.values(), segments)
        # (parts, reduced coordinates, trajectories). A block's own rows are updated in place.
        state = stacked([*start.values(), *[0.0] * (len(start) * (len(keys) - 1))], shape)
        state = state.reshape(len(keys), len(start), math.prod(shape))

        solve = _Solve(state, keys, shape, realisations_of(segments))
        for segment, blocks in zip(segments, reduction.blocks, strict=True):
            for block in (block for block in blocks if block.terms):
                solve.advance(block.whole, segment)
        if any(segment.modulations for segment in segments):
            check_kicks(float(cupy.asnumpy(solve.refused)[0]))

        found = cupy.zeros((len(rows), len(keys), state.shape[-1]), dtype=np.float64)
        for row, k in np.argwhere(reduction.readout).tolist():
            found[row] += float(reduction.readout[row, k]) * state[:, k]
        return [unpacked(keys, parts.reshape(len(keys), *shape)) for parts in cupy.asnumpy(found)]


class _Solve:
    """The state on the device, and the propagators that it has met."""

    def __init__(self, state: Any, keys: list[Key], shape: tuple[int, ...], realisations: int) -> None:
        import cupy

        self.state, self.keys, self.realisations = state, keys, realisations
        self.cells = (*shape[:-1], 1) if realisations else shape
        self.refused = cupy.zeros(1, dtype=np.float64)
        self._propagators: dict[tuple[Any, ...], tuple[Any, Any]] = {}
        self._unmodulated: dict[Block, tuple[Any, ...]] = {}
        self._choices: dict[tuple[int, ...], Any] = {}

    def advance(self, block: Block, segment: Segment) -> None:
        modulated = acting_modulations(block, segment)
        if segment.modulations and not needs_steps(block, segment):
            segment = replace(segment, steps=1)
        if (key := (block, *segment.identity())) not in self._propagators:
            self._propagators[key] = self._exponentiate(block, segment)
        matrices, matrix_of_cell = self._propagators[key]
        if not modulated and block not in self._unmodulated:
            self._unmodulated[block] = self._plan(block, Segment(0.0, {}))
        plan = self._plan(block, segment) if modulated else self._unmodulated[block]
        (parts, size, trajectories), n = self.state.shape, len(block.coordinates)
        rows = (np.arange(parts)[:, None] * size + block.coordinates).ravel()
        launch(
            SOURCE, "advance", trajectories, max(self.realisations, 1), self.state, rows, parts, n,
            matrices, matrix_of_cell, matrices.shape[-1], *plan, STRONGEST_KICK, self.refused,
            scratch=3 * parts * n + len(modulated),
        )  # fmt: skip

    def _plan(self, block: Block, segment: Segment) -> tuple[Any, ...]:
        """The kernel's arguments for the steps, worked out over only the axes that they depend on."""
        batch = batch_shape([], [segment], 0)
        plan = plan_steps(block, segment, self.keys, batch, 0)
        return (
            self._choice(batch), plan.steps, plan.rule, len(plan.rule), plan.entries, plan.elements,
            len(plan.entries), plan.touched, len(plan.touched), plan.norms, plan.depth, plan.clocks,
            plan.envelopes, *plan.envelopes.shape, plan.table, len(plan.table),
        )  # fmt: skip

    def _exponentiate(self, block: Block, segment: Segment) -> tuple[Any, Any]:
        """One step's propagators, over only the axes that they depend on, and which one each cell takes."""
        import cupy

        weights = [segment.weight(name) for name in block.terms]
        steps = segment.steps if segment.modulations else 1
        batch = np.broadcast_shapes(np.shape(steps), *map(np.shape, weights))
        packed = stacked([parts_of(x).get(key, 0.0) for key in self.keys for x in weights], batch)
        if np.any(steps != 1):
            packed /= constant(steps)
        tables, count, n = entry_tables(block, weights, self.keys), math.prod(batch), len(block.coordinates)
        matrices = cupy.empty((len(self.keys), n, n, count), dtype=np.float64)
        launch(
            SOURCE, "exponentiate", count, packed, len(weights),
            tables.assembly, tables.elements, len(tables.elements), tables.products, tables.ends,
            tables.columns, len(tables.columns), tables.wanted, len(self.keys), n, TAYLOR, SCALED_NORM,
            matrices, scratch=6 * len(tables.columns) + n,
        )  # fmt: skip
        return matrices, self._choice(batch)

    def _choice(self, batch: tuple[int, ...]) -> Any:
        """For each cell, its place in an array of the shape `batch`."""
        import cupy

        if batch not in self._choices:
            self._choices[batch] = cupy.empty(self.cells, dtype=np.int64)
            self._choices[batch][...] = cupy.arange(math.prod(batch), dtype=np.int64).reshape(batch)
        return self._choices[batch]
