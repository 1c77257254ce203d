"""Master equations in which a coefficient follows the state.

Such an equation is quadratic in the state, so each term of its Taylor series in time follows from the
earlier ones. Every step sums that series to rounding, which leaves no step size to choose. Products
obey Leibniz's rule for jets, and so a tangent gains the Frechet term of the feedback by itself.

NumPy sums the series until a process has done enough of them to repay loading the compiled kernel.
The two agree to rounding.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from qtwin_support.engine.jet import Batched, closed_keys, linear, packed, unpacked, value
from qtwin_support.engine.mean_field.curves import PiecewisePolynomial
from qtwin_support.engine.mean_field.series import Equation, significant
from qtwin_support.engine.model import Model
from qtwin_support.engine.propagate.basis import to_coordinates
from qtwin_support.engine.propagate.reduction import closure
from qtwin_support.engine.segments import sizes_in, switched_on
from qtwin_support.engine.solve import readout_rows
from qtwin_support.errors import InputError

MAX_STEPS = 20_000
# A step times a bound on the fastest rate.
_STRIDE = 4.0
# Loading the compiler takes as long as NumPy does over this many products, and a step's calls as this many.
COMPILE_FROM, _STEP_OVERHEAD = 6e6, 12e3
_done_in_numpy = 0.0

Coefficients = Mapping[str, Batched]


@dataclass(frozen=True, eq=False)
class Feedback:
    """Adds gain x Tr(observable rho) to the coefficient of each term in `gains`."""

    observable: Any
    gains: Coefficients


@dataclass(frozen=True, eq=False)
class Tone:
    """Adds gain x cos(2 pi frequency t + phase) to the coefficient of each term in `gains`."""

    frequency: Batched
    phase: float
    gains: Coefficients


def follow(
    model: Model,
    initial: Batched,
    duration: Any,
    coefficients: Coefficients,
    observables: Sequence[Any],
    *,
    feedback: Sequence[Feedback] = (),
    tones: Sequence[Tone] = (),
    keep: np.ndarray | None = None,
) -> list[PiecewisePolynomial]:
    """The expectation of each observable from time 0 to `duration`.

    The coefficient of term k is c_k + sum of gain_k Tr(M rho) + sum of gain_k cos(2 pi f t + phase), over the
    `feedback` and the `tones`. Every number may be batched, and each result has the shape of the whole batch.

    Args:
        model, observables: as for `expect`.
        initial: a state vector, or density matrices (..., d, d), which may be a jet.
        duration: batched, but not a jet. For a tangent in time, give `PiecewisePolynomial.at` one.
        coefficients: the constant part of each term.
        feedback, tones: the parts that vary.
        keep: (d, d), true for the elements of the state that a secular approximation retains.

    Atoms that decay at a rate equal to their own excited population give p = 1/(1 + t):

    >>> atom, excited = Model(jumps={"decay": [[0, 1], [0, 0]]}), np.diag([0, 1])
    >>> (p,) = follow(atom, [0, 1], 3.0, {}, [excited], feedback=[Feedback(excited, {"decay": 1.0})])
    >>> round(float(p.at(3.0)), 13)
    0.25
    """
    duration = np.asarray(duration, dtype=float)
    if not np.all((duration > 0) & np.isfinite(duration)):
        raise InputError("the duration of a mean-field solve must be finite and greater than zero.")
    checked = model.check_state(value(initial))
    start = linear(to_coordinates, initial if np.ndim(initial) > 1 else checked)
    feedback = [f for f in feedback if switched_on(f.gains)]
    groups = [coefficients, *(f.gains for f in feedback), *(tone.gains for tone in tones)]
    for group in groups:
        model.check_coefficients(group)

    batched = [start[..., 0], duration, *(tone.frequency for tone in tones), *sizes_in(groups)]
    keys, shape = closed_keys(batched), np.broadcast_shapes(*map(np.shape, batched))
    state = np.zeros((len(keys), math.prod(shape), model.size))
    coordinates = packed([start], keys, (*shape, model.levels**2))
    state[..., : model.levels**2] = coordinates.reshape(*state.shape[:2], -1)
    allowed = np.ones(model.size, dtype=bool)
    allowed[: model.levels**2] = True if keep is None else np.ravel(keep)
    rows = readout_rows(model, [*observables, *(f.observable for f in feedback)])
    kept = _needed(model, groups, np.abs(state).sum(axis=(0, 1)) > 0, np.abs(rows).sum(axis=0) > 0, allowed)

    weights = [{n: x * duration for n, x in switched_on(g).items()} for g in groups]
    angles = [(2 * np.pi * tone.frequency * duration, tone.phase) for tone in tones]
    equation = Equation(model, kept, weights, rows[len(observables) :, kept], angles, keys, shape)
    series = _solve(equation, state[..., kept], rows[: len(observables), kept])
    return [
        PiecewisePolynomial(unpacked(keys, parts.reshape(*parts.shape[:3], *shape)), duration)
        for parts in series
    ]


def _needed(
    model: Model, groups: Sequence[Coefficients], occupied: np.ndarray, seen: np.ndarray, allowed: np.ndarray
) -> np.ndarray:
    """The coordinates that are both reached and seen, by an observable or by the feedback."""
    names = frozenset(name for group in groups for name in switched_on(group))
    links = _links(model, names) & allowed & allowed[:, None]
    needed = closure(links, occupied & allowed) & closure(links.T, seen & allowed)
    # If nothing is seen, any one coordinate gives the readout of zero.
    return np.flatnonzero(needed if needed.any() else occupied & allowed)


@lru_cache(maxsize=16)
def _links(model: Model, names: frozenset[str]) -> np.ndarray:
    links = np.eye(model.size, dtype=bool)
    for name in names:
        links |= significant(model.generators[name], axis=None)
    return links


def _solve(equation: Equation, state: np.ndarray, readout: np.ndarray) -> np.ndarray:
    """The series of each readout row, (rows, parts, powers, steps, cells)."""
    steps = max(math.ceil(equation.fastest_rate() / _STRIDE), 1)
    while steps <= MAX_STEPS:
        if _repays_compiling(steps * (len(equation.rule) * equation.entries[0].size + _STEP_OVERHEAD)):
            from qtwin_support.engine.kernels.mean_field import march

            series = march(equation, state, readout, steps)
        else:
            series = equation.march(state, readout, steps)
        if series is not None:
            return series
        steps *= 2
    raise InputError(
        f"a mean-field solve may take {MAX_STEPS:,} steps, but needs {steps:,}. "
        "Shorten it, or lower its fastest rate."
    )


def _repays_compiling(products: float) -> bool:
    """Whether this solve and those before it outweigh the loading. A search makes many small ones."""
    global _done_in_numpy
    _done_in_numpy += products
    return _done_in_numpy >= COMPILE_FROM
