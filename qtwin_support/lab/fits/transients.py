"""The readout contrast, from the fluorescence transients of a bright and a dark spin state.

They may come as one long trace, whose laser pulses are cut out and laid over each other.
"""

import math
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from os import PathLike

import numpy as np

from qtwin_support.errors import InputError, PhysicsWarning, naming
from qtwin_support.lab.charge.emission import noise
from qtwin_support.lab.fits.estimates import Estimate, Fit, setting
from qtwin_support.lab.fits.pulse_scans import FEWEST_PULSES, rabi_contrast, relaxes
from qtwin_support.lab.fits.separable import Points
from qtwin_support.lab.flaws import clipped_at, clipping_caution, missing_codes
from qtwin_support.readers.columns import ERROR_NAME, is_bookkeeping
from qtwin_support.readers.tables import Column, Table, read_table
from qtwin_support.units import Quantity, format_quantity

_BIN_WIDTH = re.compile(r"(?i)bin[ _]?width \((\w+)\)\s*[:=]\s*(\S+)")
_TIME, _DURATION = Quantity("s"), Quantity("s", positive=True)
_HIGHEST = 0.6

MAX_PULSES = 20_000

# A pulse must stand this many standard deviations of the smoothed noise above the dark level.
_CLEAR = 16
_FEWEST_BINS = 5


@dataclass(frozen=True, eq=False, repr=False)
class ContrastFit(Fit):
    """A contrast with its data: the two transients against `time`, and the `gate` they were summed over."""

    time: np.ndarray
    bright: Column
    dark: Column
    gate: tuple[float, float]


