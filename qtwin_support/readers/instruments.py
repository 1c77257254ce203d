"""Exports in which the abscissa is no plain column: those of Rigol, LabVIEW and Zurich Instruments."""

import math

import numpy as np

from qtwin_support.readers.columns import Column
from qtwin_support.readers.grid import CellBlock


def with_noted_clock(columns: list[Column], grid: CellBlock) -> list[Column]:
    """The columns with the abscissa that their header gives as a start and a step, if it does."""
    rows = [[cell.strip() for cell in grid.dialect.split(line)] for line in grid.preamble]
    noted = {row[0]: row[1:] for row in rows if len(row) > 1}
    unit = None
    if "Sequence" in noted and {"Start", "Increment"} <= set(noted.get("X", ())):
        # Rigol numbers the samples, and puts their start and step in seconds among the units.
        clock = dict(zip(noted["X"], noted["Sequence"], strict=False))
        ends, unit = [clock.get(name, "") for name in ("Start", "Increment")], "s"
        name, samples = "time", columns[0].values
        columns = [column for column in columns if column.name not in ("Start", "Increment")]
    elif noted.get("X_Columns", [""])[0] == "No" and columns[0].name == "X_Value":
        # LabVIEW calls this a time whatever was swept, so it gets no unit.
        ends = [noted.get(name, [""])[0] for name in ("X0", "Delta_X")]
        name, samples = columns[0].name, np.arange(len(columns[0].values))
    else:
        return columns
    start, step = (math.nan if (x := grid.dialect.number(end)) is None else x for end in ends)
    if columns[0].is_text or not math.isfinite(start + step):
        return columns
    return [Column(name, unit, start + step * samples, name), *columns[1:]]


def labone_sweeps(grid: CellBlock) -> list[Column]:
    """The fields of LabOne's sweeper, which has a row for each field of each sweep. Others give none."""
    heading = grid.dialect.split(grid.preamble[-1])[:4] if grid.preamble else []
    if heading != ["chunk", "timestamp", "size", "fieldname"] or list(grid.texts) != [3]:
        return []
    names = grid.texts[3]
    # The field 'grid' holds whatever was swept.
    fields = sorted(dict.fromkeys(filter(None, names)), key=lambda name: name != "grid")
    columns = [Column(name, None, grid.numbers[names == name, 4:].ravel(), name) for name in fields]
    return [column for column in columns if len(column.values) == len(columns[0].values) > 0]
