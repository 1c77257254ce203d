"""The figure of the note on noise."""

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from qtwin_support.book.figures.stamp import stamp
from qtwin_support.display import palette
from qtwin_support.noise.spectra import Spectrum
from qtwin_support.plot.style import styled


@styled
def flavours(
    spectra: Mapping[str, Spectrum],
    step: float,
    traces: Mapping[str, np.ndarray],
    signals: Mapping[str, Any],
    exact: Mapping[str, np.ndarray],
) -> Figure:
    """Each noise's spectrum, one of its traces, and the sensitivity under it on its `exact` curve."""
    figure, panels = plt.subplot_mosaic("ab;cc", figsize=(6.5, 6.4), height_ratios=[1, 1.2])
    density, trace, sensitivity = (panels[key] for key in "abc")
    frequency = np.geomspace(2e3, 0.5 / step, 200)
    for row, (name, colour) in enumerate(zip(spectra, palette.SERIES, strict=False)):
        density.loglog(frequency, spectra[name].density(frequency), color=colour)
        x, data = traces[name], signals[name]
        trace.plot(np.arange(len(x)) * step * 1e6, (x - x.mean()) / np.ptp(x) * 0.9 - row, c=colour, lw=0.6)
        sensitivity.plot(data.tau * 1e6, exact[name] * 1e12, color=colour, linewidth=1.2, label=name)
        points = data.tau * 1e6, data.sensitivity * 1e12, data.sensitivity_error * 1e12
        sensitivity.errorbar(*points, fmt="o", color=colour, markersize=3, linewidth=1)
    density.set(title="(a) Spectra", xlabel="frequency (Hz)", ylabel="density (T$^2$/Hz)", ylim=(1e-25, None))
    trace.set(title="(b) Traces, rescaled", xlabel="time (µs)")
    trace.set_yticks(-np.arange(len(spectra)), list(spectra))
    sensitivity.set(title="(c) Ramsey sensitivity", xlabel=r"$\tau$ (µs)", ylabel="sensitivity (pT/√Hz)")
    sensitivity.margins(y=0.08)
    sensitivity.legend(loc="upper center", ncols=2)
    stamp(figure, "synthetic: made-up amplitudes")
    return figure
