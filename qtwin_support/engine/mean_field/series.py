"""A mean-field equation as plain arrays, and its Taylor series in NumPy."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from qtwin_support.engine.jet import Batched, Key, packed, product_rule, value
from qtwin_support.engine.model import Model

# A mixed tangent that a sine drives starts at the fourth power or so. Too many terms call for shorter steps.
FEWEST_TERMS, MAX_TERMS = 7, 44
ROUNDING = 1e-15


def significant(entries: np.ndarray, axis: int | None) -> np.ndarray:
    """Leaves out the rounding that stands where parts of an operator cancel."""
    sizes = np.abs(entries)
    return sizes > ROUNDING * sizes.max(axis=axis, keepdims=True, initial=0)


@lru_cache(maxsize=64)
def _elements(model: Model, names: tuple[str, ...], kept_bytes: bytes) -> tuple[np.ndarray, np.ndarray]:
    """The places in a flat matrix of the kept coordinates that these terms use, and each term's elements."""
    kept = np.frombuffer(kept_bytes, dtype=np.intp)
    matrices = np.array([model.generators[n][np.ix_(kept, kept)] for n in names]).reshape(-1, len(kept) ** 2)
    used = np.flatnonzero(significant(matrices, axis=1).any(axis=0))
    return used, matrices[:, used]


class Equation:
    """x' = sum_g s_g A_g x in units of the duration, where s is 1, then each feedback, then each tone.

    Arrays are (parts of a jet, cells, ...). All the matrices A are held side by side as one sparse one.
    """

    def __init__(
        self,
        model: Model,
        kept: np.ndarray,
        weights: Sequence[Mapping[str, Batched]],
        sensed: np.ndarray,
        angles: Sequence[tuple[Batched, float]],
        keys: list[Key],
        shape: tuple[int, ...],
    ) -> None:
        self.sensed, self.angles, self.keys, self.shape = sensed, angles, keys, shape
        self.rule, size, cells = product_rule(keys), len(kept), math.prod(shape)
        # Every row gets an entry, even if it is zero, so that each has a sum.
        rows, columns, entries = [np.arange(size)], [np.arange(size)], [np.zeros((len(keys), cells, size))]
        for g, group in enumerate(weights):
            used, matrices = _elements(model, tuple(group), kept.tobytes())
            amounts = packed(list(group.values()), keys, shape).reshape(len(keys), len(group), cells)
            found = amounts.mT @ matrices
            left = significant(found, axis=2).any(axis=(0, 1))
            rows.append(used[left] // size)
            columns.append(used[left] % size + g * size)
            entries.append(found[..., left])
        order = np.argsort(np.concatenate(rows), kind="stable")
        self.rows, self.columns = np.concatenate(rows)[order], np.concatenate(columns)[order]
        self.entries = np.concatenate(entries, axis=2).take(order, axis=2)
        self.row_starts = np.searchsorted(self.rows, np.arange(size))
        self.acting = [part.any() for part in self.entries]

    def fastest_rate(self) -> float:
        """A bound on the rates of all cells, for a state of size 1."""
        reach = np.array([1, *np.abs(self.sensed).max(axis=1), *[1] * len(self.angles)])
        sizes = np.abs(self.entries[0]) * reach[self.columns // len(self.row_starts)]
        rate = np.add.reduceat(sizes, self.row_starts, axis=1).max()
        return rate + max((np.abs(value(angle)).max() for angle, _ in self.angles), default=0)

    def tones(self, steps: int) -> np.ndarray:
        """The series of each tone in each step, (steps, tones, parts, powers, cells)."""
        n = np.arange(MAX_TERMS).reshape(-1, *[1] * len(self.shape))
        factorials = np.cumprod(np.maximum(n, 1.0), axis=0)
        starts = (np.arange(steps) / steps).reshape(-1, *[1] * n.ndim)
        series = [
            (angle / steps) ** n / factorials * np.cos(angle * starts + phase + n % 4 * (np.pi / 2))
            for angle, phase in self.angles
        ]
        parts = packed(series, self.keys, (steps, MAX_TERMS, *self.shape))
        return parts.reshape(*parts.shape[:4], math.prod(self.shape)).swapaxes(0, 2).copy()

    def march(self, state: np.ndarray, readout: np.ndarray, steps: int) -> np.ndarray | None:
        """The series of each readout row, (rows, parts, powers, steps, cells); None if steps are too long."""
        series, longest = np.zeros((len(readout), len(state), MAX_TERMS, steps, state.shape[1])), 0
        for step, tones in enumerate(self.tones(steps)):
            if (terms := self._series(state, tones, steps)) is None:
                return None
            state, count = terms.sum(axis=2), terms.shape[2]
            series[:, :, :count, step] = (terms @ readout.T).transpose(3, 0, 2, 1)
            longest = max(longest, count)
        return series[:, :, :longest]

    def _series(self, state: np.ndarray, tones: np.ndarray, steps: int) -> np.ndarray | None:
        """The Taylor terms of one step, (parts, cells, powers, coordinates); None if they do not die away."""
        parts, cells, size = state.shape
        terms = np.empty((parts, cells, MAX_TERMS, size))
        # Powers fall along the last axis, so that a product of two series is a product of matrices.
        signals = np.empty((parts, cells, len(self.sensed) + len(self.angles), MAX_TERMS))
        signals[:, :, len(self.sensed) :, ::-1] = tones.transpose(1, 3, 0, 2)
        terms[:, :, 0] = state
        largest, small = np.abs(state).max(axis=2), 0
        for n in range(1, MAX_TERMS):
            signals[:, :, : len(self.sensed), -n] = terms[:, :, n - 1] @ self.sensed.T
            sources = np.zeros((parts, cells, 1 + signals.shape[2], size))
            sources[:, :, 0] = terms[:, :, n - 1]
            for out, left, right in self.rule if signals.size else ():
                sources[out, :, 1:] += signals[left, :, :, -n:] @ terms[right, :, :n]
            terms[:, :, n] = self._apply(sources.reshape(parts, cells, -1)) / (n * steps)
            latest = np.abs(terms[:, :, n]).max(axis=2)
            largest = np.maximum(largest, latest)
            small = small + 1 if (latest <= ROUNDING * largest).all() else 0
            if small >= 2 and n + 1 >= FEWEST_TERMS:
                return terms[:, :, : n + 1]
        return None

    def _apply(self, sources: np.ndarray) -> np.ndarray:
        gathered = sources.take(self.columns, axis=2)
        products = self.entries[0] * gathered
        for out, left, right in self.rule:
            if left and self.acting[left]:
                products[out] += self.entries[left] * gathered[right]
        return np.add.reduceat(products, self.row_starts, axis=2)
