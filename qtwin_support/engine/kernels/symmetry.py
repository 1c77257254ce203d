"""Splitting a block in two by an exchange of coordinates that leaves every term as it is.

The sums of the exchanged pairs then evolve apart from their differences. The optical cycle of an NV
centre, which treats m = +1 and -1 alike, falls from 7 x 7 to 5 x 5 and 2 x 2: under two fifths of the work.
"""

from typing import NamedTuple

import numpy as np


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
