"""The Taylor series of a mean-field solve, compiled, with one cell in each lane.

It takes the same steps as `Equation.march`, which is its reference.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from qtwin_support.engine.kernels import lanes
from qtwin_support.engine.kernels.compiled import compiled
from qtwin_support.engine.kernels.lanes import LANES, Lanes, magnitude, primitive, row_operations, scratch
from qtwin_support.engine.kernels.threads import run_in_threads
from qtwin_support.engine.mean_field.series import FEWEST_TERMS, MAX_TERMS, ROUNDING, Equation

_CELLS = 8
# A full row of lanes holds this many coordinates of those cells, and is called a strip.
_STRIP = LANES // _CELLS
_load, _store, _fill = row_operations(_CELLS)


class _Matrices(NamedTuple):
    """Sparse matrices by rows: one for each part of the equation's, then one for what is read."""

    starts: np.ndarray
    """Where each row's entries begin, and where the last ends."""
    columns: np.ndarray
    entries: np.ndarray
    """(entries, cells)."""


def march(equation: Equation, state: np.ndarray, readout: np.ndarray, steps: int) -> np.ndarray | None:
    """As `Equation.march`."""
    parts, cells, size = state.shape
    padded = math.ceil(size / _STRIP) * _STRIP
    matrices = _matrices(equation, np.vstack([readout, equation.sensed]), padded)
    start = np.zeros((parts, padded, cells))
    start[:, :size] = state.mT
    rule, tones = np.array(equation.rule), equation.tones(steps)
    series, counts = np.zeros((len(readout), parts, MAX_TERMS, steps, cells)), []

    def work(first: int, last: int) -> None:
        for group in range(first, last):
            if 0 not in counts:
                counts.append(_march(*matrices, rule, tones, start, series, group * _CELLS))

    run_in_threads(work, math.ceil(cells / _CELLS))
    return series[:, :, : max(counts)] if all(counts) else None


def _matrices(equation: Equation, read: np.ndarray, padded: int) -> _Matrices:
    parts, cells, _ = equation.entries.shape
    part, entry = np.nonzero(equation.entries.any(axis=1))
    signal, coordinate = np.divmod(equation.columns[entry], read.shape[1])
    row, column = np.nonzero(read)
    rows = np.concatenate([part * padded + equation.rows[entry], parts * padded + row])
    shared = np.broadcast_to(read[row, column, None], (len(row), cells))
    return _Matrices(
        np.searchsorted(rows, np.arange(parts * padded + len(read) + 1)).astype(np.uint32),
        np.concatenate([signal * padded + coordinate, column]).astype(np.uint32),
        np.concatenate([equation.entries[part, :, entry], shared]),
    )


