"""Taking one block through one segment, by the cheapest route that is right."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from qtwin_support.engine.jet import Batched, closed_keys, common_shape, from_parts, is_fixed_at, unpacked
from qtwin_support.engine.propagate.exponential import acts_in_place, propagated, propagator
from qtwin_support.engine.propagate.reduction import Block
from qtwin_support.engine.propagate.rows import Row, applied, batch_of, fill_with, rows_of
from qtwin_support.engine.propagate.stepping import (
    StepMatrix,
    acting_modulations,
    needs_steps,
    plan_steps,
    step_matrix,
)
from qtwin_support.engine.segments import Segment, batch_shape, realisations_of, sizes_in

_MANY_CELLS = 2**17

Rows = dict[int, Row]
"""The reduced coordinates that are in use, each with only the batch axes that it depends on."""


class BlockSolver:
    """Advances blocks through the segments of one solve, reusing propagators where segments repeat."""

    def __init__(self, segments: Sequence[Segment], blocks: Sequence[Sequence[Block]]) -> None:
        self.realisations = realisations_of(segments)
        # The ids in the keys stay unique for as long as the segments are held.
        self._segments, self._blocks = segments, blocks
        self._propagators: dict[tuple[Any, ...], Batched] = {}
        self._step_matrices: dict[tuple[Any, ...], StepMatrix] = {}

    def advance(self, block: Block, segment: Segment, state: Rows) -> Rows:
        """The outputs of the block at the end of the segment."""
        if not block.terms:
            return {k: state[k] for k in block.coordinates.tolist()}
        sources = [state[k] for k in block.coordinates[block.inputs].tolist()]
        if needs_steps(block, segment):
            outputs = self._step(block, segment, sources)
        elif acting_modulations(block, segment):
            # What commutes with the rest acts only through its integral.
            matrix = propagator(block, list(segment.piece(0, 1, block.terms).values()), lambda: self._is_long)
            outputs = applied(matrix, sources)
        elif self.realisations and batch_of(sources)[-1:] == (self.realisations,):
            # One step of the loop applies a cell's matrix to all of its realisations at once.
            outputs = self._step(block, replace(segment, modulations=(), steps=1), sources)
        else:
            outputs = self._through_constant(block, _in_one_step(segment), sources)
        return rows_of(outputs, block.coordinates[block.outputs].tolist())

    @cached_property
    def _is_long(self) -> bool:
        """Whether the solve has many cells, or has noise or steps, which need the compiler anyway."""
        pairs = zip(self._segments, self._blocks, strict=True)
        if self.realisations or any(needs_steps(block, x) for x, blocks in pairs for block in blocks):
            return True
        groups = {id(x): x for segment in self._segments for x in segment.groups}.values()
        durations = [segment.duration for segment in self._segments]
        return math.prod(common_shape([*sizes_in(groups), *durations])) >= _MANY_CELLS

    @cached_property
    def _uses(self) -> Counter[tuple[Any, ...]]:
        """How often each block meets each constant segment."""
        pairs = zip(map(_in_one_step, self._segments), self._blocks, strict=True)
        return Counter((block, *segment.identity()) for segment, blocks in pairs for block in blocks)

    def _through_constant(self, block: Block, segment: Segment, sources: list[Row]) -> Batched:
        key = (block, *segment.identity())
        if key not in self._propagators:
            weights = [segment.weight(name) for name in block.terms]
            if acts_in_place(block, weights, batch_of(sources)) and self._uses[key] == 1:
                return propagated(block, weights, [row.plain() for row in sources])
            self._propagators[key] = propagator(block, weights, lambda: self._is_long)
        return applied(self._propagators[key], sources)

    def _constant(self, block: Block, segment: Segment) -> Batched:
        """The propagator of the constant terms over one of the segment's steps."""
        key = (block, *segment.identity())
        if key not in self._propagators:
            weights = [segment.weight(name) for name in block.terms]
            if not is_fixed_at(segment.steps, 1):
                weights = [weight / segment.steps for weight in weights]
            self._propagators[key] = propagator(block, weights, lambda: self._is_long)
        return self._propagators[key]

    def _step(self, block: Block, segment: Segment, sources: list[Row]) -> Batched:
        from qtwin_support.engine.kernels.stepping import run_steps

        matrix = self._constant(block.whole, segment)
        areas = sizes_in(modulation.areas for modulation in acting_modulations(block, segment))
        keys = closed_keys([matrix, *(from_parts(row.bundle.parts) for row in sources), *areas])
        shape = np.broadcast_shapes(np.shape(matrix)[2:], batch_of(sources))
        shape = np.broadcast_shapes(shape, batch_shape([], [segment], self.realisations))
        plan = plan_steps(block, segment, keys, shape, self.realisations)

        size = len(block.coordinates)
        state = np.zeros((len(keys), size, *shape))
        fill_with(state, keys, sources, block.inputs.tolist())
        cells = (*shape[:-1], 1) if self.realisations else shape
        if (key := (id(matrix), *keys, cells)) not in self._step_matrices:
            self._step_matrices[key] = step_matrix(matrix, keys, cells)
        run_steps(plan, self._step_matrices[key], state.reshape(len(keys) * size, len(plan.steps), -1))
        return unpacked(keys, state if len(block.outputs) == size else state[:, block.outputs])


def _in_one_step(segment: Segment) -> Segment:
    return segment if is_fixed_at(segment.steps, 1) else replace(segment, steps=1)


def _padded(matrix: Batched, ndim: int) -> Batched:
    """A propagator (outputs, inputs, *batch) with at least `ndim` batch axes."""
    return matrix[(slice(None), slice(None), *(None,) * (ndim + 2 - np.ndim(matrix)))]
