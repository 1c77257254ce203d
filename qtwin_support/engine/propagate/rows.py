"""The coordinates of a state between segments, left in the arrays that produced them.

A block's outputs stay together as a *bundle*: an array or a jet with one row for each. The next block
takes whole runs of rows at a time, so the number of NumPy calls does not grow with its size.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from qtwin_support.engine.jet import Batched, Key, broadcast, from_parts, leibniz, parts_of, unpacked

# Up to this many multiplications, copying every part into one array costs less than a call for each part.
_FEW_PRODUCTS = 2**15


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


class Row(NamedTuple):
    bundle: Bundle
    number: int

    def plain(self) -> Batched:
        return from_parts(self.bundle.cut(self.number))


class _Run(NamedTuple):
    """Neighbouring rows of a bundle that go to neighbouring positions."""

    bundle: Bundle
    rows: slice
    positions: slice


def rows_of(rows: Batched, coordinates: Sequence[int]) -> dict[int, Row]:
    """The row of each coordinate, in an array or a jet of shape (coordinates, *batch)."""
    bundle = Bundle(rows)
    return {k: Row(bundle, number) for number, k in enumerate(coordinates)}


def batch_of(rows: Sequence[Row]) -> tuple[int, ...]:
    return broadcast(frozenset([row.bundle.batch for row in rows]))


def fill_with(array: np.ndarray, keys: Sequence[Key], rows: Sequence[Row], positions: Sequence[int]) -> None:
    """Copy each row to its position in an array (parts, positions, *batch), whose parts are `keys`."""
    place = {key: k for k, key in enumerate(keys)}
    for run in _runs(rows, positions):
        for key, part in run.bundle.cut(run.rows, array.ndim - 2).items():
            array[place[key], run.positions] = part


def applied(matrix: Batched, rows: Sequence[Row]) -> Batched:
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


def _applied_by_runs(matrix: dict[Key, np.ndarray], rows: Sequence[Row]) -> Batched:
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


def _runs(rows: Sequence[Row], positions: Sequence[int]) -> list[_Run]:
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
