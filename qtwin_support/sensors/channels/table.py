"""A measured noise spectrum, in whichever form the instrument gave it."""

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from qtwin_support.errors import InputError, InputWarning, quoted, unknown_name
from qtwin_support.units import to_si

MAX_POINTS = 200_000
_OPTIONS = ("file", "sheet", "decimal", "frequency", "density", "frequency_unit", "unit")


def psd_unit(unit: str) -> str:
    whole = unit if unit.isalpha() else f"({unit})"
    return f"{whole}^2/Hz" if unit else "1/Hz"


def density_in_si(values: Any, written: str, unit: str, frequency: Any) -> Any:
    """A density in `unit`^2/Hz, from a PSD, an ASD, dBc/Hz, dB/Hz or, for a phase, frequency noise."""
    plain = written.lower().replace(" ", "")
    with np.errstate(over="ignore"):
        if plain == "dbc/hz" and unit in ("rad", ""):
            # A single sideband holds half of the one-sided density (IEEE 1139).
            return 2 * 10 ** (np.asarray(values) / 10)
        if plain == "db/hz" and not unit:
            return 10 ** (np.asarray(values) / 10)
    forms = [(psd_unit(unit), 1, 0), (f"{unit or '1'}/sqrt(Hz)", 2, 0)]
    if unit == "rad":
        forms += [("Hz^2/Hz", 1, 2), ("Hz/sqrt(Hz)", 2, 2)]
    for target, power, divisor in forms:
        # Hz^2/Hz is Hz to Pint, and a column in plain Hz is no density.
        if "/" in written or "^" in written:
            with suppress(InputError):
                converted = to_si(values, written, target)
                return np.sign(converted) * np.abs(converted) ** power / frequency**divisor
    decibels = {"rad": ["dBc/Hz"], "": ["dBc/Hz", "dB/Hz"]}.get(unit, [])
    choices = ", ".join([*(form[0] for form in forms), *decibels])
    raise InputError(f"{quoted(written)} is not a density of this noise. Set `unit` to one like: {choices}.")


def _size(key: str, written: str, unit: str) -> float:
    """What one number in a column stands for, by which two units are compared."""
    return to_si(2.0, written, "Hz") if key == "frequency_unit" else density_in_si(2.0, written, unit, 3.0)


def read_spectrum_table(settings: Mapping[str, Any], unit: str) -> dict[str, tuple[float, ...]]:
    """`frequency` and `psd` in SI, from two columns of a `file` or from two lists."""
    for key in settings:
        if key not in _OPTIONS:
            raise unknown_name("parameter of table noise", key, _OPTIONS)
    units: dict[str, str | None] = {"frequency_unit": None, "unit": None}
    if "file" in settings:
        from qtwin_support.readers.tables import read_table

        table = read_table(
            Path(str(settings["file"])), sheet=settings.get("sheet"), decimal=settings.get("decimal")
        )
        # The columns may come in any order: hertz alone are a frequency, and hertz below a bar a density.
        hertz = [(k, c.unit or "") for k, c in enumerate(table.columns, 1) if "hz" in (c.unit or "").lower()]
        x, y = table.curve(
            settings.get("frequency", next((k for k, own in hertz if own.isalpha()), None)),
            settings.get("density", next((k for k, own in hertz if "/" in own), None)),
        )
        frequency, density, units = x.values, y.values, {"frequency_unit": x.unit, "unit": y.unit}
    else:
        try:
            frequency, density = np.array([settings["frequency"], settings["density"]], dtype=float, ndmin=2)
        except (KeyError, TypeError, ValueError):
            raise InputError(
                "a table needs a `file`, or lists `frequency` and `density` of equal length."
            ) from None
    written = {key: settings.get(key, found) for key, found in units.items()}
    if missing := [f"`{key}`" for key, found in written.items() if not found]:
        raise InputError(f"the table does not give its units. Set {' and '.join(missing)} beside `kind`.")
    for key, own in units.items():
        with suppress(InputError):
            if own and not math.isclose(_size(key, own, unit), _size(key, str(written[key]), unit)):
                message = (
                    f"{settings['file']}: has a column in {own}, but `{key}` has it read in {written[key]}."
                )
                warnings.warn(message, InputWarning, stacklevel=2)

    # An analyser's zero-frequency bin holds the mean, which is not noise.
    frequency, density = (
        to_si(frequency[frequency != 0], str(written["frequency_unit"]), "Hz"),
        density[frequency != 0],
    )
    if not (2 <= len(frequency) <= MAX_POINTS and frequency[0] > 0 and (np.diff(frequency) > 0).all()):
        raise InputError(f"a table needs 2 to {MAX_POINTS:,} positive frequencies, in rising order.")
    psd = density_in_si(density, str(written["unit"]), unit, frequency)
    if not (np.isfinite(psd + frequency) & (psd >= 0)).all():
        raise InputError(
            f"a density in {written['unit']} must be finite and not negative. Is the column in dB?"
        )
    return {"frequency": tuple(frequency.tolist()), "psd": tuple(psd.tolist())}
