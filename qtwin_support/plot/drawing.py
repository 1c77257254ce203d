"""From a result to its figure, which the module named after its kind draws."""

from importlib import import_module
from os import PathLike
from pathlib import Path
from types import ModuleType

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from qtwin_support.errors import InputError
from qtwin_support.files import atomic_write
from qtwin_support.plot.style import for_a_file
from qtwin_support.results.base import Outcome, kind_of
from qtwin_support.results.result import Result, contents

_FORMATS = ("png", "pdf", "svg")


def figures_of(result: Outcome) -> ModuleType:
    """The module with `figure(result)` and, for a result that has a report, `page(result)`."""
    return import_module(f"{__package__}.{kind_of(result)}")


def check_plottable(axes: int, path: Path | None) -> None:
    if axes > 2:
        raise InputError(
            f"a figure shows two swept axes at most, but there are {axes}. Sweep fewer, or plot .data."
        )
    if path and path.suffix.lower().lstrip(".") not in _FORMATS:
        raise InputError(f"{path}: the ending gives a figure's format. Use one of: {', '.join(_FORMATS)}.")


def draw(result: Outcome, path: str | PathLike[str] | None = None) -> Figure:
    """The figure of any result. With `path`, it is saved, and opens no window."""
    target = None if path is None else Path(path)
    check_plottable(len(contents(result).sweep.dims) if isinstance(result, Result) else 0, target)
    if target is None:
        return figures_of(result).figure(result)
    with for_a_file():
        figure = figures_of(result).figure(result)
    with atomic_write(target) as scratch:
        figure.savefig(scratch, format=target.suffix[1:].lower(), dpi=160)
    plt.close(figure)
    return figure
