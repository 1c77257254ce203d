"""The figures of `qtwin beats` and `qtwin mcg`, and their panels, which draw on the axes given."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from qtwin_support.display import palette
from qtwin_support.lab.cardiac import Beats, ErrorMap, Magnetocardiogram
from qtwin_support.lab.cardiac.export import Findings
from qtwin_support.lab.cardiac.monte_carlo import TARGET
from qtwin_support.lab.cardiac.recording import NOTICE, counted
from qtwin_support.plot.style import HALOED, SYNTHETIC, literal, mark_synthetic, styled, subplots

_PICO, _MILLI = 1e12, 1e3


def figure(found: Findings) -> Figure:
    if isinstance(found.result, Beats):
        return beats_figure(found.result)
    return source_figure(found.result, found.errors, found.target)


@styled
def beats_figure(beats: Beats) -> Figure:
    figure, (trace, intervals) = subplots(2, 1, figsize=(6.5, 4.4))
    beat_trace(trace, beats)
    beat_intervals(intervals, beats)
    trace.set_title("(a) The first beats")
    intervals.set_title(f"(b) Intervals: {counted(len(beats.times), 'beat')}")
    return _with_notice(figure)


@styled
def source_figure(
    result: Magnetocardiogram, errors: ErrorMap | None = None, target: float = TARGET
) -> Figure:
    """Each step from the spectra to the fit and, with `errors`, the two panels of `error_figure`."""
    rows = 2 if errors is None else 3
    figure, grid = subplots(rows, 2, figsize=(6.5, 2.9 * rows))
    steps = {
        "(a) Noise": spectra,
        f"(b) Mean of {counted(result.average.count, 'beat')}": mean_beat,
        "(c) The field at the QRS peak": field_map,
        "(d) The fit": fit_against_data,
    }
    for axes, (title, draw) in zip(grid.flat, steps.items(), strict=False):
        draw(axes, result)
        axes.set_title(title)
    if errors is not None:
        _error_panels(dict(zip("ef", grid[2], strict=True)), result, errors, target)
    return _with_notice(figure)


@styled
def error_figure(result: Magnetocardiogram, errors: ErrorMap, target: float = TARGET) -> Figure:
    figure, pair = subplots(1, 2, figsize=(6.5, 3.2), width_ratios=(1.3, 1))
    _error_panels(dict(zip("ab", pair, strict=True)), result, errors, target)
    return _with_notice(figure)


def _error_panels(pair: dict[str, Axes], result: Magnetocardiogram, errors: ErrorMap, target: float) -> None:
    plane, curve = pair.values()
    localisation_map(plane, errors, target, {"this recording": result.average.noise()})
    error_against_gain(curve, errors, target)
    for (letter, axes), title in zip(pair.items(), ("Localisation error", "Error against gain"), strict=True):
        axes.set_title(f"({letter}) {title}")
        if result.beats.recording.synthetic:
            mark_synthetic(axes)


def _with_notice(figure: Figure) -> Figure:
    """The footer says once what each panel would say over its data."""
    stamps = [text for axes in figure.axes for text in axes.texts if text.get_text() == SYNTHETIC]
    for stamp in stamps:
        stamp.remove()
    footer = f"All panels show {SYNTHETIC}. {NOTICE}" if stamps else NOTICE
    figure.supxlabel(footer, x=0.99, ha="right", size=10, style="italic")
    return figure


def beat_trace(axes: Axes, beats: Beats, seconds: float = 10.0) -> None:
    """The first `seconds` of the detector's trace, with the R peaks."""
    recording = beats.recording
    first = max(beats.samples[0] - round(recording.rate), 0)
    samples = np.arange(first, min(first + round(seconds * recording.rate), len(beats.trace)))
    shown = beats.samples <= samples[-1]
    axes.plot(recording.start + samples / recording.rate, beats.trace[samples], linewidth=0.8)
    axes.plot(beats.times[shown], beats.trace[beats.samples[shown]], "o", color=palette.MAGENTA, markersize=4)
    axes.set(xlabel="time (s)", ylabel="QRS band (R = 1)")
    _label(axes, beats)


