"""The arguments that several commands share, and what is done with them."""

import json
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext, redirect_stdout
from contextvars import copy_context
from functools import wraps
from inspect import Parameter, Signature, signature
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, TextIO, get_args

import typer
from typer.core import TyperGroup

from qtwin_support.errors import InputError, naming, quoted
from qtwin_support.files import check_writable, note_edit, note_input, same_file

if TYPE_CHECKING:
    from qtwin_support.display.text_tables import Block
    from qtwin_support.sensors.device import Device

Command = Callable[..., None]
# In these, a bracket opens no list.
_TEXT_PARAMETERS = ("name", "file", "sheet")


class Commands(TyperGroup):
    """Typer takes any EOFError for a prompt that was closed, and says only "Aborted!"."""

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except EOFError as error:
            raise InputError(
                f"a file ends too soon ({error}). If it is none of yours, a full disk may have cut Python's "
                "byte code short: delete the __pycache__ folders of this installation."
            ) from None


def option(metavar: str, explanation: str, *flags: str) -> Any:
    """An option that takes a value. Without `flags`, it is named after its argument."""
    return typer.Option(*flags, metavar=metavar, help=explanation)


def switch(flag: str, explanation: str) -> Any:
    return typer.Option(flag, help=explanation)


DeviceArgument = Annotated[
    str | None,
    typer.Argument(
        metavar="DEVICE", help="A device file, or a preset such as nv-lab. Optional with --sensor."
    ),
]
SensorOption = Annotated[
    str | None,
    option(
        "FILE.py:CLASS",
        "Run this file, and use its Sensor class. A device file holds its values.",
        "--sensor",
    ),
]
Texts = list[str] | None
SetOption = Annotated[Texts, option("NAME=VALUE", "Replace a parameter, as in t2_star=2.4us.", "--set")]
SweepOption = Annotated[Texts, option("NAME=START:STOP:N[:log]", "Add an axis, as in tau=0.1us:3us:30.")]
SheetOption = Annotated[
    str | None, option("NAME", "A workbook's sheet, or a variable or group in a file of arrays.")
]
DecimalOption = Annotated[str | None, option("point|comma", "The decimal mark, where it is ambiguous.")]
JsonOption = Annotated[bool, switch("--json", "Print JSON, in SI, in place of the table.")]
FILE_OPTIONS = {
    "out": Annotated[Path | None, option("FILE.nc", "Save the result as netCDF.")],
    "plot": Annotated[Path | None, option("FILE", "Save a figure: png, pdf or svg.")],
    "csv": Annotated[Path | None, option("FILE.csv", "Save a table in SI, for a spreadsheet.")],
    "report": Annotated[Path | None, option("FILE.html", "Save one self-contained page.")],
}


class Outputs(NamedTuple):
    """Where a command's result goes."""

    as_json: bool
    out: Path | None = None
    plot: Path | None = None
    csv: Path | None = None
    report: Path | None = None
    stream: TextIO | None = None

    def check(self, inputs: Iterable[Path | None], axes: int = 0, **own: Path | None) -> None:
        """Refuse files that cannot be written, or that would replace an input, before the work is done.

        `own` holds the files that the command writes itself, by the names of their options. That of
        `write` is edited in place. An input that is not among `inputs` is refused when it is read.
        """
        from qtwin_support.results.base import check_netcdf_name

        paths = {name: getattr(self, name) for name in FILE_OPTIONS} | own
        given = {f"--{name.replace('_', '-')}": path for name, path in paths.items() if path}
        for (first, path), (second, other) in combinations(given.items(), 2):
            if same_file(path, other):
                raise InputError(f"{path}: is named by both {first} and {second}. Give each its own file.")
        sources = list(filter(None, inputs)) if given else []
        for source in sources:
            note_input(source)
        if (edited := own.get("write")) and not any(same_file(edited, source) for source in sources):
            note_edit(edited)
        for flag, path in given.items():
            check_writable(path, flag)
        if self.plot:
            from qtwin_support.plot.drawing import check_plottable

            check_plottable(axes, self.plot)
        if self.out:
            check_netcdf_name(self.out)

    def save(self, result: Any, tabled: Any = None, intervals: Sequence["Block"] = ()) -> None:
        """Write the files. The CSV and the report are those of `tabled`, if it is given."""
        if self.out:
            result.save(self.out)
        if self.csv:
            (tabled or result).save_csv(self.csv)
        if self.plot:
            from qtwin_support.plot.drawing import draw

            draw(result, self.plot)
        if self.report:
            from qtwin_support.plot.report import write_report

            write_report(tabled or result, self.report, intervals)

    def show(self, result: Any, above: str = "", below: Sequence["Block"] = (), **data: Any) -> None:
        """Print the result between `above` and `below`, or else its JSON with `data` added."""
        from qtwin_support.display.text_tables import blocks_text

        if self.as_json:
            print(json.dumps(result.to_dict() | data, allow_nan=False), file=self.stream)
        else:
            print(blocks_text(filter(None, [above, str(result), *below])), file=self.stream)

    def deliver(self, result: Any) -> None:
        self.save(result)
        self.show(result)


