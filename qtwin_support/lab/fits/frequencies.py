"""The search for a frequency in samples at any spacing, and for the aliases that their spacing allows."""

import numpy as np

from qtwin_support.lab.fits.separable import Points, Shape, Solution, refine_best

_PADDING = 8
_MAX_LATTICE = 2**17
_WINDOW_PEAKS, _CANDIDATES, _HOPS = 12, 4, 12
# A candidate within this much of the best chi-squared, three standard deviations, fits as well.
_AS_GOOD = 9.0


def frequency_shape(x: np.ndarray, starts: list[float]) -> Shape:
    """Anything from a twentieth of a period in the record up to the highest that the samples can show."""
    return Shape([*starts, 0.5 / np.ptp(x)], 0.05 / np.ptp(x), _ceiling(x), "Hz")


def peaks(x: np.ndarray, y: np.ndarray) -> list[float]:
    """The frequencies at which a decaying wave on a constant explains the most of `y`.

    This is Lomb's periodogram with a floating mean, for a slow decay and a fast one. It interpolates nothing.
    """
    found = []
    for lifetime, count in ((0.7, 4), (0.08, 2)):
        envelope = np.exp(-(x - x[0]) / (lifetime * np.ptp(x)))
        spacing, (overlap, mean, square) = _transforms(x, [envelope * (y - y.mean()), envelope, envelope**2])
        k = np.arange(min(int(_ceiling(x) / spacing), len(mean) // 2))
        size = square[0].real - np.abs(mean[k]) ** 2 / len(x)
        skew = square[2 * k] - mean[k] ** 2 / len(x)
        explained = size * np.abs(overlap[k]) ** 2 - (skew.conj() * overlap[k] ** 2).real
        power = explained / np.maximum(size**2 - np.abs(skew) ** 2, 1e-3 * square[0].real ** 2)
        found += (spacing * _tallest(power, count)).tolist()
    return found


def among_aliases(found: Solution, points: Points, name: str) -> tuple[Solution, list[Solution]]:
    """The best fit among the aliases of the frequency `name`, and the others that fit as well.

    Samples in bursts confuse f with |f ± w|, for each peak w in the spectrum of the sampling itself.
    """
    if _is_even(points.x):
        return found, []
    shape, resolution = found.model.shapes[name], 0.5 / np.ptp(points.x)
    spacing, (window,) = _transforms(points.x, [points.sigma**-2.0])
    repeats = spacing * _tallest(np.abs(window[: int(2 * shape.high / spacing)]), _WINDOW_PEAKS)
    for _ in range(_HOPS):
        here = found.values[name]
        trials = [*np.abs(here - repeats), *(here + repeats), *shape.starts]
        apart = {round(f / resolution): f for f in trials if abs(f - here) > resolution and f < shape.high}
        candidates = refine_best(
            found.model, points, [found.values | {name: f} for f in apart.values()], _CANDIDATES
        )
        candidates = [
            candidate for candidate in candidates if abs(candidate.values[name] - here) > resolution
        ]
        if not candidates or _excess(candidates[0], found, points) > -0.01:
            break
        found = candidates[0]
    return found, [r for r in candidates if r is not found and _excess(r, found, points) < _AS_GOOD]


def _excess(candidate: Solution, best: Solution, points: Points) -> float:
    variance = max(best.reduced_chi_squared, points.floor**2)
    return float(candidate.misfit @ candidate.misfit - best.misfit @ best.misfit) / variance


def _steps(x: np.ndarray) -> np.ndarray:
    steps = np.diff(x)
    return steps[steps > 1e-9 * np.ptp(x)]


def _is_even(x: np.ndarray) -> bool:
    steps = _steps(x)
    return bool(np.ptp(steps) < 0.05 * steps.mean())


def _ceiling(x: np.ndarray) -> float:
    """The Nyquist frequency of even samples, or else that of the closest tenth of them."""
    if _is_even(x):
        return float(0.5 / _steps(x).mean())
    return float(min(0.5 / np.quantile(_steps(x), 0.1), max(_MAX_LATTICE / 8, len(x)) / np.ptp(x)))


def _transforms(x: np.ndarray, weights: list[np.ndarray]) -> tuple[float, list[np.ndarray]]:
    """The spacing of the frequencies, and sum(w exp(-2 pi i f x)) at each, for each of `weights`.

    Samples move to the nearest point of a lattice, which is too fine for that to move a peak.
    """
    from scipy.fft import fft, next_fast_len

    step = 1 / (_ceiling(x) * (2 if _is_even(x) else 8))
    places = np.rint((x - x[0]) / step).astype(int)
    size = next_fast_len(_PADDING * (int(places[-1]) + 1))
    return 1 / (size * step), [fft(np.bincount(places, w), size) for w in weights]


def _tallest(power: np.ndarray, count: int) -> np.ndarray:
    """The places of the tallest peaks, each at the top of the parabola through its three points."""
    tops = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
    before, at, after = power[tops - 1], power[tops], power[tops + 1]
    shift = 0.5 * (after - before) / ((at - before) + (at - after))
    return (tops + shift)[np.argsort(-(at + 0.25 * (after - before) * shift))[:count]]
