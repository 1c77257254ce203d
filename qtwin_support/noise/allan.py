"""The Allan deviation of a record: the rms change between the means of neighbouring windows, over sqrt(2).

Its error is the scatter between parts of the record, which assumes nothing about the noise. Where the
record holds too few windows for that, the error is that of the power law with the same slope.
"""

from itertools import pairwise

import numpy as np

# A window counts if it holds this part of its samples.
_FILLED = 0.9
_SAMPLES_AT_ONCE = 2**15
# A part must hold this many windows, and this many samples, to be independent of the next.
_PART_WINDOWS, _PART_SAMPLES = 6, 16
_FEWEST_PARTS, _MOST_PARTS = 16, 32


def record_allan(values: np.ndarray, windows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The overlapping Allan deviation for windows of these rising numbers of samples, and its standard error.

    Gaps are NaN. Both results are NaN where no pair of windows fits between the gaps.

    >>> record_allan(np.arange(100.0), np.array([1, 10]))[0].round(3).tolist()
    [0.707, 7.071]
    """
    missing = np.isnan(values)
    sums, counts = np.zeros(len(values) + 1), None
    np.subtract(values, values[missing.argmin()], out=sums[1:])
    if missing.any():
        sums[1:][missing] = 0
        counts = np.concatenate([[0], np.cumsum(~missing)])
    np.cumsum(sums, out=sums)
    with np.errstate(all="ignore"):
        variance, relative = np.array([_variance(sums, counts, int(m)) for m in windows]).T
    return np.sqrt(variance), np.sqrt(variance * np.nan_to_num(relative)) / 2


def _variance(sums: np.ndarray, counts: np.ndarray | None, m: int) -> tuple[float, float]:
    """The Allan variance for windows of m samples, and the relative variance of that estimate."""
    parts = (len(sums) - 2 * m) // max(_PART_WINDOWS * m, _PART_SAMPLES)
    few = parts < _FEWEST_PARTS or counts is not None
    squares, pairs, rough = _squared_changes(
        sums, counts, m, min(max(parts, _FEWEST_PARTS), _MOST_PARTS), few
    )
    total, filled = pairs.sum(), int(np.count_nonzero(pairs))
    mean = squares.sum() / total
    excess = (squares / mean - pairs) / total
    # Behind a slow filter, neighbouring parts are still somewhat alike. Bartlett's weight is a half.
    scatter = (excess @ excess + max(excess[1:] @ excess[:-1], 0)) * filled / max(filled - 1, 1)
    if not total or min(parts, filled) >= _FEWEST_PARTS:
        return mean / 2, scatter

    shorter = max(m // 4, 1)
    before, behind, _ = _squared_changes(sums, counts, shorter, 1, False)
    slope = np.log(mean * behind[0] / before[0]) / np.log(m / shorter) / 2 if m > 1 else -0.5
    # Differenced noise gives changes that are independent from one sample to the next, and so are well
    # averaged. White noise gives 3/m of this roughness, and they give 2.
    share = np.clip((rough.sum() / squares.sum() - 3 / m) / (2 - 3 / m), 0, 1) if m > 3 else 0.0
    modelled = 2 * (1 - share) ** 2 / _degrees_of_freedom(slope, m, total) + 35 / 9 * share**2 / total
    # Noise behind a slow filter stays alike for longer than any power law's.
    return mean / 2, max(modelled, scatter)


def _squared_changes(
    sums: np.ndarray, counts: np.ndarray | None, m: int, parts: int, roughness: bool
) -> np.ndarray:
    """For each part: the sum of the squared changes between windows of m samples, and their number.

    With `roughness`, the third row sums the squared differences between neighbouring changes.
    """
    found = np.zeros((3, parts))
    for part, (first, last) in enumerate(pairwise(np.linspace(0, len(sums) - 2 * m, parts + 1).astype(int))):
        for start in range(first, last, _SAMPLES_AT_ONCE):
            stop = min(start + _SAMPLES_AT_ONCE, last)
            a, b, c = (slice(start + k * m, stop + k * m) for k in range(3))
            early, change, scale = sums[b] - sums[a], sums[c] - sums[b], float(m) ** -2
            if counts is None:
                change -= early
            else:
                before, after = counts[b] - counts[a], counts[c] - counts[b]
                kept = np.minimum(before, after) >= _FILLED * m
                change, scale = change[kept] / after[kept] - early[kept] / before[kept], 1.0
            steps = np.diff(change) if roughness else change[:0]
            rough = steps @ steps * len(change) / max(len(steps), 1)
            found[:, part] += scale * (change @ change), len(change), scale * rough
    return found


def _degrees_of_freedom(slope: float, m: float, pairs: float) -> float:
    """The usual approximations for white noise, flicker and a random walk, chosen by the slope."""
    n = pairs + 2 * m
    if slope < -0.25:
        found = (3 * (n - 1) / (2 * m) - 2 * (n - 2) / n) * 4 * m**2 / (4 * m**2 + 5)
    elif slope < 0.25:
        found = 5 * n**2 / (4 * m * (n + 3 * m))
    else:
        found = (n - 2) / m * ((n - 1) ** 2 - 3 * m * (n - 1) + 4 * m**2) / (n - 3) ** 2
    return max(found, 1)


def round_times(shortest: float, longest: float, per_decade: int = 3) -> np.ndarray:
    """`shortest`, and the round times after it: 1, 2, 5 and so on, or else even steps in the logarithm.

    >>> round_times(0.3, 10).tolist()
    [0.3, 0.5, 1.0, 2.0, 5.0, 10.0]
    """
    steps = [1, 2, 5] if per_decade == 3 else 10 ** (np.arange(per_decade) / per_decade)
    decades = 10.0 ** np.arange(np.floor(np.log10(shortest)), np.log10(longest) + 1)
    times = np.outer(decades, steps).ravel()
    return np.append(shortest, times[(times > 1.1 * shortest) & (times <= longest * (1 + 1e-9))])