def beat_intervals(axes: Axes, beats: Beats) -> None:
    """The interval before each beat. A missed beat doubles one, and a false beat splits one."""
    axes.plot(beats.times[1:], beats.intervals, ".", color=palette.VIOLET, markersize=3)
    for start, stop in beats.gaps[np.argsort(-np.diff(beats.gaps)[:, 0])[:100]]:
        axes.axvspan(start, stop, color=palette.GREY, alpha=0.3)
    axes.set(xlabel="time (s)", ylabel="interval (s)", ylim=(0, 1.2 * np.nanmax([*beats.intervals, 1])))
    _label(axes, beats)


def field_map(axes: Axes, result: Magnetocardiogram) -> None:
    """The QRS field after rejection, seen from above the array, with the fitted dipole.

    It shows the channels along the commonest axis, since different components make no one map.
    """
    region, sensors, source = result.model.region, result.sensors, result.source
    alignment = sensors.axes @ sensors.axes.T
    alignment = alignment[(np.abs(alignment) > 0.9).sum(axis=1).argmax()]
    shown = np.abs(alignment) > 0.9
    places = _MILLI * sensors.positions[shown] @ region.frame[:2].T
    values = _PICO * (result.average.qrs_map * np.sign(alignment))[shown]
    scale: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -np.abs(values).max(), "vmax": np.abs(values).max()}
    _surface(axes, places, values, scale)
    x, y = places.T
    dots = axes.scatter(x, y, c=values, s=22, edgecolors=palette.BLACK, linewidths=0.6, zorder=3, **scale)
    axes.figure.colorbar(dots, ax=axes, label="field (pT)", shrink=0.85)

    centre = _MILLI * region.frame[:2] @ source.position
    arm = (
        0.13 * np.ptp(places, axis=0).max() * region.frame[:2] @ source.moment / np.linalg.norm(source.moment)
    )
    axes.plot(*centre, "o", color=palette.BLACK, markersize=4, zorder=4)
    arrow = {"arrowstyle": "-|>", "color": palette.BLACK, "linewidth": 1.6}
    axes.annotate("", centre + arm, centre - arm, arrowprops=arrow, zorder=4, annotation_clip=False)
    axes.update_datalim([centre + arm, centre - arm])
    axes.set(xlabel=_direction(region.frame[0]), ylabel=_direction(region.frame[1]))
    axes.set_aspect("equal", adjustable="datalim")
    axes.use_sticky_edges = False
    axes.margins(0.06, 0.16)
    _label(axes, result.beats)


def _surface(axes: Axes, places: np.ndarray, values: np.ndarray, scale: dict[str, Any]) -> None:
    from scipy.interpolate import griddata

    if (
        len(np.unique(places.round(3), axis=0)) == len(places) > 3
        and np.linalg.matrix_rank(places - places[0]) == 2
    ):
        x, y = np.meshgrid(*np.linspace(places.min(axis=0), places.max(axis=0), 120).T)
        levels = np.linspace(scale["vmin"], scale["vmax"], 18)
        axes.contourf(x, y, griddata(places, values, (x, y), "cubic"), levels, extend="both", **scale)


def _direction(axis: np.ndarray) -> str:
    k = int(np.abs(axis).argmax())
    if abs(axis[k]) > 0.999:
        return f"{'−' if axis[k] < 0 else ''}{'xyz'[k]} (mm)"
    return f"along ({', '.join(f'{x:.2f}' for x in axis)}) (mm)"


def mean_beat(axes: Axes, result: Magnetocardiogram) -> None:
    """The averaged beat of every channel. The strongest stands out, and a line marks the field map."""
    average = result.average
    time, strongest = _MILLI * average.time, int(np.abs(average.qrs_map).argmax())
    axes.plot(time, _PICO * average.field.T, color=palette.GREY, linewidth=0.5, alpha=0.7)
    name = literal(result.sensors.names[strongest][:20])
    axes.plot(time, _PICO * average.field[strongest], color=palette.VIOLET, label=f"channel {name}")
    axes.axvline(time[average.peak], color=palette.BLACK, linewidth=0.6, linestyle=":")
    axes.set(xlabel="time from the R peak (ms)", ylabel="field (pT)")
    axes.legend(loc="upper right", handlelength=1)
    _label(axes, result.beats)


