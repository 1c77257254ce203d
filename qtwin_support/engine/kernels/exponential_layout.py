"""Where the compiled exponential keeps each element, and which products it takes.

A *slot* holds one matrix of jets: each part of each of the block's sectors, one after the other.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qtwin_support.engine.jet import Key, leibniz, product_rule
from qtwin_support.engine.kernels.symmetry import Sector, sectors
from qtwin_support.engine.propagate.reduction import Block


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
