"""A matrix of jets as a list of *entries*: the (part, row, column) that can be non-zero.

Products follow a table of entries that is worked out beforehand, so one kernel serves every model
and skips every structural zero.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qtwin_support.engine.jet import Batched, Key, parts_of, product_rule
from qtwin_support.engine.propagate.reduction import Block


class Tables(NamedTuple):
    assembly: np.ndarray
    """(entry, part, term) for each non-zero element of a generator."""
    elements: np.ndarray
    """The value of each of those elements."""
    products: np.ndarray
    """(left, right) entries, in order of the entry that their product adds to."""
    ends: np.ndarray
    """Where in `products` each entry's share begins, and where the last ends."""
    columns: np.ndarray
    """The column of each entry; -1 in a derivative, which does not count towards the norm."""
    wanted: np.ndarray
    """(parts, outputs, inputs): the entry to return, or -1 for a zero."""


def entry_tables(block: Block, weights: Sequence[Batched], keys: Sequence[Key]) -> Tables:
    """The tables for the exponential of sum_k weights_k generators_k, with the parts `keys`."""
    present = np.array([[key in parts_of(weight) for weight in weights] for key in keys])
    return _tables(block, present.tobytes(), tuple(product_rule(keys)))


@lru_cache(maxsize=256)
def _tables(block: Block, present_bytes: bytes, rule: tuple[tuple[int, int, int], ...]) -> Tables:
    present = np.frombuffer(present_bytes, dtype=bool).reshape(-1, len(block.terms))
    sources = present[:, :, None, None] & (block.generators != 0)
    pattern = sources.any(axis=1)
    while True:
        filled = pattern.copy()
        for out, left, right in rule:
            filled[out] |= pattern[left] @ pattern[right]
        if (filled == pattern).all():
            break
        pattern = filled
    entry = np.full(pattern.shape, -1)
    entry[pattern] = np.arange(pattern.sum())

    products = []
    for out, left, right in rule:
        i, j, k = np.nonzero(pattern[left][:, None, :] & pattern[right].T)
        products.append(np.column_stack([entry[out, i, j], entry[left, i, k], entry[right, k, j]]))
    table = np.concatenate(products)
    table = table[np.argsort(table[:, 0], kind="stable")]
    part, term, row, column = np.nonzero(sources)
    owner, _, columns = np.nonzero(pattern)
    return Tables(
        assembly=np.column_stack([entry[part, row, column], part, term]),
        elements=block.generators[term, row, column],
        products=np.ascontiguousarray(table[:, 1:], dtype=np.int32),
        ends=np.searchsorted(table[:, 0], np.arange(len(owner) + 1)),
        columns=np.where(owner == 0, columns, -1),
        wanted=entry[:, block.outputs[:, None], block.inputs],
    )
