"""Figures of the chapter that checks the engine and the NV model."""

from collections.abc import Mapping
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qtwin_support.display import palette
from qtwin_support.plot.style import mark_synthetic, styled

_MICRO = 1e6
_TIME = r"$\tau$ (µs)"
_FIELD = "field (µT)"


class Check(NamedTuple):
    """What the engine gives and what a closed form gives, at the same `points`."""

    points: np.ndarray
    computed: np.ndarray
    exact: np.ndarray

    @property
    def error(self) -> float:
        """The largest difference, relative to the largest exact value."""
        return float(np.abs(self.computed - self.exact).max() / np.abs(self.exact).max())


@styled
def walkthrough(
    *,
    times: np.ndarray,
    signals: Mapping[str, np.ndarray],
    fields: np.ndarray,
    fringe: np.ndarray,
    readings: np.ndarray,
    truth: float,
    estimate: tuple[float, float],
    shots: np.ndarray,
    scatter: np.ndarray,
    bounds: Mapping[str, np.ndarray],
) -> Figure:
    """The six steps from a pulse sequence to a field. `estimate` is the field and its uncertainty."""
    figure, grid = plt.subplots(3, 2, figsize=(6.5, 7.4))
    sequence, spin, calibration, counts, inversion, averaging = grid.flat
    _ramsey_sketch(sequence)

    for (name, signal), colour in zip(signals.items(), (palette.VIOLET, palette.BLACK), strict=False):
        spin.plot(times * _MICRO, signal, color=colour, label=name)
    spin.set(title="2. Solve for the spin", xlabel="wait (µs)", ylabel="probability of $m_s = 0$")
    spin.set_ylim(bottom=min(0.4, *(np.min(signal) - 0.1 for signal in signals.values())))
    spin.legend()

    reading = "count / photons"
    calibration.plot(fields * _MICRO, fringe, color=palette.VIOLET)
    calibration.set(title="3. Calibrate", xlabel=_FIELD, ylabel=reading)

    mean = readings.mean()
    counts.plot(np.arange(1, len(readings) + 1), readings, ".", color=palette.BLACK)
    counts.axhline(mean, color=palette.MAGENTA)
    counts.set(title="4. Count and average", xlabel="shot", ylabel=reading)
    counts.margins(y=0.3)

    field, error = np.array(estimate) * _MICRO
    near = np.abs(fields * _MICRO - field) < max(8 * error, 1.0)
    inversion.plot(fields[near] * _MICRO, fringe[near], color=palette.VIOLET)
    inversion.axhline(mean, color=palette.MAGENTA, linewidth=1)
    inversion.axvline(truth * _MICRO, color=palette.BLACK, linestyle=":", linewidth=1.2, label="true field")
    inversion.errorbar(field, mean, xerr=error, fmt="o", color=palette.MAGENTA, capsize=3, label="estimate")
    inversion.set(title="5. Invert the calibration", xlabel=_FIELD, ylabel=reading)
    inversion.legend(loc="lower right", borderaxespad=0, handlelength=1, handletextpad=0.4)

    averaging.loglog(shots, scatter * _MICRO, "o", color=palette.MAGENTA, ms=4, label="simulated", zorder=3)
    for (name, bound), colour in zip(bounds.items(), (palette.VIOLET, palette.BLACK), strict=False):
        averaging.loglog(shots, bound * _MICRO, color=colour, label=name)
    averaging.set(title="6. Repeat", xlabel="shots", ylabel="uncertainty (µT)")
    averaging.margins(y=0.25)
    averaging.legend(loc="upper right", labelspacing=0.2, borderaxespad=0)
    mark_synthetic(counts, "synthetic")
    return figure


