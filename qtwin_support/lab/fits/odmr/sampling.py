"""The points of a spectrum: their steps, their noise, and their means over bins."""

import math

import numpy as np

from qtwin_support.lab.fits.cautions import neighbour_correlation
from qtwin_support.lab.fits.separable import Points


def step_of(x: np.ndarray, near: float | None = None) -> float:
    """The distance between two frequencies of a sweep: `near` one, or in the sweep's finer parts."""
    distinct = np.diff(x) > 1e-9 * np.ptp(x)
    steps = np.diff(x)[distinct]
    if near is None:
        return float(np.quantile(steps, 0.1))
    nearest = int(np.abs(x[1:][distinct] - near).argmin())
    return float(np.mean(steps[max(nearest - 2, 0) : nearest + 3]))


def point_scatter(y: np.ndarray) -> float:
    """The standard deviation of white noise on a smooth curve, from the median second difference."""
    return float(1.4826 * np.median(np.abs(np.diff(y, 2))) / math.sqrt(6))


def correlation_length(misfit: np.ndarray) -> float:
    """How many neighbouring residuals count as one, if each remembers a part of the one before."""
    memory = neighbour_correlation(misfit)
    return (1 + memory) / max(1 - memory, 0.01) if memory > 2 / math.sqrt(len(misfit)) else 1.0


def spikes(y: np.ndarray) -> np.ndarray:
    """Points that leap from the curve while their neighbours stay on it, as no sampled line does."""
    from scipy.ndimage import median_filter

    leap = np.abs(y - median_filter(y, 9, mode="mirror"))
    noise = max(point_scatter(y), 1e-3 * np.ptp(y))
    beside = np.maximum(np.r_[0, leap[:-1]], np.r_[leap[1:], 0])
    return (leap > 8 * noise) & (beside < 0.15 * leap)


def binned(points: Points, width: float) -> Points:
    """The weighted means over bins of about this width. Points that lie further apart stay as they are."""
    x, y, sigma = points
    step = step_of(x)
    if width < 2 * step:
        return points
    cells = np.unique((x - x[0] + step / 2) // (step * (width // step)), return_inverse=True)[1]
    weight = np.bincount(cells, sigma**-2)
    x, y = (np.bincount(cells, z / sigma**2) / weight for z in (x, y))
    return Points(x, y, weight**-0.5)
