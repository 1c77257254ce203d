"""What the three results of this package share: a labelled data set that prints as tables."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from qtwin_support.display.text_tables import Block, TextTable, Title
from qtwin_support.results.base import Outcome
from qtwin_support.results.result import provenance
from qtwin_support.sensors.device import Device
from qtwin_support.studies.adaptation.family import Family

if TYPE_CHECKING:
    import xarray as xr

SQUARE_TESLA = "T^2"


class Report(Outcome):
    def __init__(self, data: "xr.Dataset", device: Device) -> None:
        self.data, self.device = data, device

    def _titled(self, title: str, *tables: TextTable) -> list[Block]:
        return [Title(", ".join(filter(None, [self.device.name, title]))), *tables]


def figure_text(x: float) -> str:
    return f"{x:,.0f}" if abs(x) >= 100 else f"{x:.3g}"


def labelled(dims: str, values: Any, unit: str, long_name: str) -> tuple[Any, ...]:
    return tuple(dims.split()), np.asarray(values), {"units": unit or "1", "long_name": long_name}


def field_variables(family: Family, deviates: np.ndarray, dims: str, prefix: str) -> dict[str, Any]:
    """The drifting parameters in their own units, from deviates along the last axis."""
    values = family.values(np.moveaxis(deviates, -1, 0))
    return {
        f"{prefix}_{name}": labelled(dims, x, family.device.quantity(name).unit, f"{prefix} {name}")
        for name, x in values.items()
    }


def data_set(
    kind: str,
    device: Device,
    variables: Mapping[str, Any],
    coords: Mapping[str, Any],
    warnings: Sequence[str],
    **settings: Any,
) -> "xr.Dataset":
    import xarray as xr

    settings["synthetic"] = "yes: every device and every count is simulated"
    return xr.Dataset(variables, coords, provenance(kind, device, warnings) | settings)


def root_mean(squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The root of the mean over the last axis, and what each sample adds to its error, to first order."""
    root = np.sqrt(squares.mean(axis=-1))
    return root, squares / (2 * root[..., None])


def standard_error(samples: np.ndarray) -> np.ndarray:
    return samples.std(axis=-1, ddof=1) / np.sqrt(samples.shape[-1])
