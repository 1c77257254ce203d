"""A budget as tables: all of it in one, each metric's shares, and what each fix would gain."""

from collections.abc import Mapping, Sequence

import numpy as np

from qtwin_support.batch.sweep import Variable
from qtwin_support.display.text_tables import (
    Remark,
    TextTable,
    common_unit,
    display_unit,
    number_text,
    with_unit,
)
from qtwin_support.results.limiters import IDLE, ROUNDING
from qtwin_support.results.summary import RANGE, value_range

Variables = Mapping[str, Variable]
Row = list[str]
_AT_THE_FLOOR = 0.01
"""A sensitivity within this part of the ideal device's is that of the readout alone."""


def wander(robustness: np.ndarray | float) -> np.ndarray:
    """The rms change in the sensitivity that drift causes, in per cent: 100 sqrt(R² - 1)."""
    with np.errstate(over="ignore"):
        return 100 * np.sqrt(np.maximum(np.square(robustness) - 1, 0))


def wander_text(robustness: np.ndarray | float) -> str:
    return f"{wander(robustness):.3g} %"


def budget_table(
    variables: Variables,
    contributors: Mapping[str, Sequence[str]],
    limiters: Mapping[str, str],
    others: Sequence[str],
    floor: str,
) -> TextTable:
    """Each metric over its shares, and then the `others`. `floor` is what limits an ideal device.

    The shares keep one order, whichever leads, so that two budgets can be read side by side.
    """
    rows: list[Row] = []
    for metric, names in contributors.items():
        remark = Remark(_remark(variables, metric, limiters[metric], floor))
        if metric == "robustness":
            rows.append(["Robustness", f"{wander_text(variables[metric].values)} wander", remark])
            rows += _drift_rows(variables, names)
        else:
            rows.append([metric.capitalize(), _text(variables, metric), remark])
            rows += _mechanism_rows(variables, metric, names, limiters[metric])
    for name in (name for name in others if name in variables):
        title = variables[name].attrs["long_name"]
        rows.append([title[:1].upper() + title[1:], _text(variables, name)])
    return TextTable(["", "total", "share", "total without it"], rows)


def next_steps(variables: Variables, mechanisms: Sequence[str], limiters: Mapping[str, str]) -> list[str]:
    """For the sensitivity and for the bias, the one removal that gains most, and what it costs the other."""
    steps = []
    for metric, other in (("sensitivity", "bias"), ("bias", "sensitivity")):
        if limiters[metric] == "none":
            continue
        size, left = abs(variables[metric].values), np.abs(variables[f"{metric}_without"].values)
        best = int(np.nan_to_num(left, nan=np.inf, posinf=np.inf).argmin())
        if not left[best] < size * (1 - IDLE):
            steps.append(f"No single removal would lower the {metric}.")
            continue
        gain = 100 * (1 - left[best] / size)
        step = f"Next step for the {metric}: remove {mechanisms[best]} to gain {gain:.{int(gain < 10)}f} %"
        is_rounding = left[best] < ROUNDING * size < np.inf
        step += "." if is_rounding else f" ({_text(variables, f'{metric}_without', best)})."
        grows = abs(variables[f"{other}_without"].values[best]) > 1.1 * abs(variables[other].values)
        if grows and limiters[other] != "none":
            step += f"\nThe {other} would then grow to {_text(variables, f'{other}_without', best)}."
        steps.append(step)
    return steps


def _text(variables: Variables, name: str, *index: int) -> str:
    variable, errors = variables[name], variables.get(f"{name}_error")
    error = float(errors.values[index]) if errors else 0.0
    return number_text(float(variable.values[index]), variable.unit, error)


def _remark(variables: Variables, metric: str, limiter: str, floor: str) -> str:
    if limiter != "none":
        return f"limited by {'the drift of ' if metric == 'robustness' else ''}{limiter}"
    ideal, total = variables["coalition_sensitivity"].values[0], variables["sensitivity"].values
    if metric != "sensitivity" or not np.isfinite(total):
        return ""
    return (
        f"limited by {floor} alone" if total <= ideal * (1 + _AT_THE_FLOOR) else "no one mechanism limits it"
    )


