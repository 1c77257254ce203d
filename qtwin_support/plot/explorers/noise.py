"""What a pulse sequence makes of a noisy field."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any
from warnings import catch_warnings, filterwarnings

import numpy as np
from matplotlib.figure import Figure

from qtwin_support.batch.evaluate import sensitivity_cautions
from qtwin_support.batch.sweep import make_sweep
from qtwin_support.display import palette
from qtwin_support.errors import InputError
from qtwin_support.plot.explorers.explorer import COARSE, Explorer, load_nv, menu, round_values, slider
from qtwin_support.plot.explorers.markup import image_html, paragraph, plain_ticks, two_panels
from qtwin_support.plot.panels import metric_curve, sweep_axis
from qtwin_support.plot.style import mark_synthetic, styled
from qtwin_support.results.result import Result, contents
from qtwin_support.sensors.loading.build import DeviceSource, load
from qtwin_support.studies.signal import signal
from qtwin_support.units import format_quantity, prefixed_unit

_SEQUENCES = ("ramsey", "echo", "cpmg-2", "cpmg-4", "cpmg-8", "xy8-1", "xy8-2")
# Three noises of one rms. The first two share their spectrum, but only the first is Gaussian.
_SPECTRA: dict[str, Callable[[float, float], dict[str, Any]]] = {
    "Ornstein-Uhlenbeck": lambda rms, corner: {"kind": "ou", "rms": rms, "corner": corner},
    "telegraph": lambda rms, corner: {"kind": "telegraph", "rms": rms, "rate": math.pi * corner},
    "white, up to the corner": lambda rms, corner: {
        "kind": "white",
        "asd": rms / math.sqrt(corner),
        "cutoff": corner,
    },
}
# A fringe counts as resolved when the coherence is this many standard errors above zero.
_RESOLVED = 4


def explore_noise(device: DeviceSource, *, tau: Any = "0.2us:20us:24:log") -> Explorer:
    """The coherence and the sensitivity of a sequence against tau, beside Ramsey's, in a noisy field.

    The controls set the sequence and the field noise, in place of the device's own. Ramsey senses a static
    field, and each other sequence the frequency that suits it.

    Args:
        device: an NV device. Its `t2_star` should hold only what no echo can undo, and its `realisations`
            set the time that a redraw takes.
        tau: the waits, as for one axis of a sweep.

    >>> explorer = explore_noise("nv-paper", tau="1us:2us:3")
    >>> repr(explorer).endswith("an explorer, which shows in a notebook")
    True
    """
    start = load_nv(device)
    if make_sweep(start, {"tau": tau}).dims != ("tau",):
        raise InputError("tau: needs a range or a list of waits, as in '0.2us:20us:24:log'.")

    @lru_cache(maxsize=32)
    def solve(sequence: str, kind: str, rms: float, corner: float) -> Result:
        noisy = load(
            start,
            sequence=sequence,
            signal_frequency=0.0 if sequence == "ramsey" else "matched",
            noise={"field": _SPECTRA[kind](rms, corner)},
        )
        with catch_warnings():
            # The figure leaves those waits out.
            filterwarnings("ignore", "too little coherence is left")
            return signal(noisy, sweep={"tau": tau})

    def draw(settings: Mapping[str, Any]) -> str:
        names = dict.fromkeys(["ramsey", settings["sequence"]])
        results = {name: solve(name, settings["kind"], settings["rms"], settings["corner"]) for name in names}
        description = f"Coherence and sensitivity against the wait, for {' and '.join(names)}."
        summary = " ".join(_summary(name, result) for name, result in results.items())
        return image_html(_figure(results), description) + paragraph(summary)

    controls = [
        menu("sequence", "Sequence", _SEQUENCES, _SEQUENCES.index("cpmg-4")),
        menu("kind", "Spectrum", list(_SPECTRA)),
        slider("rms", "Noise rms", "T", round_values(1e-7, 5e-5, COARSE), 5e-6),
        slider("corner", "Corner", "Hz", round_values(1e3, 2e6, COARSE), 5e4),
    ]
    few = {"sequence": ("echo", "cpmg-4"), "corner": (5e3, 5e4, 5e5)}
    return Explorer(f"Noise and sequences on {start.name or 'a device'}", controls, draw, few=few)


def _resolved_sensitivity(result: Result) -> np.ndarray:
    """Where sampling error has swamped the fringe, its slope means nothing: those waits get NaN."""
    data = result.data
    cautioned = [caution.applies for caution in sensitivity_cautions(contents(result).variables)]
    lost = np.any([data.coherence <= _RESOLVED * data.coherence_error, *cautioned], axis=0)
    return np.where(lost, np.nan, data.sensitivity)


def _summary(name: str, result: Result) -> str:
    eta = _resolved_sensitivity(result)
    if np.isnan(eta).all():
        return f"No fringe is left for {name}."
    best = np.nanargmin(eta)
    wait = format_quantity(float(result.data.tau[best]), "s", 3)
    return f"The best for {name} is {format_quantity(eta[best], 'T/sqrt(Hz)', 3)}, at τ = {wait}."


@styled
def _figure(results: Mapping[str, Result]) -> Figure:
    figure, (left, right) = two_panels()
    right.sharex(left)
    factor, unit = prefixed_unit(float(results["ramsey"].data.sensitivity.min()), "T/sqrt(Hz)")
    for (name, result), colour in zip(results.items(), palette.SERIES, strict=False):
        metric_curve(left, result, "coherence", label=name, color=colour)
        right.plot(sweep_axis(result, "tau")[0], _resolved_sensitivity(result) / factor, ".-", color=colour)
    left.set(yscale="linear", ylim=(-0.03, 1.03))
    left.legend(loc="lower left")
    right.set(xlabel=left.get_xlabel(), ylabel=f"sensitivity ({unit})")
    if any(np.isfinite(line.get_ydata()).any() for line in right.lines):
        right.set_yscale("log")
        right.margins(y=0.2)
    plain_ticks(*(axis for axis in (left.xaxis, right.yaxis) if axis.get_scale() == "log"))
    mark_synthetic(right, "synthetic noise")
    return figure
