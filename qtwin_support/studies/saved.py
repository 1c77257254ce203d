"""Opening a saved result."""

import json
import pkgutil
from collections.abc import Mapping
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

from qtwin_support import results
from qtwin_support.errors import InputError
from qtwin_support.results.base import FORMAT, KINDS, open_netcdf


def load_result(path: str | PathLike[str]) -> Any:
    """A result that `save` or `--out` wrote, of the class that it had, with its device and its warnings.

    The result of a `Sensor` of your own opens without its class: nothing in a file is imported or run.

    >>> import tempfile, qtwin_support as qtwin
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     qtwin.budget("nv-paper").save(f"{folder}/budget.nc")
    ...     load_result(f"{folder}/budget.nc").limiters().sensitivity.item()
    'dephasing'
    """
    data = open_netcdf(Path(path))
    attrs = data.attrs
    if "qtwin_cardiac_format" in attrs:
        raise InputError(
            f"{path}: holds the analysis of a recording, and not the result of a device. Open it with "
            "xarray.open_dataset, or run `qtwin mcg` or `qtwin beats` on the recording for its report."
        )
    if attrs.get("kind") == "campaign":
        raise InputError(
            f"{path}: holds a campaign. Open it with studies.adaptation.load_campaign, or xarray."
        )
    if "qtwin_format" not in attrs:
        raise InputError(f"{path}: is netCDF, but not a qtwin result. Open it with xarray.")
    check_format(path, attrs)
    # Each kind registers itself when its file is imported.
    import_module("qtwin_support.lab.records.comparison")
    for module in pkgutil.iter_modules(results.__path__):
        import_module(f"{results.__name__}.{module.name}")
    try:
        return KINDS[attrs["kind"]]._opened(data, str(path))
    except (KeyError, TypeError, AttributeError, json.JSONDecodeError) as error:
        raise altered(path, error) from None


def check_format(path: str | PathLike[str], attrs: Mapping[str, Any]) -> None:
    if str(version := attrs.get("qtwin_format")) != str(FORMAT):
        raise InputError(f"{path}: has format {version}, but this qtwin reads {FORMAT}. Upgrade qtwin.")


def altered(path: str | PathLike[str], part: object) -> InputError:
    return InputError(f"{path}: has been altered and lacks a part ({part}). Open it with xarray.")