def _ramsey_sketch(axes: Axes) -> None:
    axes.hlines([0, 1.5], 0, 10, color=palette.BLACK, linewidth=0.8)
    axes.broken_barh([(0, 2.8), (7.2, 2.8)], (1.5, 0.7), color=palette.LIME, alpha=0.45)
    axes.broken_barh([(2.9, 0.25), (6.85, 0.25)], (0, 0.7), color=palette.VIOLET)
    for x, y, text in (
        (1.4, 1.85, "polarise"),
        (8.6, 1.85, "read"),
        (3.0, 0.95, r"$(\pi/2)_y$"),
        (7.0, 0.95, r"$(\pi/2)_x$"),
        (5.0, 0.52, r"$\tau$"),
    ):
        axes.text(x, y, text, ha="center", va="center", size=10)
    axes.annotate("", (3.2, 0.3), (6.8, 0.3), arrowprops={"arrowstyle": "<->"})
    axes.set_yticks([0.35, 1.85], ["MW", "laser"])
    axes.set(title="1. Choose a sequence", xlabel="time (not to scale)", xticks=[], ylim=(-0.2, 2.6))
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)


@styled
def fisher(closed: Check, dephased: Check, classical: Check, quantum: Check, coherence: Check) -> Figure:
    """Fisher information and coherence from the engine (circles) on their closed forms (lines)."""
    figure, grid = plt.subplots(2, 2, figsize=(6.5, 5.2))
    first, second, third, fourth = grid.flat

    def draw(axes: Axes, check: Check, unit: float, colour: str, label: str = "") -> None:
        axes.plot(check.points * _MICRO, check.exact / unit, color=colour, linewidth=1.3, label=label)
        axes.plot(check.points[::3] * _MICRO, check.computed[::3] / unit, "o", color=colour, mfc="none", ms=5)

    information = r"information (1/µT$^2$)"
    draw(first, closed, _MICRO**2, palette.BLACK)
    first.set(title="(a) No dissipation", xlabel=_TIME, ylabel=information)
    draw(second, dephased, _MICRO**2, palette.VIOLET)
    second.set(title="(b) With dephasing", xlabel=_TIME, ylabel=information)
    draw(third, quantum, _MICRO**2, palette.BLACK, "quantum")
    draw(third, classical, _MICRO**2, palette.VIOLET, "readout")
    third.set(title="(c) Along the fringe", xlabel=_FIELD, ylabel=information)
    third.set_ylim(top=1.3 * quantum.exact.max() / _MICRO**2)
    third.legend(loc="upper center", ncols=2, borderaxespad=0, columnspacing=1)
    draw(fourth, coherence, 1, palette.VIOLET)
    fourth.set(title="(d) The coherence", xlabel=_TIME, ylabel="$|c|$")
    return figure


@styled
def convergence(
    steps: np.ndarray,
    stepped: Mapping[str, np.ndarray],
    tolerances: np.ndarray,
    adaptive: np.ndarray,
) -> Figure:
    """The errors (state, tangent) of the fixed-step integrators and of the adaptive one."""
    figure, (fixed, free) = plt.subplots(1, 2, figsize=(6.5, 3.7), sharey=True)

    def draw(axes: Axes, x: np.ndarray, errors: np.ndarray, colour: str, name: str) -> None:
        axes.loglog(x, errors[:, 0], "o-", color=colour, markersize=4, label=f"{name}, state")
        axes.loglog(x, errors[:, 1], "s--", color=colour, markersize=4, mfc="none", label=f"{name}, tangent")

    for (name, errors), colour in zip(stepped.items(), (palette.VIOLET, palette.MAGENTA), strict=True):
        draw(fixed, steps * 1e9, errors, colour, name)
    fixed.set(title="(a) Fixed steps", xlabel="step (ns)", ylabel="relative error")
    fixed.set_xticks(steps * 1e9, [f"{step:g}" for step in steps * 1e9])
    fixed.set_xticks([], minor=True)
    draw(free, tolerances, adaptive, palette.LIME, "adaptive")
    free.set(title="(b) Adaptive steps", xlabel="tolerance")
    figure.legend(loc="outside lower center", ncols=3)
    return figure
