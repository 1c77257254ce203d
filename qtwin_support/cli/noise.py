"""The commands about the noise of a running instrument."""

from pathlib import Path
from typing import Annotated

import typer

from qtwin_support.cli.lab import RangeOption, UnitOption, XOption
from qtwin_support.cli.options import (
    DecimalOption,
    DeviceArgument,
    Outputs,
    SensorOption,
    SetOption,
    SheetOption,
    device_files,
    load_device,
    option,
    with_outputs,
)
from qtwin_support.errors import InputError

TimesOption = Annotated[
    str | None, option("START:STOP:N[:log]", "The averaging times, as in 1ms:100s:30:log.")
]


@with_outputs()
def noise(
    outputs: Outputs,
    record: Annotated[Path, typer.Argument(help="A table of times and values, in any form that fit reads.")],
    device: Annotated[
        str | None, option("DEVICE", "Compare the record with this device's budget.", "--device")
    ] = None,
    settings: SetOption = None,
    sensor: SensorOption = None,
    x: XOption = None,
    y: Annotated[str | None, option("COLUMN", "The signal.", "--y")] = None,
    minus: Annotated[str | None, option("COLUMN", "A reference to subtract from the signal.")] = None,
    unit: UnitOption = None,
    y_unit: Annotated[str | None, option("nT", "The unit of the signal, if its heading has none.")] = None,
    rate: Annotated[str | None, option("1kHz", "The sampling rate, if there is no column of times.")] = None,
    slope: Annotated[str | None, option("2mV/nT", "Divide the signal by this calibration.")] = None,
    kept: RangeOption = None,
    times: TimesOption = None,
    resolution: Annotated[str | None, option("0.1Hz", "The width of a frequency bin.")] = None,
    sheet: SheetOption = None,
    decimal: DecimalOption = None,
) -> None:
    """Find the noise density, the lines and the Allan deviation of a record."""
    from qtwin_support.lab import record_noise

    compared = device is not None or sensor is not None
    if settings and not compared:
        raise InputError("--set changes a device. Name one with --device.")
    loaded = load_device(device, settings, sensor) if compared else None
    outputs.check([record, *device_files(device, settings)])
    result = record_noise(
        record,
        x=x,
        y=y,
        minus=minus,
        unit=unit,
        y_unit=y_unit,
        rate=rate,
        slope=slope,
        range=kept,
        times=times,
        resolution=resolution,
        sheet=sheet,
        decimal=decimal,
    )
    if loaded is not None:
        from qtwin_support.studies.comparison import compare_noise

        result = compare_noise(result, loaded)
    outputs.save(result)
    outputs.show(result, above=result.data.attrs["read"])


@with_outputs()
def spectrum(
    outputs: Outputs,
    device: DeviceArgument = None,
    frequencies: Annotated[
        str | None, option("START:STOP:N[:log]", "The frequencies, as in 1Hz:10kHz:200:log.")
    ] = None,
    times: TimesOption = None,
    settings: SetOption = None,
    sensor: SensorOption = None,
) -> None:
    """Compute a device's noise density by source, its response and its Allan deviation."""
    from qtwin_support.studies.spectrum import spectrum

    loaded = load_device(device, settings, sensor)
    outputs.check(device_files(device, settings))
    outputs.deliver(spectrum(loaded, frequencies=frequencies, times=times))


@with_outputs()
def simulate(
    outputs: Outputs,
    device: DeviceArgument = None,
    *,
    duration: Annotated[str, option("2s", "The length of the record.")],
    rate: Annotated[str | None, option("1kHz", "Average the shots down to this rate.")] = None,
    seed: Annotated[int | None, option("N", "Replace the device's seed.")] = None,
    settings: SetOption = None,
    sensor: SensorOption = None,
) -> None:
    """Draw a synthetic record of a device's estimates. Keep it with --csv or --out."""
    from qtwin_support.studies.simulation import simulate

    loaded = load_device(device, settings, sensor)
    outputs.check(device_files(device, settings))
    outputs.deliver(simulate(loaded, duration, rate=rate, seed=seed))
