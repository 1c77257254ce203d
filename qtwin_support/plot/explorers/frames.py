"""The budget explorer without a kernel: a grid of budgets, and a script that shows one at a time."""

import json
from collections.abc import Sequence
from warnings import catch_warnings

import numpy as np

from qtwin_support.batch.evaluate import sensitivity_cautions
from qtwin_support.errors import InputError, PhysicsWarning
from qtwin_support.plot.explorers.bars import bars_html, panels_at
from qtwin_support.plot.explorers.explorer import Control
from qtwin_support.plot.explorers.markup import asset, messages_html, slider_html
from qtwin_support.results.budget import Budget
from qtwin_support.results.result import contents
from qtwin_support.sensors.device import Device
from qtwin_support.studies.budget import budget


def warnings_by_cell(result: Budget) -> dict[str, np.ndarray]:
    """Each warning of a swept budget, and the cells to which it applies."""
    found: dict[str, np.ndarray] = {}
    for caution in (
        *contents(result).sweep.batch().cautions(),
        *sensitivity_cautions(contents(result).variables),
    ):
        if np.any(caution.applies):
            message = f"{caution.message}."
            found[message] = found.get(message, False) | np.broadcast_to(
                caution.applies, contents(result).sweep.shape
            )
    return found


def frames_html(device: Device, controls: Sequence[Control]) -> str | None:
    """Sliders over the budget of every combination of settings; nothing if one of them is impossible."""
    try:
        with catch_warnings(action="ignore", category=PhysicsWarning):
            result = budget(device, sweep={control.name: control.values for control in controls})
    except InputError:
        return None
    warnings, start = warnings_by_cell(result), tuple(control.start for control in controls)
    frames = {
        "warnings": {message: np.flatnonzero(cells).tolist() for message, cells in warnings.items()},
        "frames": [panels_at(result, cell) for cell in np.ndindex(contents(result).sweep.shape)],
    }
    data = json.dumps(frames, ensure_ascii=False, separators=(",", ":")).replace("<", r"\u003c")
    sliders = "".join(slider_html(c.label, c.texts, c.start) for c in controls)
    # The script reveals the sliders, so a browser that does not run it shows none.
    return (
        '<div class="qtwin-explorer qtwin-frames">'
        f'<div class="qtwin-sliders" hidden>{sliders}</div>'
        f"{bars_html(result, start)}{messages_html(text for text in warnings if warnings[text][start])}"
        f'<script type="application/json">{data}</script></div><script>{asset("frames.js")}</script>'
    )