def _mechanism_rows(variables: Variables, metric: str, names: Sequence[str], limiter: str) -> list[Row]:
    shares, without = variables[f"{metric}_share"].values, variables[f"{metric}_without"].values
    game, errors = variables[f"coalition_{metric}"], variables.get(f"{metric}_share_error")
    ideal, total = game.values[0], game.values[-1]
    if not names or (metric == "bias" and limiter == "none"):
        return []
    values = np.array([ideal, total, *shares])
    greatest = np.abs(values[np.isfinite(values)]).max(initial=0)
    factor, unit, suffix = *display_unit(abs(total), game.unit), ""
    # Shares are bare numbers only where the total's prefix gives their scale.
    if unit.startswith("×") or not (np.isfinite(total) and total and 0.1 <= greatest / factor < 1e4):
        factor, unit = common_unit(values, game.unit)
        suffix = f" {unit}".rstrip()
    decimals = max(0, 4 - len(str(int(greatest / factor))))

    def fixed(number: float, sign: str = "", error: float = 0.0) -> str:
        style = f"z.{decimals}f" if abs(number / factor) < 1e6 else ".3g"
        spread = f" ± {error / factor:.{decimals}f}" if error else ""
        return f"{number / factor:{sign}{style}}{spread}{suffix}"

    with np.errstate(invalid="ignore"):
        idle = np.maximum(np.abs(shares), np.abs(total - without)) < IDLE * abs(total)
    shown, folded = _parted(idle & (np.array(names) != limiter))
    rows = [["  ideal device", "", fixed(ideal)]] if abs(ideal) > IDLE * greatest or metric != "bias" else []
    for k in shown:
        share = fixed(shares[k], "+", errors.values[k] if errors else 0.0)
        rows.append([f"  {names[k]}", "", share, fixed(without[k])])
    return rows + [[f"  {len(folded)} others", "", fixed(shares[folded].sum(), "+")]] * bool(folded)


def _drift_rows(variables: Variables, names: Sequence[str]) -> list[Row]:
    shares, without = variables["robustness_share"].values, variables["robustness_without"].values
    shown, folded = _parted(np.abs(shares) < IDLE)
    rows = [[f"  {names[k]}", "", f"{100 * shares[k]:z.1f} %", wander_text(without[k])] for k in shown]
    return rows + [[f"  {len(folded)} others", "", f"{100 * shares[folded].sum():z.1f} %"]] * bool(folded)


def _parted(idle: np.ndarray) -> tuple[list[int], list[int]]:
    """The rows to show and those to fold. Folding one row would save nothing."""
    idle = idle & (idle.sum() > 1)
    return np.flatnonzero(~idle).tolist(), np.flatnonzero(idle).tolist()


def share_table(metric: str, variables: Variables, contributors: Sequence[str]) -> TextTable:
    """The shares of one device, or their ranges over a sweep."""
    shares, without = variables[f"{metric}_share"], variables[f"{metric}_without"].values
    if shares.values.ndim > 1:
        title = "Share of R² − 1" if metric == "robustness" else f"Share of the {metric}"
        return _range_table(
            title, contributors, shares.values, "%" if metric == "robustness" else shares.unit
        )
    if metric == "robustness":
        rows = [
            [f"  {name}", _per_cent(share), wander_text(rest)]
            for name, share, rest in zip(contributors, shares.values, without, strict=True)
        ]
        return TextTable(["Robustness, by drift", "share", "wander without it"], rows)

    game = variables[f"coalition_{metric}"]
    factor, unit = common_unit(game.values, game.unit)

    def fixed(number: float, sign: str = "") -> str:
        return f"{number / factor:{sign}z.3f}"

    rows = [
        [f"  {name}", fixed(share, "+"), fixed(rest)]
        for name, share, rest in zip(contributors, shares.values, without, strict=True)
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


def _range_table(title: str, contributors: Sequence[str], values: np.ndarray, unit: str) -> TextTable:
    ranges = np.array([value_range(row) for row in values])
    if unit == "%":
        cells = [[_per_cent(x) for x in row] for row in ranges]
    else:
        # The medians set the unit: a cell that has all but lost its signal would dwarf the rest.
        factor, shown = common_unit(ranges[:, 1] if ranges[:, 1].any() else ranges, unit)
        title = with_unit(title, shown)
        cells = [[f"{x:z.3f}" if abs(x) < 1e6 else f"{x:.3g}" for x in row] for row in ranges / factor]
    return TextTable([title, *RANGE], [[name, *row] for name, row in zip(contributors, cells, strict=True)])


def _per_cent(fraction: float) -> str:
    return f"{100 * fraction:z.1f} %"
