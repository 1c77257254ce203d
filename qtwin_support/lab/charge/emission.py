"""Photoluminescence spectra: reading them, and taking out what is not light from NV centres.

Wavelengths are in nanometres here, as every spectrometer gives them.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qtwin_support.errors import InputError, naming
from qtwin_support.readers.tables import Column, Table

NV0_LINE, NV_MINUS_LINE = 575.0, 637.0
RAMAN_SHIFT = 1332e-7
"""The first-order phonon of diamond, in 1/nm."""
DARK_BELOW, DARK_ABOVE = 555.0, 850.0
MAX_PIXELS = 200_000

_EV_NM = 1239.841984
_LENGTHS = {"nm": 1.0, "m": 1e9, "µm": 1e3, "Å": 0.1}


@dataclass(frozen=True, eq=False)
class Emission:
    name: str
    nm: np.ndarray
    counts: np.ndarray
    read: str = ""
    """What was read, and what has been done to it since."""
    synthetic: bool = False

    def level(self, low: float, high: float) -> float:
        """The median count between two wavelengths, or NaN if there is no pixel there."""
        inside = self.counts[(self.nm >= low) & (self.nm <= high)]
        return float(np.median(inside)) if inside.size else np.nan

    def changed(self, counts: np.ndarray, note: str) -> "Emission":
        return replace(self, counts=counts, read=f"{self.read}; {note}")


def raman_line(excitation: float) -> float:
    """Where the Raman line of diamond falls.

    >>> round(raman_line(532), 1)
    572.6
    """
    return 1 / (1 / excitation - RAMAN_SHIFT)


def spectra_of(
    table: Table, x: str | int | None, ys: Sequence[str | int], unit: str | None, excitation: float
) -> list[Emission]:
    """The columns `ys` of a table, or every one for 'all'. By default a corrected column, or the second."""
    if x is None and unit is None:
        # The first column needs no naming, and each curve may then have its own wavelengths.
        x = None if (found := table.measured_in("m")) == 1 else found
    signals = table.signals(table.abscissa(x))
    others = {i: c for i, c in enumerate(table.columns, 1) if c in signals}
    if list(ys) == ["all"]:
        ys = list(others)
    corrected = next((i for i, c in others.items() if "correct" in c.name.lower()), None)
    spectra = []
    chosen: Sequence[str | int | None] = ys or [corrected]
    for y in chosen:
        axis, counts = table.curve(x, y)
        with naming(table.path):
            nm, how = _nanometres(axis, unit, excitation)
        if not 20 <= nm.size <= MAX_PIXELS:
            raise InputError(f"{table.path}: a spectrum has 20 to {MAX_PIXELS:,} pixels, not {nm.size:,}.")
        name = f"{table.path}:{counts.name}" if len(ys) > 1 else str(table.path)
        read = f"{name}: {nm.size:,} pixels of '{counts}', {nm.min():.0f} to {nm.max():.0f} nm{how}"
        order = np.argsort(nm)
        spectra.append(Emission(name, nm[order], counts.values[order], read, table.synthetic))
    return spectra


def _nanometres(axis: Column, unit: str | None, excitation: float) -> tuple[np.ndarray, str]:
    values, written = axis.values, (unit or axis.unit or "").lower()
    if written == "ev" and values[0] > 0:
        return _EV_NM / values, " (from eV)"
    if re.fullmatch(r"(rel\.? ?)?(1/cm|cm\^?[-−⁻][1¹])", written) and values[-1] < 0.6e7 / excitation:
        return 1 / (1 / excitation - 1e-7 * values), " (from a Raman shift)"
    if written in ("å", "angstrom"):
        return values / 10, ""
    if written:
        return axis.si("m", unit, "--unit") * 1e9, ""
    # The candidates lie so far apart that at most one of them makes this a visible spectrum.
    for name, factor in _LENGTHS.items():
        if 150 < values[0] * factor < NV_MINUS_LINE < values[-1] * factor < 1500:
            return values * factor, f" (no unit given: only {name} fits)"
    raise InputError(
        f"'{axis.name}' runs from {values[0]:g} to {values[-1]:g}, which is no wavelength of NV light. "
        "Choose the column with --x, or name its unit with --unit."
    )


def noise(counts: np.ndarray) -> np.ndarray:
    """The standard deviation of each pixel, from the second differences around it."""
    from scipy.ndimage import percentile_filter

    bends = np.abs(np.pad(np.diff(counts, 2), 1, mode="edge"))
    # Three quarters of a normal variable's sizes lie below 1.15 sigma.
    sigma = percentile_filter(bends, 75, size=61) / (1.15 * np.sqrt(6))
    return np.maximum(sigma, 1e-7 * np.abs(counts).max())


def without_spikes(spectrum: Emission, raman: float) -> Emission:
    """Replace cosmic rays and hot pixels: up to three pixels that stand clear of noise and slope."""
    from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d

    nm, counts = spectrum.nm, spectrum.counts
    smooth = median_filter(counts, 7, mode="mirror")
    slope = maximum_filter1d(smooth, 9) - minimum_filter1d(smooth, 9)
    one_count = 1.0 if (counts % 1 == 0).all() else 0.0
    spikes = np.abs(counts - smooth) > 6 * np.maximum(noise(counts), one_count) + slope
    coarse = np.median(np.diff(nm)) > 0.5
    for line in (raman, NV0_LINE, NV_MINUS_LINE) if coarse else (raman,):
        spikes &= np.abs(nm - line) > 2.5
    if not spikes.any():
        return spectrum
    return spectrum.changed(np.where(spikes, smooth, counts), f"{spikes.sum()} spike pixel(s) replaced")


def dark_level(spectrum: Emission, excitation: float) -> float | None:
    """The detector's offset, from wavelengths at which NV centres emit nothing, if there are any."""
    nm = spectrum.nm
    clear = (np.abs(nm - excitation) > 8) & (np.abs(nm - raman_line(excitation)) > 2.5)
    for dark in (clear & (nm < DARK_BELOW) & (nm > DARK_BELOW - 100), nm > DARK_ABOVE):
        if dark.sum() >= 3:
            return float(np.median(spectrum.counts[dark]))
    return None


def check_coverage(spectrum: Emission) -> None:
    if spectrum.nm[0] > 585 or spectrum.nm[-1] < 650:
        raise InputError(
            f"{spectrum.name}: covers {spectrum.nm[0]:.4g} to {spectrum.nm[-1]:.4g} nm, but the two charge "
            "states need 585 to 650 nm at least. Record a wider spectrum, or check the unit."
        )


def window_is_empty(spectrum: Emission) -> bool:
    """Whether there is no light where only NV0 emits. If a filter is plainly the cause, refuse."""
    peak = max(spectrum.level(nm, nm + 10) for nm in range(580, int(min(spectrum.nm[-1], 740)) - 9, 10))
    if not peak > 0:
        raise InputError(
            f"{spectrum.name}: has no light above its background. Check the column and --background."
        )
    window, beyond, line = (spectrum.level(*span) / peak for span in ((578, 595), (602, 618), (630, 645)))
    if (beyond > 0.1 and window < 0.15 * beyond) or max(window, beyond, line) < 0.03:
        raise InputError(
            f"{spectrum.name}: the NV0 window below 600 nm is empty, and the light sets in at an edge, as "
            "behind a long-pass filter. Record the spectrum with a filter that passes from 560 nm."
        )
    return window < 0.005