def fit_contrast(
    path: str | PathLike[str],
    *,
    x: str | int | None = None,
    bright: str | int | None = None,
    dark: str | int | None = None,
    unit: str | None = None,
    bin_width: float | str | None = None,
    start: float | str | None = None,
    window: float | str = "300 ns",
    normalise: Sequence[float | str] | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
) -> ContrastFit:
    """C = 1 - (dark counts) / (bright counts), both summed over one gate.

    The file holds a transient in each column or row, or one trace with two laser pulses or a train of them.
    Pulses are called 'pulse 1', 'pulse 2' and so on, and times are those of the first.

    Args:
        x, unit: the time column and its unit. A matrix with no such column needs `bin_width`,
            unless its header gives that, as qudi's does.
        bright, dark: the two columns or pulses. By default, the brightest and the darkest in the gate.
            If ten or more follow a damped Rabi oscillation, the contrast is its full swing at the start.
        start, window: the gate. By default it opens when the light reaches half its height.
        normalise: two late times. Each transient is divided by its mean between them, to undo drift.
        sheet, decimal: see `read_table`.

    >>> t, bright, dark = np.arange(0, 1000, 10), np.full(100, 1000), np.full(100, 700)
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "data.csv")
    ...     np.savetxt(path, np.c_[t, bright, dark], delimiter=",", header="t (ns),bright,dark")
    ...     fit = fit_contrast(path)
    >>> round(fit.parameters["contrast"].value, 6)
    0.3
    """
    table = read_table(path, sheet=sheet, decimal=decimal)
    cautions: list[str] = []
    time, traces, layout = _transients(table, x, unit, bin_width, cautions)
    if layout == "columns" and len(traces) > 2:
        named = [table.column(selector).name for selector in (bright, dark) if selector is not None]
        traces = _of_light(traces, Column("time", "s", time), named)
    counts = np.array([trace.values for trace in traces])
    mean = counts.mean(axis=0)
    half_height = (mean.min() + np.quantile(mean, 0.98)) / 2
    lit = time[np.argmax(mean >= half_height)] if mean[0] < mean.max() / 3 and layout != "trace" else time[0]
    opening = lit if start is None else setting("start", _TIME, start)
    gate = opening, opening + setting("window", _DURATION, window)
    sums, variances = _summed(counts, time, gate, path)
    scale = np.ones(len(traces))
    if normalise is not None:
        if len(normalise) != 2:
            raise InputError("normalise: needs two times, as in 1us:2.5us.")
        late, more = _summed(counts, time, [setting("normalise", _TIME, t) for t in normalise], path)
        scale, variances = late.mean() / late, variances + more

    def index(selector: str | int | None, default: np.intp) -> int:
        if selector is None:
            return int(default)
        # Transients that were cut out or turned round are no columns of the file.
        name = (table if layout == "columns" else replace(table, columns=traces)).column(selector).name
        if name not in names:
            raise InputError(f"{path}: the column '{selector}' is not a transient. Choose another.")
        return names.index(name)

    names = [trace.name for trace in traces]
    i, j = index(bright, np.argmax(sums * scale)), index(dark, np.argmin(sums * scale))
    if i == j:
        raise InputError(f"{path}: '{names[i]}' is both bright and dark. Choose with --bright and --dark.")
    ratio = float(sums[j] * scale[j] / (sums[i] * scale[i]))
    contrast = Estimate(1 - ratio, ratio * math.sqrt(variances[i] + variances[j]))

    span = " to ".join(format_quantity(t, "s") for t in gate)
    model, objections = f"1 - dark / bright, summed from {span}", []
    chosen = len(traces) > 2 and None in (bright, dark)
    scan = Points(np.arange(len(traces), dtype=float), sums * scale, sums * scale * np.sqrt(variances))
    is_scan = bright is None and dark is None and len(traces) >= FEWEST_PULSES and variances.min() > 0

    if is_scan and (swing := rabi_contrast(scan)):
        if swing.value > contrast.value + swing.error:
            cautions.append(
                "the pulses follow a damped oscillation, so none is fully dark: the two extremes give "
                f"{contrast}. The contrast is its full swing at the start, if the drive was on resonance"
            )
        contrast, model = swing, f"{model}, at the start of the oscillation over all pulses"
    elif contrast.value < 4 * contrast.error:
        cautions.append("the contrast is not clear of the noise. Average for longer, or check the columns")
    elif is_scan and relaxes(scan):
        objections.append(
            "the pulses settle on one level, as in a scan of T1 or of an echo, so the last are a mixed state "
            "and the contrast is too low. Use a Rabi scan, or name --bright and --dark"
        )
    elif chosen and contrast.value < 40 * contrast.error:
        cautions.append(
            "picking the extremes of noisy transients flatters the contrast. Name --bright and --dark"
        )
    if contrast.value > _HIGHEST and chosen:
        objections.append(
            "no NV readout has so much contrast, so a column is no transient. Name --bright and --dark"
        )
    # The dark level is often zero in every bin, so only the top can be a rail.
    if (top := counts[i].max()) in clipped_at(counts[i]):
        objections.append(clipping_caution(names[i], counts[i], [top]))
    cautions += objections
    for message in cautions:
        warnings.warn(f"{path}: {message}", PhysicsWarning, stacklevel=2)
    found = "" if layout == "columns" else f"Found {len(traces):,} pulses in its {layout}. "
    read = f"{table.describe()}. {found}Took '{traces[i]}' as bright and '{traces[j]}' as dark."
    light, dim = [Column(traces[k].name, traces[k].unit, counts[k] * scale[k]) for k in (i, j)]
    fitted = {"contrast": contrast}
    return ContrastFit(
        "contrast",
        model,
        fitted,
        read,
        table.synthetic,
        cautions,
        time,
        light,
        dim,
        gate,
        objection=next(iter(objections), ""),
    )


def _of_light(traces: list[Column], time: Column, named: list[str]) -> list[Column]:
    """Without errors, settings and counters, unless they are `named` or too little else is left."""
    kept = [
        c for c in traces if c.name in named or not (ERROR_NAME.fullmatch(c.name) or is_bookkeeping(c, time))
    ]
    return kept if len(kept) > 1 else traces


