"""A record of the arrays that solves hold, from which a small trial tells the memory of a large batch."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from qtwin_support.engine.jet import Batched, closed_keys
from qtwin_support.engine.propagate.reduction import Reduction
from qtwin_support.engine.segments import Segment

Footprint = list[tuple[float, tuple[int, ...]]]
"""How many arrays of floats one solve holds, of each shape."""

_SOLVES: ContextVar[list[Footprint] | None] = ContextVar("footprints", default=None)
# The old state, the new one, and the products on the way.
_STATES_HELD = 3


@contextmanager
def noting_footprints() -> Iterator[list[Footprint]]:
    """The footprint of each solve in time that the CPU makes inside the block."""
    solves: list[Footprint] = []
    token = _SOLVES.set(solves)
    try:
        yield solves
    finally:
        _SOLVES.reset(token)


def note_footprint(reduction: Reduction, segments: Sequence[Segment], start: Iterable[Batched]) -> None:
    """The tables of a modulated segment are not counted, so a solve that has one counts as endless."""
    if (solves := _SOLVES.get()) is None:
        return
    propagators, everything, widest = {}, list(start), 0
    for segment, blocks in zip(segments, reduction.blocks, strict=True):
        if segment.modulations:
            solves.append([(math.inf, ())])
            return
        for block in blocks:
            weights = [segment.weight(name) for name in block.terms]
            floats = len(closed_keys(weights)) * (len(block.outputs) * len(block.inputs) + len(weights))
            propagators[block, segment.identity()] = (floats, _shape(weights))
            everything += weights
        widest = max(widest, sum(len(block.outputs) for block in blocks))
    state = _STATES_HELD * len(closed_keys(everything)) * widest
    solves.append([*propagators.values(), (state, _shape(everything))])


def _shape(arrays: Iterable[Batched]) -> tuple[int, ...]:
    return np.broadcast_shapes(*set(map(np.shape, arrays)))
