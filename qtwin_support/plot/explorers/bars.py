"""A budget as three panels of HTML bars, which draw in a millisecond and follow the page's theme."""

import math
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

import numpy as np

from qtwin_support.display import palette
from qtwin_support.display.text_tables import number_text
from qtwin_support.plot.explorers.markup import paragraph
from qtwin_support.plot.style import colours
from qtwin_support.results.budget import METRICS, Budget, contributors, limiter
from qtwin_support.results.budget_table import wander_text
from qtwin_support.results.result import contents
from qtwin_support.units import prefixed_unit

TITLES = {"sensitivity": "Sensitivity", "bias": "Bias", "robustness": "Robustness"}
_NAMES = {"t2_star": "T₂*", "t1": "T₁", "tau": "τ", "temperature_offset": "warming"}


class Panel(NamedTuple):
    """What changes in one metric's panel. frames.js reads these in the same order."""

    total: str
    limiter: str
    unit: str
    numbers: list[str]


def plain_name(name: str) -> str:
    return _NAMES.get(name) or name.replace("_", " ")


def panels_at(budget: Budget, cell: tuple[int, ...] = ()) -> list[Panel]:
    """The three panels of one cell of a budget's sweep."""
    return [_panel(budget, metric, cell) for metric in METRICS]


def bars_html(budget: Budget, cell: tuple[int, ...] = ()) -> str:
    sections = (
        _section(TITLES[metric], _rows(budget, metric), panel)
        for metric, panel in zip(METRICS, panels_at(budget, cell), strict=True)
    )
    label = paragraph("This device holds synthetic data.", "settings") if budget.device.synthetic else ""
    return f'<div class="qtwin-panels">{"".join(sections)}</div>{label}'


def _panel(budget: Budget, metric: str, cell: tuple[int, ...]) -> Panel:
    variable = contents(budget).variables[metric]
    total = float(variable.values[cell])
    shares = np.array([share[cell] for share in contents(budget).variables[f"{metric}_share"].values])
    leader = limiter(budget, metric)[cell]
    cause = "" if leader == "none" else plain_name(leader)
    if metric == "robustness":
        cause = cause and f"drift of {cause}"
        unit, numbers = "% of R² − 1", [_number(100 * x, 1) for x in shares]
    else:
        lengths = np.array(
            [contents(budget).variables[f"coalition_{metric}"].values[0, *cell], *shares, total]
        )
        factor, unit = prefixed_unit(np.abs(lengths[np.isfinite(lengths)]).max(initial=0), variable.unit)
        numbers = [_number(x / factor, 2) for x in lengths]
    headline = f"{wander_text(total)} wander" if metric == "robustness" else number_text(total, variable.unit)
    return Panel(headline, f"limited by {cause}" if cause else "no mechanism limits it", unit, numbers)


def _number(value: float, decimals: int) -> str:
    if math.isnan(value):
        return "–"
    # Rounding first keeps a share of -1e-9 from printing as -0.00.
    return f"{round(value, decimals) + 0:.{decimals}f}" if abs(value) < 1e4 else f"{value:.1e}"


def _rows(budget: Budget, metric: str) -> list[tuple[str, str]]:
    """The label and the colour of each bar. Black would vanish from a dark page."""
    fills = colours(budget.device)
    rows = [
        (plain_name(name), "currentColor" if fills[name] == palette.BLACK else fills[name])
        for name in contributors(budget, metric)
    ]
    return rows if metric == "robustness" else [("ideal device", "#BBBBBB"), *rows, ("total", "currentColor")]


def _section(title: str, rows: Sequence[tuple[str, str]], panel: Panel) -> str:
    lengths = [float(text) if text[-1].isdigit() else 0.0 for text in panel.numbers]
    low, high = min([0.0, *lengths]), max([0.0, *lengths])
    bars = "".join(
        f'<div class="qtwin-row" style="--length:{length:g}"><span>{escape(label)}</span>'
        f'<span class="qtwin-track"><i style="background:{escape(fill)}"></i></span>'
        f'<span class="qtwin-number">{text}</span></div>'
        for (label, fill), text, length in zip(rows, panel.numbers, lengths, strict=True)
    )
    return (
        f'<div class="qtwin-panel" style="--low:{low:g};--span:{high - low or 1:g}">'
        f'<div aria-live="polite" aria-atomic="true"><div>{title}</div>'
        f'<div class="qtwin-total">{escape(panel.total)}</div>'
        f'<div class="qtwin-limiter">{escape(panel.limiter)}</div></div>'
        f'<div class="qtwin-unit">{escape(panel.unit)}</div>{bars}</div>'
    )
