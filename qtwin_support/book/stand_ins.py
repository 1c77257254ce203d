"""Synthetic stand-ins for the paper's two diamonds, whose measurements are not public.

From the paper come the NV- fraction at the two ends of the power range, the saturation intensity,
the spot, T2* [N] = 9.6 us ppm, and 125 photons a shot for the brighter diamond at the lowest power.
The rest is assumed: the line shapes, the path between the two fractions, the other diamond's
brightness, and all noise. Agreement with a stand-in therefore reproduces nothing.
"""

import math
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qtwin_support.constants import NITROGEN_HYPERFINE
from qtwin_support.errors import unknown_name
from qtwin_support.files import atomic_write
from qtwin_support.lab.charge.emission import raman_line

SPOT = 306e-9
POWERS = np.geomspace(0.1e-3, 50e-3, 10)
GATE = 300e-9
LABEL = "Synthetic stand-in, not a measurement"

_SPOT_AREA = math.pi / 4 * SPOT**2
# Gaussian bands: centre and width in nm, and height.
_NV0 = ((575.3, 1.3, 0.45), (588, 6.5, 0.42), (603, 9, 0.4), (622, 19, 0.85), (657, 29, 0.5))
_NV_MINUS = ((637.3, 1.4, 0.3), (640, 12, 0.22), (659, 8, 0.36), (683, 17, 0.85), (716, 26, 0.62))
_OFFSET = 600


class StandInDiamond(NamedTuple):
    nitrogen: float
    """In ppm."""
    fractions: tuple[float, float]
    saturation_intensity: float
    """In W/m^2."""
    photons: float
    """In one gate, at the lowest power."""

    def saturation(self, power: np.ndarray) -> np.ndarray:
        return 1 / (1 + self.saturation_intensity * _SPOT_AREA / power)

    def fraction(self, power: np.ndarray) -> np.ndarray:
        """The NV- fraction, assumed to fall in step with the optical saturation."""
        return np.interp(self.saturation(power), self.saturation(POWERS[[0, -1]]), self.fractions)

    def count_rate(self, power: np.ndarray) -> np.ndarray:
        return self.photons / GATE * self.saturation(power) / self.saturation(POWERS[:1])

    @property
    def t2_star(self) -> float:
        return 9.6e-6 / self.nitrogen


DIAMONDS = {
    "0.3 ppm": StandInDiamond(0.3, (0.59, 0.085), 2.8e10, 50.0),
    "4.5 ppm": StandInDiamond(4.5, (0.73, 0.25), 7.6e10, 125.0),
}


@dataclass(frozen=True)
class StandIn:
    """The files of one diamond, and the truth behind them. There is one spectrum for each power."""

    diamond: StandInDiamond
    powers: list[float]
    spectra: list[Path]
    nv0: Path
    saturation: Path
    ramsey: Path

    @property
    def fractions(self) -> np.ndarray:
        return self.diamond.fraction(np.array(self.powers))


def write_stand_in(name: str, folder: str | PathLike[str], *, raman: float = 0.01, seed: int = 0) -> StandIn:
    """Write the files that a lab would record from the diamond '0.3 ppm' or '4.5 ppm'.

    The spectra have shot noise, a detector offset, a cosmic ray each, and a Raman line with the
    share `raman` of the light. The two charge states are equally bright.
    """
    if name not in DIAMONDS:
        raise unknown_name("diamond", name, DIAMONDS)
    diamond, rng, folder = DIAMONDS[name], np.random.default_rng(seed), Path(folder)
    folder.mkdir(parents=True, exist_ok=True)

    def write(file: str, headings: str, *columns: np.ndarray) -> Path:
        header = f"{LABEL}: the {name} diamond\n{headings}"
        with atomic_write(folder / file) as scratch:
            np.savetxt(scratch, np.transpose(columns), "%.8g", ",", header=header)
        return folder / file

    def spectrum(file: str, nm: np.ndarray, light: np.ndarray) -> Path:
        counts = _OFFSET + rng.poisson(light) + rng.normal(0, 4, nm.size).round()
        counts[rng.integers(nm.size)] += light.max() // 2
        return write(file, "wavelength (nm),counts", nm, counts)

    nm, other = np.linspace(540, 820, 1401), np.linspace(535, 830, 1024)
    line = raman * _bands(nm, ((raman_line(532), 0.3, 1),))
    spectra = [
        spectrum(
            f"spectrum-{i:02}.csv", nm, 2e6 * ((1 - f) * _bands(nm, _NV0) + f * _bands(nm, _NV_MINUS) + line)
        )
        for i, f in enumerate(diamond.fraction(POWERS), 1)
    ]
    nv0 = spectrum("nv0.csv", other, 6e6 * _bands(other, _NV0))

    power = np.geomspace(POWERS[0], POWERS[-1], 28)
    rate = diamond.count_rate(power)
    measured = power / _SPOT_AREA / 1e4, rng.normal(rate, 0.01 * rate), 0.01 * rate
    saturation = write("saturation.csv", "intensity (W/cm^2),count rate (1/s),error (1/s)", *measured)

    t = np.arange(0, 3 * diamond.t2_star, 25e-9)
    beats = (1 + 2 * np.cos(2 * np.pi * NITROGEN_HYPERFINE["14N"][0] * t)) / 3
    fringes = 1 + 0.05 * np.exp(-t / diamond.t2_star) * beats * np.cos(2 * np.pi * 5e6 * t)
    ramsey = write("ramsey.csv", "time (us),signal", 1e6 * t, rng.normal(fringes, 1e-3))
    return StandIn(diamond, POWERS.tolist(), spectra, nv0, saturation, ramsey)


def _bands(nm: np.ndarray, bands: tuple[tuple[float, float, float], ...]) -> np.ndarray:
    """A sum of Gaussians with unit area."""
    centre, width, height = np.transpose(bands)
    return (
        np.exp(-0.5 * ((nm[:, None] - centre) / width) ** 2) @ height / (math.sqrt(math.tau) * width @ height)
    )
