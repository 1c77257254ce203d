"""The figure and the report of a budget: bars, curves or maps, according to its sweep."""

from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure

from qtwin_support.display.text_tables import number_text
from qtwin_support.plot.pages import Page, Picture, Section, drawable, extent
from qtwin_support.plot.panels import active, bar_count, metric_curve, metric_map, share_bars, share_curves
from qtwin_support.plot.style import display_name, literal, new_figure, styled, subplots
from qtwin_support.results.budget import METRICS, Budget, contributors, limiter, one_device
from qtwin_support.results.budget_table import gain_table, share_table, wander_text
from qtwin_support.results.device_record import budget_command
from qtwin_support.results.result import contents, summary
from qtwin_support.results.summary import limiter_counts
from qtwin_support.sensors.channels.noisy import every_mechanism
from qtwin_support.sensors.device import hooks

_TITLES = {"sensitivity": "Sensitivity", "bias": "Accuracy", "robustness": "Robustness"}
TOTALS = {"sensitivity": "sensitivity", "bias": "rmse", "robustness": "robustness"}
"""The variable that is drawn for each metric over a sweep."""
_MEANINGS = {
    "sensitivity": "The noise after one second of averaging. The ideal device and the shares add up to the "
    "total, and the largest share that does harm is the limiter.",
    "bias": "The bias is the reported value less the true one, and averaging does not reduce it. Its shares "
    "have signs, and can cancel. The RMSE adds the noise of one shot.",
    "robustness": "R is 1 if drift leaves the sensitivity alone. The sensitivity wanders by √(R² − 1), and "
    "each drift has a share of R² − 1.",
}
_GAINS = (
    "Each row removes one cause and leaves the rest, so the gains do not add up. A gain is the fall in the "
    "sensitivity, in the size of the bias, or in R − 1. It is negative where one error was hiding another."
)


@styled
def figure(budget: Budget) -> Figure:
    swept = len(contents(budget).sweep.dims)
    figure = (_bars, _curves, _maps)[swept](budget)
    synthetic = " (synthetic data)" if budget.device.synthetic else ""
    figure.suptitle(literal(budget.device.name + synthetic).strip(), weight="bold")
    return figure


def _bars(budget: Budget) -> Figure:
    rows = [max(bar_count(budget, metric), 1) for metric in METRICS]
    figure, panels = subplots(3, figsize=(6.4, 2.7 + 0.22 * sum(rows)), height_ratios=rows)
    for axes, metric in zip(panels, METRICS, strict=True):
        share_bars(axes, budget, metric)
        total, leader = budget.data[metric], limiter(budget, metric).item()
        if metric == "robustness":
            title = f"Robustness: {wander_text(float(total))} wander"
        else:
            title = f"{metric.capitalize()}: {literal(number_text(float(total), total.units))}"
        axes.set_title(title, weight="bold")
        for label in axes.get_yticklabels():
            label.set_weight("bold" if label.get_text() == display_name(leader) else "normal")
    return figure


def _curves(budget: Budget) -> Figure:
    """A row for each metric: its total, its shares, and their legend, which so hides no curve."""
    columns = 3
    legends = [-(-len(active(budget, metric)[0]) // columns) for metric in METRICS]
    figure = new_figure(6.5, 6.6 + 0.22 * sum(legends))
    rows: Any = figure.subfigures(3, height_ratios=[2.2 + 0.22 * lines for lines in legends])
    grids = [row.add_gridspec(1, 2) for row in rows]
    for row, grid, metric in zip(rows, grids, METRICS, strict=True):
        axes = row.add_subplot(grid[0])
        metric_curve(axes, budget, TOTALS[metric])
        axes.set_title(_TITLES[metric], weight="bold")
    for row, grid, metric in zip(rows, grids, METRICS, strict=True):
        axes = row.add_subplot(grid[1])
        share_curves(axes, budget, metric)
        axes.set_ylabel(axes.get_ylabel().replace(" (", "\n(", 1))
        if legend := axes.get_legend():
            legend.remove()
            row.legend(*axes.get_legend_handles_labels(), loc="outside lower right", ncols=columns)
    return figure


def _maps(budget: Budget) -> Figure:
    figure = new_figure(6.5, 5.4)
    panels, limiters = [figure.add_subplot(2, 2, k) for k in (1, 2, 3)], budget.limiters()
    for axes, metric in zip(panels, METRICS, strict=True):
        metric_map(axes, budget, TOTALS[metric], limiters[metric])
        axes.set_title(_TITLES[metric], weight="bold")
    figure.text(0.76, 0.27, "Each region bears the\nname of its limiter.", ha="center", va="center")
    return figure


def _pictures(budget: Budget, metric: str) -> list[Picture]:
    """Bars for one device; a curve and its shares for one axis; maps for two."""
    dims, total, leader = contents(budget).sweep.dims, TOTALS[metric], limiter(budget, metric)
    if not dims:
        bars = bar_count(budget, metric)
        alt = f"Bars of the shares of the {metric}. The limiter is {leader}."
        return [Picture(lambda axes: share_bars(axes, budget, metric), alt, 0.8 + 0.3 * bars)]
    span = extent(budget, total)
    limiters = f"Limiter of the {metric}, by share of cells: {limiter_counts(leader)}."
    if len(dims) == 1:
        return [
            Picture(lambda axes: metric_curve(axes, budget, total), span),
            Picture(lambda axes: share_curves(axes, budget, metric), f"A curve for each share. {limiters}"),
        ]
    regions = budget.limiters()[metric]
    return [Picture(lambda axes: metric_map(axes, budget, total, regions), f"{span} {limiters}")]


def scope(budget: Budget) -> str:
    """A sentence that says which device the tables describe, if they describe one of a sweep."""
    tuned = hooks(budget.device).tuned
    return (
        f"The tables are for the best {tuned}." if contents(budget).sweep.dims and one_device(budget) else ""
    )


def page(budget: Budget, pictures: Callable[..., list[Picture]] = _pictures) -> Page:
    (plane, held), tabled = drawable(budget), contents(one_device(budget) or budget).variables
    labels = {mechanism.name: mechanism.label for mechanism in every_mechanism(budget.device)}
    sections, gains = [Section("Summary", blocks=summary(budget))], []
    for metric, title in _TITLES.items():
        if not (names := contributors(budget, metric)):
            absent = "This device has no drift." if metric == "robustness" else "No mechanism acts."
            sections.append(Section(title, absent))
            continue
        lead = f"{_MEANINGS[metric]} {held} {scope(budget)}"
        sections.append(Section(title, lead, pictures(plane, metric), [share_table(metric, tabled, names)]))
        fixes = [f"Drift of {name}" if metric == "robustness" else labels.get(name, name) for name in names]
        gains.append(gain_table(metric, tabled, fixes))
    sections.append(Section("The gain from each fix", f"{_GAINS} {scope(budget)}", blocks=gains))
    return Page("Error budget", sections, budget_command(contents(budget).sweep))
