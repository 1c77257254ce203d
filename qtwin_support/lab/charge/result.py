"""The outcome of a charge-state decomposition: it prints, and saves as a table."""

import csv
import math
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from qtwin_support.display.text_tables import Block, TextTable, csv_text
from qtwin_support.errors import InputError
from qtwin_support.files import atomic_write
from qtwin_support.lab.fits.estimates import setting
from qtwin_support.results.base import Outcome, json_values
from qtwin_support.units import Quantity

FORMAT = 1
_COLUMNS = ("fraction", "fraction_error", "intensity_fraction", "residual")


def light_fraction(intensities: np.ndarray) -> np.ndarray:
    return intensities[:, 1] / np.maximum(intensities.sum(axis=1), 1e-300)


@dataclass(frozen=True, eq=False, repr=False)
class ChargeState(Outcome):
    """What `charge_state` found. Axes of length 2 hold NV0, then NV-.

    Attributes:
        wavelength: the common grid, in metres.
        counts: (spectrum, pixel), without background and spikes.
        used: the pixels that were fitted, which are all but those of the Raman line.
        shapes: (2, pixel), in 1/nm.
        intensities: (spectrum, 2), the area of each component in counts times nm.
        intensity_error: the standard error of the intensity fraction. It covers noise and, without an
            NV0 reference, what the spectra cannot determine about the two shapes.

    The light of a spectrum is split as I = I0 + I-. With `brightness_ratio` k, the part of the centres
    that are NV- is I- / (I- + k I0). The fractions and the residual are pure numbers, one for each spectrum.

    >>> state = ChargeState(
    ...     names=["spot"], wavelength=np.array([575e-9, 637e-9]), counts=np.array([[1.0, 3.0]]),
    ...     used=np.array([True, True]), shapes=np.eye(2), intensities=np.array([[1.0, 3.0]]),
    ...     intensity_error=np.array([0.01]), brightness_ratio=3.0, method="two lines", read=[],
    ...     synthetic=True, warnings=[],
    ... )
    >>> state.intensity_fraction, state.fraction, state.fraction_error.round(4), state.residual
    (array([0.75]), array([0.5]), array([0.0133]), array([0.]))
    >>> state.to_dict()["spectra"][0]["fraction"]
    0.5
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     state.save(f"{folder}/fractions.csv", powers=["1 mW"])
    """

    _kind = "charge"
    names: list[str]
    wavelength: np.ndarray
    counts: np.ndarray
    used: np.ndarray
    shapes: np.ndarray
    intensities: np.ndarray
    intensity_error: np.ndarray
    brightness_ratio: float
    method: str
    read: list[str]
    synthetic: bool
    warnings: list[str]

    @property
    def intensity_fraction(self) -> np.ndarray:
        """The share of the light that NV- emits."""
        return light_fraction(self.intensities)

    @property
    def fraction(self) -> np.ndarray:
        """The share of the centres that are NV-."""
        return self.intensity_fraction / self._weight()

    @property
    def fraction_error(self) -> np.ndarray:
        """The standard error of `fraction`. It leaves out a wrong brightness ratio."""
        return self.intensity_error * self.brightness_ratio / self._weight() ** 2

    @property
    def residual(self) -> np.ndarray:
        """The root-mean-square misfit of each spectrum, over its peak."""
        misfit = (self.counts - self.intensities @ self.shapes)[:, self.used]
        return np.sqrt((misfit**2).mean(axis=1)) / self.counts[:, self.used].max(axis=1)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. The `band` is in metres."""
        rows = zip(self.names, json_values(self._rows()), strict=True)
        return {
            "spectra": [{"file": name, **dict(zip(_COLUMNS, row, strict=True))} for name, row in rows],
            "brightness_ratio": self.brightness_ratio,
            "band": self.wavelength[[0, -1]].tolist(),
            **{name: getattr(self, name) for name in ("method", "read", "synthetic", "warnings")},
        }

    def save(
        self, path: str | PathLike[str], powers: Sequence[float | str] = (), spot: float | str | None = None
    ) -> None:
        """Write the fractions as CSV, after the laser's `powers` or, with a `spot` diameter, intensities."""
        watts = [setting("power", Quantity("W", positive=True), power) for power in powers]
        if len(watts) != len(self.names) and (watts or spot is not None):
            raise InputError(
                f"there are {len(self.names)} spectra and {len(watts)} powers. Give one for each."
            )
        columns: dict[str, Any] = {"power (W)": watts} if watts else {}
        if spot is not None:
            area = math.pi / 4 * (100 * setting("spot", Quantity("m", positive=True), spot)) ** 2
            columns = {"intensity (W/cm^2)": [power / area for power in watts]}
        columns |= {name: getattr(self, name).tolist() for name in _COLUMNS}
        # The leading ./ keeps a spreadsheet from running a name such as =1+1.
        columns["file"] = [
            csv_text(name if name[0].isalpha() or name[0] in "./" else f"./{name}") for name in self.names
        ]
        with atomic_write(Path(path)) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
            origin = " of synthetic spectra" if self.synthetic else ""
            stream.write(
                f"# qtwin charge table{origin}; format {FORMAT}; ratio {self.brightness_ratio:g}\r\n"
            )
            csv.writer(stream).writerows([columns, *zip(*columns.values(), strict=True)])

    def _shown(self) -> list[Block]:
        low, high = 1e9 * self.wavelength[[0, -1]]
        rows = [
            [name, f"{light:.4f}", f"{fraction:.4f} ± {error:.4f}", f"{100 * residual:.2f} %"]
            for name, (fraction, error, light, residual) in zip(self.names, self._rows(), strict=True)
        ]
        known = "NV0" in self.method or "paper" in self.method
        covered = "noise alone" if known else "noise and the doubt about those shapes"
        return [
            TextTable(["spectrum", "NV- light", "NV- centres", "residual"], rows),
            f"Shapes from {self.method}, over {low:.0f} to {high:.0f} nm. Errors cover {covered}.\n"
            f"One NV- centre is taken to be {self.brightness_ratio:g} times as bright as one NV0 centre.",
        ]

    def _weight(self) -> np.ndarray:
        return self.intensity_fraction + self.brightness_ratio * (1 - self.intensity_fraction)

    def _rows(self) -> list[list[float]]:
        return np.transpose([getattr(self, name) for name in _COLUMNS]).tolist()