def _transients(
    table: Table, x: str | int | None, unit: str | None, bin_width: float | str | None, cautions: list[str]
) -> tuple[np.ndarray, list[Column], str]:
    """Rising times in seconds, the transients without blanks, and their layout: columns, rows or trace."""
    if bin_width is not None and unit is not None:
        raise InputError("--bin-width stands in for a column of times. Leave out --unit, or --bin-width.")
    noted = _BIN_WIDTH.search("\n".join(table.preamble))
    axis, layout = table.abscissa(x if x is not None or unit else table.measured_in("s")), "columns"
    traces = table.signals(axis)
    if bin_width is not None or (noted and x is None and not (unit or table.measured_in("s"))):
        # A first column that only ever rises numbers the bins.
        if len(axis.values) < 5 or not (np.diff(axis.values) > 0).all():
            traces = [c for c in table.columns if not c.is_text and np.isfinite(c.values).any()]
            if _runs_along_rows(traces):
                traces, layout = _pulses(np.transpose([c.values for c in traces]), axis.unit), "rows"
        width = f"{noted[2]} {noted[1]}" if noted and bin_width is None else bin_width
        step = setting("bin width", _DURATION, width)
        time = step * np.arange(len((traces or [axis])[0].values))
        if bin_width is not None and abs((own := _stated_width(axis, noted) or step) / step - 1) > 0.01:
            cautions.append(
                f"the file gives bins of {format_quantity(own, 's')}, but they were taken to be "
                f"{format_quantity(step, 's')}, as --bin-width asks"
            )
    else:
        with naming(table.path):
            time = axis.si("s", unit, "--unit (or --bin-width, if there is no time column)")
        traces = [c for c in table.columns[table.columns.index(axis) :] if c in traces] or traces
    rows = np.flatnonzero(np.isfinite([time, *(c.values for c in traces)]).all(axis=0))
    if traces and rows.size:
        marked = missing_codes(np.ravel([c.values[rows] for c in traces]), zero=False)
        if (spoilt := marked.reshape(len(traces), -1).any(axis=0)).any():
            cautions.append(
                f"{spoilt.sum():,} bin(s) hold a placeholder, and were left out of every transient"
            )
            rows = rows[~spoilt]
    rows = rows[np.argsort(time[rows], kind="stable")]
    if not traces or len(rows) < 5:
        raise InputError(f"{table.path}: a contrast needs a bright and a dark column, of five bins or more.")
    time, traces = time[rows], [Column(c.name, c.unit, c.values[rows]) for c in traces]
    if len(traces) > 1:
        return time, traces, layout
    with naming(table.path):
        if np.ptp(np.diff(time)) > 0.5 * np.median(np.diff(time)):
            raise InputError("a trace of several pulses needs bins of one width, with none missing.")
        first, pulses = cut_pulses(traces[0].values)
    return time[first : first + pulses.shape[1]], _pulses(pulses, traces[0].unit), "trace"


def _stated_width(axis: Column, noted: re.Match[str] | None) -> float | None:
    """The width of a bin (s) by the file's column of times, or else by its header."""
    if axis.is_in("s") and len(axis.values) > 1:
        return float(np.nanmedian(np.abs(np.diff(axis.si("s")))))
    with suppress(InputError):
        return setting("bin width", _DURATION, f"{noted[2]} {noted[1]}") if noted else None
    return None


def _pulses(counts: np.ndarray, unit: str | None) -> list[Column]:
    return [Column(f"pulse {k}", unit, row, f"pulse {k}") for k, row in enumerate(counts, 1)]


def _runs_along_rows(traces: list[Column]) -> bool:
    """Whether each row of a bare matrix is a pulse. The light changes far more with time than with spin."""
    if len(traces) < 5 or any(c.heading for c in traces):
        return False
    counts = np.nan_to_num([c.values for c in traces], posinf=0, neginf=0)
    return counts.shape[1] < 5 or bool(counts.mean(axis=1).std() > 2 * counts.mean(axis=0).std())


