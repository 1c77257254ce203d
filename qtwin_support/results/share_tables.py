"""The tables that take a metric apart: each share, and what each fix would gain."""

from collections.abc import Mapping, Sequence

import numpy as np

from qtwin_support.batch.sweep import Variable
from qtwin_support.display.text_tables import TextTable, common_unit, number_text, with_unit
from qtwin_support.results.budget_table import wander_text
from qtwin_support.results.summary import RANGE, value_range

Variables = Mapping[str, Variable]


def share_table(metric: str, variables: Variables, players: Sequence[str]) -> TextTable:
    """The shares of one device, or their ranges over a sweep."""
    shares, without = variables[f"{metric}_share"], variables[f"{metric}_without"].values
    if shares.values.ndim > 1:
        title = "Share of R² − 1" if metric == "robustness" else f"Share of the {metric}"
        return _range_table(title, players, shares.values, "%" if metric == "robustness" else shares.unit)
    if metric == "robustness":
        rows = [
            [f"  {name}", _per_cent(share), wander_text(rest)]
            for name, share, rest in zip(players, shares.values, without, strict=True)
        ]
        return TextTable(["Robustness, by drift", "share", "wander without it"], rows)

    game = variables[f"coalition_{metric}"]
    factor, unit = common_unit(game.values, game.unit)

    def fixed(number: float, sign: str = "") -> str:
        return f"{number / factor:{sign}z.3f}"

    rows = [
        [f"  {name}", fixed(share, "+"), fixed(rest)]
        for name, share, rest in zip(players, shares.values, without, strict=True)
    ]
    if errors := variables.get(f"{metric}_share_error"):
        for row, error in zip(rows, errors.values, strict=True):
            row[1] += f" ± {fixed(error)}"
    return TextTable(
        [with_unit(metric.capitalize(), unit), "share", "total without it"],
        [["  ideal device", fixed(game.values[0])], *rows, ["  total", fixed(game.values[-1])]],
    )


def gain_table(metric: str, variables: Variables, fixes: Sequence[str]) -> TextTable:
    """What each fix alone leaves of a metric and gains, or the range of that gain over a sweep."""
    total, without = variables[metric], variables[f"{metric}_without"]
    gains, unit = _gains(metric, total.values, without.values), total.unit if metric == "bias" else "%"
    if total.dims:
        return _range_table(f"Gain in {metric}", fixes, gains, unit)
    factor, shown = common_unit(gains, unit)

    def amount(gain: float) -> str:
        return _per_cent(gain) if unit == "%" else f"{gain / factor:z.2f} {shown}".strip()

    errors = variables.get(f"{metric}_without_error", without._replace(values=np.zeros(len(fixes))))
    rows = [
        [fix, number_text(rest, total.unit, error), amount(gain)]
        for fix, rest, error, gain in zip(fixes, without.values, errors.values, gains, strict=True)
    ]
    now = ["Nothing (as it is)", number_text(float(total.values), total.unit)]
    return TextTable(["Remove", metric, "gain"], [now, *rows])


def _gains(metric: str, total: np.ndarray, without: np.ndarray) -> np.ndarray:
    """The fall in the size of the bias, which may be zero; else the fraction of the metric that goes."""
    with np.errstate(divide="ignore", invalid="ignore"):
        if metric == "bias":
            gains = np.abs(total) - np.abs(without)
        else:
            floor = 1.0 if metric == "robustness" else 0.0
            gains = 1 - (without - floor) / (total - floor)
    return np.where(without == total, 0.0, gains)


def _range_table(title: str, players: Sequence[str], values: np.ndarray, unit: str) -> TextTable:
    ranges = np.array([value_range(row) for row in values])
    if unit == "%":
        cells = [[_per_cent(x) for x in row] for row in ranges]
    else:
        # The medians set the unit: a cell that has all but lost its signal would dwarf the rest.
        factor, shown = common_unit(ranges[:, 1] if ranges[:, 1].any() else ranges, unit)
        title = with_unit(title, shown)
        cells = [[f"{x:z.3f}" if abs(x) < 1e6 else f"{x:.3g}" for x in row] for row in ranges / factor]
    return TextTable([title, *RANGE], [[name, *row] for name, row in zip(players, cells, strict=True)])


def _per_cent(fraction: float) -> str:
    return f"{100 * fraction:z.1f} %"
