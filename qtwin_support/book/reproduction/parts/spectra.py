"""Photoluminescence spectra: the paper's Note 8."""

import math

from scipy.constants import c, e, h

from qtwin_support.book.reproduction import explanations as why
from qtwin_support.book.reproduction.explanations import ARITHMETIC, DIAMONDS
from qtwin_support.book.reproduction.row import Place, Row
from qtwin_support.book.reproduction.twin import NANO
from qtwin_support.lab.charge.emission import NV0_LINE, NV_MINUS_LINE, raman_line

NOTE, TABLE = (Place(label, "notes/08-charge-state") for label in ("Note 8", "Table S9"))


def rows() -> list[Row]:
    neutral, negative = (h * c / e / (line * NANO) for line in (NV0_LINE, NV_MINUS_LINE))
    # The full widths at half maximum of a diffraction-limited focus in air.
    wavelength, aperture = 532, 0.9
    width, depth = 0.5145 * wavelength / aperture, 0.886 * wavelength / (1 - math.sqrt(1 - aperture**2))
    return [
        TABLE.row("Zero-phonon line of NV⁰ (eV)", "2.156", neutral, no_result=ARITHMETIC),
        TABLE.row(
            "Zero-phonon line of NV⁻ (eV)", "1.945", negative, why=why.LAST_DIGIT, no_result=ARITHMETIC
        ),
        TABLE.row("Raman line under 532 nm light (nm)", "572.6", raman_line(532), no_result=ARITHMETIC),
        NOTE.row("Raman line under 355 nm light (nm)", "~373", raman_line(355), no_result=ARITHMETIC),
        NOTE.row("Estimated width of the focus (nm)", "306", width, why=why.FOCUS, no_result=ARITHMETIC),
        NOTE.row("Estimated depth of the focus (nm)", "930", depth, why=why.FOCUS, no_result=ARITHMETIC),
        NOTE.row("Residual of the decomposition (% of the peak)", "<1", needs=DIAMONDS),
    ]
