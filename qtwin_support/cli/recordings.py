"""The commands that read a recording of a heart."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from qtwin_support.cli.options import DecimalOption, Outputs, SheetOption, Texts, option, with_outputs
from qtwin_support.errors import InputError, naming, quoted

RecordingArgument = Annotated[
    Path, typer.Argument(metavar="RECORDING", help="A table, a WFDB header, or an npz or netCDF file.")
]


RateOption = Annotated[
    str | None, option("FREQUENCY", "The sampling rate, as in 1kHz, in place of the file's.")
]


@with_outputs("out", "plot")
def beats(
    outputs: Outputs,
    recording: RecordingArgument,
    channel: Annotated[Texts, option("NAME", "Use this channel. May be repeated.")] = None,
    rate: RateOption = None,
    sheet: SheetOption = None,
    decimal: DecimalOption = None,
) -> None:
    """Find the heartbeats in a recording. For research, not for diagnosis."""
    from qtwin_support.lab.cardiac import find_beats, read_recording
    from qtwin_support.lab.cardiac.export import Findings

    outputs.check([recording])
    # Beats do not depend on where the sensors point, so any direction will do for a file that gives none.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "--earth-field")
        read = read_recording(recording, earth_field=(0, 0, 1), rate=rate, sheet=sheet, decimal=decimal)
    outputs.deliver(Findings(find_beats(read, channel)))


@with_outputs("out", "plot")
def mcg(
    outputs: Outputs,
    recording: RecordingArgument,
    sensors: Annotated[
        Path | None, option("FILE", "A table: channel, x, y, z, nx, ny, nz, and any baseline.")
    ] = None,
    source: Annotated[str, option("current|magnetic", "The kind of dipole.")] = "current",
    conductor: Annotated[
        str, option("free|half-space", "Whether currents return through a flat chest.")
    ] = "free",
    position_unit: Annotated[
        str | None, option("UNIT", "That of positions that name none, as in mm.")
    ] = None,
    earth_field: Annotated[str | None, option("X,Y,Z", "Its direction, for scalar sensors.")] = None,
    reject: Annotated[
        int | None, option("N", "The principal components to remove: by default 1, or 0 if it is the heart.")
    ] = None,
    band: Annotated[str, option("LOW:HIGH", "Where the noise floors are read.")] = "1Hz:10Hz",
    towards: Annotated[str | None, option("X,Y,Z", "The direction from the array to the body.")] = None,
    depths: Annotated[
        str | None, option("LOW:HIGH", "The range of the search: by default 10mm:200mm.")
    ] = None,
    target: Annotated[
        str | None, option("LENGTH", "Map the localisation error, and give the noise that this error needs.")
    ] = None,
    rate: RateOption = None,
    unit: Annotated[str | None, option("UNIT", "The unit of channels that name none, as in pT.")] = None,
    sheet: SheetOption = None,
    decimal: DecimalOption = None,
) -> None:
    """Locate the source of a magnetocardiogram. For research, not for diagnosis."""
    from qtwin_support.lab.cardiac import analyse, read_recording
    from qtwin_support.lab.cardiac.dipoles import conductor_kind, dipole_kind
    from qtwin_support.lab.cardiac.export import Findings

    outputs.check([recording, sensors])
    kind, goal = dipole_kind(source), None if target is None else _quantities("--target", target, "m", 1)[0]
    options: dict[str, Any] = {
        "modes": reject,
        "conductor": conductor_kind(conductor),
        "band": _quantities("--band", band, "Hz", 2),
        "towards": _direction("--towards", towards),
        "depths": None if depths is None else _quantities("--depths", depths, "m", 2),
    }
    axis = _direction("--earth-field", earth_field)
    read = read_recording(
        recording,
        sensors,
        earth_field=axis,
        rate=rate,
        unit=unit,
        sheet=sheet,
        decimal=decimal,
        position_unit=position_unit,
    )
    result = analyse(read, kind, **options)
    outputs.deliver(Findings(result) if goal is None else Findings(result, result.error_map(), goal))


def _quantities(flag: str, text: str, unit: str, count: int) -> tuple[float, ...]:
    from qtwin_support.units import Quantity

    with naming(flag):
        values = tuple(Quantity(unit, positive=True).parse(part) for part in text.split(":"))
    if len(values) != count or sorted(set(values)) != list(values):
        raise InputError(f"{flag} {quoted(text)}: needs {'one value' if count == 1 else 'LOW:HIGH, rising'}.")
    return values


def _direction(flag: str, text: str | None) -> Any:
    from qtwin_support.lab.cardiac.region import unit_vector

    try:
        return None if text is None else unit_vector([float(part) for part in text.split(",")])
    except ValueError:
        raise InputError(f"{flag} {quoted(text)}: needs three numbers, not all zero, as in 0,0,-1.") from None
