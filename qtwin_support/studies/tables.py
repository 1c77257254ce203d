"""Results as plain text."""

import io
import math
from collections.abc import Mapping, Sequence

import numpy as np

from qtwin_support.studies.sweep import Sweep, Variable
from qtwin_support.units import format_quantity, prefixed_unit

MAX_ROWS = 50


def table_text(header: Sequence[str], rows: Sequence[Sequence[str]], justify: str = "") -> str:
    """Aligned columns. `justify` has 'l' or 'r' for each; by default only the first is set left."""
    from rich.console import Console
    from rich.table import Table

    table = Table(box=None, show_header=any(header), pad_edge=False)
    for title, side in zip(header, justify or "l" + "r" * len(header), strict=False):
        table.add_column(title, justify="left" if side == "l" else "right")
    for row in rows:
        table.add_row(*row)
    stream = io.StringIO()
    options = {"force_jupyter": False, "force_terminal": False, "markup": False, "emoji": False}
    Console(file=stream, width=400, color_system=None, **options).print(table)  # type: ignore[arg-type]
    return "\n".join(line.rstrip() for line in stream.getvalue().splitlines())


def typical_size(values: np.ndarray) -> float:
    """The size by which to choose one unit for all of `values`."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.median(sizes)) if sizes.size else 0.0


def with_unit(title: str, unit: str) -> str:
    return f"{title} ({unit})" if unit else title


def number_text(number: float, unit: str) -> str:
    """A value with its unit. A pure number near 1 keeps the digits that set it apart from 1."""
    near_one = unit == "1" and 0 < abs(number - 1) < 0.1
    return format_quantity(
        number, unit, min(3 - math.floor(math.log10(abs(number - 1))), 12) if near_one else 4
    )


def summary_text(
    metrics: Mapping[str, Variable], sweep: Sweep, remarks: Mapping[str, np.ndarray] | None = None
) -> str:
    """The metrics of one device, of each point of a short sweep, or their ranges over a long one.

    `remarks` holds, for some metrics, the limiter of each cell.
    """
    remarks = remarks or {}
    if not sweep.dims:
        body = _single(metrics, remarks)
    elif len(sweep.dims) == 1 and sweep.shape[0] <= MAX_ROWS:
        body = _rows(metrics, sweep, remarks)
    else:
        body = _ranges(metrics, remarks)
    axes = " x ".join(f"{n} {dim}" for dim, n in sweep.sizes.items())
    title = ", ".join(filter(None, [sweep.device.name, axes and f"swept over {axes}"]))
    return f"{title}\n\n{body}" if title else body


def _title(variable: Variable) -> str:
    name = variable.attrs["long_name"]
    return name[:1].upper() + name[1:]


def _single(metrics: Mapping[str, Variable], remarks: Mapping[str, np.ndarray]) -> str:
    limits = {name: f"limited by {limiter}" for name, limiter in remarks.items() if limiter != "none"}
    rows = []
    for name, variable in without_errors(metrics).items():
        text = number_text(float(variable.values), variable.unit)
        if (error := metrics.get(f"{name}_error")) and error.values:
            factor, unit = prefixed_unit(float(variable.values), variable.unit)
            text = f"{text.removesuffix(unit).strip()} ± {float(error.values) / factor:.2g} {unit}"
        rows.append([_title(variable), text, limits.get(name, "")])
    return table_text(["", "", ""], rows, "lll")


def without_errors(metrics: Mapping[str, Variable]) -> dict[str, Variable]:
    return {name: v for name, v in metrics.items() if not (name.endswith("_error") and name[:-6] in metrics)}


def _rows(metrics: Mapping[str, Variable], sweep: Sweep, remarks: Mapping[str, np.ndarray]) -> str:
    header, columns, justify = [], [], ""
    for name, variable in {**sweep.fields, **without_errors(metrics)}.items():
        values = np.broadcast_to(variable.values, sweep.shape)
        factor, unit = prefixed_unit(typical_size(values), variable.unit)
        header.append(with_unit(name, unit))
        columns.append([number_text(x / factor, "" if unit else "1") for x in values])
        justify += "r"
        if (error := metrics.get(f"{name}_error")) and error.values.any():
            header.append("")
            columns.append([f"± {x / factor:.2g}" for x in error.values])
            justify += "l"
        if name in remarks:
            header.append("limiter")
            columns.append(list(remarks[name]))
            justify += "l"
    return table_text(header, list(zip(*columns, strict=True)), justify)


def _ranges(metrics: Mapping[str, Variable], remarks: Mapping[str, np.ndarray]) -> str:
    rows = []
    for name, variable in without_errors(metrics).items():
        row = [_title(variable), *(number_text(x, variable.unit) for x in _quantiles(variable.values))]
        if (error := metrics.get(f"{name}_error")) and error.values.any():
            row[2] += f" ± {format_quantity(_quantiles(error.values)[1], error.unit, 2)}"
        if name in remarks:
            limiters, counts = np.unique(remarks[name], return_counts=True)
            ranked = sorted(zip(-counts / counts.sum(), limiters, strict=True))
            row.append(", ".join(f"{limiter} {-100 * part:.3g} %" for part, limiter in ranked))
        rows.append(row)
    return table_text(
        ["", "least", "median", "greatest", "limiter, by share of cells" if remarks else ""], rows, "lrrrl"
    )


def _quantiles(values: np.ndarray) -> np.ndarray:
    return np.nanquantile(values, [0, 0.5, 1], method="lower")
