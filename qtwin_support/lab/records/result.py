"""The noise of a record, as it is printed and saved."""

import json
from os import PathLike
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from qtwin_support.display.text_tables import Block, TextTable, Title, number_text
from qtwin_support.noise.windows import Window
from qtwin_support.results.base import Labelled, json_values, write_columns
from qtwin_support.units import format_quantity
from qtwin_support.units.points import time_text

if TYPE_CHECKING:
    import xarray as xr

_LINES_SHOWN = 10


class RecordNoise(Labelled):
    """The result of `record_noise`. It prints, plots and saves as any result does.

    Attributes:
        data: in SI, `density` over `frequency`, `allan_deviation` over `averaging_time`, `line_frequency`
            and `line_rms` over `line`, and `band_density` over `band`. Each has its `*_error`.
        warnings: what was wrong with the record, such as gaps.

    >>> from qtwin_support.lab import record_noise
    >>> record_noise(np.random.default_rng(0).normal(size=1000), rate=10, y_unit="mV").data.density.units
    'V/sqrt(Hz)'
    """

    _kind = "noise"

    def __init__(self, data: "xr.Dataset") -> None:
        self.data, self.warnings = data, json.loads(data.attrs["warnings"])

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints, in SI. `lines` and `bands` are lists of dictionaries.

        >>> from qtwin_support.lab import record_noise
        >>> record_noise(np.random.default_rng(0).normal(size=1000), rate=10).to_dict()["lines"]
        []
        """
        arrays = {str(name): self.data[name] for name in (*self.data.coords, *self.data.data_vars)}
        found: dict[str, Any] = {
            name: json_values(x.values) for name, x in arrays.items() if x.ndim < 2 and x.dtype.kind in "fi"
        }
        for dim in ("line", "band"):
            own = {name.removeprefix(f"{dim}_"): found.pop(name) for name in arrays if name.startswith(dim)}
            found[f"{dim}s"] = [dict(zip(own, row, strict=True)) for row in zip(*own.values(), strict=True)]
        return found | {
            "best_averaging_time": best_time(self.data),
            "units": {name: x.units for name, x in arrays.items() if "units" in x.attrs},
            "synthetic": bool(self.data.attrs["synthetic"]),
            "read": self.data.attrs["read"],
            "warnings": self.warnings,
        }

    def save_csv(self, path: str | PathLike[str]) -> None:
        """Write the density and, beside it, the Allan deviation and the lines, in SI.

        A device file can take the first two columns as a measured spectrum.

        >>> import tempfile
        >>> from qtwin_support.lab import record_noise
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     record_noise(np.random.default_rng(0).normal(size=1000), rate=10).save_csv(f"{folder}/n.csv")
        """
        dims = ("frequency", "averaging_time", "line", "band")
        write_columns(path, self.data.drop_vars(["bins", "on_line"]), dims, self.data.attrs["synthetic"])

    @classmethod
    def _opened(cls, data: "xr.Dataset", origin: str) -> Self:
        result = cls(data)
        result._shown()
        return result

    def _shown(self) -> list[Block]:
        data = self.data
        return [Title(heading(data)), band_table(data), *line_blocks(data), *allan_blocks(data)]


def band_edges(frequency: np.ndarray) -> np.ndarray:
    """Edges at 2, 5, 20, 50 and so on, which centre a band on each power of ten, cut to the frequencies.

    >>> band_edges(np.array([1.0, 30.0])).tolist()
    [1.0, 2.0, 5.0, 20.0, 30.0]
    """
    low, high = frequency[0], frequency[-1]
    decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)))
    inner = np.outer(decades, [2, 5]).ravel()
    return np.concatenate([[low], inner[(inner > 1.2 * low) & (inner < high / 1.2)], [high]])


def band_means(
    frequency: np.ndarray, weights: np.ndarray, power: np.ndarray, edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The weighted mean of `power` in each band, and the sum of its weights."""
    band = np.searchsorted(edges[1:-1], frequency, side="right")
    total, weight = (np.bincount(band, x, len(edges) - 1) for x in (weights * power, weights))
    return total / np.where(weight > 0, weight, np.nan), weight


def window_of(data: "xr.Dataset") -> Window:
    """The window of the density. A result that names none has Hann's."""
    return Window(float(data.attrs.get("window_beta", 0)))


def best_time(data: "xr.Dataset") -> float | None:
    """The averaging time of the least Allan deviation, or None if no later one is clearly greater."""
    deviation, error = data.allan_deviation.values, data.allan_deviation_error.values
    best = int((deviation + error).argmin())
    rises = (deviation - error)[best:].max() > deviation[best] + error[best]
    return float(data.averaging_time[best]) if rises else None


def heading(data: "xr.Dataset") -> str:
    made = ", synthetic data" if data.attrs["synthetic"] else ""
    return (
        f"{data.attrs['record']}{made}: {int(data.samples):,} samples of '{data.attrs['signal']}' at "
        f"{format_quantity(float(data.rate), 'Hz')}, over {time_text(float(data.duration))}"
    )


def with_errors(data: "xr.Dataset", name: str) -> list[str]:
    pairs = zip(data[name].values, data[f"{name}_error"].values, strict=True)
    return [number_text(value, data[name].units, error) for value, error in pairs]


def band_names(data: "xr.Dataset") -> list[str]:
    ends = zip(data.band_start.values, data.band_stop.values, strict=True)
    return [" to ".join(format_quantity(end, "Hz", 3) for end in pair) for pair in ends]


def band_table(data: "xr.Dataset") -> TextTable:
    rows = zip(band_names(data), with_errors(data, "band_density"), strict=True)
    return TextTable(["Band", "density between the lines"], list(rows))


def line_blocks(data: "xr.Dataset") -> list[Block]:
    """The strongest lines, with what the twin expects of each if there is one."""
    if not (count := data.sizes["line"]):
        return ["No line stands above the floor."]
    shown = data.isel(line=np.sort(np.argsort(-data.line_rms.values)[:_LINES_SHOWN]))
    places = zip(shown.line_frequency.values, shown.line_frequency_error.values, strict=True)
    # As many digits as the error leaves standing.
    named = [format_quantity(f, "Hz", int(np.clip(np.log10(f / error) + 1, 3, 7))) for f, error in places]
    columns = {"Line": named, "rms": with_errors(shown, "line_rms")}
    if "line_twin" in data:
        columns["twin"] = [
            number_text(x, data.line_rms.units) if x else "none" for x in shown.line_twin.values
        ]
    table = TextTable(list(columns), list(zip(*columns.values(), strict=True)))
    return [table, f"These are the strongest of {count} lines."] if count > _LINES_SHOWN else [table]


def allan_blocks(data: "xr.Dataset") -> list[Block]:
    times, best = data.averaging_time.values, best_time(data)
    columns = {
        "Averaging time": [time_text(time) for time in times],
        "Allan deviation": with_errors(data, "allan_deviation"),
    }
    if "twin_allan_deviation" in data:
        twin = data.twin_allan_deviation
        columns["twin"] = [number_text(x, twin.units) if np.isfinite(x) else "" for x in twin.values]
    table = TextTable(list(columns), list(zip(*columns.values(), strict=True)), sampled=True)
    if best is None:
        return [table, f"The deviation has no clear minimum up to {time_text(times[-1])}."]
    least = columns["Allan deviation"][int(np.searchsorted(times, best))]
    return [table, f"The best averaging time is {time_text(best)}, which gives {least}."]
