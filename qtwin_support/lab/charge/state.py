"""The NV- fraction of a diamond, from its photoluminescence spectra."""

import warnings
from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np

from qtwin_support.errors import InputError, PhysicsWarning, unknown_name
from qtwin_support.lab.charge import unmixing
from qtwin_support.lab.charge.decomposition import Decomposition
from qtwin_support.lab.charge.emission import (
    DARK_ABOVE,
    Emission,
    check_coverage,
    dark_level,
    raman_line,
    spectra_of,
    window_is_empty,
    without_spikes,
)
from qtwin_support.lab.charge.result import ChargeState
from qtwin_support.lab.fits.estimates import setting
from qtwin_support.readers.tables import read_table
from qtwin_support.units import Quantity

File = str | PathLike[str]

MAX_VALUES = 5_000_000
_WAVELENGTH = Quantity("m", low=200e-9, high=2000e-9, hint="Give a wavelength, such as 532 nm.")


def charge_state(
    files: File | Sequence[File],
    *,
    nv0: File | None = None,
    nv_minus: File | None = None,
    brightness_ratio: float | str = 1.0,
    excitation: float | str = "532 nm",
    raman_width: float | str = "5 nm",
    background: float | File = "auto",
    band: Sequence[float | str] | None = None,
    recipe: str = "full",
    x: str | int | None = None,
    y: Sequence[str | int] | str | int = (),
    unit: str | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
) -> ChargeState:
    """Write each spectrum as c0 S0 + c1 S1, with c0, c1 >= 0 and shapes of unit area.

    The intensity fraction is c1 / (c0 + c1), and the population fraction c1 / (c1 + k c0).

    Args:
        files: up to 5 million pixels in all, on any wavelength grids.
        nv0, nv_minus: spectra of one charge state alone. With neither, the shapes come from the
            series, whose fraction must vary.
        brightness_ratio: k, the light detected from one NV- centre over that from one NV0 centre.
        excitation: the laser's wavelength, which places the Raman line.
        raman_width: the width that is left out of the fit around that line.
        background: 'auto' for the level where NV centres are dark, a count, or a dark spectrum's file.
        band: the lowest and highest wavelength to use.
        recipe: 'paper' leaves the Raman line in, scales NV0 over 565 to 585 nm, and clips both shapes.
        x, y, unit: the wavelength column, the count columns (or 'all'), and the unit of the first.
        sheet, decimal: see `read_table`.

    Here two made-up bands of equal area are mixed one to three:

    >>> import pathlib, tempfile
    >>> nm = np.arange(540, 800, 0.5)
    >>> neutral, negative = (1e4 * np.exp(-(((nm - centre) / 25) ** 2)) for centre in (620, 690))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     paths = [pathlib.Path(folder, name) for name in ("nv0", "nv-", "mixture")]
    ...     for path, counts in zip(paths, (neutral, negative, neutral + 3 * negative)):
    ...         np.savetxt(path, np.c_[nm, counts], delimiter=",", header="wavelength (nm),counts")
    ...     state = charge_state(paths[2], nv0=paths[0], nv_minus=paths[1])
    >>> state.fraction.round(2).tolist()
    [0.75]
    """
    ratio = setting("brightness ratio", Quantity(positive=True), brightness_ratio)
    laser = 1e9 * setting("excitation", _WAVELENGTH, excitation)
    gap = 1e9 * setting("Raman width", Quantity("m", low=0, high=15e-9), raman_width)
    if recipe not in ("full", "paper"):
        raise unknown_name("recipe", recipe, ("full", "paper"))
    if recipe == "paper" and (nv0 is None or nv_minus is not None):
        raise InputError("the paper's recipe takes an NV0 reference and no other. Give one with --nv0.")
    cautions: list[str] = []

    def read(path: File, columns: Sequence[str | int] = ()) -> list[Emission]:
        table = read_table(path, sheet=sheet, decimal=decimal)
        # A reference of two columns need not share the names of the spectra's columns.
        plain = len(table.columns) == 2 and path in (nv0, nv_minus, background)
        return spectra_of(table, None if plain else x, () if plain else columns, unit, laser)

    def prepared(path: File, columns: Sequence[str | int], level: float | File | Emission) -> list[Emission]:
        found = read(path, columns)
        for spectrum in found:
            check_coverage(spectrum)
        return [_cleaned(s, laser, level, cautions) for s in found]

    ys = [y] if isinstance(y, str | int) else list(y)
    one = ys if len(ys) == 1 and ys != ["all"] else []
    dark = _background(background)
    level = dark if dark == "auto" or isinstance(dark, float) else read(dark, one)[0]
    paths = [files] if isinstance(files, str | PathLike) else files
    spectra = [spectrum for path in paths for spectrum in prepared(path, ys, level)]
    # A reference has its own exposure, so another's background does not apply to it.
    own = 0.0 if level == 0 else "auto"
    references = [None if path is None else prepared(path, one, own)[0] for path in (nv0, nv_minus)]
    if not spectra or sum(s.nm.size for s in spectra) > MAX_VALUES:
        raise InputError(f"needs one spectrum or more, with up to {MAX_VALUES:,} pixels in all.")
    if references[0] and window_is_empty(references[0]):
        raise InputError(f"{nv0}: is dark below 600 nm, so it is no NV0 spectrum. Check the file.")
    cautions += [
        f"{s.name}: the NV0 window below 600 nm is empty. Either no centre is neutral, or a filter hides them"
        for s in spectra
        if window_is_empty(s)
    ]

    everything = [*spectra, *filter(None, references)]
    nm = _common_grid(everything, band)
    used = np.abs(nm - raman_line(laser)) >= (gap / 2 if recipe == "full" else 0)
    problem = Decomposition(nm, used, spectra, references, recipe)
    pure, amounts, spread = problem.solve()
    result = ChargeState(
        names=[s.name for s in spectra],
        wavelength=nm * 1e-9,
        counts=problem.counts,
        used=used,
        shapes=pure,
        intensities=amounts,
        intensity_error=spread,
        brightness_ratio=ratio,
        method=problem.method,
        read=[s.read for s in everything],
        synthetic=any(s.synthetic for s in everything),
        warnings=cautions,
    )
    cautions += problem.cautions(result)
    for message in cautions:
        warnings.warn(message, PhysicsWarning, stacklevel=2)
    return result


