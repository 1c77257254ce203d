"""The commands. Each imports what it needs when it runs, so that help is instant."""

import re
import textwrap
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from qtwin_support.cli import lab, noise, recordings, running
from qtwin_support.cli.options import (
    Commands,
    DecimalOption,
    DeviceArgument,
    Outputs,
    SensorOption,
    SetOption,
    SweepOption,
    Texts,
    device_files,
    load_device,
    named_values,
    option,
    switch,
    with_outputs,
)
from qtwin_support.cli.running import with_run_options
from qtwin_support.errors import InputError, PhysicsWarning, quoted
from qtwin_support.files import atomic_write
from qtwin_support.version import __version__

app = typer.Typer(
    cls=Commands,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"qtwin {__version__}")
        raise typer.Exit


@app.callback()
def qtwin(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """A digital twin of quantum sensors: what limits sensitivity, accuracy and robustness."""


@app.command()
def init(
    file: Annotated[Path, typer.Argument(help="The file to create.")] = Path("my-device.yaml"),
    preset: Annotated[str | None, typer.Option(help="The preset to start from. By default, nv-lab.")] = None,
    sensor: SensorOption = None,
) -> None:
    """Write a commented device file to start from, and list the presets."""
    from qtwin_support.sensors.loading.starter import preset_summaries, starter_text

    if sensor is None:
        start = "nv-lab" if preset is None else preset
        text = starter_text(start)
    elif preset is None:
        from qtwin_support.sensors.loading.sensor_file import sensor_class, sensor_starter_text

        start, text = sensor, sensor_starter_text(sensor_class(sensor))
    else:
        raise InputError("--preset and --sensor both say what to start from. Leave one out.")
    if file.exists():
        raise InputError(f"{file}: already exists, and is left as it is. Choose another name.")
    with atomic_write(file) as scratch:
        scratch.write_text(text, encoding="utf-8")
    print(f"Wrote {file}, from {start}. Put in your values, then run `qtwin budget` on it.")
    if sensor is not None:
        print("Give each command the same --sensor.")
        return
    print("\nChoose another start with --preset:")
    for name, summary in preset_summaries().items():
        print(textwrap.fill(f"{name:<13}{summary}.", 78, initial_indent="  ", subsequent_indent=" " * 15))


@app.command()
@with_run_options
@with_outputs()
def budget(
    outputs: Outputs,
    device: DeviceArgument = None,
    settings: SetOption = None,
    sensor: SensorOption = None,
    sweep: SweepOption = None,
    intervals: Annotated[
        bool,
        switch(
            "--intervals", "Add intervals from shot noise and from stated errors, and Monte Carlo robustness."
        ),
    ] = False,
    uncertain: Annotated[
        Texts, option("NAME=LOW:HIGH", "Add intervals on the shares for a parameter known within a range.")
    ] = None,
    **run: Any,
) -> None:
    """Say what limits each metric of a device."""
    from qtwin_support.studies.budget import budget
    from qtwin_support.studies.uncertainty import find_intervals

    loaded, axes = load_device(device, settings, sensor), named_values("--sweep", sweep)
    if axes and (intervals or uncertain):
        raise InputError("--intervals and --uncertain describe one device. Leave out --sweep.")
    outputs.check(device_files(device, settings), len(axes))
    ranges = {name: text.split(":") for name, text in named_values("--uncertain", uncertain).items()}
    result = budget(loaded, sweep=axes, **run)
    blocks, data = find_intervals(result, intervals, ranges)
    outputs.save(result, intervals=blocks)
    outputs.show(result, below=blocks, **data)


@app.command()
@with_run_options
@with_outputs()
def signal(
    outputs: Outputs,
    device: DeviceArgument = None,
    settings: SetOption = None,
    sensor: SensorOption = None,
    sweep: SweepOption = None,
    dynamic_range: Annotated[
        bool, switch("--dynamic-range", "Add how far what is sensed may move before the slope halves.")
    ] = False,
    **run: Any,
) -> None:
    """Compute coherence and sensitivity, averaged over the noise."""
    from qtwin_support.studies.signal import solve_signal

    loaded, axes = load_device(device, settings, sensor), named_values("--sweep", sweep)
    outputs.check(device_files(device, settings), len(axes))
    outputs.deliver(solve_signal(loaded, axes, run, dynamic_range))


@app.command("map")
@with_run_options
@with_outputs()
def pixel_map(
    outputs: Outputs,
    device: DeviceArgument = None,
    *,
    layer: Annotated[
        list[str],
        option("NAME=FILE[:VARIABLE]:UNIT", "A parameter that varies by pixel, as in t1=t1.txt:ms."),
    ],
    shape: Annotated[str | None, option("ROWSxCOLUMNS", "Fold a file of one long column.")] = None,
    mask: Annotated[str | None, option("FILE", "A map that is non-zero at the pixels to keep.")] = None,
    mask_bounds: Annotated[
        bool, switch("--mask-bounds", "Leave out pixels that sit on the bounds of a fit.")
    ] = False,
    decimal: DecimalOption = None,
    settings: SetOption = None,
    sensor: SensorOption = None,
    **run: Any,
) -> None:
    """Compute the budget of each pixel, from measured maps."""
    from qtwin_support.studies.maps import budget_map

    loaded, layers = load_device(device, settings, sensor), named_values("--layer", layer)
    # A file's name is its layer's text, less a variable and a unit if they are given.
    maps = [Path(text.rsplit(":", k)[0]) for text in filter(None, [*layers.values(), mask]) for k in range(3)]
    outputs.check([*device_files(device, settings), *maps], axes=2)
    result = budget_map(
        loaded, layers, mask=mask, shape=_shape(shape), mask_bounds=mask_bounds, decimal=decimal, **run
    )
    outputs.deliver(result)


def _shape(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (found := re.fullmatch(r"([1-9]\d{0,8}) ?[x×,] ?([1-9]\d{0,8})", text.strip().lower())):
        raise InputError(f"--shape {quoted(text)}: needs the form ROWSxCOLUMNS, as in 128x128.")
    return int(found[1]), int(found[2])


app.command(context_settings={"ignore_unknown_options": True})(running.run)
app.command()(running.doctor)


@app.command()
@with_outputs()
def contrast(
    outputs: Outputs,
    device: DeviceArgument = None,
    settings: SetOption = None,
    sensor: SensorOption = None,
    sweep: SweepOption = None,
) -> None:
    """Compute the readout contrast and polarisation of an NV device."""
    from qtwin_support.studies.contrast import contrast

    loaded, axes = load_device(device, settings, sensor), named_values("--sweep", sweep)
    outputs.check(device_files(device, settings), len(axes))
    outputs.deliver(contrast(loaded, sweep=axes))


@app.command()
@with_outputs()
def odmr(
    outputs: Outputs,
    device: DeviceArgument = None,
    frequencies: Annotated[
        str | None,
        option("START:STOP:N", "The frequencies of the spectrum. By default they cover every line."),
    ] = None,
    settings: SetOption = None,
    sensor: SensorOption = None,
) -> None:
    """Compute the ODMR spectrum of an NV device, and its sensitivity along x, y and z."""
    from qtwin_support.studies.odmr import odmr

    loaded = load_device(device, settings, sensor)
    outputs.check(device_files(device, settings))
    outputs.deliver(odmr(loaded, frequencies=frequencies))


@app.command()
@with_outputs()
def design(
    outputs: Outputs,
    device: DeviceArgument = None,
    vary: Annotated[
        Texts, option("NAME=LOW:HIGH", "A parameter that may change, as in tau=0.1us:4us.")
    ] = None,
    require: Annotated[
        Texts, option("'METRIC<=VALUE'", "A bound on the size of a metric, as in 'bias<=10nT'.")
    ] = None,
    minimise: Annotated[
        Texts,
        option(
            "METRIC",
            "The metric to make least. Without it, the requirements get the widest margin.",
            "--minimise",
            "--minimize",
        ),
    ] = None,
    pareto: Annotated[Texts, option("METRIC", "Trade this metric against the minimised one.")] = None,
    points: Annotated[int, option("N", "The most designs on the Pareto front.")] = 15,
    loosest: Annotated[
        Texts, option("NAME=LOW:HIGH", "Find how much of this parameter can be tolerated.")
    ] = None,
    settings: SetOption = None,
    sensor: SensorOption = None,
    save_device: Annotated[Path | None, option("FILE.yaml", "Save the design as a device file.")] = None,
) -> None:
    """Find the settings that meet a specification.

    The metrics are sensitivity, bias, bias_under_drift, robustness, shot_noise, rmse, nrmse
    and dynamic_range.
    If no design meets the requirements, the closest is printed and the status is 1.
    --out, --csv and --report save the budget of the design, or of the front.
    """
    from qtwin_support.studies.design import design

    loaded = load_device(device, settings, sensor)
    outputs.check(device_files(device, settings), save_device=save_device)
    if save_device:
        from qtwin_support.results.device_record import standalone_yaml

        # A design keeps the device's tables, so those that are too long are known before the search.
        standalone_yaml(loaded, save_device)
    found = design(
        loaded,
        vary=named_values("--vary", vary),
        require=require,
        minimise=_one("--minimise", minimise),
        pareto=_one("--pareto", pareto),
        points=points,
        loosest=named_values("--loosest", loosest),
    )
    if save_device:
        found.save_device(save_device)
    outputs.save(found, tabled=found.front or found.budget)
    outputs.show(found)
    if not found.feasible:
        raise typer.Exit(1)


def _one(flag: str, metrics: Texts) -> str | None:
    if metrics and len(metrics) > 1:
        raise InputError(f"{flag}: takes one metric. Trade two with --minimise and --pareto; bound the rest.")
    return metrics[0] if metrics else None


app.command()(lab.charge)
app.command()(lab.fit)
app.command()(noise.spectrum)
app.command()(noise.simulate)
app.command()(noise.noise)
app.command()(recordings.beats)
app.command()(recordings.mcg)


@app.command()
@with_outputs("plot", "csv", "report")
def show(
    outputs: Outputs,
    file: Annotated[Path, typer.Argument(metavar="FILE.nc", help="A result that --out saved.")],
) -> None:
    """Print, plot or export a saved result."""
    from qtwin_support.studies.saved import load_result

    outputs.check([file])
    result = load_result(file)
    for message in result.warnings:
        warnings.warn(message, PhysicsWarning, stacklevel=1)
    outputs.deliver(result)
