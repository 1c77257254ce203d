"""Noise traces and the spatial job: the paper's Notes 5 and 6."""

import numpy as np

from qtwin_support import noise
from qtwin_support.book.reproduction.explanations import MAPS, SETTINGS
from qtwin_support.book.reproduction.row import Place, Row

FIDELITY = Place("Fig. S8", "notes/05-noise")
PIXELS = Place("Fig. S10", "notes/06-spatial-maps")

_OF_THE_MAPS = {
    "Median sensitivity (pT/√Hz)": "~10",
    "Median RMSE (µT)": "~1.3",
    "Greatest strain bias (µT)": "~2.6",
    "Greatest control bias (nT)": "<3",
    "Shot floor (nT)": "1 to 13",
    "Range of the contrast": "0.09 to 0.25",
}


def rows() -> list[Row]:
    return [
        FIDELITY.row("Spectral slope of band-limited 1/f noise", "-1.00", _slope(1, 1000)),
        FIDELITY.row(
            "Spectral slope after naive decimation (ours by 16)",
            "-0.64",
            _slope(16, 200, 256),
            needs=SETTINGS,
        ),
        *(PIXELS.row(what, printed, needs=MAPS) for what, printed in _OF_THE_MAPS.items()),
    ]


def _slope(decimation: int, realisations: int, samples: int = 2048) -> float:
    """Of the mean periodogram, on logarithmic axes. A thousand traces fix it to about 0.001."""
    from scipy.signal import periodogram

    pink = noise.PowerLaw(1.0, low=1 / samples)
    drawn = noise.traces(pink, 1 / decimation, samples * decimation, realisations)[:, ::decimation]
    frequency, density = periodogram(drawn, window="hann")
    band = slice(4, -1)  # the window blurs the lowest bins, and the last is halved
    return np.polyfit(np.log(frequency[band]), np.log(density.mean(axis=0)[band]), 1)[0]
