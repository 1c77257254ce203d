"""The figures of the chapter that carries the method to a caesium magnetometer."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qtwin_support.display import palette
from qtwin_support.lab.cardiac import ErrorMap, Magnetocardiogram
from qtwin_support.plot import cardiac
from qtwin_support.plot.style import styled
from qtwin_support.results.result import Result
from qtwin_support.units import format_quantity


def _note(axes: Axes, text: str) -> None:
    axes.set_title(text, loc="right", size=10, style="italic")


@styled
def heartbeat(heart: Magnetocardiogram) -> Figure:
    """The field map at the QRS peak, and the mean beat."""
    figure, (field, beat) = plt.subplots(1, 2, figsize=(6.5, 3.2))
    cardiac.field_map(field, heart)
    cardiac.mean_beat(beat, heart)
    for stamp in [text for text in field.texts if "synthetic" in text.get_text()]:
        stamp.remove()  # the other panel's stamp serves the figure
    field.set_title("At the QRS peak")
    beat.set_title(f"The mean of {heart.average.count} beats")
    return figure


@styled
def margins(heart: Magnetocardiogram, response: Result, floor: float) -> Figure:
    """The recording's spectra over the cell's `response`, swept in frequency, and its projection `floor`."""
    figure, axes = plt.subplots(figsize=(6.2, 3.8))
    frequency, eta = response.data.signal_frequency.values, response.data.sensitivity.values
    before, after = heart.before, heart.after
    band = (before.frequency >= frequency[0]) & (before.frequency <= frequency[-1])
    curves = [
        ("one channel", before.floor(), before.frequency[band], before.typical[band]),
        ("after rejection", after.floor(), after.frequency[band], after.typical[band]),
        ("the cell", eta[0], frequency, eta),
        ("projection floor", floor, frequency, np.full(len(frequency), floor)),
    ]
    for (name, level, x, y), colour in zip(curves, palette.SERIES, strict=False):
        axes.loglog(x, y, color=colour, linewidth=1.4, label=f"{name}: {format_quantity(level, 'T', 3)}/√Hz")
    axes.set(xlabel="frequency (Hz)", ylabel="noise (T/√Hz)")
    figure.legend(loc="outside lower center", ncols=2)
    if heart.beats.recording.synthetic:
        _note(axes, "synthetic spectra")
    return figure


@styled
def localisation(errors: ErrorMap, target: float, marks: Mapping[str, float], invented: bool) -> Figure:
    """The map of `errors`, with stars at the noises `marks`. `invented` says that it is of a stand-in."""
    figure, axes = plt.subplots(figsize=(5.6, 3.6))
    cardiac.localisation_map(axes, errors, target, marks)
    if invented:
        _note(axes, "synthetic array and source")
    return figure
