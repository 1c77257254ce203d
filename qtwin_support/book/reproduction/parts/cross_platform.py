"""The magnetocardiogram and its localisation: the paper's Figs. 5, S11 and S12."""

import numpy as np

from qtwin_support.book.reproduction.explanations import ARRAY, RECORDING
from qtwin_support.book.reproduction.row import Place, Row
from qtwin_support.book.reproduction.twin import MILLI, PICO
from qtwin_support.lab import cardiac
from qtwin_support.lab.cardiac import monte_carlo

BEAT, NOISE, BARS, MAP = (Place(f"Fig. 5{panel}", "paper/cross-platform") for panel in "abcd")
GAINS = Place("Fig. S11", "notes/07-caesium")
STEPS = Place("Fig. S12", "notes/07-caesium")

# The synthetic recording is built from these, so to set them side by side would show nothing.
_MEASURED = [
    (BEAT, "Beats averaged", "~340"),
    (BARS, "Ambient noise, 1 to 10 Hz (pT/√Hz)", "58.7"),
    (BARS, "Ambient noise after the rejection (pT/√Hz)", "4.4"),
    (BARS, "Gain from the rejection", "~13"),
    (BARS, "Variance in the leading component (%)", "99.9"),
    (STEPS, "QRS amplitude lost to the rejection (%)", "<0.01"),
    (NOISE, "Ratio of the measured noise to the projection floor", "~10^3"),
    (NOISE, "Ratio of the ambient noise to the sensitivity", ">1e4"),
    (STEPS, "Depth of the source (cm)", "~7"),
    (STEPS, "Spread of the headings (degrees)", "1 to 2"),
    (STEPS, "Heading bias left across the array (pT)", "~265"),
]


def rows() -> list[Row]:
    return [*(place.row(what, text, needs=RECORDING) for place, what, text in _MEASURED), *_localisation()]


def _localisation() -> list[Row]:
    """On the chapters' stand-in array, with the paper's ambient, count of beats and band of 9 Hz."""
    array = cardiac.Localiser(cardiac.example_array(0.019), "magnetic")
    dipole, ambient, band, beats = ([0, 0, -0.07], [4.12e-8, 0, 0]), 58.7 * PICO, 9.0, 340
    noises = [0.7 * PICO, PICO, 1.6 * PICO, monte_carlo.averaged_noise(ambient, band, beats)]
    noisy = cardiac.error_map(array, *dipole, noises, [0.01], draws=100)
    gains = np.array([0.001, 0.01, 0.1])
    fine, usual, coarse = errors = cardiac.error_map(array, *dipole, [0], gains).rms[0] / MILLI
    floor = noisy.required_floor(band, beats)
    found = [
        (MAP, "Noise that a 5 mm error allows (pT)", "~1", noisy.required_noise() / PICO),
        (MAP, "Noise density that a 5 mm error allows (pT/√Hz)", "~6", floor / PICO),
        (MAP, "Ratio of the ambient noise to the allowed density", "~10", ambient / floor),
        (MAP, "Localisation error at the ambient noise (mm)", "~60", noisy.rms[-1, 0] / MILLI),
        (GAINS, "Localisation error from gains matched to 0.1 % (mm)", "0.037", fine),
        (GAINS, "Localisation error from gains matched to 1 % (mm)", "0.37", usual),
        (GAINS, "Localisation error from gains matched to 10 % (mm)", "3.7", coarse),
        (
            GAINS,
            "Power of the gain mismatch in the localisation error",
            "1",
            np.polyfit(np.log(gains), np.log(errors), 1)[0],
        ),
        (GAINS, "Margin under 5 mm, with gains matched to 1 %", "~14", 5 / usual),
    ]
    return [place.row(what, printed, ours, needs=ARRAY) for place, what, printed, ours in found]
