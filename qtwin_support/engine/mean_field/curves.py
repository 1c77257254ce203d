"""Functions of time that are held as one polynomial for each step of a solve."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import as_strided

from qtwin_support.engine.jet import (
    Batched,
    Key,
    closed_keys,
    from_parts,
    linear,
    parts_of,
    product_rule,
    value,
)


@dataclass(frozen=True, eq=False)
class PiecewisePolynomial:
    """A batch of functions on [0, duration]. Their products, integrals and derivatives are exact.

    >>> ramp = PiecewisePolynomial(np.array([[0.0, 1.0], [1.0, 1.0]]), np.array(2.0))
    >>> float(ramp.at(1.5)), float((ramp * ramp).integral().at(1.5))
    (1.5, 1.125)
    """

    coefficients: Batched
    """(powers, steps, *batch): of the rising powers of the fraction of a step."""
    duration: np.ndarray

    @property
    def steps(self) -> int:
        return np.shape(self.coefficients)[1]

    def at(self, time: Batched) -> Batched:
        """The values at `time`, which broadcasts against the batch and may be a jet."""
        terms, steps, *batch = np.shape(self.coefficients)
        position = time * (steps / self.duration)
        step = np.clip(np.floor(value(position)), 0, steps - 1).astype(int)
        cells = np.arange(np.prod(batch, dtype=int)).reshape(batch)
        local = linear(lambda part: part.reshape(terms, steps, -1)[:, step, cells], self.coefficients)
        return np.sum(local * (position - step) ** _powers(local), axis=0)

    def scanned(self, points: int) -> Batched:
        """The values at the ends of `points` equal parts of every step, along a new first axis."""
        terms, steps, *batch = np.shape(self.coefficients)
        powers = np.vander(np.arange(1, points + 1) / points, terms, increasing=True)

        def scan(part: np.ndarray) -> np.ndarray:
            values = (powers @ part.reshape(terms, -1)).reshape(points, steps, -1)
            return values.swapaxes(0, 1).reshape(steps * points, *batch)

        return linear(scan, self.coefficients)

    def map(self, function: Callable[[Batched], Batched]) -> "PiecewisePolynomial":
        """Apply a linear function of the values, such as a tangent or a real part."""
        return replace(self, coefficients=function(self.coefficients))

    def __add__(self, other: "PiecewisePolynomial") -> "PiecewisePolynomial":
        return self.map(lambda own: own + other.coefficients)

    def __mul__(self, other: "PiecewisePolynomial") -> "PiecewisePolynomial":
        keys = closed_keys([self.coefficients, other.coefficients])
        left, right = (parts_of(linear(np.asarray, curve.coefficients)) for curve in (self, other))
        sums: dict[Key, np.ndarray] = {}
        for out, a, b in ([keys[k] for k in product] for product in product_rule(keys)):
            if a in left and b in right:
                product = _convolved(left[a], right[b])
                sums[out] = sums[out] + product if out in sums else product
        return replace(self, coefficients=from_parts(sums))

    def squared_size(self) -> "PiecewisePolynomial":
        real, imaginary = self.map(np.real), self.map(np.imag)
        return real * real + imaginary * imaginary

    def derivative(self) -> "PiecewisePolynomial":
        return self.map(lambda own: (own * _powers(own))[1:] * (self.steps / self.duration))

    def integral(self) -> "PiecewisePolynomial":
        """The integral from time 0."""

        def integrated(part: np.ndarray) -> np.ndarray:
            result = np.empty((len(part) + 1, *part.shape[1:]), part.dtype)
            np.multiply(part, self.duration / self.steps / (_powers(part) + 1), out=result[1:])
            result[0, 0] = 0
            result[0, 1:] = np.cumsum(result[1:, :-1].sum(axis=0), axis=0)
            return result

        return self.map(lambda own: linear(integrated, own))


def _powers(coefficients: Batched) -> np.ndarray:
    terms, *rest = np.shape(coefficients)
    return np.arange(terms).reshape(terms, *[1] * len(rest))


def _convolved(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The product of polynomials whose coefficients lie along the first axis."""
    short, long = sorted((a, b), key=len)
    margin = len(short) - 1
    padded = np.zeros((len(long) + 2 * margin, *long.shape[1:]), long.dtype)
    padded[margin : margin + len(long)] = long
    shape = (len(short), len(long) + margin, *long.shape[1:])
    windows = as_strided(padded, shape, (padded.strides[0], *padded.strides))
    return np.einsum("n...,nk...->k...", short[::-1].copy(), windows)
