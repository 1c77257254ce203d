r"""A frozen spread of the centres' frequencies, as members of an ensemble.

A centre's response F is a function of its own detuning, with a width H. So it is solved at the fixed
detunings H tan(theta/2), for evenly spaced theta, and taken as a Fourier series in theta. The mean of each
term over a Lorentzian of half width g about d is known, being its value at the complex detuning d + i g:

    <exp(i n theta)> = z^n,   z = (H + i (d + i g)) / (H - i (d + i g)),   n >= 0.

The carrier, the field, the nucleus and T2* thus enter the weights alone, and need no solve of their own. The
result is exact for a Lorentzian line of half width H, however much narrower than the spread that line is.
"""

from functools import cache

import numpy as np

from qtwin_support.engine.jet import Batched, is_fixed_at, linear

# A decay exp(-t^p) is fitted by a sum of exp(-s t), each of which is a Lorentzian of complex width.
_WIDTHS = np.array([0.25, 0.5, 1, 2, 4, 8, *(2.5 + 1.5j * k for k in (-3, -2, -1, 1, 2, 3))])
_TIMES = np.concatenate([np.linspace(0, 4, 81), np.linspace(4.5, 30, 52)])


def spread_members(
    k: np.ndarray, count: int, scale: Batched, centre: Batched, rate: Batched, stretch: Batched
) -> tuple[Batched, Batched]:
    """The detunings (Hz) and the weights of the members `k`. `count` is a power of two, plus one.

    The spread lies about the detuning `centre`, and would give a Ramsey decay of exp(-(rate t)^stretch).
    That is a Lorentzian for a stretch of 1, and a Gaussian for 2. `scale` is H, in Hz.

    Lines of half widths 1 and 3 Hz make one of 4 Hz, a quarter as deep:

    >>> at, weights = spread_members(np.arange(3), 3, np.array(1.0), 4.0, 2 * np.pi * 3, 1.0)
    >>> round(float(np.sum(weights / (1 + at**2))), 12)
    0.125
    """
    angles = 2 * np.pi * (k - count // 2) / count
    terms = [(1.0, 1.0)] if is_fixed_at(stretch, 1) else zip(_amplitudes(stretch), _WIDTHS, strict=True)
    series = 0.0
    for amplitude, width in terms:
        moved = 1j * centre - width * rate / (2 * np.pi)
        # q + q^2 + ... + q^(count // 2), by doubling.
        total = power = (scale + moved) / (scale - moved) * np.exp(-1j * angles)
        for _ in range((count // 2).bit_length() - 1):
            total, power = total * (1 + power), power * power
        series = series + np.real(amplitude * total)
    return scale * np.tan(angles / 2), (1 + 2 * series) / count


def _amplitudes(stretch: Batched) -> list[Batched]:
    decay = np.exp(-(_TIMES ** linear(lambda p: p[..., None], stretch)))
    return [np.sum(row * decay, axis=-1) for row in _fit()]


@cache
def _fit() -> np.ndarray:
    """From a decay at `_TIMES` to the amplitudes. They must add up to its first value, which is 1."""
    weights = np.where(_TIMES == 0, 1e6, 1.0)
    return np.linalg.pinv(weights[:, None] * np.exp(-np.outer(_TIMES, _WIDTHS))) * weights
