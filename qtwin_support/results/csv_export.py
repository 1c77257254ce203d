"""A result as CSV: a row for each cell of the sweep, and a column for each number."""

import csv
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from qtwin_support.batch.sweep import Sweep, Variable
from qtwin_support.display.text_tables import csv_text, with_unit
from qtwin_support.files import atomic_write

FORMAT = 1
_VALUES_AT_ONCE = 200_000


def write_csv(
    path: Path, sweep: Sweep, variables: Mapping[str, Variable], coords: Mapping[str, Variable]
) -> None:
    header, arrays = zip(*_columns(sweep, variables, coords), strict=True)
    shape = sweep.shape or (1,)
    columns = [np.broadcast_to(array, shape) for array in arrays]
    step = _VALUES_AT_ONCE // len(columns) + 1
    with atomic_write(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(map(csv_text, header))
        for start in range(0, math.prod(shape), step):
            cells = (_cells(column.flat[start : start + step]) for column in columns)
            writer.writerows(zip(*cells, strict=True))


def _columns(
    sweep: Sweep, variables: Mapping[str, Variable], coords: Mapping[str, Variable]
) -> Iterator[tuple[str, np.ndarray]]:
    """Each heading, with values that broadcast over the sweep."""
    axes = {dim: Variable((dim,), np.arange(n), {}) for dim, n in sweep.sizes.items()}
    swept = {name: coord for name, coord in coords.items() if set(coord.dims) <= set(sweep.dims)}
    for name, variable in {**axes, **swept, **variables}.items():
        unit = "" if variable.unit == "1" else variable.unit
        if set(variable.dims) <= set(sweep.dims):
            yield with_unit(name, unit), sweep.aligned(variable)
        # Coalitions double with each mechanism, and would outgrow a spreadsheet.
        elif variable.dims[0] != "coalition":
            for label, values in zip(coords[variable.dims[0]].values, variable.values, strict=True):
                yield with_unit(f"{name}.{label}", unit), values
    yield "device_name", np.array(sweep.device.name)
    yield "synthetic", np.array(int(sweep.device.synthetic))
    yield "qtwin_format", np.array(FORMAT)


def _cells(values: np.ndarray) -> list[Any]:
    if values.dtype.kind in "fiu":
        return np.where(np.isnan(values), "", values.astype(object)).tolist()
    texts = values.astype(str).tolist()
    inert = {text: csv_text(text) for text in set(texts)}
    return [inert[text] for text in texts]
