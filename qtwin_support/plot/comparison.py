"""The figure and the report of a record's noise over its twin's budget."""

from functools import partial

from qtwin_support.lab.records.comparison import NoiseComparison, budget_blocks
from qtwin_support.plot import noise
from qtwin_support.plot.noise_panels import legend_below
from qtwin_support.plot.pages import Page, Section

figure = noise.figure


def page(result: NoiseComparison) -> Page:
    found, data = noise.page(result), result.data
    alt = "The measured noise density against frequency, over the twin's total and each of its sources."
    picture = legend_below(partial(noise.density_panel, data=data), alt, data)
    found.sections[1] = Section("Density", found.sections[1].lead, [picture], budget_blocks(data))
    return found
