"""A record of the arrays that solves hold, from which a small trial tells the memory of a large batch."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from qtwin_support.engine.jet import Batched, closed_keys
from qtwin_support.engine.propagate.blocks import Rows
from qtwin_support.engine.propagate.reduction import Reduction
from qtwin_support.engine.segments import Segment

Footprint = list[tuple[float, tuple[int, ...]]]
"""How many arrays of floats one solve holds, of each shape."""
Shapes = tuple[tuple[int, ...], ...]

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


def held_shapes(state: Rows) -> Shapes:
    """Of the arrays that hold a state, if footprints are being noted."""
    if _SOLVES.get() is None:
        return ()
    return tuple(part.shape for bundle in dict(state.values()) for part in bundle.parts.values())


def note_footprint(reduction: Reduction, segments: Sequence[Segment], states: set[Shapes]) -> None:
    """One for each of the `held_shapes` that a solve passed through, with all of its propagators.

    The tables of a modulated segment are not counted, so a solve that has one counts as endless.
    """
    if (solves := _SOLVES.get()) is None:
        return
    propagators = {}
    for segment, blocks in zip(segments, reduction.blocks, strict=True):
        if segment.modulations:
            solves.append([(math.inf, ())])
            return
        for block in blocks:
            weights = [segment.weight(name) for name in block.terms]
            floats = len(closed_keys(weights)) * (len(block.outputs) * len(block.inputs) + len(weights))
            propagators[block, segment.identity()] = (floats, _shape(weights))
    for shapes in states:
        solves.append([*propagators.values(), *((_STATES_HELD * x[0], x[1:]) for x in shapes)])


def note_held(count: int, like: Batched) -> None:
    """For a caller that makes `count` arrays like this one out of a solve's results."""
    if (solves := _SOLVES.get()) is not None:
        solves.append([(count * len(closed_keys([like])), np.shape(like))])


def _shape(arrays: Iterable[Batched]) -> tuple[int, ...]:
    return np.broadcast_shapes(*set(map(np.shape, arrays)))
