"""The budget of one device as one table, and the step that would gain most."""

from collections.abc import Mapping, Sequence

import numpy as np

from qtwin_support.batch.sweep import Variable
from qtwin_support.display.text_tables import Remark, TextTable, common_unit, display_unit, number_text
from qtwin_support.results.limiters import IDLE, ROUNDING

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
    players: Mapping[str, Sequence[str]],
    limiters: Mapping[str, str],
    others: Sequence[str],
    floor: str,
) -> TextTable:
    """Each metric over its shares, and then the `others`. `floor` is what limits an ideal device.

    The shares keep one order, whichever leads, so that two budgets can be read side by side.
    """
    rows: list[Row] = []
    for metric, names in players.items():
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
