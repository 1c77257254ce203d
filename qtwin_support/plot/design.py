"""The figure of a design: the metrics along each parameter through it, or its Pareto front."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qtwin_support.display import palette
from qtwin_support.display.text_tables import typical_size, with_unit
from qtwin_support.plot.style import (
    display_name,
    literal,
    mark_synthetic,
    spans_decades,
    styled,
    subplot_mosaic,
    subplots,
)
from qtwin_support.results.budget import Budget
from qtwin_support.results.result import contents
from qtwin_support.studies.design import Design
from qtwin_support.studies.design.ranges import Range
from qtwin_support.studies.design.requirements import design_units, floor_of
from qtwin_support.studies.design.result import cuts, workings
from qtwin_support.units import prefixed_unit

_LABELS = {"robustness": "$R - 1$", "rmse": "RMSE", "nrmse": "NRMSE"}
_DESIGN: dict[str, Any] = {"marker": "o", "ls": "", "c": palette.MAGENTA, "clip_on": False, "zorder": 5}
_HATCHED: dict[str, Any] = {"fc": "none", "ec": palette.GREY, "hatch": "//", "linewidth": 0, "zorder": 0.5}


def figure(design: Design) -> Figure:
    return _front_figure(design, design.front) if design.front else _cuts_figure(design)


@styled
def _cuts_figure(design: Design) -> Figure:
    problem, landscape, _ = workings(design)
    names = problem.metrics
    rows, columns = len(names), len(landscape.ranges)
    size = (max(6.5, 2.6 * columns), 0.9 + 1.9 * rows)
    figure, panels = subplots(rows, columns, figsize=size, sharex="col", squeeze=False)
    for k, (varied, (settings, values, missed, warned)) in enumerate(
        zip(landscape.ranges, cuts(design), strict=True)
    ):
        factor, label = _range_scale(varied)
        x = settings / factor
        for axes, name in zip(panels[:, k], names, strict=True):
            _cut(axes, design, name, x, values[name], design.settings[varied.path] / factor)
            if missed.any():
                shade = {"color": "#E8E8E8", "linewidth": 0, "transform": axes.get_xaxis_transform()}
                axes.fill_between(x, 0, 1, where=missed, label="specification missed", zorder=0, **shade)
            if warned.any():
                beyond = {"label": "outside the model", "transform": axes.get_xaxis_transform()}
                axes.fill_between(x, 0, 1, where=warned, **beyond, **_HATCHED)
            axes.set_ylabel(axes.get_ylabel() if k == 0 else "")
        _range_axis(panels[-1, k], "x", varied, label)
        panels[-1, k].set_xlim(x[0], x[-1])
    entries = {line.get_label(): line for axes in panels.flat for line in axes.get_legend_handles_labels()[0]}
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=4)
    return _finished(figure, design)


def _cut(axes: Axes, design: Design, name: str, x: np.ndarray, excess: np.ndarray, setting: float) -> None:
    reached = design.metrics[name] - floor_of(name)
    problem, *_ = workings(design)
    limits = [r.limit - floor_of(name) for r in problem.requirements if r.metric == name]
    factor, label = _metric_scale(design, name, max([abs(reached), *limits]))
    axes.plot(x, excess / factor, color=palette.BLACK)
    signs = (1, -1) if name == "bias" else (1,)
    for limit in (sign * limit for limit in limits for sign in signs):
        axes.axhline(limit / factor, color=palette.VIOLET, linestyle="--", linewidth=1, label="limit")
    axes.plot(setting, reached / factor, label="design" if design.feasible else "closest design", **_DESIGN)
    axes.set(ylabel=label, yscale="log" if name != "bias" and spans_decades(excess) else "linear")


@styled
def _front_figure(design: Design, budget: Budget) -> Figure:
    problem, landscape, _ = workings(design)
    ranges, (minimised, traded) = landscape.ranges, problem.metrics[:2]
    layout = [["front", f"range {k}"] for k in range(len(ranges))]
    figure, panels = subplot_mosaic(layout, figsize=(6.5, max(3.4, 1.4 * len(ranges))))
    sizes, labels = {}, {}
    for name in (minimised, traded):
        excess = np.abs(contents(budget).variables[name].values) - floor_of(name)
        factor, labels[name] = _metric_scale(design, name, typical_size(excess), "size of the bias")
        sizes[name] = excess / factor
    x = sizes[traded]
    for axes in panels.values():
        axes.set_xscale("log" if spans_decades(x) and x.min() > 1e-4 * x.max() else "linear")
    # No line joins the points, since a front can have gaps.
    dots: dict[str, Any] = {"marker": "o", "markersize": 4, "linestyle": "", "color": palette.BLACK}
    front = panels["front"]
    front.plot(x, sizes[minimised], **dots)
    front.plot(x[0], sizes[minimised][0], **_DESIGN)
    scale = "log" if spans_decades(sizes[minimised]) else "linear"
    front.set(title="Pareto front", xlabel=labels[traded], ylabel=labels[minimised], yscale=scale)
    for k, varied in enumerate(ranges):
        axes, (factor, label) = panels[f"range {k}"], _range_scale(varied)
        axes.plot(x, contents(budget).sweep.parameters[varied.path].values / factor, **dots)
        for end in (varied.low, varied.high):
            axes.axhline(end / factor, color=palette.GREY, linestyle=":", linewidth=1)
        _range_axis(axes, "y", varied, label)
    panels["range 0"].set_title("Its settings, in their ranges")
    axes.set_xlabel(labels[traded])
    return _finished(figure, design)


def _finished(figure: Figure, design: Design) -> Figure:
    if design.device.synthetic:
        mark_synthetic(figure.axes[0])
    figure.suptitle(literal(design.device.name))
    figure.align_ylabels()
    return figure


def _range_scale(varied: Range) -> tuple[float, str]:
    size = max(abs(varied.low), abs(varied.high))
    factor, unit = varied.display(size)
    return factor, with_unit(display_name(varied.path), literal(unit))


def _range_axis(axes: Axes, side: str, varied: Range, label: str) -> None:
    logarithmic = varied.logarithmic and varied.low > 0
    axes.set(**{f"{side}label": label, f"{side}scale": "log" if logarithmic else "linear"})


def _metric_scale(design: Design, name: str, size: float, of_bias: str = "bias") -> tuple[float, str]:
    factor, unit = prefixed_unit(size, design_units(design.device)[name])
    title = of_bias if name == "bias" else _LABELS.get(name) or display_name(name)
    return factor, with_unit(title, literal(unit))
