"""`fit_curve`: from a file and its options to the fit of the right kind."""

import math
import warnings
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from os import PathLike

import numpy as np

from qtwin_support.constants import NITROGEN_HYPERFINE
from qtwin_support.engine.kernels.threads import one_blas_thread
from qtwin_support.errors import InputError, PhysicsWarning, naming, unknown_name
from qtwin_support.lab.fits import forms
from qtwin_support.lab.fits.cautions import first_grave
from qtwin_support.lab.fits.columns import MeasuredCurve, Selection, as_whole_echo, read_curve
from qtwin_support.lab.fits.curves import Judged, Models, best_fit
from qtwin_support.lab.fits.estimates import CurveFit, Estimate, setting
from qtwin_support.lab.fits.odmr.profiles import FORMS
from qtwin_support.lab.fits.odmr.scan import MAX_LINES
from qtwin_support.lab.fits.odmr.spectrum import fit_spectrum
from qtwin_support.lab.fits.revivals import echo_models, revival_cautions
from qtwin_support.lab.fits.separable import CurveModel, Points
from qtwin_support.lab.ranges import Range
from qtwin_support.readers.tables import read_table
from qtwin_support.units import Quantity

KINDS = ("saturation", "rabi", "ramsey", "echo", "t1", "odmr", "fid")
# In lifetimes.
_LATEST_START = 6


def fit_curve(
    kind: str,
    path: str | PathLike[str],
    *,
    x: str | int | None = None,
    y: str | int | None = None,
    minus: str | int | None = None,
    error: str | int | None = None,
    unit: str | None = None,
    range: Range = None,
    stretch: float | str | None = None,
    hyperfine: str | None = None,
    background: str | None = None,
    waits: float | str | None = None,
    lines: int | str | None = None,
    form: str | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
) -> CurveFit:
    """Fit a curve of up to 50,000 points, with no starting values.

    Where a kind has several models, the simplest is kept unless the data demand another. Errors are
    scaled to the scatter about the fit, but never below what a column of errors implies.

    Args:
        kind: saturation, rabi, ramsey, echo, t1, odmr or fid (a vapour's free-induction decay).
        x, y: the columns, by name or number. By default, the first two. Repeated sweeps are averaged.
        minus: a column to subtract from `y`. By default, the second signal of an alternating qudi file.
        error: a column of standard errors, or 'none'. By default, the next one if it is named as such.
        unit: the unit of `x`, if its heading has none.
        range: the part of `x` to fit, as '20 ns:' or (2e-8, None). Times before zero are left out.
        stretch: the exponent of the decay, or 'free'. By default it is fitted for ramsey and echo,
            is 1 for fid, and is 1 for the others unless the data demand otherwise.
        hyperfine: for ramsey and odmr: none, 14N or 15N.
        background: for saturation: constant, linear, both or none.
        waits: for echo: how many times `x` fits between the pi/2 pulses. It is 1, or 2 for a qudi file.
        lines: for odmr: their number, 1 to 8. A hyperfine multiplet is one line.
        form: for odmr: dips, peaks, derivative, or magnitude (a lock-in's R of the derivative).
        sheet, decimal: see `read_table`.

    Each of the result's `parameters` has a value and a standard error. Times and frequencies are in SI.
    An odmr fit gives those of its deepest line, all of its `lines`, and the `field` (T) or None.

    >>> t = np.linspace(0, 10, 40)
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "data.csv")
    ...     np.savetxt(path, np.c_[t, 1 + np.exp(-t / 2)], delimiter=",", header="delay (ms),signal")
    ...     fit = fit_curve("t1", path)
    >>> round(fit.parameters["t1"].value, 6)
    0.002
    """
    kind = _choice("kind of fit", kind, KINDS)
    for name, value, applies in (
        ("hyperfine", hyperfine, kind in ("ramsey", "odmr")),
        ("background", background, kind == "saturation"),
        ("stretch", stretch, kind not in ("saturation", "odmr")),
        ("waits", waits, kind == "echo"),
        ("lines", lines, kind == "odmr"),
        ("form", form, kind == "odmr"),
    ):
        if value is not None and not applies:
            raise InputError(f"{name}: does not apply to a {kind} fit. Leave it out.")
    isotopes = [_choice("hyperfine", hyperfine, NITROGEN_HYPERFINE)] if hyperfine else [*NITROGEN_HYPERFINE]
    line_forms, count = [_choice("form", form, FORMS)] if form else [*FORMS], _line_count(lines)
    exponents = _exponents(kind, stretch)
    backgrounds = (
        [_choice("background", background, forms.BACKGROUNDS)] if background else ["constant", "both"]
    )

    table = read_table(path, sheet=sheet, decimal=decimal)
    curve = read_curve(table, kind, Selection(x, y, minus, error, unit, range))
    curve, repeats = as_whole_echo(curve, table, waits) if kind == "echo" else (curve, 1.0)
    fit: CurveFit
    # Among many columns, a fit most often fails because it was given the wrong one.
    chosen = f": '{curve.y.name}' against '{curve.x.name}'" if len(table.columns) > 2 else ""
    with naming(f"{table.path}{chosen}"), one_blas_thread():
        curve, flaws = curve.without_flaws(repeats)
        if kind == "odmr":
            fit = fit_spectrum(curve.with_si_signal(), table.synthetic, line_forms, isotopes, count)
        else:
            models: Models = partial(_decay_models, kind, exponents, isotopes)
            if kind == "saturation":
                models = partial(_saturation_models, curve.x.unit or "", backgrounds)
            fit = _fit(kind, models, curve, repeats, table.synthetic)
    messages = [flaw.message for flaw in flaws] + fit.warnings
    fit = replace(fit, warnings=messages, objection=first_grave(flaws) or fit.objection)
    for message in fit.warnings:
        warnings.warn(f"{path}: {message}", PhysicsWarning, stacklevel=2)
    return fit


