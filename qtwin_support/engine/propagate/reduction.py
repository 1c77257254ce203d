"""Finding the small part of Liouville space that a measurement depends on.

Three exact steps, all read off the operators and none off the coefficients: keep the coordinates
that are both reached from the initial state and seen by an observable; merge those that no term
and no observable can tell apart; and split each segment into blocks that do not talk to each other.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from qtwin_support.engine.model import Model

Terms = tuple[str, ...]

# Products of blocks up to this size are fastest with the batch across vector lanes, and larger ones in BLAS.
SMALL_BLOCK = 12


@dataclass(frozen=True, eq=False)
class Block:
    """Reduced coordinates that evolve together during one segment."""

    coordinates: np.ndarray
    terms: Terms
    generators: np.ndarray
    """One (n, n) matrix for each of `terms`."""
    inputs: np.ndarray
    """Positions in the block that can be non-zero when the segment starts."""
    outputs: np.ndarray
    """Positions that matter once it has ended."""

    @cached_property
    def whole(self) -> "Block":
        """The same block, with every position both an input and an output."""
        every = np.arange(len(self.coordinates))
        return replace(self, inputs=every, outputs=every)

    @cached_property
    def commuting(self) -> frozenset[str]:
        """The terms that commute with every term of the block."""
        g = self.generators
        return frozenset(name for name, a in zip(self.terms, g, strict=True) if np.array_equal(a @ g, g @ a))


@dataclass(frozen=True, eq=False)
class Reduction:
    """A small system that gives the same readout as the whole one."""

    merge: np.ndarray
    """(reduced, size): takes the model's coordinates to the reduced ones."""
    readout: np.ndarray
    """(observables, reduced)."""
    generators: dict[str, np.ndarray]
    blocks: tuple[tuple[Block, ...], ...]
    """The blocks of each segment."""


def reduce_model(
    model: Model, terms: Sequence[Terms], occupied: np.ndarray, readout: np.ndarray
) -> Reduction:
    """Reduce `model`, given each segment's terms, the occupied coordinates and the readout rows.

    The state x of (size,) obeys dx/dt = sum_k c_k G_k x, and R x is read out. The reduced state y = `merge` x
    obeys the same equation in the small `generators`, and `readout` y = R x for any coefficients c_k.
    `occupied` is (size,) and boolean, and R is (observables, size). `solve.prepare` has an example.
    """
    return _reduce(model, tuple(terms), occupied.astype(bool).tobytes(), readout.astype(float).tobytes())


@lru_cache(maxsize=64)
def _reduce(model: Model, terms: tuple[Terms, ...], occupied_bytes: bytes, readout_bytes: bytes) -> Reduction:
    occupied = np.frombuffer(occupied_bytes, dtype=bool)
    readout = np.frombuffer(readout_bytes).reshape(-1, model.size)
    used = {name: model.generators[name] for names in terms for name in names}

    reached, observed = _reach(used, terms, occupied, readout)
    needed = [after & before for after, before in zip(reached[1:], observed, strict=False)]
    kept = np.flatnonzero(np.any([occupied & observed[0], *needed], axis=0))
    restricted = {name: matrix[np.ix_(kept, kept)] for name, matrix in used.items()}

    classes, representatives = _merge(list(restricted.values()), readout[:, kept])
    generators = {name: (classes @ matrix)[:, representatives] for name, matrix in restricted.items()}
    merge = np.zeros((len(classes), model.size))
    merge[:, kept] = classes
    small_readout = readout[:, kept[representatives]]

    reached, observed = _reach(generators, terms, merge @ occupied > 0, small_readout)
    # Segments that are alike share their blocks, and with them their propagators.
    known: dict[tuple[Terms, bytes], tuple[Block, ...]] = {}
    blocks = []
    for k, names in enumerate(terms):
        masks = np.array([reached[k + 1] & observed[k], reached[k], observed[k + 1]])
        if (key := (names, masks.tobytes())) not in known:
            known[key] = _blocks(generators, names, *masks)
        blocks.append(known[key])
    return Reduction(merge, small_readout, generators, tuple(blocks))


def closure(links: np.ndarray, start: np.ndarray) -> np.ndarray:
    """All that `start` leads to, where links[i, j] means that j feeds i."""
    found, frontier = start.copy(), start
    while frontier.any():
        frontier = links[:, frontier].any(axis=1) & ~found
        found |= frontier
    return found


def _links(generators: dict[str, np.ndarray], names: Terms, size: int) -> np.ndarray:
    return np.any([np.zeros((size, size), dtype=bool), *(generators[name] != 0 for name in names)], axis=0)


def _reach(
    generators: dict[str, np.ndarray], terms: tuple[Terms, ...], occupied: np.ndarray, readout: np.ndarray
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """At each edge between segments: what has been reached, and what can still be observed."""
    links = {names: _links(generators, names, len(occupied)) for names in set(terms)}
    reached, observed = [occupied], [np.count_nonzero(readout, axis=0) > 0]
    for names in terms:
        reached.append(closure(links[names], reached[-1]))
    for names in reversed(terms):
        observed.append(closure(links[names].T, observed[-1]))
    return reached, observed[::-1]


def _merge(generators: list[np.ndarray], readout: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coarsest classes whose sums obey a closed equation, and one member of each.

    This is the lumping of a Markov chain: classes are split until all members of a class feed
    every class alike.
    """
    signature = readout
    count = -1
    while True:
        seen: dict[bytes, int] = {}
        # Adding zero turns -0.0 into 0.0, whose bytes differ.
        labels = np.array([seen.setdefault((column + 0.0).tobytes(), len(seen)) for column in signature.T])
        classes = (labels == np.arange(len(seen))[:, None]).astype(float)
        if len(seen) in (count, len(labels)):
            return classes, np.unique(labels, return_index=True)[1]
        count = len(seen)
        signature = np.vstack([labels, *(classes @ matrix for matrix in generators)])


def _blocks(
    generators: dict[str, np.ndarray], names: Terms, active: np.ndarray, before: np.ndarray, after: np.ndarray
) -> tuple[Block, ...]:
    links = _links(generators, names, len(active)) & active & active[:, None]
    links |= links.T
    remaining = active.copy()
    blocks = []
    while remaining.any():
        members = closure(links, np.arange(len(active)) == remaining.argmax())
        remaining &= ~members
        index = np.flatnonzero(members)
        matrices = {name: generators[name][np.ix_(index, index)] for name in names}
        acting = tuple(name for name in names if matrices[name].any())
        stacked = np.array([matrices[name] for name in acting]).reshape(-1, len(index), len(index))
        inputs, outputs = np.flatnonzero(before[index]), np.flatnonzero(after[index])
        blocks.append(Block(index, acting, stacked, inputs, outputs))
    return tuple(blocks)
