"""The metrics of a result as a table: of one device, of each point of a sweep, or of their ranges."""

import textwrap
from collections.abc import Mapping

import numpy as np

from qtwin_support.batch.sweep import Sweep, Variable, concentration
from qtwin_support.display.text_tables import TextTable, display_unit, number_text, typical_size, with_unit

MAX_ROWS = 50
RANGE = ("least", "median", "greatest")
_LIMITERS_WIDTH = 45


def summary_table(
    metrics: Mapping[str, Variable], sweep: Sweep, limiters: Mapping[str, np.ndarray] | None = None
) -> TextTable:
    """`limiters` holds, for some of the metrics, the limiter of each cell of a sweep."""
    limiters = limiters or {}
    if not sweep.dims:
        return _single(metrics)
    if len(sweep.dims) == 1 and sweep.shape[0] <= MAX_ROWS:
        return _rows(metrics, sweep, limiters)
    return _ranges(metrics, limiters)


def without_errors(metrics: Mapping[str, Variable]) -> dict[str, Variable]:
    return {name: v for name, v in metrics.items() if not (name.endswith("_error") and name[:-6] in metrics)}


def value_range(values: np.ndarray) -> np.ndarray:
    """The least, median and greatest value. Masked cells do not count."""
    return np.nanquantile(values, [0, 0.5, 1], method="lower")


def _title(variable: Variable) -> str:
    name = variable.attrs["long_name"]
    return name[:1].upper() + name[1:]


def _errors(metrics: Mapping[str, Variable], name: str) -> np.ndarray:
    error = metrics.get(f"{name}_error")
    return error.values if error else np.zeros(())


def _single(metrics: Mapping[str, Variable]) -> TextTable:
    rows = [
        [_title(variable), number_text(float(variable.values), variable.unit, float(_errors(metrics, name)))]
        for name, variable in without_errors(metrics).items()
    ]
    return TextTable(["", ""], rows, "ll")


def _rows(metrics: Mapping[str, Variable], sweep: Sweep, limiters: Mapping[str, np.ndarray]) -> TextTable:
    columns = [
        (name, "l", [str(label) for label in variable.values])
        for name, variable in sweep.labels.items()
        if variable.values.dtype.kind != "f"
    ]
    for name, variable in {**sweep.parameters, **without_errors(metrics)}.items():
        size = typical_size(variable.values)
        factor, unit = concentration(variable.attrs) or display_unit(size, variable.unit)
        pairs = np.broadcast(np.broadcast_to(variable.values, sweep.shape), _errors(metrics, name))
        cells = [number_text(x / factor, "" if unit else "1", error / factor) for x, error in pairs]
        columns.append(
            (with_unit(name if name in sweep.parameters else name.replace("_", " "), unit), "r", cells)
        )
        if name in limiters:
            columns.append(("limiter", "l", list(limiters[name])))
    header, sides, body = zip(*columns, strict=True)
    return TextTable(header, list(zip(*body, strict=True)), "".join(sides), sampled=True)


def _ranges(metrics: Mapping[str, Variable], limiters: Mapping[str, np.ndarray]) -> TextTable:
    rows = []
    for name, variable in without_errors(metrics).items():
        errors = 0.0, value_range(_errors(metrics, name))[1], 0.0
        pairs = zip(value_range(variable.values), errors, strict=True)
        row = [_title(variable), *(number_text(x, variable.unit, error) for x, error in pairs)]
        if name in limiters:
            row.append(textwrap.fill(limiter_counts(limiters[name]), _LIMITERS_WIDTH).replace("\xa0", " "))
        rows.append(row)
    header = ["", *RANGE, "limiter, by share of cells"] if limiters else ["", *RANGE]
    return TextTable(header, rows, "lrrrl")


def limiter_counts(limiters: np.ndarray) -> str:
    """Each limiter with its share of the cells, commonest first. A line can break only after a comma."""
    ranked = sorted((-np.mean(limiters == name), name) for name in set(limiters.flat))
    return ", ".join(f"{name}\xa0{-100 * part:.3g}\xa0%" for part, name in ranked)
