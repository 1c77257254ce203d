"""A plane of devices, and the budget of one cell of it."""

from collections.abc import Mapping
from functools import cache
from typing import Any
from warnings import catch_warnings, warn

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from qtwin_support.batch.sweep import make_sweep
from qtwin_support.errors import InputError, PhysicsWarning
from qtwin_support.plot.explorers.bars import bars_html, plain_name
from qtwin_support.plot.explorers.explorer import Control, Explorer, menu
from qtwin_support.plot.explorers.frames import warnings_by_cell
from qtwin_support.plot.explorers.markup import image_html
from qtwin_support.plot.panels import metric_map, sweep_axis
from qtwin_support.plot.style import mark_synthetic, styled
from qtwin_support.results.budget import Budget
from qtwin_support.results.result import contents
from qtwin_support.sensors.loading.build import DeviceSource, load
from qtwin_support.studies.budget import budget
from qtwin_support.units import format_quantity

_PLANE = {"t2_star": "0.1us:10us:41:log", "leakage": "1e-6:1e-3:46:log"}
# The variable that colours each map, and the metric whose limiter is drawn on it.
_MAPS = {"sensitivity": ("sensitivity",) * 2, "accuracy": ("rmse", "bias"), "robustness": ("robustness",) * 2}


def explore_design_map(device: DeviceSource, *, sweep: Mapping[str, Any] | None = None) -> Explorer:
    """A map of each metric over two parameters, with the whole budget of the cell that two sliders choose.

    Args:
        device: any sensor. The plane is solved once, and the chosen cell starts nearest to this device.
        sweep: two parameters with an axis each, as for `budget`. By default, T2* and the leakage.

    >>> explorer = explore_design_map("nv-paper", sweep={"tau": "1us:2us:3", "t1": "1ms:2ms:3"})
    >>> repr(explorer).endswith("an explorer, which shows in a notebook")
    True
    """
    device, sweep = load(device), _PLANE if sweep is None else sweep
    grid = make_sweep(device, sweep)
    if len(grid.dims) != 2 or not set(grid.dims) <= set(grid.parameters):
        raise InputError(f"a design map needs two parameters with an axis each, as in sweep={_PLANE}.")
    with catch_warnings(action="ignore", category=PhysicsWarning):
        plane = budget(device, sweep=sweep)
    warnings, dims = warnings_by_cell(plane), grid.dims
    across, up = (sweep_axis(plane, dim)[0] for dim in dims)

    @cache
    def picture(name: str) -> tuple[str, Any]:
        """The map, and the transform from its data to fractions of the picture."""
        figure = _map_figure(plane, *_MAPS[name])
        names = " and ".join(map(plain_name, dims))
        image = image_html(figure, f"A map of the {name} over {names}, with a ring on the chosen cell.")
        return image, (figure.axes[0].transData + figure.transFigure.inverted()).frozen()

    def draw(settings: Mapping[str, Any]) -> str:
        cell = column, row = settings[dims[0]], settings[dims[1]]
        for message in (message for message, cells in warnings.items() if cells[cell]):
            warn(message, PhysicsWarning, stacklevel=1)
        image, to_picture = picture(settings["map"])
        left, bottom = to_picture.transform((across[column], up[row]))
        marker = f'<span class="qtwin-marker" style="left:{left:.2%};bottom:{bottom:.2%}"></span>'
        return f'<div class="qtwin-map">{image}{marker}</div>{bars_html(plane, cell)}'

    controls = [*(_axis_control(plane, dim) for dim in dims), menu("map", "Map", list(_MAPS))]
    few = {c.name: (0, len(c.values) - 1) for c in controls[:2]} | {"map": list(_MAPS)}
    return Explorer(f"A design map of {device.name or 'a device'}", controls, draw, quick=True, few=few)


def _axis_control(plane: Budget, dim: str) -> Control:
    """A slider whose value is an index of the axis."""
    axis, own = contents(plane).sweep.parameters[dim], plane.device.get(dim)
    values = axis.values.tolist()
    nearest = len(values) // 2
    if not isinstance(own, str):
        own = min(max(own, min(values)), max(values))
        nearest = values.index(own if own in values else min(values, key=lambda x: abs(x - own)))
    label, texts = plain_name(dim), [format_quantity(x, axis.unit, 3) for x in values]
    return Control(dim, label.capitalize() if label.isascii() else label, range(len(values)), texts, nearest)


@styled
def _map_figure(plane: Budget, name: str, metric: str) -> Figure:
    figure, axes = plt.subplots(figsize=(5.2, 3.4))
    metric_map(axes, plane, name, plane.limiters()[metric])
    if plane.device.synthetic:
        mark_synthetic(axes)
    return figure
