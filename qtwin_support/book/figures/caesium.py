"""The figure of the note on the caesium magnetometer."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from qtwin_support.book.figures.stamp import stamp
from qtwin_support.lab.cardiac import Magnetocardiogram
from qtwin_support.plot import cardiac
from qtwin_support.plot.style import styled


@styled
def analysis(heart: Magnetocardiogram) -> Figure:
    """The steps from a recording to its source."""
    figure, grid = plt.subplots(2, 2, figsize=(6.5, 5.8))
    shares = heart.variance_shares[:5]
    numbers = 1 + np.arange(len(shares))
    grid[0, 0].bar(numbers, 100 * shares, log=True)
    grid[0, 0].set(xlabel="principal component", ylabel="variance (%)", xticks=numbers)
    cardiac.spectra(grid[0, 1], heart)
    cardiac.mean_beat(grid[1, 0], heart)
    grid[1, 0].set_ylim(top=1.3 * grid[1, 0].get_ylim()[1])
    cardiac.fit_against_data(grid[1, 1], heart)
    titles = ("(a) The room's pattern", "(b) Its rejection", "(c) The mean beat", "(d) The fit")
    for axes, title in zip(grid.flat, titles, strict=True):
        axes.set_title(title)
    if heart.beats.recording.synthetic:
        stamp(figure)
    return figure
