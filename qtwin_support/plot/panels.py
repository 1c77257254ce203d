"""Single panels of a result: bars, curves and maps. Each draws on the axes that it is given."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, to_rgb

from qtwin_support.batch.sweep import concentration
from qtwin_support.display import palette
from qtwin_support.display.text_tables import common_unit, display_unit, typical_size, with_unit
from qtwin_support.plot.style import (
    HALOED,
    colours,
    display_name,
    is_logarithmic,
    literal,
    scaled,
    spans_decades,
)
from qtwin_support.results.budget import Budget, contributors
from qtwin_support.results.budget_table import wander
from qtwin_support.results.limiters import IDLE
from qtwin_support.results.result import Result

if TYPE_CHECKING:
    import pandas as pd


_UNFOLDED = 6
"""Up to this many shares are all drawn, so that the figures of two devices can be compared row by row."""
_WANDER = r"wander $\sqrt{R^2 - 1}$ (%)"
_PALE = "#CCCCCC"


def active(budget: Budget, metric: str) -> tuple[list[int], list[int]]:
    """The positions of the shares to draw, and of those that are too small to see in any cell."""
    sizes = np.abs(budget.data[f"{metric}_share"].values)
    idle = np.zeros(len(sizes), dtype=bool)
    if len(sizes) > _UNFOLDED:
        sizes = np.nan_to_num(sizes.reshape(len(sizes), -1))
        idle = (sizes <= IDLE * sizes.max(axis=0)).all(axis=1)
        idle &= idle.sum() > 1
    return np.flatnonzero(~idle).tolist(), np.flatnonzero(idle).tolist()


def bar_count(budget: Budget, metric: str) -> int:
    drawn, folded = active(budget, metric)
    return len(drawn) + bool(folded) + (0 if metric == "robustness" else 2)


def share_bars(axes: Axes, budget: Budget, metric: str, interval: Any = None, beside: Any = ()) -> None:
    """The shares of one metric of one device. `interval` is its (bound, contributor) array of intervals.

    The unit also suits the values `beside`, which other panels show.
    """
    every, (drawn, folded) = budget.data[f"{metric}_share"].values, active(budget, metric)
    shares, names = every[drawn], [contributors(budget, metric)[k] for k in drawn]
    fills = [colours(budget.device)[name] for name in names]
    if folded:
        shares = np.append(shares, every[folded].sum())
        names, fills = [*names, f"{len(folded)} others"], [*fills, _PALE]
    if metric == "robustness":
        factor, label, lengths = 0.01, "share of $R^2 - 1$ (%)", 100 * shares
    else:
        game = budget.data[f"coalition_{metric}"]
        factor, unit = common_unit(np.append(game.values, beside), game.units)
        label, (ideal, *_, total) = with_unit(f"share of the {metric}", literal(unit)), game.values / factor
        lengths = np.array([ideal, *shares / factor, total])
        names, fills = ["ideal device", *names, "total"], [_PALE, *fills, palette.BLACK]

    rows = np.arange(len(names))
    ends = np.where(np.isfinite(lengths), lengths, 0)
    axes.barh(rows, ends, color=fills, height=0.7)
    if interval is not None:
        low, high = interval.values[0, drawn] / factor, interval.values[-1, drawn] / factor
        shared = np.arange(len(drawn)) + (metric != "robustness")
        axes.hlines(rows[shared], low, high, color=palette.BLACK, linewidth=1.2)
        ends[shared] = high
    for row, length, end in zip(rows, lengths, ends, strict=True):
        text = f"{length:.1f}" if metric == "robustness" else f"{round(length, 2) + 0:.2f}"
        axes.annotate(text, (max(end, 0), row), (3, 0), textcoords="offset points", va="center", size=10)
    axes.axvline(0, color=palette.BLACK, linewidth=0.8)
    axes.set_yticks(rows, [display_name(name) for name in names])
    axes.set(xlabel=label, ylim=(len(names) - 0.4, -0.6))
    axes.margins(x=0.22)


def stacked_bar(axes: Axes, row: str, sizes: "pd.Series", fills: dict[str, str], named: bool = False) -> None:
    """One bar of 100 %, largest part first. The parts that have room show their size, and perhaps name."""
    parts = 100 * sizes.sort_values(ascending=False) / sizes.sum()
    for (name, part), end in zip(parts.items(), parts.cumsum(), strict=True):
        (bar,) = axes.barh(row, part, left=end - part, color=fills[name])
        if part > 7:
            label = f"{display_name(name)}\n{part:.0f} %" if named else f"{part:.0f} %"
            ink = "black" if np.dot(to_rgb(fills[name]), (0.3, 0.6, 0.1)) > 0.55 else "white"
            turn = 90 if named and part < 35 else 0
            axes.annotate(label, bar.get_center(), color=ink, ha="center", va="center", rotation=turn)


def sweep_axis(result: Result, dim: str) -> tuple[np.ndarray, str, str]:
    """The positions, label and scale of a swept axis. Values that are out of order are numbered."""
    data = result.data
    candidates = [dim, *(name for name in data.coords if data[name].dims == (dim,))]
    for name in (name for name in candidates if name in data.coords and data[name].dtype.kind in "fiu"):
        values = data[name].values
        if np.isfinite(values).all() and ((np.diff(values) > 0).all() or (np.diff(values) < 0).all()):
            attrs = data[name].attrs
            factor, unit = concentration(attrs) or display_unit(typical_size(values), attrs.get("units", ""))
            title = display_name(attrs.get("long_name", str(name)))
            scale = "log" if is_logarithmic(values) else "linear"
            return values / factor, with_unit(title, literal(unit)), scale
    return np.arange(data.sizes[dim]), f"{literal(dim)} (index)", "linear"


def _markers(x: np.ndarray) -> dict[str, Any]:
    return {"marker": "o" if len(x) < 15 else "", "markersize": 4}


def metric_curve(axes: Axes, result: Result, name: str, **line: Any) -> None:
    """One variable against the swept axis, with its standard error if it has one."""
    array = result.data[name]
    x, label, scale = sweep_axis(result, str(array.dims[0]))
    y, title = (wander(array.values), _WANDER) if name == "robustness" else scaled(array)
    (drawn,) = axes.plot(x, y, **_markers(x) | line)
    if f"{name}_error" in result.data:
        error = scaled(result.data[f"{name}_error"], size=typical_size(array.values))[0]
        error = np.where(np.isfinite(y + error), error, 0.0)
        axes.fill_between(x, y - error, y + error, color=drawn.get_color(), alpha=0.2, linewidth=0)
    axes.set(xlabel=label, ylabel=title, xscale=scale, yscale="log" if spans_decades(y) else "linear")


def share_curves(axes: Axes, budget: Budget, metric: str) -> None:
    """The shares of one metric against the swept axis: signed for the bias, else in per cent."""
    shares = budget.data[f"{metric}_share"]
    x, label, scale = sweep_axis(budget, str(shares.dims[1]))
    if metric == "bias":
        factor, unit = common_unit(shares.values, shares.units)
        values, title = shares.values / factor, with_unit("share of the bias", literal(unit))
        axes.axhline(0, color=palette.BLACK, linewidth=0.6)
    elif metric == "sensitivity":
        # Dividing by the sum of sizes equals dividing by the total unless shares cancel, and never fails.
        gross = np.abs(shares.values).sum(axis=0)
        values = 100 * shares.values / np.where((gross > 0) & np.isfinite(gross), gross, np.nan)
        title = "share of the excess (%)"
    else:
        values, title = 100 * shares.values, "share of $R^2 - 1$ (%)"
    names, (drawn, _) = contributors(budget, metric), active(budget, metric)
    for name, y in ((names[k], values[k]) for k in drawn):
        axes.plot(x, y, label=display_name(name), color=colours(budget.device)[name], **_markers(x))
    axes.set(xlabel=label, ylabel=title, xscale=scale)
    if drawn:
        # A legend that is wider than its panel would squeeze the panel away.
        widest_pair = sum(sorted(map(len, axes.get_legend_handles_labels()[1]))[-2:])
        columns = 2 if widest_pair <= 30 else 1
        axes.legend(
            loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, columnspacing=1, borderaxespad=0.2
        )


def metric_map(axes: Axes, result: Result, name: str, limiters: Any = None) -> None:
    """One variable over two swept axes. `limiters` adds the borders and names of their regions."""
    array = result.data[name]
    # A picture's first axis runs up it; a sweep's first axis runs across.
    across, up = map(str, array.dims[::-1] if array.dims == ("y", "x") else array.dims)
    (x, x_label, x_scale), (y, y_label, y_scale) = sweep_axis(result, across), sweep_axis(result, up)
    values, title = scaled(array.transpose(up, across))
    if name == "robustness":
        values, title = wander(values), _WANDER
    norm = LogNorm() if spans_decades(values) else None
    edges = cell_edges(x, x_scale), cell_edges(y, y_scale)
    mesh = axes.pcolormesh(*edges, np.ma.masked_invalid(values), norm=norm, rasterized=True)
    axes.set(xlabel=x_label, ylabel=y_label, xscale=x_scale, yscale=y_scale)
    axes.figure.colorbar(mesh, ax=axes, label=title)
    if limiters is not None:
        _regions(axes, x, y, limiters.transpose(up, across).values)


def cell_edges(centres: np.ndarray, scale: str = "linear") -> np.ndarray:
    if scale == "log":
        return np.exp(cell_edges(np.log(centres), "linear"))
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5]) * (abs(centres[0]) or 1)
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def _regions(axes: Axes, x: np.ndarray, y: np.ndarray, limiters: np.ndarray) -> None:
    from scipy.ndimage import distance_transform_edt

    for name in sorted(set(limiters.flat) - {"none"}):
        region = limiters == name
        if min(region.shape) > 1 and not region.all():
            axes.contour(x, y, region.astype(float), [0.5], colors="white", linewidths=1.2)
        if region.mean() > 0.02:
            depth = distance_transform_edt(np.pad(region, 1), sampling=1 / np.array(region.shape))[1:-1, 1:-1]
            deepest = np.argwhere(depth >= depth.max() * 0.999)
            row, column = deepest[len(deepest) // 2]
            align = ("left", "center", "center", "center", "right")[int(5 * (column + 0.5) / len(x))]
            axes.text(x[column], y[row], display_name(name), ha=align, **HALOED)
