"""The shape of a line.

A line of full width w is (1 - g)/(1 + u^2) + g 2^(-u^2), with u = 2 (f - centre)/w. All lines share the
Gaussian part g and the pattern of their components. A lock-in sees the derivative in u, or its magnitude.
"""

import math
from typing import NamedTuple

import numpy as np

from qtwin_support.constants import NITROGEN_HYPERFINE

FORMS = {"dips": -1, "peaks": 1, "derivative": 0, "magnitude": 1}
"""The sign that a line's height must have. A lock-in's phase allows either."""

_LN2 = math.log(2)
# Beyond this u^2 a Gaussian is nothing, and its exponential would underflow slowly.
_FAR = 100.0


class Multiplet(NamedTuple):
    """The relative heights of a line's equally spaced components."""

    isotope: str
    heights: tuple[float, ...]
    label: str = ""
    imbalances: tuple[tuple[float, ...], ...] = ()
    """The ways in which each line's components may depart from those heights, as a polarised nucleus's do."""

    @property
    def splitting(self) -> float:
        return abs(NITROGEN_HYPERFINE[self.isotope][0])

    @property
    def places(self) -> np.ndarray:
        return np.arange(len(self.heights)) - (len(self.heights) - 1) / 2


SINGLE = Multiplet("none", (1,))
FLAT_TOPPED = Multiplet("none", (1, 1, 1))
"""Components at any spacing that merge into one line, as under a gradient of the field or of strain."""
HYPERFINE = (
    Multiplet("14N", (1, 1, 1), "triplet of 14N", ((-1, 0, 1), (1, -2, 1))),
    Multiplet("15N", (1, 1), "doublet of 15N", ((-1, 1),)),
    Multiplet("14N", (1 / 3, 2 / 3, 1, 2 / 3, 1 / 3), "quintet of 14N under three tones"),
    Multiplet("15N", (1 / 2, 1, 1 / 2), "triplet of 15N under two tones"),
)


class LineShape(NamedTuple):
    """All that the lines of one model share."""

    form: str
    multiplet: Multiplet = SINGLE
    gaussian: bool = True
    uneven: bool = False

    @property
    def is_modulated(self) -> bool:
        return self.form in ("derivative", "magnitude")

    @property
    def patterns(self) -> np.ndarray:
        """What each of a line's weights adds to its components, (weights, components)."""
        return np.array([self.multiplet.heights, *(self.multiplet.imbalances if self.uneven else ())], float)

    def profile(self, offset: np.ndarray, width: float, splitting: float, gaussian: float = 0) -> np.ndarray:
        """One line of unit height, at `offset` (Hz) from its centre."""
        u = (offset - splitting * self.multiplet.places[:, None]) * (2 / width)
        line = self.patterns[0] @ pseudo_voigt(u, gaussian, self.is_modulated)[0]
        return np.abs(line) if self.form == "magnitude" else line


def pseudo_voigt(u: np.ndarray, gaussian: float, modulated: bool) -> tuple[np.ndarray, ...]:
    """The line or its derivative in u, and the slopes of that in u and in the Gaussian part."""
    square = u * u
    lorentz, gauss = 1 / (1 + square), np.exp(-_LN2 * np.minimum(square, _FAR))
    lorentz_slope, gauss_slope = -2 * u * lorentz * lorentz, -2 * _LN2 * u * gauss
    if modulated:
        bends = lorentz * lorentz * (6 - 8 * lorentz), 2 * _LN2 * gauss * (2 * _LN2 * square - 1)
        lorentz, gauss, (lorentz_slope, gauss_slope) = lorentz_slope, gauss_slope, bends
    change = gauss - lorentz
    return lorentz + gaussian * change, lorentz_slope + gaussian * (gauss_slope - lorentz_slope), change
