"""Scaling and squaring for many small matrices at once, compiled.

A matrix of jets is a list of *entries*: the (part, row, column) that can be non-zero. Products
follow a table of entries that is worked out beforehand, so one kernel serves every model and skips
every structural zero. The innermost loop always runs across the batch, where it vectorises.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba import njit

from qtwin_support.engine.reduction import Block
from qtwin_support.engine.threads import run_in_threads

LANES = 64


class Tables(NamedTuple):
    assembly: np.ndarray
    """(entry, part, term) for each non-zero element of a generator."""
    elements: np.ndarray
    """The value of each of those elements."""
    products: np.ndarray
    """(out, left, right) entries."""
    columns: np.ndarray
    """The column of each entry; -1 in a derivative, which does not count towards the norm."""
    wanted: np.ndarray
    """(parts, outputs, inputs): the entry to return, or -1 for a zero."""


def compiled_expm1(
    block: Block,
    weights: np.ndarray,
    present: np.ndarray,
    rule: list[tuple[int, int, int]],
    taylor: np.ndarray,
    scaled_norm: float,
) -> np.ndarray:
    """(parts, terms, batch) weights, non-zero where `present`, to (parts, outputs, inputs, batch)."""
    tables = entry_tables(block, present.tobytes(), tuple(rule))
    result = np.zeros((*tables.wanted.shape, weights.shape[-1]))
    flat, wanted = result.reshape(-1, weights.shape[-1]), tables.wanted.ravel()

    def work(start: int, stop: int) -> None:
        _expm1_lanes(weights, *tables[:4], wanted, taylor, scaled_norm, start, stop, flat)

    run_in_threads(work, math.ceil(weights.shape[-1] / LANES))
    return result


@lru_cache(maxsize=256)
def entry_tables(block: Block, present_bytes: bytes, rule: tuple[tuple[int, int, int], ...]) -> Tables:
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
    part, term, row, column = np.nonzero(sources)
    owner, _, columns = np.nonzero(pattern)
    return Tables(
        assembly=np.column_stack([entry[part, row, column], part, term]),
        elements=block.generators[term, row, column],
        products=np.concatenate(products).astype(np.uint32),
        columns=np.where(owner == 0, columns, -1),
        wanted=entry[:, block.outputs[:, None], block.inputs],
    )


@njit(cache=True, nogil=True, fastmath={"contract"})
def _add_product(out: np.ndarray, left: np.ndarray, right: np.ndarray, products: np.ndarray) -> None:
    for t in range(len(products)):
        o, a, b = products[t, 0], products[t, 1], products[t, 2]
        for lane in range(out.shape[1]):
            out[o, lane] += left[a, lane] * right[b, lane]


@njit(cache=True, nogil=True)
def _scale(
    a: np.ndarray, columns: np.ndarray, scaled_norm: float, sums: np.ndarray, count: np.ndarray
) -> None:
    """Halve each lane of `a` until its norm is small, and keep the number of halvings in `count`."""
    sums[:] = 0.0
    for e in range(len(columns)):
        if columns[e] >= 0:
            for lane in range(LANES):
                sums[columns[e], lane] += abs(a[e, lane])
    for lane in range(LANES):
        count[lane] = max(math.frexp(sums[:, lane].max() / scaled_norm)[1], 0)
        sums[0, lane] = math.ldexp(1.0, -count[lane])
    for e in range(len(a)):
        for lane in range(LANES):
            a[e, lane] *= sums[0, lane]


@njit(cache=True, nogil=True, fastmath={"contract"})
def _four_terms(out: np.ndarray, powers: np.ndarray, c: np.ndarray) -> None:
    c0, c1, c2, c3 = c[0], c[1], c[2], c[3]
    for e in range(len(out)):
        for lane in range(LANES):
            low = c0 * powers[0, e, lane] + c1 * powers[1, e, lane]
            out[e, lane] = low + c2 * powers[2, e, lane] + c3 * powers[3, e, lane]


@njit(cache=True, nogil=True)
def _expm1_lanes(
    weights: np.ndarray,
    assembly: np.ndarray,
    elements: np.ndarray,
    products: np.ndarray,
    columns: np.ndarray,
    wanted: np.ndarray,
    taylor: np.ndarray,
    scaled_norm: float,
    start: int,
    stop: int,
    result: np.ndarray,
) -> None:
    entries = len(columns)
    powers = np.empty((4, entries, LANES))
    x, y = np.empty((entries, LANES)), np.empty((entries, LANES))
    sums, squarings = np.empty((columns.max() + 1, LANES)), np.empty(LANES, dtype=np.int64)
    for first in range(start * LANES, stop * LANES, LANES):
        width = min(LANES, weights.shape[2] - first)
        powers[:] = 0.0
        for t in range(len(assembly)):
            source = weights[assembly[t, 1], assembly[t, 2], first : first + width]
            target = powers[0, assembly[t, 0]]
            for lane in range(width):
                target[lane] += elements[t] * source[lane]
        _scale(powers[0], columns, scaled_norm, sums, squarings)

        for k in range(1, 4):
            _add_product(powers[k], powers[k - 1], powers[0], products)
        _four_terms(x, powers, taylor[13:])
        for k in (9, 5, 1):
            _four_terms(y, powers, taylor[k:])
            _add_product(y, x, powers[3], products)
            x, y = y, x

        for step in range(squarings.max()):
            y[:] = 0.0
            _add_product(y, x, x, products)
            for e in range(entries):
                for lane in range(LANES):
                    old = x[e, lane]
                    x[e, lane] = 2 * old + y[e, lane] if step < squarings[lane] else old

        for row in range(len(wanted)):
            if wanted[row] >= 0:
                for lane in range(width):
                    result[row, first + lane] = x[wanted[row], lane]
