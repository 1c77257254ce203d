"""The state at which a constant master equation comes to rest, with its tangents."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np

from qtwin_support.engine.jet import Batched, closed_keys, linear, parts_of, product_rule, unpacked, value
from qtwin_support.engine.model import Model
from qtwin_support.engine.physical import has_negative_rate, warn_of_negative_rates, warn_of_overflow
from qtwin_support.engine.propagate.reduction import Reduction, reduce_model
from qtwin_support.engine.segments import read_coefficients
from qtwin_support.engine.solve import density_matrix, read_out, readout_rows
from qtwin_support.errors import InputError

_WORST_CONDITION = 1e15
# Rounding can bring a singular system down to this, where one with very unequal rates lies too.
_ILL_CONDITIONED = 1e12
_ROUNDING = 8 * np.finfo(float).eps


def steady_state(model: Model, coefficients: Mapping[str, Batched]) -> Batched:
    r"""The density matrix with :math:`\mathcal{L}\rho = 0`, of shape ``(*batch, d, d)``.

    It is refused if there are several, as when a population or a coherence is conserved.

    >>> atom = Model(jumps={"down": [[0, 1], [0, 0]], "up": [[0, 0], [1, 0]]})
    >>> steady_state(atom, {"down": 3.0, "up": 1.0}).real
    array([[0.75, 0.  ],
           [0.  , 0.25]])
    """
    return density_matrix(_rest(ReducedSystem(model, coefficients)))


def steady_expect(
    model: Model, coefficients: Mapping[str, Batched], observables: Sequence[Any]
) -> list[Batched]:
    """The expectation of each Hermitian observable in the steady state. Faster than `steady_state`.

    The coefficients are as in a `Segment`, and each result has their batch shape.

    >>> atom = Model(jumps={"down": [[0, 1], [0, 0]], "up": [[0, 0], [1, 0]]})
    >>> (excited,) = steady_expect(atom, {"down": 3.0, "up": 1.0}, [np.diag([0, 1])])
    >>> round(float(excited), 12)
    0.25
    """
    return _rest(ReducedSystem(model, coefficients, observables))


def _rest(system: "ReducedSystem") -> list[Batched]:
    matrix = system.with_trace(system.coefficients)
    _check_unique(value(matrix), system.terms, system.coefficients, system.norm)
    solution = solve_linear(matrix, system.replaced[:, None] * 1.0)
    warn_of_overflow([solution])
    return read_out(system.reduction, {k: solution[..., k, 0] for k in range(len(system.norm))})[:-1]


class ReducedSystem:
    """The part of a master equation on which some observables depend, from whatever state it starts."""

    def __init__(
        self, model: Model, coefficients: Mapping[str, Batched], observables: Sequence[Any] | None = None
    ) -> None:
        """With no observables, the whole density matrix is wanted."""
        self.coefficients = coefficients = read_coefficients(coefficients)
        model.check_coefficients(coefficients)
        if has_negative_rate(model.jumps, coefficients):
            warn_of_negative_rates(model, coefficients)
        rows = (
            np.eye(model.levels**2, model.size) if observables is None else readout_rows(model, observables)
        )
        if rows[:, model.levels**2 :].any():
            raise InputError("a counter has no steady value. Give its operator as the observable.")
        trace = readout_rows(model, [np.eye(model.levels)])
        # Any state may be the start, so a coherence that no population feeds can still be there.
        anywhere = np.arange(model.size) < model.levels**2
        self.reduction = reduce_model(model, [tuple(coefficients)], anywhere, np.vstack([rows, trace]))
        self.readout, self.norm = self.reduction.readout[:-1], self.reduction.readout[-1]
        self.terms, self.replaced = _without_rounding(model, self.reduction), _replaced_row(self.norm)

    def without_trace(self, coefficients: Mapping[str, Batched], absolute: bool = False) -> Batched:
        """The generator of these terms, (*batch, n, n), with zeros in the row that the trace replaces."""
        generator = np.zeros((len(self.norm), len(self.norm)))
        for name in (name for name in self.terms if name in coefficients):
            matrix = ~self.replaced[:, None] * (np.abs(self.terms[name]) if absolute else self.terms[name])
            generator = generator + linear(lambda part: part[..., None, None], coefficients[name]) * matrix
        return generator

    def with_trace(self, coefficients: Mapping[str, Batched]) -> Batched:
        return self.without_trace(coefficients) + np.outer(self.replaced, self.norm)

    def check_unique(self, changed: Mapping[str, Batched]) -> None:
        """Refuse it if, with these coefficients changed, it has more than one steady state."""
        plain = {name: value(x) for name, x in {**self.coefficients, **changed}.items()}
        _check_unique(self.with_trace(plain), self.terms, plain, self.norm)


@lru_cache(maxsize=64)
def _without_rounding(model: Model, reduction: Reduction) -> dict[str, np.ndarray]:
    """The terms that act. What is left of a cancellation would pass for a slow decay of what is conserved."""
    floors = {name: _ROUNDING * np.abs(model.generators[name]).max() for name in reduction.generators}
    cleaned = {name: np.where(np.abs(x) > floors[name], x, 0.0) for name, x in reduction.generators.items()}
    return {name: matrix for name, matrix in cleaned.items() if matrix.any()}


def _replaced_row(norm: np.ndarray) -> np.ndarray:
    return np.arange(len(norm)) == np.flatnonzero(norm)[0]


def _with_trace(generator: Batched, norm: np.ndarray) -> Batched:
    """The trace is conserved, so one population's equation is redundant: Tr(rho) = 1 takes its place."""
    return np.where(_replaced_row(norm)[:, None], norm, generator)