@primitive
def _across_strip(_: Any, cells: Any) -> Any:
    """One number for each cell, repeated for each coordinate of a strip."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        places = ir.VectorType(ir.IntType(32), LANES)([*range(_CELLS)] * _STRIP)
        return builder.shuffle_vector(arguments[0], arguments[0], places)

    return Lanes(LANES)(cells), generate


@compiled()
def _gather(out: np.ndarray, row: int, values: np.ndarray, first: int) -> None:
    """Rows (n, cells) into the lanes, from cell `first`. Spare lanes repeat the last cell."""
    for lane in range(_CELLS):
        cell = min(first + lane, values.shape[1] - 1)
        for k in range(len(values)):
            out[row + k, lane] = values[k, cell]


@compiled()
def _add_product(
    out: np.ndarray, target: int, starts: np.ndarray, columns: np.ndarray, entries: np.ndarray, x: np.ndarray
) -> None:
    for row in range(len(starts) - 1):
        total = _load(out, target + row)
        for e in range(starts[row], starts[row + 1]):
            total = total + _load(entries, e) * _load(x, columns[np.uint64(e)])
        _store(out, target + row, total)


@compiled()
def _convolve(sources: np.ndarray, signals: np.ndarray, terms: np.ndarray, rule: np.ndarray, n: int) -> None:
    """Term n - 1 of each signal times the state, into (parts, 1 + signals, strips) of `sources`."""
    parts = rule[-1, 1] + 1
    count, strips = len(signals) // (parts * MAX_TERMS), len(terms) // (parts * MAX_TERMS)
    for strip in range(strips):
        for r in range(len(rule)):
            out, left, rising = rule[r, 0], rule[r, 1], (rule[r, 2] * strips + strip) * MAX_TERMS
            target = (out * (count + 1) + 1) * strips + strip
            falling = left * count * MAX_TERMS + n - 1
            # Three signals share each load of a term.
            for i in range(0, count, 3):
                j, k = min(i + 1, count - 1), min(i + 2, count - 1)
                a = b = c = lanes.fill(0.0)
                # The rule begins with the value times each part.
                if left:
                    a = lanes.load(sources, target + i * strips)
                    b = lanes.load(sources, target + j * strips)
                    c = lanes.load(sources, target + k * strips)
                for m in range(n):
                    term = lanes.load(terms, rising + m)
                    a = a + _across_strip(_load(signals, falling + i * MAX_TERMS - m)) * term
                    b = b + _across_strip(_load(signals, falling + j * MAX_TERMS - m)) * term
                    c = c + _across_strip(_load(signals, falling + k * MAX_TERMS - m)) * term
                lanes.store(sources, target + i * strips, a)
                lanes.store(sources, target + j * strips, b)
                lanes.store(sources, target + k * strips, c)


@compiled(error_model="numpy")
def _march(
    starts: np.ndarray,
    columns: np.ndarray,
    all_entries: np.ndarray,
    rule: np.ndarray,
    tones: np.ndarray,
    start: np.ndarray,
    series: np.ndarray,
    first: int,
) -> int:
    """Fill `series` for the cells from `first`. Returns the most terms in a step, or 0 if one diverges."""
    outputs, parts, _, steps, cells = series.shape
    size, zero = start.shape[1], np.int64(0)
    strips, read = size // _STRIP, len(starts) - 1 - parts * size
    count = read - outputs + tones.shape[1]
    entries, signals = _rows(len(all_entries)), _rows(parts * count * MAX_TERMS)
    state, newest, sources = _rows(parts * size), _rows(parts * size), _rows(parts * (count + 1) * size)
    terms, seen, sizes = scratch(parts * strips * MAX_TERMS), _rows(read), _rows(parts + 1)
    _gather(entries, zero, all_entries, first)
    for p in range(parts):
        _gather(state, p * size, start[p], first)

    longest = 0
    for step in range(steps):
        for p in range(parts):
            for k in range(tones.shape[1]):
                _gather(signals, (p * count + read - outputs + k) * MAX_TERMS, tones[step, k, p], first)
            _store(sizes, p, _fill(0.0))
        for i in range(parts * size):
            _store(newest, i, _load(state, i))
            _store(state, i, _fill(0.0))
        n, small = zero, 0
        while True:
            small += 1
            scale = _fill(1 / (n * steps) if n else 1.0)
            for p in range(parts):
                own, latest = p * (count + 1) * size, _fill(0.0)
                for i in range(size):
                    term = _load(newest, p * size + i) * scale
                    _store(newest, p * size + i, _fill(0.0))
                    _store(sources, own + i, term)
                    _store(state, p * size + i, _load(state, p * size + i) + term)
                    latest = latest + magnitude(term)
                _store(sizes, parts, latest)
                for lane in range(_CELLS):
                    sizes[p, lane] = max(sizes[p, lane], sizes[parts, lane])
                    if not sizes[parts, lane] <= ROUNDING * sizes[p, lane]:
                        small = 0
                for strip in range(strips):
                    term_strip = lanes.load(sources, own // _STRIP + strip)
                    lanes.store(terms, (p * strips + strip) * MAX_TERMS + n, term_strip)
                _add_product(seen, zero, starts[parts * size :], columns, entries, sources[own:])
                for k in range(read):
                    if k < outputs:
                        for lane in range(min(_CELLS, cells - first)):
                            series[k, p, n, step, first + lane] = seen[k, lane]
                    else:
                        _store(signals, (p * count + k - outputs) * MAX_TERMS + n, _load(seen, k))
                    _store(seen, k, _fill(0.0))
            n += 1
            if small >= 2 and n >= FEWEST_TERMS:
                break
            if n == MAX_TERMS:
                return 0
            _convolve(sources, signals, terms, rule, n)
            for r in range(len(rule)):
                rows = starts[rule[r, 1] * size : (rule[r, 1] + 1) * size + 1]
                if rows[0] < rows[size]:
                    x = sources[rule[r, 2] * (count + 1) * size :]
                    _add_product(newest, rule[r, 0] * size, rows, columns, entries, x)
        longest = max(longest, int(n))
    return longest


@compiled()
def _rows(count: int) -> np.ndarray:
    return scratch(count // _STRIP + 1).reshape(-1, _CELLS)[:count]
