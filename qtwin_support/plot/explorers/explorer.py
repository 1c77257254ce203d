"""What the explorers share: controls above a view, live or as a stand-in."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from html import escape
from importlib.util import find_spec
from typing import Any, NamedTuple

from qtwin_support.display.progress import is_watched
from qtwin_support.errors import InputError
from qtwin_support.plot.explorers.markup import asset, messages_html, slider_html
from qtwin_support.sensors.loading.build import DeviceSource, load
from qtwin_support.sensors.nv.device import NVDevice
from qtwin_support.units import format_quantity

# Round numbers, spaced about evenly in their logarithm.
FINE, COARSE = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8), (1, 2, 5)


class Control(NamedTuple):
    """A setting, the values that it can take, and the index of the first one shown."""

    name: str
    label: str
    values: Sequence[Any]
    texts: Sequence[str]
    start: int
    ordered: bool = True


def slider(name: str, label: str, unit: str, values: Iterable[float], start: float) -> Control:
    """A numeric setting. It starts at exactly `start`, whether or not that is among `values`."""
    stops = sorted({start, *(float(x) for x in values if not math.isclose(x, start, rel_tol=1e-3))})
    return Control(name, label, stops, [_text(x, unit) for x in stops], stops.index(start))


def menu(name: str, label: str, choices: Sequence[str], start: int = 0) -> Control:
    return Control(name, label, choices, choices, start, ordered=False)


def round_values(low: float, high: float, digits: Sequence[float] = FINE) -> list[float]:
    """The round numbers from `low` to `high`.

    >>> round_values(0.2, 10, COARSE)
    [0.2, 0.5, 1.0, 2.0, 5.0, 10.0]
    """
    decades = range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 2)
    values = (float(f"{digit}e{decade}") for decade in decades for digit in digits)
    return [x for x in values if low * (1 - 1e-9) <= x <= high * (1 + 1e-9)]


def _text(value: float, unit: str) -> str:
    if math.isinf(value):
        return "∞"
    if unit == "%":
        return f"{100 * value:.3g} %"
    if unit == "dB":
        return f"{10 * math.log10(value):.3g} dB" if value else "none"
    return format_quantity(value, unit, 3)


class Explorer:
    """Controls, and a view that follows them. The `explore_` functions make these; do not call the class.

    `draw` takes a value for each control and gives HTML. `frames` gives a stand-in with sliders of its own,
    or nothing. Failing that, the stand-in holds a view for each combination of the `few` values, which are
    given for some controls. A `quick` explorer redraws while a slider is dragged, any other on release.
    """

    def __init__(
        self,
        title: str,
        controls: Sequence[Control],
        draw: Callable[[Mapping[str, Any]], str],
        *,
        quick: bool = False,
        frames: Callable[[], str | None] = lambda: None,
        few: Mapping[str, Sequence[Any]] | None = None,
    ) -> None:
        if find_spec("ipywidgets") is None:
            raise InputError("an explorer needs ipywidgets. Install it, or qtwin with the extra `lab`.")
        self._title, self._controls, self._draw = title, controls, draw
        self._quick, self._frames, self._few = quick, frames, few or {}

    @cached_property
    def widget(self) -> Any:
        """The ipywidgets box, to place in a layout of your own."""
        import ipywidgets

        inputs = [self._input(control) for control in self._controls]
        view = ipywidgets.HTML(layout={"width": "auto"})

        def redraw(_: object = None) -> None:
            view.add_class("qtwin-busy")
            try:
                view.value = self._view([widget.index for widget in inputs])
            finally:
                view.remove_class("qtwin-busy")

        for widget in inputs:
            widget.observe(redraw, "index")
        redraw()
        style = ipywidgets.HTML(_style(), layout={"display": "none"})
        row = ipywidgets.Box(inputs, layout={"flex_flow": "row wrap"})
        return ipywidgets.VBox([style, row, view], layout={"max_width": "820px"})

    def __repr__(self) -> str:
        return f"{self._title}: an explorer, which shows in a notebook"

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        # Making no widget for a built page keeps their scripts, and their random names, out of it.
        if is_watched():
            return self.widget._repr_mimebundle_() | {"text/plain": repr(self)}
        return {"text/plain": repr(self), "text/html": _style() + (self._frames() or self._views())}

    def _input(self, control: Control) -> Any:
        import ipywidgets

        shared = {
            "options": list(zip(control.texts, range(len(control.texts)), strict=True)),
            "value": control.start,
            "description": control.label,
            "style": {"description_width": "7em"},
            "layout": {"width": "380px", "max_width": "98%"},
        }
        if control.ordered:
            return ipywidgets.SelectionSlider(continuous_update=self._quick, **shared)
        return ipywidgets.Dropdown(**shared)

    def _view(self, indices: Sequence[int]) -> str:
        """The view at these settings. A callback has no cell to print in, so its messages go here too."""
        settings = {c.name: c.values[k] for c, k in zip(self._controls, indices, strict=True)}
        body, errors = "", []
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                body = self._draw(settings)
            except InputError as error:
                errors = [str(error)]
            except Exception as error:
                errors = [f"{type(error).__name__}: {error}"]
        said = messages_html(dict.fromkeys(str(warning.message) for warning in caught), errors)
        return f'<div class="qtwin-explorer">{body}{said}</div>'

    def _views(self) -> str:
        """Views drawn beforehand, with a slider for each control that has a few values."""
        stops = [
            [k for k, x in enumerate(c.values) if k == c.start or x in self._few.get(c.name, ())]
            for c in self._controls
        ]
        sliders, fixed = "", []
        for control, kept in zip(self._controls, stops, strict=True):
            if len(kept) > 1:
                sliders += slider_html(
                    control.label, [control.texts[k] for k in kept], kept.index(control.start)
                )
            else:
                fixed.append(f"{control.label}: {control.texts[control.start]}")
        start = tuple(control.start for control in self._controls)
        views = "".join(
            f'<div class="qtwin-view"{"" if cell == start else " hidden"}>{self._view(cell)}</div>'
            for cell in itertools.product(*stops)
        )
        # The script reveals the sliders, so a browser that does not run it shows none.
        return (
            f'<div class="qtwin-explorer qtwin-views"><div class="qtwin-sliders" hidden>{sliders}</div>'
            f'<p class="qtwin-settings">{escape(" · ".join(fixed))}</p>{views}</div>'
            + (f"<script>{asset('views.js')}</script>" if sliders else "")
        )


def load_nv(source: DeviceSource) -> NVDevice:
    device = load(source)
    if not isinstance(device, NVDevice):
        raise InputError(
            f"this explorer takes an NV device, but the sensor is {device.sensor}. "
            "Use explore_design_map with a sweep of its own parameters."
        )
    return device


def _style() -> str:
    return f"<style>{asset('explorer.css')}</style>"
