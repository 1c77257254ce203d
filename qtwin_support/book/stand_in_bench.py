"""The two files of a synthetic continuous-wave bench. They are made from closed forms, not by the twin."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.constants import elementary_charge

from qtwin_support.sensors.nv.constants import GYROMAGNETIC_RATIO
from qtwin_support.sensors.nv.triplet import odmr_lines

_TITLE = "Synthetic data: a stand-in for a measurement"


class Bench(NamedTuple):
    """The truth behind the files, in SI."""

    bias_vector: tuple[float, float, float] = (3.4e-3, 1.8e-3, 0.7e-3)
    linewidth: float = 4e6
    dips: tuple[float, ...] = (0.016, 0.011, 0.008, 0.006)
    photocurrent: float = 1e-4
    laser_noise: float = 4e-7
    """The relative density of the light, in 1/√Hz."""
    mains: float = 5e-8
    """The rms field at 50 Hz."""

    def densities(self) -> tuple[float, float]:
        """The photons' and the laser's noise (T/√Hz), hopping between the flanks of the deepest line."""
        dip, light = self.dips[0], 1 - 0.75 * self.dips[0]
        slope = 3 * math.sqrt(3) / 4 * dip / self.linewidth * GYROMAGNETIC_RATIO
        shot = math.sqrt(2 * elementary_charge * light / self.photocurrent)
        return shot / slope, self.laser_noise * light / slope


def write_bench(folder: Path, seed: int = 1) -> Bench:
    """Write odmr.csv, a sweep of the photocurrent, and record.csv, 20 s of the field and the laser."""
    bench, generator = Bench(), np.random.default_rng(seed)
    frequency = np.linspace(2.74e9, 3.0e9, 1041)
    offsets = frequency[:, None, None] - odmr_lines(bench.bias_vector, 2.87e9, GYROMAGNETIC_RATIO)
    # An antenna drives the upper lines a little less.
    dips = np.outer(bench.dips, [1, 0.85]) / (1 + (2 * offsets / bench.linewidth) ** 2)
    sloping = 1 + 1e-11 * (frequency - 2.78e9)
    current = bench.photocurrent * generator.normal(sloping * (1 - dips.sum(axis=(1, 2))), 2e-4)
    _save(folder / "odmr.csv", "frequency (MHz),photocurrent (uA)", frequency / 1e6, current * 1e6)

    rate = 500
    time = np.arange(20 * rate) / rate
    hum = math.sqrt(2) * bench.mains * np.sin(2 * np.pi * 50 * time)
    photons, laser = generator.normal(0, math.sqrt(rate / 2), (2, len(time)))
    field = hum + np.dot(bench.densities(), [photons, laser])
    columns = time, field * 1e9, 100 * bench.laser_noise * laser
    _save(folder / "record.csv", "time (s),field (nT),laser (%)", *columns)
    return bench


def _save(path: Path, headings: str, *columns: np.ndarray) -> None:
    np.savetxt(path, np.transpose(columns), "%.8g", ",", header=f"{_TITLE}\n{headings}")
