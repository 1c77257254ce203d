"""The compiled step loop for state and tangents. `stepping` describes what it is given.

Each task takes up to LANES trajectories through a whole segment, in a scratch space that stays in the
processor's cache. They are realisations of one cell, which share its matrix; or without those, cells.
"""

import math

import numpy as np
from numba import njit

from qtwin_support.engine.kernels.compiled import compiled
from qtwin_support.engine.kernels.lanes import LANES, fill, load, scratch, store
from qtwin_support.engine.kernels.threads import run_in_threads
from qtwin_support.engine.propagate.stepping import STRONGEST_KICK, StepMatrix, StepPlan, check_kicks

# Starting a thread takes as long as about this many products of two rows of lanes.
_PRODUCTS_PER_THREAD = 200_000


def run_steps(plan: StepPlan, matrix: StepMatrix, state: np.ndarray) -> None:
    """Advance `state` (rows, cells, realisations) in place."""
    rows, cells, realisations = state.shape
    # With noise, the second half of the realisations reads the table again, negated.
    halves = 2 if plan.table.size else 1
    if realisations > 1:
        order, tasks = np.arange(cells), cells * halves * math.ceil(realisations / halves / LANES)
    else:
        # Neighbours then take like numbers of steps, and those on one clock share its cosines.
        order = np.lexsort([*plan.clocks[:, :1, :2].reshape(cells, -1).T, plan.steps])
        tasks = math.ceil(cells / LANES)
    mirrored, strongest = state.reshape(rows, cells, halves, -1), [0.0]
    kicks = plan.entries, plan.elements, plan.touched, plan.norms, plan.depth
    timing = plan.steps, plan.clocks, plan.envelopes, plan.table

    def work(start: int, stop: int) -> None:
        strongest.append(_step_lanes(*kicks, *timing, *matrix, order, mirrored, start, stop))

    products = int(plan.steps.max(initial=1)) * rows * matrix.values.shape[1]
    run_in_threads(work, tasks, math.ceil(_PRODUCTS_PER_THREAD / max(products, 1)))
    check_kicks(max(strongest))


@compiled()
def _propagate(work: np.ndarray, out: int, x: int, matrix: np.ndarray, rule: np.ndarray, size: int) -> None:
    """One matrix for all lanes, from row `x` of `work` on to row `out`. Three rows share each load."""
    for r in range(len(rule)):
        target, source = out + rule[r, 0] * size, x + rule[r, 2] * size
        adds = r > 0 and rule[r, 0] == rule[r - 1, 0]
        for i in range(0, size, 3):
            j, k = min(i + 1, size - 1), min(i + 2, size - 1)
            a = b = c = fill(0.0)
            if adds:
                a, b, c = load(work, target + i), load(work, target + j), load(work, target + k)
            first = rule[r, 1] * size * size
            for column in range(size):
                lanes = load(work, source + column)
                a = a + fill(matrix[np.uint64(first + i * size + column)]) * lanes
                b = b + fill(matrix[np.uint64(first + j * size + column)]) * lanes
                c = c + fill(matrix[np.uint64(first + k * size + column)]) * lanes
            store(work, target + i, a)
            store(work, target + j, b)
            store(work, target + k, c)


@compiled()
def _propagate_each(
    work: np.ndarray, out: int, x: int, matrices: np.ndarray, rule: np.ndarray, size: int
) -> None:
    """As `_propagate`, with a matrix for each lane."""
    for r in range(len(rule)):
        target, source = out + rule[r, 0] * size, x + rule[r, 2] * size
        adds = r > 0 and rule[r, 0] == rule[r - 1, 0]
        for i in range(size):
            total, first = load(work, target + i) if adds else fill(0.0), (rule[r, 1] * size + i) * size
            for column in range(size):
                total = total + load(matrices, first + column) * load(work, source + column)
            store(work, target + i, total)