def _fit(kind: str, models: Models, curve: MeasuredCurve, waits: float, synthetic: bool) -> CurveFit:
    free = kind == "fid"
    found = best_fit(models, curve.with_si_signal() if free else curve, free, waits)
    model, values, origin = found.solution.model, found.solution.values, found.origin
    cautions, held = found.cautions, dict(model.held)
    if kind == "echo":
        cautions = [*revival_cautions(found.parameters, found.curve.x.values[-1]), *cautions]
        held["waits"] = waits
    elif free:
        held["delay"] = _delay(found)
    return CurveFit(
        kind,
        model.description + (", with t from the first point" if origin else ""),
        _with_noise(found) if free else found.parameters,
        found.curve.read,
        synthetic,
        [caution.message for caution in cautions],
        found.curve.x,
        found.curve.y,
        lambda x: model.curve(x - origin, values),
        objection=first_grave(cautions),
        held=held,
    )


def _delay(found: Judged) -> float:
    """The time from the start of a free decay to the first point that was fitted, or NaN if it is unknown."""
    if found.origin < _LATEST_START * found.parameters["t2"].value:
        return max(found.origin, 0.0)
    # Nothing would be left of a decay that began at this clock's zero.
    return math.nan if found.curve.has_start else 0.0


def _with_noise(found: Judged) -> dict[str, Estimate]:
    """A free decay's parameters, with the standard deviation of one sample about the fit."""
    unit, solution = found.curve.signal_unit, found.solution
    spare = len(solution.misfit) - len(solution.values)
    noise = float(np.linalg.norm(solution.misfit * found.points.sigma)) / math.sqrt(
        spare / found.curve.sweeps
    )
    fitted = found.parameters | {"noise": Estimate(noise, noise / math.sqrt(2 * spare))}
    for name in fitted.keys() & {"amplitude", "noise", "offset", "settling"}:
        fitted[name] = fitted[name]._replace(unit=unit)
    return {name: fitted[name] for name in ("frequency", "t2", "amplitude", "noise")} | fitted


def _choice(name: str, given: str, known: Collection[str]) -> str:
    found = next((choice for choice in known if choice.lower() == given.lower()), None)
    if found is None:
        raise unknown_name(name, given, known)
    return found


def _line_count(lines: int | str | None) -> int | None:
    if lines is None:
        return None
    count = setting("lines", Quantity(low=1, high=MAX_LINES), lines)
    if count % 1:
        raise InputError(f"lines: must be a whole number, but is {count:g}.")
    return int(count)


def _exponents(kind: str, stretch: float | str | None) -> list[float | None]:
    """The exponents to try. None is one that is fitted."""
    if stretch is not None:
        given = setting("stretch", Quantity(low=0.1, high=10, keywords=("free",)), stretch)
        return [None if isinstance(given, str) else given]
    return [None] if kind in ("ramsey", "echo") else [1.0] if kind == "fid" else [1.0, None]


def _saturation_models(unit: str, backgrounds: list[str], points: Points) -> list[CurveModel]:
    name = "saturation_power" if unit == "W" else "saturation_intensity"
    return [forms.saturation(points.x, name, unit, background) for background in backgrounds]


def _decay_models(
    kind: str, exponents: list[float | None], isotopes: list[str], points: Points
) -> list[CurveModel]:
    x, y, _ = points
    if kind == "ramsey":
        return [model for isotope in isotopes for model in forms.ramsey(x, y, isotope, exponents[0])]
    if kind == "fid":
        return list(forms.precession(x, y, exponents[0]))
    if kind == "rabi":
        return [forms.rabi(x, y, exponent) for exponent in exponents]
    if kind == "echo":
        return list(echo_models(points, exponents[0]))
    return [forms.decay(x, "t1", exponent) for exponent in exponents]
