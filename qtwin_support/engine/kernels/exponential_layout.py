"""Where the compiled exponential keeps each element, and which products it takes.

A *slot* holds one matrix of jets: each part of each of the block's sectors, one after the other.

A block splits into two *sectors* if an exchange of coordinates leaves every term as it is.
The sums of the exchanged pairs then evolve apart from their differences. The optical cycle of an NV
centre, which treats m = +1 and -1 alike, falls from 7 x 7 to 5 x 5 and 2 x 2: under two fifths of the work.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qtwin_support.engine.jet import Key, leibniz, product_rule
from qtwin_support.engine.propagate.reduction import Block


class Sector(NamedTuple):
    """A part of a block that evolves alone. exp(G) is the sum over sectors of leave exp(generators) enter."""

    enter: np.ndarray
    """(m, n): takes the block's coordinates to the sector's."""
    leave: np.ndarray
    """(n, m)."""
    generators: np.ndarray
    """(terms, m, m)."""


def sectors(generators: np.ndarray) -> list[Sector]:
    """The sums and the differences under an exchange of (terms, n, n) generators, or else the whole.

    >>> hopping = np.array([[[-2.0, 1, 1], [1, -1, 0], [1, 0, -1]]])
    >>> [sector.generators[0].tolist() for sector in sectors(hopping)]
    [[[-2.0, 1.0], [2.0, -1.0]], [[-1.0]]]
    """
    partner = _exchange(generators)
    own, identity = np.arange(len(partner)), np.eye(len(partner))
    sums = np.maximum(identity, identity[partner])[own <= partner]
    differences = (identity - identity[partner])[own < partner]
    found = []
    for enter in filter(len, (sums, differences)):
        leave = enter.T / np.count_nonzero(enter, axis=1)
        found.append(Sector(enter, leave, enter @ generators @ leave))
    return found


def _exchange(generators: np.ndarray) -> np.ndarray:
    """The partner of each coordinate, which may be itself.

    Coordinates are told apart by how each term links them to the kinds found so far. Those that are left
    in twos are exchanged together, if that changes no element of any term.
    """
    own = np.arange(generators.shape[-1])
    kinds, count = [0] * len(own), 0
    while len(set(kinds)) > count:
        count = len(set(kinds))
        seen: dict[tuple[object, ...], int] = {}
        links = [
            sorted((i == j, kinds[j], *generators[:, i, j], *generators[:, j, i]) for j in own) for i in own
        ]
        kinds = [seen.setdefault(tuple(linked), len(seen)) for linked in links]
    partner = own.copy()
    for kind in set(kinds):
        if len(pair := own[np.equal(kinds, kind)]) == 2:
            partner[pair] = pair[::-1]
    return partner if np.array_equal(generators[:, partner[:, None], partner], generators) else own


class Layout(NamedTuple):
    entries: int
    """The length of a slot."""
    assembly: np.ndarray
    """(entry, weight) for each non-zero element of a generator."""
    elements: np.ndarray
    """The value of each of those elements."""
    products: np.ndarray
    """(rows, size, out, left, right, whether it is the first into `out`) for each product of two parts."""
    gathered: np.ndarray
    """(results, 2): the entry of each sector that an element of the propagator is made from."""
    factors: np.ndarray
    """(results, 3): what multiplies those two entries, and the element of the identity."""


@lru_cache(maxsize=256)
def _wanted_sectors(block: Block) -> list[tuple[Sector, int]]:
    """Each sector that links an input to an output, and how many of its coordinates feed any other.

    Those come first. The rest, such as counters, have no column in exp(A) - 1.
    """
    wanted = []
    for enter, leave, generators in sectors(block.generators):
        if enter[:, block.inputs].any() and leave[block.outputs].any():
            feeds = generators.any(axis=(0, 1))
            order = np.argsort(~feeds, kind="stable")
            ordered = Sector(enter[order], leave[:, order], generators[:, order[:, None], order])
            wanted.append((ordered, int(feeds.sum())))
    return wanted


@lru_cache(maxsize=256)
def slot_layout(block: Block, present: tuple[tuple[int, int], ...], keys: tuple[Key, ...]) -> Layout:
    """`present` is the part and the term of each weight."""
    results = (len(keys), len(block.outputs), len(block.inputs))
    gathered, factors = np.zeros((*results, 2), dtype=np.int64), np.zeros((*results, 3))
    factors[0, ..., 2] = block.outputs[:, None] == block.inputs
    assembly, elements, products, entries = [], [], [], 0
    for k, (sector, size) in enumerate(x for x in _wanted_sectors(block) if x[1]):
        rows = len(sector.enter)
        entry = entries + np.arange(len(keys) * rows * size).reshape(len(keys), rows, size)
        entries += entry.size
        for weight, (part, term) in enumerate(present):
            for i, j in np.argwhere(sector.generators[term]):
                assembly.append((entry[part, i, j], weight))
                elements.append(sector.generators[term, i, j])
        # The rule has the product with the left value before any other that adds to the same part.
        products += [(rows, size, *entry[list(parts), 0, 0], parts[1] == 0) for parts in product_rule(keys)]
        leave, enter = sector.leave[block.outputs], sector.enter[:size, block.inputs]
        gathered[..., k] = entry[:, np.abs(leave).argmax(axis=1)[:, None], np.abs(enter).argmax(axis=0)]
        factors[..., k] = np.outer(leave.sum(axis=1), enter.sum(axis=0))
    return Layout(
        max(entries, 1),
        np.array(assembly, dtype=np.int64).reshape(-1, 2),
        np.array(elements, dtype=float),
        np.array(products or [(0,) * 6], dtype=np.int64),
        gathered.reshape(-1, 2),
        factors.reshape(-1, 3),
    )


class Action(NamedTuple):
    """The product of a propagator with a state."""

    terms: np.ndarray
    """(element of the propagator, row of the state) for each term, in the order of the rows of the result."""
    ends: np.ndarray
    """Where in `terms` each row of the result begins, and where the last ends."""


@lru_cache(maxsize=256)
def action_layout(
    block: Block, keys: tuple[Key, ...], present: tuple[tuple[Key, int], ...]
) -> tuple[list[Key], Action]:
    """The parts of the product, and its terms. `present` is the part and the input of each row it takes."""
    shape = len(keys), len(block.outputs), len(block.inputs)
    element = np.arange(np.prod(shape)).reshape(shape)
    found: dict[Key, list[tuple[int, int, int]]] = {}
    for row, (part, j) in enumerate(present):
        for key, own, _ in leibniz(keys, (part,)):
            found.setdefault(key, []).append((keys.index(own), j, row))
    outputs = range(len(block.outputs))
    sums = [[(element[p, i, j], row) for p, j, row in terms] for terms in found.values() for i in outputs]
    ends = np.cumsum([0, *map(len, sums)], dtype=np.int64)
    return list(found), Action(np.concatenate(sums, dtype=np.int64), ends)
