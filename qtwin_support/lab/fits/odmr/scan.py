"""A matched filter: what a line would explain at each place and width, over a parabola of its own."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qtwin_support.lab.fits.odmr.model import ModelLine
from qtwin_support.lab.fits.odmr.profiles import FORMS, LineShape
from qtwin_support.lab.fits.odmr.sampling import point_scatter, step_of
from qtwin_support.lab.fits.separable import Points

MAX_LINES = 8
_MOST_CELLS = 2**15
_WIDTH_RATIO = 1.5
# A line is compared with this many widths on each side of it.
_REACH = 3
# In Hz. Few NV lines are broader than this, and most swells of a baseline are.
BROAD = 25e6


class Match(NamedTuple):
    gain: float
    """The fall in the sum of squares."""
    line: ModelLine


def best_match(points: Points, shape: LineShape, narrowest: float, widest: float) -> Match:
    """The line between these widths that would explain the most."""
    step, found = step_of(points.x), []
    for width in _widths(points.x, max(narrowest, 1.5 * step), widest):
        places, heights, gains = _filtered(points, shape, width, step)
        best = int(np.where(FORMS[shape.form] * heights >= 0, gains, 0).argmax())
        found.append(Match(float(gains[best]), ModelLine(places[best], width, heights[best])))
    return max(found)


def line_scale(points: Points, shape: LineShape) -> tuple[float, float]:
    """The width at which the spectrum is most like lines, after how much so.

    Features that stand clear of the noise count by height^2/width, which is what they tell of a frequency.
    So neither a faint spur nor a tall, broad hump outweighs the lines.
    """
    from scipy.ndimage import median_filter

    x, y, sigma = points
    # Lone points that drop out are narrow and tall, but no lines.
    steady = points._replace(y=median_filter(y, 3, mode="mirror"))
    step, broad = step_of(x), min(BROAD, np.ptp(x) / 8)
    white, found = max(point_scatter(y) / np.median(sigma), points.floor) ** 2, []
    noise = white
    for width in _widths(x, 2 * step, np.ptp(x) / 2):
        _, heights, gains = _filtered(steady, shape, width, step)
        if np.count_nonzero(gains) > 100:
            # Filtered noise grows with the width, but so would a comb. This quantile of chi-squared is 0.148.
            noise = min(max(noise, np.quantile(gains[gains > 0], 0.3) / 0.148), 10 * white)
        gains = np.where(FORMS[shape.form] * heights >= 0, gains, 0)
        tops = np.sort(gains[gains == sliding_window_view(np.pad(gains, 3), 7).max(axis=1)])[-MAX_LINES:]
        clear = np.maximum(tops - (2 * math.log(len(gains)) + 10) * noise, 0).sum()
        found.append((clear / width**2 / (1 + (width / broad) ** 2), tops[-1], width))
    # Where nothing stands clear, the likeliest feature is left to the fit to judge.
    score, _, width = max(found)
    return float(score), width


def _widths(x: np.ndarray, narrowest: float, widest: float) -> np.ndarray:
    narrowest = max(narrowest, 3 * np.ptp(x) / _MOST_CELLS)
    return narrowest * _WIDTH_RATIO ** np.arange(max(math.log(widest / narrowest, _WIDTH_RATIO), 1))


def _filtered(points: Points, shape: LineShape, width: float, step: float) -> tuple[np.ndarray, ...]:
    """The places on an even lattice, and at each the best height of a line and its gain."""
    (x, y, sigma), multiplet = points, shape.multiplet
    cell = step * max(width / 4 // step, 1)
    cells = ((x - x[0] + step / 2) // cell).astype(int)
    reach = math.ceil((_REACH * width + min(multiplet.splitting * multiplet.places[-1], x[-1] - x[0])) / cell)
    across = np.linspace(-1, 1, 2 * reach + 1)
    terms = np.array(
        [across**0, across, across**2, shape.profile(across * reach * cell, width, multiplet.splitting)]
    )
    weights, sums = (np.pad(np.bincount(cells, z / sigma**2), reach) for z in (1, y - np.median(y)))
    gram = np.empty((4, 5, len(weights) - 2 * reach))
    for i in range(4):
        gram[i, 4] = np.correlate(sums, terms[i])
        for j in range(i, 4):
            gram[i, j] = np.correlate(weights, terms[i] * terms[j])
    whole, tiny = gram[3, 3].copy(), 1e-9 * gram[0, 0] + 1e-300
    # Gauss's elimination of the baseline, at every place at once. A short sweep shows only its slope.
    for i in range(3 if np.ptp(x) > 4 * _REACH * width else 2):
        for j in range(i + 1, 4):
            gram[j, j:] -= gram[i, j] / (gram[i, i] + tiny) * gram[i, j:]
    heights = gram[3, 4] / (gram[3, 3] + 1e-3 * whole + tiny)
    # In a gap of the sweep nothing can be seen.
    heights[weights[reach:-reach] == 0] = 0
    return x[0] + cell * np.arange(len(heights)) + (cell - step) / 2, heights, heights * gram[3, 4]
