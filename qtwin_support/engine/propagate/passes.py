"""One forward and one backward pass, which give the response of a shot to every channel at once.

A channel x(t) adds x(t) B to the generator. To first order an observable changes by the integral of
g(t) x(t), where g = <observable propagated back to t | B | state at t>.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qtwin_support.engine.jet import Batched, value
from qtwin_support.engine.model import Model
from qtwin_support.engine.propagate.basis import to_coordinates
from qtwin_support.engine.propagate.exponential import propagator
from qtwin_support.engine.propagate.reduction import Block, reduce_model
from qtwin_support.engine.segments import Segment, check_segments
from qtwin_support.engine.solve import readout_rows
from qtwin_support.errors import InputError


class Exposed(NamedTuple):
    """A constant segment, and how each channel acts in it."""

    segment: Segment
    couplings: Mapping[str, Mapping[str, Batched]] = {}
    """For each channel, the area that one unit of it, held through the segment, adds to each term."""
    fractions: np.ndarray = np.zeros(0)
    """Where in the segment g is wanted. They lie symmetrically about its middle."""


@dataclass(frozen=True, eq=False)
class Crossing:
    """One block in one segment. Segments that repeat share it, and with it their exponentials."""

    block: Block
    exposed: Exposed

    @cached_property
    def weights(self) -> list[np.ndarray]:
        return [np.asarray(value(self.exposed.segment.weight(name))) for name in self.block.terms]

    @cached_property
    def couplings(self) -> dict[str, np.ndarray]:
        """B times the duration, (*batch, n, n), for each channel that acts on this block."""
        acting = {name: x for name, x in self.exposed.couplings.items() if x.keys() & set(self.block.terms)}
        return {name: self.matrix(areas) for name, areas in acting.items()}

    def matrix(self, areas: Mapping[str, Batched]) -> np.ndarray:
        terms = zip(self.block.terms, self.block.generators, strict=True)
        return np.asarray(sum(np.multiply.outer(value(areas[name]), g) for name, g in terms if name in areas))

    def is_constant(self, channel: str) -> bool:
        """Whether B commutes with the generator, so that g does not change."""
        return self.exposed.couplings[channel].keys() & set(self.block.terms) <= self.block.commuting

    @cached_property
    def propagators(self) -> np.ndarray:
        """(*batch, fractions, n, n): to each fraction that is needed, and last to the end."""
        needed = () if all(map(self.is_constant, self.couplings)) else self.exposed.fractions
        fractions = np.append(needed, 1.0)
        found = propagator(self.block.whole, [x[..., None] * fractions for x in self.weights])
        return found.transpose(*range(2, found.ndim), 0, 1)

    @cached_property
    def whole(self) -> np.ndarray:
        """The propagator over the segment, (*batch, n, n)."""
        return self.propagators[..., -1, :, :]

    @cached_property
    def kernels(self) -> dict[str, np.ndarray]:
        """(*batch, n^2, fractions): P(1 - u) B P(u), which lies between the observable and the state."""
        inside, end = self.propagators[..., :-1, :, :], self.propagators[..., -1:, :, :]
        kernels = {}
        for name, coupling in self.couplings.items():
            b = coupling[..., None, :, :]
            between = end @ b if self.is_constant(name) else inside[..., ::-1, :, :] @ b @ inside
            kernels[name] = between.reshape(*between.shape[:-2], -1).swapaxes(-1, -2)
        return kernels


class Contact(NamedTuple):
    """Where a channel can act, with the state before and the observable after it, each (n, *batch)."""

    segment: int
    crossing: Crossing
    state: np.ndarray
    observable: np.ndarray


def contacts(
    model: Model, initial: Any, shot: Sequence[Exposed], observable: Any
) -> tuple[np.ndarray, list[Contact]]:
    """The expectation, and every block of every segment on which a channel acts. No derivative is carried."""
    distinct = {id(exposed): exposed for exposed in shot}
    check_segments(model, [exposed.segment for exposed in distinct.values()])
    terms = {}
    for key, (segment, couplings, _) in distinct.items():
        if segment.modulations:
            raise InputError("a response needs constant segments. Cut a shaped pulse into steps.")
        coupled = [name for areas in couplings.values() for name in areas]
        terms[key] = tuple(dict.fromkeys([*segment.terms, *coupled]))
    start = to_coordinates(model.check_state(initial))
    occupied = np.zeros(model.size, dtype=bool)
    occupied[: model.levels**2] = start.reshape(-1, start.shape[-1]).any(axis=0)
    rows = readout_rows(model, [observable])
    reduction = reduce_model(model, [terms[id(exposed)] for exposed in shot], occupied, rows)

    known: dict[tuple[int, int], list[Crossing]] = {}
    for exposed, blocks in zip(shot, reduction.blocks, strict=True):
        if (id(blocks), id(exposed)) not in known:
            known[id(blocks), id(exposed)] = [Crossing(block, exposed) for block in blocks if block.terms]
    path = [(k, x) for k, blocks in enumerate(reduction.blocks) for x in known[id(blocks), id(shot[k])]]
    batches = {crossing.whole.shape[:-2] for crossings in known.values() for crossing in crossings}
    zero = np.zeros((*np.broadcast_shapes(start.shape[:-1], *batches), 1))

    # Coordinates come first, so that each is one contiguous array over the batch.
    state = np.moveaxis(start @ reduction.merge[:, : model.levels**2].T + zero, -1, 0).copy()
    before = []
    for _, crossing in path:
        before.append(state[crossing.block.coordinates])
        state[crossing.block.coordinates] = _applied(crossing.whole, before[-1])
    seen, found = np.moveaxis(reduction.readout[0] + zero, -1, 0).copy(), []
    mean = (seen * state).sum(axis=0)
    for k, crossing in reversed(path):
        row, earlier = seen[crossing.block.coordinates], before.pop()
        seen[crossing.block.coordinates] = _applied(crossing.whole.swapaxes(-1, -2), row)
        if crossing.couplings:
            found.append(Contact(k, crossing, earlier, row))
    return mean, found


def _applied(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return matrix.dot(vector) if vector.ndim == 1 else np.einsum("...ij,j...->i...", matrix, vector)


def sensitivities(
    model: Model, initial: Any, shot: Sequence[Exposed], observable: Any
) -> tuple[np.ndarray, list[dict[str, np.ndarray]]]:
    """The expectation; and for each segment and channel, g times the duration, with the fractions last.

    That axis has length 1 where g is constant. A channel that cannot be seen in a segment is left out.
    Each array is (*batch, fractions). The change in the expectation is the sum over segments of its mean
    times x. A Rabi pulse of area a gives sin^2(pi a), whose slope at a quarter turn is pi:

    >>> pulse = Exposed(Segment.kick({"x": 0.25}), {"area": {"x": 1.0}})
    >>> mean, (g,) = sensitivities(Model({"x": [[0, 0.5], [0.5, 0]]}), [1, 0], [pulse], np.diag([0, 1]))
    >>> round(float(mean), 6), g["area"].round(6).tolist()
    (0.5, [3.141593])
    """
    mean, everywhere = contacts(model, initial, shot, observable)
    found: list[dict[str, np.ndarray]] = [{} for _ in shot]
    for place, crossing, state, row in everywhere:
        outer = pairs(row, state)
        for name, kernel in crossing.kernels.items():
            found[place][name] = found[place].get(name, 0.0) + contracted(outer, kernel)
    return mean, found


def pairs(observable: np.ndarray, state: np.ndarray) -> np.ndarray:
    """From two of shape (n, *batch), each element of one times each of the other: (*batch, n^2)."""
    outer = (observable[:, None] * state).reshape(-1, *state.shape[1:])
    return outer.transpose(*range(1, outer.ndim), 0)


def contracted(outer: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """(*batch, n^2) with (*batch, n^2, m). Cells that share a kernel go through it in one product."""
    own = (1,) * (outer.ndim + 1 - kernel.ndim) + kernel.shape[:-2]
    if len(own) >= outer.ndim or any(n > size for n, size in zip(own, outer.shape, strict=False)):
        return (outer[..., None, :] @ kernel)[..., 0, :]
    axes = [*sorted(range(len(own)), key=lambda axis: own[axis] == 1), len(own)]
    grouped = outer.transpose(axes)
    kernels = kernel.reshape(-1, *kernel.shape[-2:])
    product = grouped.reshape(len(kernels), -1, outer.shape[-1]) @ kernels
    return product.reshape(*grouped.shape[:-1], -1).transpose(np.argsort(axes))