def _summed(
    counts: np.ndarray, time: np.ndarray, span: Sequence[float], path: str | PathLike[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Each transient's sum over `span`, and its relative variance: Poisson if the counts are whole."""
    step = np.median(np.diff(time))
    inside = (time >= span[0] - step / 2) & (time < span[1] - step / 2)
    sums = counts[:, inside].sum(axis=1)
    if span[0] < time[0] - step or span[1] > time[-1] + 1.5 * step or (sums <= 0).any():
        asked, held = (" to ".join(format_quantity(t, "s") for t in ends) for ends in (span, time[[0, -1]]))
        raise InputError(
            f"{path}: has no full record of light from {asked}; it runs from {held}. Move the gate."
        )
    if (counts % 1 == 0).all():
        return sums, 1 / sums
    return sums, np.array([(noise(trace)[inside] ** 2).sum() for trace in counts]) / sums**2


def cut_pulses(counts: np.ndarray) -> tuple[int, np.ndarray]:
    """The first bin of the first pulse, and the pulses as (pulse, bin), each from its rising edge.

    They are cut to the shortest. One whose start or end the trace has missed is left out.
    """
    edges = _edges(counts)
    lengths = edges[:, 1] - edges[:, 0]
    inside = (edges[:, 0] > 0) & (edges[:, 1] < len(counts))
    # A pulse that touches an end of the trace is whole if it is as long as the others.
    usual = np.median(lengths[inside]) if inside.any() else lengths.max(initial=0)
    whole = inside | (np.abs(lengths - usual) <= 1 + 0.002 * usual)
    whole |= (edges[:, 0] > 0) & (lengths > usual / 2)
    edges = edges[whole & (lengths >= _FEWEST_BINS)]
    if not 2 <= len(edges) <= MAX_PULSES:
        raise InputError(
            f"a contrast needs a bright and a dark column, or one trace with 2 to {MAX_PULSES:,} whole laser "
            f"pulses and darkness between them. This trace has {len(edges):,}."
        )
    length = np.diff(edges).min()
    return int(edges[0, 0]), counts[edges[:, :1] + np.arange(length)]


def _edges(counts: np.ndarray) -> np.ndarray:
    """The first bin of each pulse and the bin after its last, under the least smoothing that shows them."""
    from scipy.ndimage import uniform_filter1d

    width, whole = 1, bool((counts % 1 == 0).all())
    while np.ptp(counts) and (width == 1 or width < len(counts) / 10):
        smooth = uniform_filter1d(counts, width, mode="nearest")
        dark = np.quantile(smooth, 0.02)
        lit = smooth > (dark + smooth.max()) / 2
        if not lit.any():
            break
        # The level at which the pulses settle is the same for both spin states; their first peak is not.
        height = np.median(smooth[lit]) - dark
        # Three quarters of a normal variable's sizes lie below 1.15 sigma. Sparse counts hide their noise.
        steps = np.abs(np.diff(counts))[lit[1:] | lit[:-1]]
        scatter = max(np.quantile(steps, 0.75) / 1.15 / np.sqrt(2), np.sqrt(height) * whole)
        if height > _CLEAR * scatter / np.sqrt(width):
            return _crossings(smooth, dark, height)
        width = 2 * width + 1
    return np.empty((0, 2), int)


def _crossings(smooth: np.ndarray, dark: float, height: float) -> np.ndarray:
    """Where the light passes 0.4 of its height, for each stretch that goes well above and well below that."""
    above = np.r_[False, smooth > dark + 0.2 * height, False]
    stretches = np.flatnonzero(above[1:] != above[:-1]).reshape(-1, 2)
    edges = []
    for start, stop in stretches[np.diff(stretches)[:, 0] >= _FEWEST_BINS]:
        part = (smooth[start:stop] - dark) / height
        if part.max() > 0.6:
            edges.append(start + np.flatnonzero(part > 0.4)[[0, -1]] + [0, 1])
    return np.array(edges, int).reshape(-1, 2)
