"""The fit of eight ODMR lines in 2,000 points, from the file."""

import tempfile
import time
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import curve_fit

from benchmarks.measure import Row, seconds
from qtwin_support.lab import fit_curve
from qtwin_support.sensors.nv.triplet import odmr_lines

MEGAHERTZ = np.linspace(2740, 3000, 2000)
CENTRES = odmr_lines([3.4e-3, 1.8e-3, 0.7e-3], 2870, 28.03e3).ravel()


def spectrum(offsets: list[float], f: np.ndarray, level: float, slope: float, *lines: float) -> np.ndarray:
    centres, widths, dips = np.reshape(lines, (3, -1, 1))
    each = (dips / (1 + (2 * (f - centres - offset) / widths) ** 2) for offset in offsets)
    return level + slope * (f - 2870) - np.sum([*each], axis=(0, 1))


def cpu_time(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, timer=time.process_time, number=1, repeat=3))


def rows() -> Iterator[Row]:
    """SciPy is told the number of lines and their pattern, and starts from the truth. qtwin finds them."""
    for name, width, offsets in (("lines", 5.0, [0.0]), ("triplets", 1.0, [-2.16, 0.0, 2.16])):
        model = partial(spectrum, offsets)
        truth = [1, 1e-5, *CENTRES, *[width] * 8, *np.linspace(0.005, 0.012, 8)]
        signal = np.random.default_rng(0).normal(model(MEGAHERTZ, *truth), 2e-4)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "odmr.csv")
            np.savetxt(path, np.c_[MEGAHERTZ, signal], delimiter=",", header="frequency (MHz),signal")
            ours, found = cpu_time(partial(fit_curve, "odmr", path)), fit_curve("odmr", path)
        peer = cpu_time(partial(curve_fit, model, MEGAHERTZ, signal, truth))
        yield Row(
            f"eight {name} in 2,000 points",
            seconds(ours),
            f"SciPy, one fit from the truth: {seconds(peer)}",
            f"{peer / ours:.2f}x",
            f"found {len(found.to_dict()['lines'])} lines" + " with their triplets" * ("14N" in found.model),
        )