def with_outputs(*files: str) -> Callable[[Command], Command]:
    """Give a command `--json` and the options for these files, or for all. It receives them as `outputs`."""
    options = {name: FILE_OPTIONS[name] for name in files or FILE_OPTIONS} | {"as_json": JsonOption}

    def decorate(command: Command) -> Command:
        @wraps(command)
        def wrapped(**arguments: Any) -> None:
            outputs = Outputs(**{name: arguments.pop(name) for name in options}, stream=sys.stdout)
            if outputs.plot or outputs.report:
                _import_matplotlib()
            # What a user's shot prints must not get into the result.
            with redirect_stdout(sys.stderr) if arguments.get("sensor") else nullcontext():
                run(outputs, arguments)

        def run(outputs: Outputs, arguments: dict[str, Any]) -> None:
            # Without --sweep, JSON is of one device, or is a summary.
            if not (outputs.as_json and arguments.get("sweep")):
                command(outputs=outputs, **arguments)
                return
            from qtwin_support.batch.evaluate import JSON_WANTED

            context = copy_context()
            context.run(JSON_WANTED.set, True)
            context.run(command, outputs=outputs, **arguments)

        return expand_argument(wrapped, "outputs", options)

    return decorate


def _import_matplotlib() -> None:
    """Import it for files alone. A notebook's `!qtwin` inherits a back end that may not be installed here."""
    inherited = os.environ.get("MPLBACKEND")
    os.environ["MPLBACKEND"] = "agg"
    try:
        import matplotlib  # noqa: F401
    finally:
        del os.environ["MPLBACKEND"]
        os.environ.update({} if inherited is None else {"MPLBACKEND": inherited})


def expand_argument(command: Command, argument: str, options: dict[str, Any]) -> Command:
    """Show Typer these annotated options in place of one argument. A switch is off, and the rest are None."""
    own = [x for x in signature(command).parameters.values() if x.name != argument]
    for name, annotation in options.items():
        default = False if get_args(annotation)[0] is bool else None
        own.append(Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation))
    own.sort(key=lambda x: x.kind)
    command.__signature__ = Signature(own)  # type: ignore[attr-defined]
    command.__annotations__ = {x.name: x.annotation for x in own}
    return command


def named_values(flag: str, pairs: Texts) -> dict[str, str]:
    """NAME=VALUE arguments as a dictionary."""
    from qtwin_support.sensors.loading.device_file import parameter_name

    values: dict[str, str] = {}
    for pair in pairs or []:
        written, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"{flag} {quoted(pair)}: needs the form NAME=VALUE, with no space around '='.")
        if (name := parameter_name(written)) in values:
            raise InputError(f"{flag}: {quoted(name)} is given twice. Keep one.")
        values[name] = value.strip()
    return values


def load_device(source: str | None, settings: Texts, sensor: str | None) -> "Device":
    """The device of DEVICE, --set and --sensor."""
    from qtwin_support.sensors.loading.build import load

    overrides = _overrides(settings)
    if sensor is not None:
        from qtwin_support.sensors.loading.sensor_file import sensor_class

        if "sensor" in overrides:
            raise InputError("--sensor and --set sensor both name the sensor. Leave out the second.")
        kind = sensor_class(sensor)
        return load(kind if source is None else source, sensor=kind, **overrides)
    if source is None:
        raise InputError("needs a DEVICE: a device file, a preset such as nv-lab, or --sensor FILE.py:CLASS.")
    if source.lower().endswith(".py") or ".py:" in source.lower():
        # A device file may have any name, so it is tried first.
        try:
            with warnings.catch_warnings(action="ignore"):
                load(source, **overrides)
        except InputError:
            raise InputError(
                f"{source}: is no device file. Give a sensor of your own as --sensor FILE.py:CLASS."
            ) from None
    return load(source, **overrides)


def device_files(source: str | None, settings: Texts) -> Iterator[Path]:
    """The files that a device is read from: its own, those that it extends, and their tables."""
    from qtwin_support.sensors.loading.build import layers_of

    with warnings.catch_warnings(action="ignore"):
        layers = [] if source is None else layers_of(source)
    yield from (Path(layer.origin) for layer in layers)
    yield from _named_files([_overrides(settings), *(layer.settings for layer in layers)])


def _overrides(settings: Texts) -> dict[str, Any]:
    from qtwin_support.sensors.loading.device_file import parse_settings

    values: dict[str, Any] = named_values("--set", settings)
    for name, text in values.items():
        if text[:1] in ("{", "[") and name.rpartition(".")[2] not in _TEXT_PARAMETERS:
            with naming(f"--set {name}"):
                values[name] = parse_settings(text)
    return values


def _named_files(settings: Any, name: str = "") -> Iterator[Path]:
    if isinstance(settings, dict):
        for key, inner in settings.items():
            yield from _named_files(inner, key)
    elif isinstance(settings, list):
        for inner in settings:
            yield from _named_files(inner)
    elif isinstance(settings, str) and name.rpartition(".")[2] == "file":
        yield Path(settings)