def spectra(axes: Axes, result: Magnetocardiogram) -> None:
    """The median channel's spectrum before and after the rejection, with the band of the floors."""
    curves = [("before", result.before, palette.MAGENTA), ("after", result.after, palette.VIOLET)]
    for name, spectrum, colour in (
        curves if result.rejected.size else [("floor", result.before, palette.VIOLET)]
    ):
        label = f"{name}: {_PICO * spectrum.floor(result.band):.3g} pT/√Hz"
        axes.loglog(
            spectrum.frequency[1:-1], _PICO * spectrum.typical[1:-1], color=colour, lw=1.1, label=label
        )
    axes.axvspan(*result.band, color=palette.GREY, alpha=0.15, linewidth=0)
    axes.set(xlabel="frequency (Hz)", ylabel="density (pT/√Hz)")
    axes.set_ylim(bottom=axes.get_ylim()[0] / 20)
    axes.legend(loc="lower left", handlelength=1)
    _label(axes, result.beats)


def fit_against_data(axes: Axes, result: Magnetocardiogram) -> None:
    """The fitted dipole's field against the QRS field, both after the rejection."""
    axes.axline((0, 0), slope=1, color=palette.GREY, linewidth=0.8)
    measured, fitted = _PICO * result.average.qrs_map, _PICO * result.fitted_map
    noise = _PICO * result.average.noise() or None
    axes.errorbar(measured, fitted, xerr=noise, fmt="o", color=palette.VIOLET, markersize=3.5, elinewidth=0.8)
    text = f"{_MILLI * result.source.depth:.0f} mm deep\nmisfit {100 * result.source.residual:.2g} %"
    axes.text(0.04, 0.96, text, transform=axes.transAxes, va="top", size=10)
    axes.set(xlabel="QRS field (pT)", ylabel=f"{result.source.kind} dipole (pT)")
    _label(axes, result.beats)


def localisation_map(
    axes: Axes, errors: ErrorMap, target: float = TARGET, marks: Mapping[str, float] | None = None
) -> None:
    """The rms error over noise and gain, with the contour of `target`. `marks` are noises to star at 1 %."""
    rows, columns = errors.noise > 0, errors.gain > 0
    x, y = _PICO * errors.noise[rows], 100 * errors.gain[columns]
    rms = _MILLI * errors.rms[rows][:, columns].T
    mesh = axes.pcolormesh(x, y, rms, norm=LogNorm(), shading="gouraud", rasterized=True)
    axes.set(xlabel="noise of the average (pT)", ylabel="gain error (%)", xscale="log", yscale="log")
    axes.figure.colorbar(mesh, ax=axes, label="rms error (mm)")
    if rms.min() < _MILLI * target < rms.max():
        # Squared errors add, so contouring them follows the true curve between the points of the map.
        contour = axes.contour(x, y, rms**2, [(_MILLI * target) ** 2], colors="white", linewidths=1.5)
        axes.clabel(contour, fmt=lambda _: f"{_MILLI * target:g} mm", fontsize=9)
    for name, noise in (marks or {}).items():
        if x[0] <= _PICO * noise <= x[-1]:
            axes.plot(_PICO * noise, 1, "*", color="white", markeredgecolor=palette.BLACK, markersize=12)
            place = _PICO * noise, 1
            axes.annotate(literal(name), place, (-8, 0), ha="right", textcoords="offset points", **HALOED)


def error_against_gain(axes: Axes, errors: ErrorMap, target: float = TARGET) -> None:
    """The rms error against the gain error, at the lowest noise of the map."""
    gains = errors.gain > 0
    label = f"noise {_PICO * errors.noise[0]:.2g} pT" if errors.noise[0] else "no noise"
    axes.loglog(
        100 * errors.gain[gains], _MILLI * errors.rms[0, gains], "o-", color=palette.VIOLET, ms=4, label=label
    )
    axes.axhline(
        _MILLI * target, color=palette.GREY, linestyle="--", linewidth=1, label=f"{_MILLI * target:g} mm"
    )
    axes.set(xlabel="gain error (%)", ylabel="rms error (mm)")
    axes.set_ylim(bottom=axes.get_ylim()[0] / 3)
    axes.legend(loc="lower right", handlelength=1.4)


def _label(axes: Axes, beats: Beats) -> None:
    if beats.recording.synthetic:
        mark_synthetic(axes)
