"""A synthetic record, as it is printed and saved."""

from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qtwin_support.batch.sweep import Variable
from qtwin_support.display.text_tables import Block, TextTable, number_text, with_unit
from qtwin_support.files import atomic_write
from qtwin_support.results.base import json_values
from qtwin_support.results.result import Result
from qtwin_support.units.points import time_text

if TYPE_CHECKING:
    import xarray as xr

_ROWS_AT_ONCE = 100_000


class Simulation(Result):
    """The result of `simulate`: `estimate` over `time`, with the `true_value` and the `bias` in it."""

    _kind = "simulation"

    @cached_property
    def data(self) -> "xr.Dataset":  # type: ignore[override]
        """Every variable in SI, with a `units` attribute."""
        return super().data.assign_attrs(synthetic=1)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints: the whole record, in SI."""
        found = super().to_dict()
        found["units"]["time"] = "s"
        labels = {"synthetic": True, "seed": self.device.seed}
        return {"time": json_values(self._coords["time"].values)} | found | labels

    def save_csv(self, path: str | PathLike[str]) -> None:
        """Write the time and the estimate, in SI, under one row of headings that calls them synthetic."""
        time, estimate = self._coords["time"].values, self._variables["estimate"]
        heading = with_unit("synthetic estimate", "" if estimate.unit == "1" else estimate.unit)
        with atomic_write(Path(path)) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
            stream.write(f"time (s),{heading}\r\n")
            for start in range(0, len(time), _ROWS_AT_ONCE):
                columns = (x[start : start + _ROWS_AT_ONCE].tolist() for x in (time, estimate.values))
                stream.write("".join([f"{t:.13g},{x!r}\r\n" for t, x in zip(*columns, strict=True)]))

    def _nested(self, variable: Variable) -> Any:
        return json_values(variable.values)

    def _extent(self) -> str:
        return f"a synthetic record from seed {self.device.seed}"

    def _summary(self) -> list[Block]:
        time, estimate = self._coords["time"].values, self._variables["estimate"]
        truth, bias = (float(self._variables[name].values) for name in ("true_value", "bias"))
        numbers = {
            "True value": truth,
            "Bias of the device": bias,
            "Mean error of this record": estimate.values.mean() - truth,
            "Standard deviation": estimate.values.std(),
        }
        rows = [["Samples", f"{len(time):,}"], ["Step", time_text(time[1])]]
        rows += [[name, number_text(x, estimate.unit)] for name, x in numbers.items()]
        return [TextTable(["", ""], rows)]
