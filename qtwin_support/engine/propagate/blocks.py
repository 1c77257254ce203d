"""Taking one block through one segment, by the cheapest route that is right.

A block's outputs stay together as a *bundle*: an array or a jet with one row for each. The next block
takes whole runs of rows at a time, so the number of NumPy calls does not grow with its size.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from qtwin_support.engine.jet import (
    Batched,
    Key,
    broadcast,
    closed_keys,
    common_shape,
    from_parts,
    is_fixed_at,
    leibniz,
    parts_of,
    unpacked,
)
from qtwin_support.engine.propagate.exponential import acts_in_place, propagated, propagator
from qtwin_support.engine.propagate.reduction import Block
from qtwin_support.engine.propagate.stepping import (
    StepMatrix,
    acting_modulations,
    needs_steps,
    plan_steps,
    step_matrix,
)
from qtwin_support.engine.segments import Segment, batch_shape, realisations_of, sizes_in

# Up to this many multiplications, copying every part into one array costs less than a call for each part.
_FEW_PRODUCTS = 2**15

_MANY_CELLS = 2**17


class Bundle:
    """Parts of shape (rows, *batch). They have equally many axes, but need not have equal shapes."""

    __slots__ = ("batch", "parts")

    def __init__(self, rows: Batched) -> None:
        self.parts = parts_of(rows)
        self.batch = broadcast(frozenset([part.shape[1:] for part in self.parts.values()]))

    def cut(self, rows: int | slice, ndim: int = 0) -> dict[Key, Any]:
        """The parts of some rows, with at least `ndim` batch axes."""
        index = (rows, *(None,) * (ndim - len(self.batch)))
        return {key: part[index] for key, part in self.parts.items()}


class BundleRow(NamedTuple):
    bundle: Bundle
    number: int

    def plain(self) -> Batched:
        return from_parts(self.bundle.cut(self.number))


Rows = dict[int, BundleRow]
"""The reduced coordinates that are in use, each with only the batch axes that it depends on."""


class _Run(NamedTuple):
    """Neighbouring rows of a bundle that go to neighbouring positions."""

    bundle: Bundle
    rows: slice
    positions: slice


def rows_of(rows: Batched, coordinates: Sequence[int]) -> dict[int, BundleRow]:
    """The row of each coordinate, in an array or a jet of shape (coordinates, *batch)."""
    bundle = Bundle(rows)
    return {k: BundleRow(bundle, number) for number, k in enumerate(coordinates)}


def batch_of(rows: Sequence[BundleRow]) -> tuple[int, ...]:
    return broadcast(frozenset([row.bundle.batch for row in rows]))


def fill_with(
    array: np.ndarray, keys: Sequence[Key], rows: Sequence[BundleRow], positions: Sequence[int]
) -> None:
    """Copy each row to its position in an array (parts, positions, *batch), whose parts are `keys`."""
    place = {key: k for k, key in enumerate(keys)}
    for run in _runs(rows, positions):
        for key, part in run.bundle.cut(run.rows, array.ndim - 2).items():
            array[place[key], run.positions] = part


def applied(matrix: Batched, rows: Sequence[BundleRow]) -> Batched:
    """matrix @ rows, for a matrix whose parts all have the shape (outputs, inputs, *batch)."""
    own, batch = parts_of(matrix), batch_of(rows)
    shape = next(iter(own.values())).shape
    whole = broadcast(frozenset([batch, shape[2:]]))
    padded = (*shape[:2], *(1,) * (len(whole) + 2 - len(shape)), *shape[2:])
    keys = tuple({key: None for bundle in dict(rows) for key in bundle.parts})
    results, left, right = _terms(tuple(own), keys)
    if left.size * shape[0] * shape[1] * math.prod(whole) > _FEW_PRODUCTS:
        return _applied_by_runs({key: part.reshape(padded) for key, part in own.items()}, rows)
    matrices = np.array([*own.values(), np.zeros(shape)]).reshape(len(own) + 1, *padded)
    vectors = np.zeros((len(keys) + 1, len(rows), *(1,) * (len(whole) - len(batch)), *batch))
    fill_with(vectors, keys, rows, range(len(rows)))
    return unpacked(results, np.einsum("tpoi...,tpi...->po...", matrices[left], vectors[right]))


def _applied_by_runs(matrix: dict[Key, np.ndarray], rows: Sequence[BundleRow]) -> Batched:
    """Each product spans only the axes of its own factors, and the small ones are added up first."""
    ndim = next(iter(matrix.values())).ndim - 2
    total: dict[Key, np.ndarray] = {}
    for run in sorted(_runs(rows, range(len(rows))), key=lambda run: math.prod(run.bundle.batch)):
        vectors = run.bundle.cut(run.rows, ndim)
        for key, a, b in leibniz(tuple(matrix), tuple(vectors)):
            term = _contracted(matrix[a][:, run.positions], vectors[b])
            if key in total:
                fits = broadcast(frozenset([term.shape, total[key].shape])) == term.shape
                term = np.add(term, total[key], out=term if fits else None)
            total[key] = term
    return from_parts(total)


def _contracted(matrix: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return matrix[:, 0] * vectors if len(vectors) == 1 else np.einsum("oi...,i...->o...", matrix, vectors)


def _runs(rows: Sequence[BundleRow], positions: Sequence[int]) -> list[_Run]:
    runs, first = [], 0
    for k, (bundle, number) in enumerate(rows, start=1):
        if k == len(rows) or rows[k] != (bundle, number + 1) or positions[k] != positions[k - 1] + 1:
            spans = slice(rows[first].number, number + 1), slice(positions[first], positions[k - 1] + 1)
            runs.append(_Run(bundle, *spans))
            first = k
    return runs


@lru_cache(maxsize=1024)
def _terms(left: tuple[Key, ...], right: tuple[Key, ...]) -> tuple[list[Key], np.ndarray, np.ndarray]:
    """The parts of a product, and the (terms, parts) indices of their factors. -1 is a part of zeros."""
    terms: dict[Key, list[tuple[int, int]]] = {}
    for key, a, b in leibniz(left, right):
        terms.setdefault(key, []).append((left.index(a), right.index(b)))
    most = max(map(len, terms.values()))
    factors = np.array([pairs + [(-1, -1)] * (most - len(pairs)) for pairs in terms.values()]).T
    return list(terms), factors[0], factors[1]


class BlockSolver:
    """Advances blocks through the segments of one solve, reusing propagators where segments repeat."""

    def __init__(self, segments: Sequence[Segment], blocks: Sequence[Sequence[Block]]) -> None:
        self.realisations = realisations_of(segments)
        # The ids in the keys stay unique for as long as the segments are held.
        self._segments, self._blocks = segments, blocks
        self._propagators: dict[tuple[Any, ...], Batched] = {}
        self._step_matrices: dict[tuple[Any, ...], StepMatrix] = {}

    def advance(self, block: Block, segment: Segment, state: Rows) -> Rows:
        """The outputs of the block at the end of the segment: y <- exp(sum_k w_k G_k) y.

        G_k is (n, n), and its weight w_k, of (*batch,), is the integral of the term's coefficient. Modulated
        terms that do not commute with the rest are taken in steps.

        >>> only = np.array([0])
        >>> block = Block(only, ("decay",), -np.ones((1, 1, 1)), only, only)
        >>> wait = Segment(np.log([2, 4]), {"decay": 1.0})
        >>> BlockSolver([wait], [[block]]).advance(block, wait, rows_of(np.ones(1), [0]))[0].plain()
        array([0.5 , 0.25])
        """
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

    def _through_constant(self, block: Block, segment: Segment, sources: list[BundleRow]) -> Batched:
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

    def _step(self, block: Block, segment: Segment, sources: list[BundleRow]) -> Batched:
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