@compiled(error_model="numpy")
def _shape(envelopes: np.ndarray, m: int, cycles: float, phase: float, u0: float, u1: float) -> float:
    """The integral of the envelope times the mean of the tone, as in `Modulation.weight`."""
    area, intervals = 0.0, envelopes.shape[1] - 1
    for u, sign in ((u1, 1.0), (u0, -1.0)):
        k = min(int(u * intervals), intervals - 1)
        area += sign * (envelopes[m, k] + (u * intervals - k) * (envelopes[m, k + 1] - envelopes[m, k]))
    if cycles != 0 or phase != 0:
        area *= math.cos(math.pi * cycles * (u0 + u1) + phase)
    half_turn = math.pi * cycles * (u1 - u0)
    return area * (math.sin(half_turn) / half_turn) if half_turn else area


@compiled(fastmath=True, error_model="numpy")
def _sample(
    weights: np.ndarray, m: int, table: np.ndarray, column: int, first: float, last: float, factor: float
) -> float:
    """`factor` times the table's slope between two positions, into weights[m]. Returns a bound on it."""
    if last == first:
        first = math.floor(first)
        last = first + 1
    i, j = int(first), int(last)
    a, b, factor, square = first - i, last - j, factor / (last - first), 0.0
    for lane in range(np.uint64(min(LANES, table.shape[1] - column))):
        c = np.uint64(column) + lane
        rise = (
            table[j, c]
            - table[i, c]
            + b * (table[j + 1, c] - table[j, c])
            - a * (table[i + 1, c] - table[i, c])
        )
        weights[m, lane] = factor * rise
        square += rise * rise
    # A sum of squares vectorises, where a maximum does not.
    return abs(factor) * math.sqrt(square)


@compiled(error_model="numpy")
def _kick(
    work: np.ndarray,
    x: int,
    elements: np.ndarray,
    entries: np.ndarray,
    touched: np.ndarray,
    angle: float,
    depth: int,
) -> None:
    """x <- exp(K) x by Horner's rule, to rounding, where `angle` bounds the norm of K."""
    repeats, rows = int(angle) + 1, len(work) // 4
    order, remainder = 0, angle / repeats
    while remainder > 1e-16:
        order += 1
        remainder *= angle / repeats / (order + 1)
    for _ in range(repeats):
        read = x
        # The last term goes straight into x, so it must not be the first as well.
        for k in range(max(order + depth, 2), 0, -1):
            e, fraction, written = 0, fill(1 / (k * repeats)), x if k == 1 else (2 + k % 2) * rows
            for t in range(len(touched)):
                row, total = touched[t], fill(0.0)
                while e < len(entries) and entries[np.uint64(e), 1] == row:
                    total = total + load(elements, e) * load(work, read + entries[np.uint64(e), 2])
                    e += 1
                store(work, written + row, load(work, x + row) + fraction * total)
            read = written


@njit(nogil=True, inline="always")
def _span(node: int, count: int) -> tuple[float, float]:
    """The fractions of the segment between which a node's kick acts."""
    return max(node - 0.5, 0.0) / count, min(node + 0.5, float(count)) / count


@compiled(error_model="numpy")
def _weigh(
    weights: np.ndarray,
    m: int,
    node: int,
    members: np.ndarray,
    finished: int,
    steps: np.ndarray,
    clocks: np.ndarray,
    envelopes: np.ndarray,
    norms: np.ndarray,
) -> float:
    """The `_shape` of each cell that is still stepping, into weights[m]. Returns a bound on their kicks."""
    store(weights, m, fill(0.0))
    strongest = weight = cycles = phase = 0.0
    count = 0
    for k in range(finished, len(members)):
        cell = np.uint64(members[k])
        if steps[cell] != count or clocks[cell, m, 0] != cycles or clocks[cell, m, 1] != phase:
            count, cycles, phase = steps[cell], clocks[cell, m, 0], clocks[cell, m, 1]
            u0, u1 = _span(node, count)
            weight = _shape(envelopes, m, cycles, phase, u0, u1)
        weights[m, k] = weight
        strongest = max(strongest, norms[cell, m] * abs(weight))
    return strongest


