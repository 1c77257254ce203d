"""The figure of the contrast table, in the chapter on phonon rates and the optical contrast."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from qtwin_support.book.contrast_table import ContrastTable
from qtwin_support.display import palette
from qtwin_support.plot.style import styled

_STRAIN = r"strain $E_\perp$ (GHz)"
_TEMPERATURE = "temperature (K)"


@styled
def contrast_table(
    table: ContrastTable,
    temperatures: Sequence[float],
    strains: np.ndarray,
    direct: np.ndarray,
    error: np.ndarray,
) -> Figure:
    """A table against `direct` solves (temperatures, strains), its `error`, its cost and its surface."""
    figure, grid = plt.subplots(2, 2, figsize=(6.5, 5.4))
    curves, errors, cost, surface = grid.flat

    fine = np.geomspace(table.strains[0], table.strains[-1], 200)
    for kelvin, solved, colour in zip(temperatures, direct, palette.SERIES, strict=False):
        curves.semilogx(fine / 1e9, table(kelvin, fine), color=colour, label=f"{kelvin:g} K")
        curves.plot(strains / 1e9, solved, "o", color=colour, markerfacecolor="none")
    curves.set(title="(a) Table and solves", xlabel=_STRAIN, ylabel="contrast")
    curves.legend(loc="center left", bbox_to_anchor=(0, 0.63))

    mesh = errors.pcolormesh(table.strains / 1e9, table.temperatures, 100 * error, vmin=0, cmap="magma_r")
    figure.colorbar(mesh, ax=errors, label="relative error (%)")
    errors.set(title="(b) Its error", xlabel=_STRAIN, ylabel=_TEMPERATURE, xscale="log")

    wanted = np.geomspace(1, 1e6, 7)
    cost.loglog(wanted, wanted, color=palette.BLACK, label="solving each")
    cost.loglog(wanted, np.full_like(wanted, table.values.size), color=palette.VIOLET, label="with the table")
    cost.set(title="(c) Cost", xlabel="contrasts wanted", ylabel="points solved")
    cost.legend(loc="upper left")

    heights = np.geomspace(table.temperatures[0], table.temperatures[-1], 200)
    filled = surface.contourf(fine / 1e9, heights, table(heights[:, None], fine), levels=14)
    figure.colorbar(filled, ax=surface, label="contrast")
    surface.set(title="(d) The table", xlabel=_STRAIN, ylabel=_TEMPERATURE, xscale="log")
    return figure
