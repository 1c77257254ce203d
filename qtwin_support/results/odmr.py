"""An ODMR spectrum, with its lines and its sensitivity to each component of the field."""

from os import PathLike
from pathlib import Path
from typing import Any

from qtwin_support.batch.sweep import Sweep
from qtwin_support.display.text_tables import Block, TextTable, number_text
from qtwin_support.results.base import json_values
from qtwin_support.results.csv_export import write_csv
from qtwin_support.results.result import Result


class ODMR(Result):
    """The result of `odmr`."""

    _kind = "odmr"

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. Lines and spectrum are lists, and `vector_sensitivity` has x, y and z."""
        numbers = self._variables | {"frequency": self._coords["frequency"]}
        return {
            **{name: json_values(variable.values) for name, variable in numbers.items()},
            "vector_sensitivity": self._nested(numbers["vector_sensitivity"]),
            "orientation": self._coords["orientation"].values.tolist(),
            "units": {name: variable.unit for name, variable in numbers.items()},
            "warnings": self.warnings,
            "backend": self.backend,
        }

    def save_csv(self, path: str | PathLike[str]) -> None:
        """Write the spectrum: a row for each frequency, with its fluorescence."""
        axis = {"frequency": self._coords["frequency"]}
        write_csv(
            Path(path), Sweep(self.device, axis), {"fluorescence": self._variables["fluorescence"]}, axis
        )

    def _summary(self) -> list[Block]:
        found = {name: variable.values for name, variable in (self._variables | self._coords).items()}
        lines = zip(found["orientation"], found["lines"], found["dips"], strict=True)
        rows = [[f"[{axis}]", f"{centre / 1e6:.3f}", f"{100 * dip:.3g}"] for axis, centre, dip in lines]
        components = zip(found["component"], found["vector_sensitivity"], strict=True)
        return [
            TextTable(["Axis", "line (MHz)", "dip (%)"], rows),
            f"Each line is {number_text(float(found['linewidth']), 'Hz')} wide.",
            TextTable(
                ["Component", "sensitivity"], [[str(k), number_text(x, "T/sqrt(Hz)")] for k, x in components]
            ),
            "That counts photon noise alone, with the lines read in turn.",
        ]