@compiled(error_model="numpy")
def _step_lanes(
    entries: np.ndarray,
    elements: np.ndarray,
    touched: np.ndarray,
    norms: np.ndarray,
    depth: int,
    steps: np.ndarray,
    clocks: np.ndarray,
    envelopes: np.ndarray,
    table: np.ndarray,
    matrices: np.ndarray,
    rule: np.ndarray,
    matrix_of_cell: np.ndarray,
    order: np.ndarray,
    state: np.ndarray,
    start: int,
    stop: int,
) -> float:
    rows, _, halves, columns = state.shape
    size, one_cell, groups = matrices.shape[1], halves * columns > 1, (columns + LANES - 1) // LANES
    flat = matrices.reshape(len(matrices), -1)
    # Two states that take turns, and two for the terms of a kick.
    work, weights = scratch(4 * rows), scratch(len(envelopes))
    own, kick = scratch(len(entries)), scratch(len(entries))
    own_matrices = scratch(0 if one_cell else flat.shape[1])
    for task in range(start, stop):
        if one_cell:
            place, half, first = task // (groups * halves), task // groups % halves, task % groups * LANES
            width = min(LANES, columns - first)
            members = order[place : place + 1]
            for row in range(rows):
                store(work, row, fill(0.0))
                for lane in range(np.uint64(width)):
                    work[row, lane] = state[row, place, half, np.uint64(first) + lane]
            for e in range(len(entries)):
                store(own, e, fill(elements[place, e]))
        else:
            place = half = first = width = np.int64(0)
            members = order[task * LANES : (task + 1) * LANES]
            for k in range(len(members)):
                cell, matrix = np.uint64(members[k]), np.uint64(matrix_of_cell[members[k]])
                for row in range(rows):
                    work[row, k] = state[row, cell, 0, 0]
                for e in range(len(entries)):
                    own[e, k] = elements[cell, e]
                for e in range(flat.shape[1]):
                    own_matrices[e, k] = flat[matrix, e]

        x = finished = np.int64(0)
        for node in range(steps[members[-1]] + 1):
            if node:
                if one_cell:
                    _propagate(work, rows - x, x, flat[matrix_of_cell[place]], rule, size)
                else:
                    _propagate_each(work, rows - x, x, own_matrices, rule, size)
                x = rows - x
            angle = 0.0
            for m in range(len(envelopes)):
                strongest = _weigh(weights, m, node, members, finished, steps, clocks, envelopes, norms)
                if one_cell and clocks[place, m, 2] < 0:
                    store(weights, m, fill(weights[m, 0]))
                elif one_cell:
                    origin, span, spacing = clocks[place, m, 2], clocks[place, m, 3], clocks[place, m, 4]
                    u0, u1 = _span(node, steps[place])
                    u0, u1, factor = origin + u0 * span, origin + u1 * span, (1 - 2 * half) / spacing
                    strongest = norms[place, m] * _sample(
                        weights, m, table, first, u0, u1, factor * weights[m, 0]
                    )
                angle += strongest
            if angle > STRONGEST_KICK:
                return angle
            for e in range(len(entries)):
                store(kick, e, load(own, e) * load(weights, entries[e, 0]))
            _kick(work, x, kick, entries, touched, angle, depth)
            # A cell leaves after its last step. What its lane goes on to hold is never read.
            while not one_cell and finished < len(members) and steps[members[finished]] == node:
                for row in range(rows):
                    state[row, members[finished], 0, 0] = work[x + row, finished]
                finished += 1

        for row in range(rows):
            for lane in range(np.uint64(width)):
                state[row, place, half, np.uint64(first) + lane] = work[np.uint64(x + row), lane]
    return 0.0
