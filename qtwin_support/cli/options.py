"""The arguments that several commands share, and what is done with them."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qtwin_support.errors import InputError, quoted
from qtwin_support.files import check_writable

if TYPE_CHECKING:
    from qtwin_support.sensors.device import Device
    from qtwin_support.studies.result import Result

DeviceArgument = Annotated[
    str, typer.Argument(metavar="DEVICE", help="A device file, or a preset such as nv-lab.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Replace a field, as in t2_star=2.4us."),
]
SweepOption = Annotated[
    list[str] | None,
    typer.Option("--sweep", metavar="NAME=START:STOP:N[:log]", help="Add an axis, as in tau=0.1us:3us:30."),
]
OutOption = Annotated[
    Path | None, typer.Option("--out", metavar="FILE.nc", help="Save the result as netCDF.")
]
PlotOption = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", help="Save a figure: png, pdf or svg.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, in SI, in place of the table.")]


def named_values(option: str, pairs: list[str] | None) -> dict[str, str]:
    """NAME=VALUE arguments as a dictionary."""
    from qtwin_support.sensors.device_file import field_name

    values: dict[str, str] = {}
    for pair in pairs or []:
        written, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"{option} {quoted(pair)}: needs the form NAME=VALUE, with no space around '='.")
        if (name := field_name(written)) in values:
            raise InputError(f"{option}: {quoted(name)} is given twice. Keep one.")
        values[name] = value.strip()
    return values


def load_device(source: str, settings: list[str] | None) -> "Device":
    from qtwin_support.sensors.device_file import parse_settings
    from qtwin_support.sensors.loading import load

    values = named_values("--set", settings)
    return load(
        source, **{name: parse_settings(x) if x[:1] in ("{", "[") else x for name, x in values.items()}
    )


def check_destinations(out: Path | None, plot: Path | None, axes: int) -> None:
    """Refuse files that cannot be written, before the work is done."""
    for path in filter(None, (out, plot)):
        check_writable(path)
    if plot:
        from qtwin_support.plot.results import check_plottable

        check_plottable(axes, plot)
        if out and out.resolve() == plot.resolve():
            raise InputError(f"{out}: is named by both --out and --plot. Give each its own file.")


def deliver(result: "Result", out: Path | None, plot: Path | None, as_json: bool, **extra: Any) -> None:
    if out:
        result.save(out)
    if plot:
        result.plot(plot)
    print(json.dumps(result.to_dict() | extra, allow_nan=False) if as_json else result)
