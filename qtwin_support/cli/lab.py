"""The commands that read measured files: `qtwin charge` and `qtwin fit`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from qtwin_support.cli.options import (
    DecimalOption,
    Outputs,
    SensorOption,
    SheetOption,
    Texts,
    option,
    with_outputs,
)
from qtwin_support.errors import InputError, unknown_name

XOption = Annotated[str | None, option("COLUMN", "The abscissa, by name or number.", "--x")]
UnitOption = Annotated[str | None, option("us", "The unit of the abscissa, if its heading has none.")]
RangeOption = Annotated[
    str | None, option("START:STOP", "The part to use, with units. Either end may be left out.", "--range")
]


@with_outputs("plot")
def charge(
    outputs: Outputs,
    spectra: Annotated[list[Path], typer.Argument(metavar="SPECTRUM...", help="Photoluminescence spectra.")],
    nv0: Annotated[
        Path | None, option("FILE", "A spectrum of NV0 alone. Without one, give a series.")
    ] = None,
    nv_minus: Annotated[Path | None, option("FILE", "A spectrum of NV- alone.")] = None,
    brightness_ratio: Annotated[str, option("K", "Light from one NV- centre over that from one NV0.")] = "1",
    excitation: Annotated[
        str, option("LENGTH", "The laser's wavelength, which places the Raman line.")
    ] = "532nm",
    raman_width: Annotated[str, option("LENGTH", "The width left out around the Raman line.")] = "5nm",
    background: Annotated[str, option("auto|COUNT|FILE", "The offset, or a dark spectrum.")] = "auto",
    band: Annotated[str | None, option("LOW:HIGH", "The wavelengths to use, as in 560nm:710nm.")] = None,
    recipe: Annotated[str, option("full|paper", "'paper' leaves the Raman line in.")] = "full",
    x: XOption = None,
    y: Annotated[Texts, option("COLUMN", "The counts. Repeat it, or give 'all'.", "--y")] = None,
    unit: UnitOption = None,
    sheet: SheetOption = None,
    decimal: DecimalOption = None,
    out: Annotated[Path | None, option("FILE.csv", "Save the fractions as a table.")] = None,
    power: Annotated[Texts, option("1mW", "For the table: each spectrum's laser power, in turn.")] = None,
    spot: Annotated[
        str | None, option("LENGTH", "For the table: the spot's diameter, to give intensities.")
    ] = None,
) -> None:
    """Find the NV- fraction from photoluminescence spectra."""
    from qtwin_support.lab import charge_state

    if (power or spot) and not out:
        raise InputError("--power and --spot label the rows of a table. Name its file with --out.")
    outputs.check([*spectra, nv0, nv_minus, Path(background)], out=out)
    result = charge_state(
        spectra,
        nv0=nv0,
        nv_minus=nv_minus,
        brightness_ratio=brightness_ratio,
        excitation=excitation,
        raman_width=raman_width,
        background=background,
        band=band.split(":") if band else None,
        recipe=recipe.lower(),
        x=x,
        y=y or (),
        unit=unit,
        sheet=sheet,
        decimal=decimal,
    )
    if out:
        result.save(out, power or (), spot)
    outputs.save(result)
    outputs.show(result, above="\n".join(result.read))


@with_outputs("plot")
def fit(
    outputs: Outputs,
    kind: Annotated[str, typer.Argument(help="odmr, rabi, ramsey, echo, t1, saturation, contrast or fid.")],
    file: Annotated[Path, typer.Argument(help="A table: text, qudi, a workbook or a file of arrays.")],
    x: XOption = None,
    y: Annotated[str | None, option("COLUMN", "The signal.", "--y")] = None,
    minus: Annotated[str | None, option("COLUMN", "A reference to subtract from the signal.")] = None,
    error: Annotated[str | None, option("COLUMN|none", "The signal's standard errors.")] = None,
    unit: UnitOption = None,
    span: RangeOption = None,
    stretch: Annotated[str | None, option("NUMBER|free", "The exponent of a decay.")] = None,
    hyperfine: Annotated[
        str | None, option("none|14N|15N", "Ramsey and ODMR: the nucleus. By default, the best.")
    ] = None,
    background: Annotated[
        str | None, option("constant|linear|both|none", "Saturation: the background.")
    ] = None,
    waits: Annotated[
        str | None, option("N", "Echo: how often the time fits between the pi/2 pulses. 1, or 2 for qudi.")
    ] = None,
    lines: Annotated[str | None, option("N", "ODMR: the number of lines. By default, the best.")] = None,
    form: Annotated[str | None, option("FORM", "ODMR: dips, peaks, derivative or magnitude.")] = None,
    bright: Annotated[str | None, option("COLUMN", "Contrast: the bright transient.")] = None,
    dark: Annotated[str | None, option("COLUMN", "Contrast: the dark transient.")] = None,
    start: Annotated[
        str | None, option("TIME", "Contrast: when the gate opens. By default, with the laser.")
    ] = None,
    window: Annotated[str | None, option("TIME", "Contrast: the gate's length. By default 300ns.")] = None,
    normalise: Annotated[
        str | None, option("START:STOP", "Contrast: late times to scale each one by.")
    ] = None,
    bin_width: Annotated[
        str | None, option("TIME", "Contrast: the step, if there is no time column.")
    ] = None,
    sheet: SheetOption = None,
    decimal: DecimalOption = None,
    write: Annotated[Path | None, option("DEVICE.yaml", "Put the result into a device file.")] = None,
    sensor: SensorOption = None,
) -> None:
    """Fit a measured curve or spectrum, and write what it gives into a device file."""
    from qtwin_support.lab import fit_contrast, fit_curve
    from qtwin_support.lab.fits.fitting import KINDS

    if (kind := kind.lower()) not in (*KINDS, "contrast"):
        raise unknown_name("kind of fit", kind, (*KINDS, "contrast"))
    curve = _given(y=y, minus=minus, error=error, stretch=stretch, hyperfine=hyperfine, background=background)
    curve |= _given(range=span, waits=waits, lines=lines, form=form)
    gate = _given(bright=bright, dark=dark, start=start, window=window, bin_width=bin_width)
    gate |= _given(normalise=normalise and normalise.split(":"))
    if stray := curve if kind == "contrast" else gate:
        raise InputError(
            f"--{next(iter(stray)).replace('_', '-')} does not apply to a {kind} fit. Leave it out."
        )
    own = None
    if sensor is not None:
        from qtwin_support.sensors.custom.shot import loaded_from
        from qtwin_support.sensors.loading.sensor_file import sensor_class

        if not write:
            raise InputError("--sensor gives the class of a device file. Name that file with --write.")
        own = sensor_class(sensor)
    outputs.check([file, loaded_from(own) if own else None], write=write)

    reading = _given(x=x, unit=unit, sheet=sheet, decimal=decimal)
    result = (
        fit_contrast(file, **reading, **gate)
        if kind == "contrast"
        else fit_curve(kind, file, **reading, **curve)
    )
    outputs.save(result)
    notes = []
    if write:
        from qtwin_support.lab.fits.write_device import record_fit

        notes.append(record_fit(result, write, own))
    outputs.show(result, above=result.read, below=notes)


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}
