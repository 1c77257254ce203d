"""The tuned path: reduce the model, then propagate each block exactly."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from qtwin_support.engine.backend import active_backend
from qtwin_support.engine.jet import Batched, linear, stack
from qtwin_support.engine.model import Model, hermitian
from qtwin_support.engine.physical import warn_of_overflow
from qtwin_support.engine.propagate.basis import expectation_row, from_coordinates, to_coordinates
from qtwin_support.engine.propagate.blocks import BlockSolver, rows_of
from qtwin_support.engine.propagate.footprint import held_shapes, note_footprint
from qtwin_support.engine.propagate.reduction import Reduction, reduce_model
from qtwin_support.engine.segments import Segment, check_segments, listed_segments
from qtwin_support.errors import InputError, unknown_name

State = dict[int, Batched]
"""Reduced coordinates, each with only the batch axes that it depends on."""


def expect(
    model: Model, initial: Any, segments: Sequence[Segment], observables: Sequence[Any]
) -> list[Batched]:
    r"""The expectation :math:`\operatorname{Tr}(M\rho)` of each observable after the segments.

    Args:
        model: the operators.
        initial: a state vector (d,) or density matrices (..., d, d).
        segments: in time order.
        observables: Hermitian (d, d) matrices, or names of the model's counters.

    Returns:
        One array for each observable, over the batch axes that it depends on. It is a jet if a
        coefficient or a duration is one.

    >>> from qtwin_support.engine import tangent, value, variable
    >>> atom = Model(jumps={"decay": [[0, 1], [0, 0]]})
    >>> wait = Segment(2.0, {"decay": variable(0.0, "rate")})
    >>> (excited,) = expect(atom, [0, 1], [wait], [np.diag([0, 1])])
    >>> float(value(excited)), float(tangent(excited, "rate"))
    (1.0, -2.0)
    """
    return _propagate(model, initial, segments, readout_rows(model, observables))


def evolve(model: Model, initial: Any, segments: Sequence[Segment]) -> Batched:
    """The whole density matrix after the segments, of shape ``(*batch, d, d)``. `expect` is faster.

    >>> flip = Segment.kick({"drive": 0.5})
    >>> evolve(Model({"drive": [[0, 0.5], [0.5, 0]]}), [1, 0], [flip]).real.round(12) + 0.0
    array([[0., 0.],
           [0., 1.]])
    """
    return density_matrix(_propagate(model, initial, segments, np.eye(model.levels**2, model.size)))


def density_matrix(coordinates: Sequence[Batched]) -> Batched:
    return linear(from_coordinates, stack(coordinates, axis=-1))


def readout_rows(model: Model, observables: Sequence[Any]) -> np.ndarray:
    if isinstance(observables, str) or not isinstance(observables, Iterable) or hasattr(observables, "full"):
        raise InputError("the observables go in a list, even if there is only one.")
    observables = list(observables)
    rows = np.zeros((len(observables), model.size))
    for row, observable in zip(rows, observables, strict=True):
        if isinstance(observable, str):
            if observable not in model.counters:
                raise unknown_name("counter", observable, model.counters)
            row[model.levels**2 + list(model.counters).index(observable)] = 1
        elif (matrix := hermitian("observable", observable)).shape[0] == model.levels:
            row[: model.levels**2] = expectation_row(matrix)
        else:
            raise InputError(f"an observable must have {model.levels} levels, but has {len(matrix)}.")
    return rows


def prepare(
    model: Model, initial: Any, segments: Sequence[Segment], rows: np.ndarray
) -> tuple[Reduction, State]:
    """The reduced system of a solve, and its initial state y = `merge` x, as one (*batch,) for each k.

    `rows` is (observables, model.size). Of the four coordinates of an atom that decays, one matters:

    >>> atom = Model(jumps={"decay": [[0, 1], [0, 0]]})
    >>> rows = readout_rows(atom, [np.diag([0, 1])])
    >>> reduction, state = prepare(atom, [0, 1], [Segment(1.0, {"decay": 2.0})], rows)
    >>> reduction.merge.shape, reduction.generators["decay"].tolist(), float(state[0])
    ((1, 4), [[-1.0]], 1.0)
    """
    check_segments(model, segments)
    start = to_coordinates(model.check_state(initial))
    occupied = np.zeros(model.size, dtype=bool)
    occupied[: model.levels**2] = start.reshape(-1, start.shape[-1]).any(axis=0)
    reduction = reduce_model(model, [s.terms for s in segments], occupied, rows)
    reduced = start @ reduction.merge[:, : model.levels**2].T
    return reduction, {k: reduced[..., k] for k in range(reduced.shape[-1])}


def read_out(reduction: Reduction, state: State) -> list[Batched]:
    return [
        sum((row[k] * state[k] for k in np.flatnonzero(row).tolist() if k in state), np.float64(0))
        for row in reduction.readout
    ]


def _propagate(model: Model, initial: Any, segments: Sequence[Segment], rows: np.ndarray) -> list[Batched]:
    backend = active_backend()
    results = (backend.propagate if backend else _on_cpu)(model, initial, listed_segments(segments), rows)
    warn_of_overflow(results)
    return results


def _on_cpu(model: Model, initial: Any, segments: Sequence[Segment], rows: np.ndarray) -> list[Batched]:
    reduction, start = prepare(model, initial, segments, rows)
    states = set()
    solver, state = (
        BlockSolver(segments, reduction.blocks),
        rows_of(np.array(list(start.values())), list(start)),
    )
    for segment, blocks in zip(segments, reduction.blocks, strict=True):
        state = {k: x for block in blocks for k, x in solver.advance(block, segment, state).items()}
        states.add(held_shapes(state))
    note_footprint(reduction, segments, states)
    return read_out(reduction, {k: row.plain() for k, row in state.items()})
