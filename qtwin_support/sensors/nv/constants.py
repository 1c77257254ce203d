"""Constants of the NV centre. Frequencies are in Hz and rates in 1/s.

The values are those of Leclerc et al. (2026), Supplementary Notes 1 and 3, who take the rates from
Ernst et al., arXiv:2304.02521.
"""

import math
from typing import NamedTuple

from qtwin_support.constants import BOHR_MAGNETON, NITROGEN_HYPERFINE, NV_GYROMAGNETIC_RATIO

PLANCK = 4.135667696e-12  # meV s
BOLTZMANN = 8.617333262e-2  # meV/K

GYROMAGNETIC_RATIO = NV_GYROMAGNETIC_RATIO
ORBITAL_GYROMAGNETIC_RATIO = 0.1 * BOHR_MAGNETON

# Toyli's cubic for the ground-state splitting, in rising powers of T. It is fitted from room temperature up.
SPLITTING_CUBIC = (2.8697e9, 9.7e4, -370.0, 0.17)
CUBIC_VALID_FROM = 295.0
STRESS_COUPLING = 14.58e6 / 1e9  # Hz/Pa, hydrostatic

HYPERFINE = {isotope.lower(): lines for isotope, lines in NITROGEN_HYPERFINE.items()}

AXIAL_SPIN_SPIN = 1.44e9
TRANSVERSE_SPIN_SPIN = 1.541e9 / 2
AXIAL_SPIN_ORBIT = 5.33e9
TRANSVERSE_SPIN_ORBIT = 0.154e9
SECULAR_VALID_FROM = 200.0

RADIATIVE_RATE = 55.7e6
PUMP_RATE_PER_WATT = 136.2 * RADIATIVE_RATE  # inferred: the paper prints no value
SPOT_AREA = math.pi / 4 * 306e-9**2  # m^2: the paper's confocal spot, to which that rate belongs
CROSSING_E12 = 98.7e6
CROSSING_A1 = CROSSING_E12 / 0.52
CROSSING_ZERO = 8.2e6
CROSSING_MEAN = (2 * CROSSING_E12 + CROSSING_A1) / 4  # over E1, E2, A1 and A2, which does not cross

SINGLET_LIFETIME = 320e-9  # s, at 0 K
SINGLET_PHONON = 16.6  # meV
SINGLET_BRANCHING = 2.26  # to m_s = 0, against +1 and -1 together

PHONON_COUPLING = 176e6  # 1/(s meV^3)
DEBYE_CUTOFF = 168.0  # meV

CARBON_DENSITY = 1.76e29  # atoms per m^3
NITROGEN_DEPHASING = 9.6e-6 * 1e-6  # T2* times the nitrogen fraction, s
CARBON_DEPHASING = 1e-6 * 1e-2  # T2* times the fraction of 13C, s

# 1/T2 of a Hahn echo, for each nitrogen atom on a lattice site and with none. From Bauch et al., as quoted
# by Barry et al., Rev. Mod. Phys. 92, 015004 (2020).
NITROGEN_DECOHERENCE, OTHER_DECOHERENCE = 6.25e3 / 1e-6, 1 / 694e-6

LATTICE_CONSTANT = (8 / CARBON_DENSITY) ** (1 / 3)  # m
CARBON_GYROMAGNETIC_RATIO = 10.7084e6  # Hz/T
CARBON_DIPOLE = 19.9e3 * 1e-27  # Hz m^3: the coupling of the electron to 13C, times r^3

# Wee et al. (2007), as quoted in Table XV of Barry et al.
ABSORPTION_CROSS_SECTION = 3.1e-21  # m^2, at 532 nm
PUMP_PHOTON_ENERGY = 3.734e-19  # J, at 532 nm
ELEMENTARY_CHARGE = 1.602176634e-19  # C
CONTRAST_WINDOW = 300e-9  # s: the window to which a contrast belongs where no pulse defines one


class OpticalRates(NamedTuple):
    """The rates (1/s) out of the excited state and the singlet, at `ROOM_TEMPERATURE`."""

    radiative: float
    crossing_zero: float
    crossing_one: float
    singlet_to_zero: float
    singlet_to_both: float
    """To m_s = +1 and -1 together."""


ROOM_TEMPERATURE = 298.0
_SINGLET = -1 / (SINGLET_LIFETIME * math.expm1(-SINGLET_PHONON / (BOLTZMANN * ROOM_TEMPERATURE)))
_TO_BOTH = _SINGLET / (1 + SINGLET_BRANCHING)
# Those of Gupta et al. (2016) and Robledo et al. (2011) are as quoted in Table XIII of Barry et al.
OPTICAL_RATES = {
    "ernst": OpticalRates(RADIATIVE_RATE, CROSSING_ZERO, CROSSING_MEAN, _SINGLET - _TO_BOTH, _TO_BOTH),
    "gupta": OpticalRates(66.16e6, 11.1e6, 91.8e6, 4.87e6, 2.04e6),
    "robledo": OpticalRates(64.2e6, 11.2e6, 80.0e6, 3.0e6, 2.6e6),
}