def _background(given: float | File) -> float | File:
    """A count, the keyword 'auto', or a file."""
    keyword = str(given).lower()
    try:
        return keyword if keyword == "auto" else Quantity().parse(0 if keyword == "none" else keyword)
    except InputError:
        return given


def _cleaned(spectrum: Emission, laser: float, level: Any, cautions: list[str]) -> Emission:
    if isinstance(level, Emission):
        dark = np.interp(spectrum.nm, level.nm, level.counts)
        spectrum, level = spectrum.changed(spectrum.counts - dark, f"{level.name} subtracted"), 0.0
    spectrum = without_spikes(spectrum, raman_line(laser))
    if level == "auto" and (level := dark_level(spectrum, laser)) is None:
        edge, level = spectrum.level(spectrum.nm[0], spectrum.nm[0] + 2), 0.0
        if spectrum.nm[0] > 566 or edge > 0.15 * spectrum.level(580, 595):
            level = edge if spectrum.nm[0] <= 566 else 0.0
            cautions.append(
                f"{spectrum.name}: has no dark wavelengths, so its background was taken as {level:.4g}. "
                "Give the true one with --background"
            )
    return spectrum.changed(spectrum.counts - level, f"background {level:.4g}") if level else spectrum


def _common_grid(spectra: list[Emission], band: Sequence[float | str] | None) -> np.ndarray:
    """The pixels of the first spectrum that all the others cover."""
    if band is not None and len(band) != 2:
        raise InputError("band: needs two wavelengths, as in 560nm:710nm.")
    low, high = (1e9 * setting("band", _WAVELENGTH, end) for end in band) if band else (550, DARK_ABOVE)
    low, high = max(low, *(s.nm[0] for s in spectra)), min(high, *(s.nm[-1] for s in spectra))
    nm = spectra[0].nm[unmixing.within(spectra[0].nm, (low - 1e-6, high + 1e-6))]
    if low > 585 or high < 650 or unmixing.within(nm, (578, 595)).sum() < 3:
        raise InputError("the band must cover 585 to 650 nm, with pixels under 5 nm apart. Widen it.")
    return nm
