"""The state that a periodically driven master equation settles into, and its linear response.

The state is sought at evenly spaced times of one period, where the time derivative acts through the
Fourier series. The coordinates that no modulated term touches obey an equation that is constant, and are
eliminated harmonic by harmonic. For a swept detuning that leaves one coherence, whatever the model's size.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from qtwin_support.engine.jet import Batched, in_double, linear, value
from qtwin_support.engine.model import Model
from qtwin_support.engine.physical import warn_of_overflow
from qtwin_support.engine.segments import read_coefficients
from qtwin_support.engine.steady import ReducedSystem, is_regular, solve_linear
from qtwin_support.errors import InputError
from qtwin_support.memory import check_fits
from qtwin_support.units import in_si

MAX_POINTS = 512
COSINE = np.cos(2 * np.pi * np.arange(16) / 16)


def periodic_expect(
    model: Model,
    coefficients: Mapping[str, Batched],
    observables: Sequence[Any],
    *,
    frequency: Batched,
    amplitudes: Mapping[str, Batched],
    waveform: Any = None,
) -> list[Batched]:
    r"""The harmonics of each observable, once a periodic drive has run for long.

    Coefficient k is :math:`c_k + a_k\,w(t)`, and an observable is :math:`\sum_n x_n e^{2\pi i n f t}`, with
    :math:`x_{-n} = x_n^*`. Each result holds :math:`x_0, x_1, \ldots` along a first axis, before the batch.

    Args:
        model: the open system.
        coefficients: the :math:`c_k`, as in a `Segment`.
        observables: Hermitian matrices.
        frequency: f, in Hz. At zero the state follows the drive with no lag.
        amplitudes: the :math:`a_k` of the terms that are modulated.
        waveform: w at 4 to 512 evenly spaced times of one period, from t = 0. The state is solved at those
            times, so give enough of them to resolve it. The default is a cosine at 16.

    A pump of 1 + 0.01 cos(t) against a decay of 1 gives a first harmonic of 0.0025/(2 + i):

    >>> atom = Model(jumps={"down": [[0, 1], [0, 0]], "up": [[0, 0], [1, 0]]})
    >>> (excited,) = periodic_expect(
    ...     atom, {"down": 1.0, "up": 1.0}, [np.diag([0, 1])], frequency=0.5 / np.pi, amplitudes={"up": 0.01}
    ... )
    >>> excited[:2].round(4)
    array([0.5  +0.j    , 0.001-0.0005j])
    """
    cycle = PeriodicState(model, coefficients, observables, frequency, amplitudes, waveform)
    harmonics = cycle.harmonics()
    warn_of_overflow([harmonics])
    return [harmonics[k] for k in range(len(observables))]


class PeriodicState:
    """One periodic solve. `state` holds the harmonics from 0 up, as (*batch, harmonics, coordinates, 1)."""

    def __init__(
        self,
        model: Model,
        coefficients: Mapping[str, Batched],
        observables: Sequence[Any],
        frequency: Batched,
        amplitudes: Mapping[str, Batched],
        waveform: Any = None,
    ) -> None:
        coefficients, amplitudes = read_coefficients(coefficients), read_coefficients(amplitudes)
        model.check_coefficients(amplitudes)
        self._frequency = in_double(frequency, "Hz", "frequency")
        self._waveform = _checked(waveform, self._frequency)
        mean = {name: coefficients.get(name, 0.0) for name in amplitudes}
        self.system = system = ReducedSystem(model, {**coefficients, **mean}, observables)
        # A term that is only modulated acts too.
        system.check_unique({name: value(x) + np.abs(value(amplitudes[name])) for name, x in mean.items()})
        self._fixed = system.with_trace({n: x for n, x in coefficients.items() if n not in amplitudes})
        self._mean, self._swing = (system.without_trace(x) for x in (mean, amplitudes))
        touched = system.without_trace(dict.fromkeys(amplitudes, 1.0), absolute=True)
        active = touched.any(axis=0) | touched.any(axis=1)
        # The other coordinates may have no resting state of their own. Then nothing is eliminated.
        if not (active.any() and is_regular(_block(value(self._fixed), ~active, ~active))):
            active[:] = True
        self._active, self._points = active, len(self._waveform)
        orders = np.arange(self._points // 2 + 1)
        source = np.multiply.outer(orders == 0, system.replaced * 1.0)[..., None]
        self.state = self._solve(orders, 0.0, source)

    def harmonics(self) -> Batched:
        """Of shape (observables, harmonics, *batch)."""
        return np.moveaxis(self.system.readout @ self.state, (-2, -3), (0, 1))[..., 0]

    def response(self, coupling: Mapping[str, Batched]) -> Callable[[Any], np.ndarray]:
        """What x exp(2 pi i F t) in these terms adds to the first observable at F - f and at F + f, per unit.

        The function takes F, which broadcasts with the batch, and puts those two on a last axis. The terms
        must be among the coefficients. No derivative is carried.
        """
        half, highest = value(self.state), self._points // 2
        state = np.concatenate([half, half[..., :0:-1, :, :].conj()], -3)
        orders = np.r_[0 : highest + 1, -highest:0]
        source = -value(self.system.without_trace(read_coefficients(coupling)))[..., None, :, :] @ state
        seen = self.system.readout[0]
        return lambda offset: value(self._solve(orders, offset, source))[..., 0][..., [-1, 1], :] @ seen

    def _solve(self, orders: np.ndarray, offset: Any, source: np.ndarray) -> Batched:
        """The harmonics x with (L(t) - d/dt) x = source. Given the orders from 0 up alone, x is real."""
        points, on, off = self._points, self._active, ~self._active
        size, is_real = int(on.sum()), orders.min() == 0
        cells = np.broadcast(
            *(value(x)[..., 0, 0] for x in (self._fixed, self._mean, self._swing)), offset
        ).size
        check_fits(48 * cells * (points * size) ** 2, f"a periodic state of {cells:,} devices")
        rates = linear(lambda f: f[..., None], self._frequency) * orders + np.asarray(offset)[..., None]
        turning = linear(lambda f: np.multiply.outer(2j * np.pi * f, np.diag(~self.system.replaced)), rates)
        matrix = linear(lambda part: part[..., None, :, :], self._fixed) - turning
        inner, driven = _block(matrix, on, on), source[..., on, :]
        if off.any():
            outer, back = _block(matrix, off, off), _block(matrix, on, off)
            following, alone = (
                solve_linear(outer, x) for x in (_block(matrix, off, on), source[..., off, :])
            )
            inner, driven = inner - back @ following, driven - back @ alone

        # From harmonics to times. For a real state, each harmonic stands for its negative too. At an even
        # number of times the highest and its negative are one wave, which they share.
        synthesis = np.exp(2j * np.pi * np.outer(np.arange(points), orders) / points)
        analysis = synthesis.conj().T / points
        synthesis = synthesis * (1 + is_real * (orders > 0)) / (1 + (2 * np.abs(orders) == points))

        def in_time(part: np.ndarray) -> np.ndarray:
            found = synthesis @ part.reshape(*part.shape[:-2], -1)
            return (found.real if is_real else found).reshape(*part.shape[:-3], points, *part.shape[-2:])

        def circulant(part: np.ndarray) -> np.ndarray:
            lags = np.subtract.outer(np.arange(points), np.arange(points))
            blocks = (in_time(part) / points)[..., lags, :, :].swapaxes(-2, -3)
            return blocks.reshape(*part.shape[:-3], points * size, points * size)

        def diagonal(matrices: Batched, weights: np.ndarray) -> Batched:
            return linear(lambda part: np.kron(np.diag(weights), part), _block(matrices, on, on))

        whole = linear(circulant, inner) + (
            diagonal(self._mean, np.ones(points)) + diagonal(self._swing, self._waveform)
        )
        right = linear(lambda part: in_time(part).reshape(*part.shape[:-3], -1, 1), driven)
        found = linear(
            lambda part: (analysis @ part.reshape(*part.shape[:-2], points, size))[..., None],
            solve_linear(whole, right),
        )
        state = np.eye(len(on))[:, on] @ found
        return state + np.eye(len(on))[:, off] @ (alone - following @ found) if off.any() else state


def _block(matrix: Batched, rows: np.ndarray, columns: np.ndarray) -> Batched:
    return linear(lambda part: part[..., rows, :][..., columns], matrix)


def _checked(waveform: Any, frequency: Batched) -> np.ndarray:
    samples = COSINE if waveform is None else np.asarray(in_si(waveform, "", "waveform"), dtype=float)
    if samples.ndim != 1 or not 4 <= len(samples) <= MAX_POINTS or not np.isfinite(samples).all():
        raise InputError(f"waveform: needs 4 to {MAX_POINTS} finite numbers, at even times of one period.")
    if not np.all(np.isfinite(frequency) & (frequency >= 0)):
        raise InputError("frequency: must be finite, and not negative.")
    return samples
