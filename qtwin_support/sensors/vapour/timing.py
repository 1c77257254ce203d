"""The time at which a function of several curves is least."""

from collections.abc import Callable, Sequence

import numpy as np

from qtwin_support.engine.mean_field.curves import PiecewisePolynomial

_TRIALS_PER_STEP, _HALVINGS = 4, 44
# The imaginary part of f(t + i h) is h f'(t), with no difference taken and so no digits lost.
_NUDGE = 1e-20j


def cheapest_time(
    cost: Callable[..., np.ndarray], curves: Sequence[PiecewisePolynomial], end: np.ndarray
) -> np.ndarray:
    """Where `cost(time, *values of the curves)` is least, up to `end`. It must accept complex numbers.

    The curves share their steps, and last until `end`. A scan finds the lowest valley, and halving its floor.

    >>> ramp = PiecewisePolynomial(np.array([[0.0], [2.0]]), np.array(2.0))
    >>> round(float(cheapest_time(lambda t, x: x + 2 / t, [ramp], np.array(2.0))), 9)
    1.414213562
    """
    steps = curves[0].steps
    count = _TRIALS_PER_STEP * steps
    with np.errstate(all="ignore"):
        ndim = np.ndim(cost(end, *(curve.coefficients[0, 0] for curve in curves)))
        trials = np.arange(1, count + 1).reshape(-1, *[1] * ndim) / count * end
        scans = (curve.scanned(_TRIALS_PER_STEP) for curve in curves)
        costs = cost(trials, *(np.expand_dims(x, tuple(range(1, ndim + 2 - x.ndim))) for x in scans))
        best = np.argmin(np.where(costs >= 0, costs, np.inf), axis=0) + 1

        def falling_within(interval: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
            """Whether the cost falls at a time, counted in trials, in the interval that starts at a trial."""
            step = interval // _TRIALS_PER_STEP
            polynomials = _of_step(curves, step)

            def falling(position: np.ndarray) -> np.ndarray:
                nudged = position + _NUDGE
                values = _evaluated(polynomials, nudged / _TRIALS_PER_STEP - step)
                return cost(nudged / count * end, *values).imag < 0

            return falling

        later = falling_within(best - 1)(best)
        at_end = later & (best == count)
        low = np.minimum(best - 1 + later, count - 1)
        falling = falling_within(low)
        for halving in range(1, 0 if at_end.all() else _HALVINGS):
            low = low + falling(low + 0.5**halving) * 0.5**halving
    return np.where(at_end, end, (low + 0.5**_HALVINGS) / count * end)


def _of_step(curves: Sequence[PiecewisePolynomial], step: np.ndarray) -> np.ndarray:
    """The polynomials of one step for each cell of a batch, as (*batch, curves, powers)."""
    polynomials = np.zeros((*step.shape, len(curves), max(len(curve.coefficients) for curve in curves)))
    for k, curve in enumerate(curves):
        terms, steps, *batch = curve.coefficients.shape
        cells = np.arange(np.prod(batch, dtype=int)).reshape(batch)
        polynomials[..., k, :terms] = curve.coefficients.reshape(terms, steps, -1).T[cells, step]
    return polynomials


def _evaluated(polynomials: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The values at one complex point for each cell, as (curves, *batch)."""
    powers = np.vander(np.ravel(at), polynomials.shape[-1], increasing=True)
    # As pairs of real numbers, so that the polynomials are not copied into complex ones.
    pairs = powers.view(float).reshape(*np.shape(at), -1, 2)
    return np.moveaxis((polynomials @ pairs).view(complex)[..., 0], -1, 0)
