"""Functions of time that are held as one polynomial for each step of a solve."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qtwin_support.engine.jet import Batched, linear, value


@dataclass(frozen=True, eq=False)
class Curve:
    """A batch of functions on [0, duration]. Their products, integrals and derivatives are exact.

    >>> ramp = Curve(np.array([[0.0, 1.0], [1.0, 1.0]]), np.array(2.0))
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

    def map(self, function: Callable[[Batched], Batched]) -> "Curve":
        """Apply a linear function of the values, such as a tangent or a real part."""
        return replace(self, coefficients=function(self.coefficients))

    def __add__(self, other: "Curve") -> "Curve":
        return self.map(lambda own: own + other.coefficients)

    def __mul__(self, other: "Curve") -> "Curve":
        terms = np.shape(self.coefficients)[0]
        products = (self.coefficients[n] * other.coefficients for n in range(terms))
        return replace(self, coefficients=sum(_padded(x, n, terms - 1 - n) for n, x in enumerate(products)))

    def squared_size(self) -> "Curve":
        return (self.map(np.conjugate) * self).map(np.real)

    def derivative(self) -> "Curve":
        return self.map(lambda own: (own * _powers(own))[1:] * (self.steps / self.duration))

    def integral(self) -> "Curve":
        """The integral from time 0."""

        def with_constants(rising: np.ndarray) -> np.ndarray:
            constants = np.zeros_like(rising[:1])
            constants[0, 1:] = np.cumsum(rising[:, :-1].sum(axis=0), axis=0)
            return np.concatenate([constants, rising])

        step = self.duration / self.steps
        return self.map(lambda own: linear(with_constants, own * step / (_powers(own) + 1)))


def _powers(coefficients: Batched) -> np.ndarray:
    terms, *rest = np.shape(coefficients)
    return np.arange(terms).reshape(terms, *[1] * len(rest))


def _padded(coefficients: Batched, before: int, after: int) -> Batched:
    def pad(part: Any) -> np.ndarray:
        longer = np.zeros((before + len(part) + after, *part.shape[1:]), part.dtype)
        longer[before : before + len(part)] = part
        return longer

    return linear(pad, coefficients)
