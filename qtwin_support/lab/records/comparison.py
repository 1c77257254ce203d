"""A record's noise beside its twin's: what is explained, band by band."""

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from qtwin_support.display.text_tables import Block, TextTable, Title, number_text
from qtwin_support.lab.records.result import (
    RecordNoise,
    allan_blocks,
    band_names,
    heading,
    line_blocks,
    with_errors,
)
from qtwin_support.results.base import json_values
from qtwin_support.sensors.device import Device
from qtwin_support.sensors.loading.build import Layer, build

if TYPE_CHECKING:
    import xarray as xr

# A long record resolves differences that are smaller than bridged gaps or a calibration can be trusted to.
_STANDARD_ERRORS, _LEAST_DIFFERENCE = 3, 0.05


class NoiseComparison(RecordNoise):
    """The result of `compare_noise`: all that `lab.RecordNoise` holds, and the twin's side.

    `data` adds `twin_density`, `source_density`, `twin_allan_deviation`, `line_twin`, `band_twin`,
    `band_unexplained` and `band_unexplained_fraction`, which is 1 - twin/measured, in power.
    """

    _kind = "comparison"

    def __init__(self, data: "xr.Dataset", device: Device) -> None:
        super().__init__(data)
        self.device = device

    def to_dict(self) -> dict[str, Any]:
        found, data = super().to_dict(), self.data
        for band, (largest, verdict) in zip(found["bands"], _verdicts(data), strict=True):
            band |= {"largest_source": None if largest is None else str(data.source.values[largest])}
            band |= {"verdict": verdict}
        sources = zip(data.source.values, data.source_density.values, strict=True)
        return found | {"source_density": {str(name): json_values(row) for name, row in sources}}

    @classmethod
    def _opened(cls, data: "xr.Dataset", origin: str) -> Self:
        result = cls(data, build([Layer(json.loads(data.attrs["device"]), origin)]))
        result._shown()
        return result

    def _shown(self) -> list[Block]:
        data = self.data
        return [Title(heading(data)), *budget_blocks(data), *line_blocks(data), *allan_blocks(data)]


def _verdicts(data: "xr.Dataset") -> Iterator[tuple[int | None, str]]:
    """For each band, the twin's largest source, and how the measurement stands to the twin."""
    measured, error, twin = data.band_density.values, data.band_density_error.values, data.band_twin.values
    allowed = np.maximum(_STANDARD_ERRORS * error / measured, _LEAST_DIFFERENCE)
    for k, excess in enumerate(measured / twin - 1):
        if np.isnan(excess):
            yield None, "beyond the twin"
        else:
            differs = "unexplained" if excess > 0 else "twin too high"
            largest = int(data.source_band_density.values[:, k].argmax())
            yield largest, differs if abs(excess) > allowed[k] else "explained"


def budget_blocks(data: "xr.Dataset") -> list[Block]:
    unit, rows = data.density.units, []
    starts = zip(band_names(data), with_errors(data, "band_density"), _verdicts(data), strict=True)
    for k, (band, measured, (largest, verdict)) in enumerate(starts):
        if largest is None:
            rows.append([band, measured, "", "", verdict])
            continue
        twin, left, part = (
            float(data[f"band_{x}"][k]) for x in ("twin", "unexplained", "unexplained_fraction")
        )
        source = str(data.source_label.values[largest]).removesuffix(" noise")
        words = {
            "explained": "none",
            "unexplained": f"{number_text(float(f'{left:.3g}'), unit)} ({100 * part:.0f} %)",
            "twin too high": f"twin {np.sqrt(1 - part):.3g} times too high",
        }
        rows.append([band, measured, number_text(twin, unit), source, words[verdict]])
    table = TextTable(
        ["Band", "measured", "twin", "its largest source", "unexplained (of the power)"], rows, "lrrll"
    )
    return [
        table,
        f"The lines that were found are left out. A difference counts if it is over {_STANDARD_ERRORS} "
        f"standard errors, and over {100 * _LEAST_DIFFERENCE:.0f} %.",
    ]