def _row_sizes(matrix: np.ndarray) -> np.ndarray:
    sizes = np.einsum("...j->...", np.abs(matrix))[..., None]
    return np.where(sizes == 0, 1.0, sizes)


def _condition(matrix: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.cond(matrix / _row_sizes(matrix), 1))


def _check_unique(
    system: np.ndarray, terms: Mapping[str, np.ndarray], coefficients: Mapping[str, Batched], norm: np.ndarray
) -> None:
    if not np.isfinite(system).all():
        raise InputError("the coefficients are too large for a steady state. Check their units.")
    condition = _condition(system)
    unique = (condition < _WORST_CONDITION).all()
    if unique and (suspect := condition > _ILL_CONDITIONED).any():
        # What is conserved stays so when the terms that are on are given similar, unrelated sizes.
        on = [np.broadcast_to(value(coefficients[name]) != 0, suspect.shape)[suspect] for name in terms]
        alike = [np.sqrt(k + 2) * x / np.abs(x).max() for k, x in enumerate(terms.values())]
        generic = np.tensordot(np.unique(np.transpose(on), axis=0), np.array(alike), 1)
        unique = (_condition(_with_trace(generic, norm)) < _ILL_CONDITIONED).all()
    if not unique:
        raise InputError(
            "the steady state is not unique: a population or a coherence keeps the value that it began "
            "with. Add a rate that links the levels or damps the coherence, or evolve in time."
        )


def is_regular(matrix: np.ndarray) -> bool:
    """Whether each matrix has an inverse, however unequal the sizes of its columns are."""
    if not matrix.size:
        return True
    return bool(
        (_condition(matrix / _row_sizes(matrix.swapaxes(-1, -2)).swapaxes(-1, -2)) < _ILL_CONDITIONED).all()
    )


def solve_linear(matrix: Batched, right: Batched) -> Batched:
    """x with matrix @ x = right, of shape (*batch, n, columns). Either may be a jet.

    The tangents of one order share a factorisation.
    """
    keys, parts, known = closed_keys([matrix, right]), parts_of(matrix), parts_of(right)
    scale = _row_sizes(value(matrix))
    balanced, rule = value(matrix) / scale, product_rule(keys)
    solution: list[np.ndarray] = []
    for _, alike in groupby(enumerate(keys), key=lambda item: sum(map(bool, item[1]))):
        sides = [
            known.get(key, 0.0)
            - sum(parts[keys[a]] @ solution[b] for out, a, b in rule if out == k and a and keys[a] in parts)
            for k, key in alike
        ]
        joined = np.concatenate(np.broadcast_arrays(*sides, np.empty(np.shape(right)[-2:]))[:-1], axis=-1)
        solution += np.split(np.linalg.solve(balanced, joined / scale), len(sides), axis=-1)
    return unpacked(keys, solution)
